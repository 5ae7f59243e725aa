"""Bistable surfaces: each long-lived state is analysed by itself, and none is pooled with another."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from kmcgen.analysis.drivers.campaign import Campaign, SeveralStatesError, patience
from kmcgen.analysis.results import SensitivityResult, SteadyState, Verdict, in_trouble
from kmcgen.analysis.sampling.ensemble import FrozenError
from kmcgen.analysis.sampling.stationarity import harmless_spread
from kmcgen.analysis.sampling.tasks import Job, News, with_news, without_news
from kmcgen.analysis.settings import Budget
from kmcgen.runtime.conditions import Conditions

Result = TypeVar("Result", SteadyState, SensitivityResult)

_ONE_OF_SEVERAL = "the replicas stayed in different states, and the model's own start leads to this one"
_DISTINCT = 5  # standard errors; results that are closer are one state, reached twice


def _are_distinct(conditions: Conditions, one: SteadyState, other: SteadyState) -> bool:
    estimates = [[*state.tof.values(), *state.coverage.values()] for state in (one, other)]
    values = np.array([[estimate.value for estimate in row] for row in estimates])
    errors = np.hypot(*np.array([[estimate.error or 0 for estimate in row] for row in estimates]))
    gaps = np.abs(values[0] - values[1])
    return bool(
        np.any((gaps > _DISTINCT * errors) & (gaps > 2 * harmless_spread(conditions, values.mean(axis=0))))
    )


def _as_one_of_several(job: Job[list[Result]], earlier_steps: int) -> Job[list[Result]]:
    def noted(known: SteadyState) -> SteadyState:
        return replace(
            known, notes=(_ONE_OF_SEVERAL, *known.notes), kmc_steps=earlier_steps + known.kmc_steps
        )

    return with_news(job, lambda news: replace(news, result=lambda outcomes: noted(news.result(outcomes))))


def _news_of(first: SteadyState, steps: int) -> News:
    return News(lambda _: replace(first, notes=(_ONE_OF_SEVERAL, *first.notes), kmc_steps=steps))


def _results(campaign: Campaign, analyse: Callable[[Campaign], Job[Result]]) -> Job[list[Result]]:
    budget, limit = campaign.budget, campaign.budget.limit
    try:
        return [(yield from analyse(campaign))]
    except SeveralStatesError as split:
        groups, budget.limit = split.surfaces, limit

    results: list[Result] = []
    parted = replace(campaign, settings=replace(campaign.settings, one_state=True))
    for number, surfaces in enumerate(groups):
        share = budget.left // (len(groups) - number)
        if results:
            yield _news_of(results[0], budget.spent)
        # A further state is often a poisoned one, in which no run would ever see enough.
        own = Budget(min(share, budget.spent) if number else share)
        try:
            job = _results((yield from parted.in_state(number, surfaces, own)), analyse)
            found = yield from (without_news(job) if number else _as_one_of_several(job, budget.spent))
        except FrozenError as frozen:
            if not number:
                raise
            found = []
            campaign.notes.append(f"in a further state, {frozen.state}")
        budget.spent += own.spent
        for result in found:
            if all(_are_distinct(campaign.conditions, result, known) for known in results):
                results.append(result)
    return results[: campaign.settings.replicas]


def in_each_state(campaign: Campaign, analyse: Callable[[Campaign], Job[Result]]) -> Job[Result]:
    """The result in the state that the model's own start leads to, with all states in `states`."""
    results: list[Result] = yield from _results(campaign, analyse)
    spent = campaign.budget.spent
    notes = [*campaign.notes, *results[0].notes]
    states = None
    if len(results) > 1:
        notes.append(
            f"the surface stayed in {len(results)} different states for {spent:.1e} steps; these values are "
            "for the one that the model's own start leads to, and `states` has them all"
        )
        if spent < patience(campaign.conditions, campaign.settings):
            notes.append("that is too short to tell a second state from a slow relaxation; raise --max-steps")
            results = [in_trouble(result, Verdict.REPLICAS_DISAGREE) for result in results]
        states = tuple(results)
    return replace(results[0], states=states, kmc_steps=spent, notes=tuple(dict.fromkeys(notes)))
