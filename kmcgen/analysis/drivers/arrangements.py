"""Analysing one frozen arrangement after another, until their mean is known well enough."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from kmcgen.analysis.findings import allowing_for_bias
from kmcgen.analysis.results import SensitivityResult, SteadyState, Verdict, in_trouble
from kmcgen.analysis.sampling.tasks import Job, News, without_news
from kmcgen.analysis.settings import TOF_TOLERANCE, Budget, Settings
from kmcgen.errors import KmcgenError
from kmcgen.model.arrangements import WELL_SEEN, Rounding, seldom_held_notes
from kmcgen.runtime.averages import RATES
from kmcgen.runtime.statistics import Estimate

Mean = TypeVar("Mean", bound=SteadyState)

_FIRST_ARRANGEMENTS = 32  # an error from the scatter of so many is itself good to 13%
_FEWEST = 4  # arrangements that have a scatter worth telling
_MORE_ARRANGEMENTS = 1.5  # the factor by which their number then grows
_LOOSER = 3  # the tolerance of each, since their noise averages out
_STEPS_OF_A_REPLICA = 1000  # at least, for an analysis to have its stages
_PATIENCE = 10  # an arrangement may take this many times the work of the dearest that converged
_STREAM = 4000  # beyond the numbers of any replicas


def _with_rare_counts(result: Mean, roundings: Sequence[Rounding], arrangements: int, tol: float) -> Mean:
    """Allow for a count that is seldom drawn, as the second dopant of 1.02 is, or the only one of 0.02."""
    if seldom_held_notes(roundings, arrangements):
        return in_trouble(result, Verdict.TOO_FEW_EVENTS)
    rare = [one for one in roundings if one.relative_miss * one.share * one.sites * arrangements < WELL_SEEN]
    miss = math.hypot(*(one.relative_miss for one in rare))
    if miss > tol * (1 if isinstance(result, SensitivityResult) else TOF_TOLERANCE) and not result.frozen:
        result = in_trouble(result, Verdict.BUDGET_SPENT)

    def widened(estimates: dict[str, Estimate], most: float = math.inf) -> dict[str, Estimate]:
        return {
            name: replace(own, error=math.hypot(own.error, min(miss * abs(own.value), most)))
            if own.error is not None
            else own
            for name, own in estimates.items()
        }

    rates: dict[str, Any] = {key: widened(getattr(result, key)) for key in (*RATES, "shares")}
    return replace(
        result,
        **rates,
        coverage=widened(result.coverage, sum(one.relative_miss * one.share for one in rare)),
    )


def _noted(
    result: Mean, results: list[SteadyState], frozen: list[str], roundings: Sequence[Rounding]
) -> Mean:
    notes = [
        f"{', '.join(frozen)} stays where it was scattered, so this is the mean over {len(results)} "
        "arrangements, and their scatter is in the errors",
        *seldom_held_notes(roundings, len(results)),
    ]
    if split := sum(bool(one.states) for one in results):
        notes.append(
            f"{split} of the arrangements have several long-lived states; only the one that the model's own "
            "start leads to is averaged and reported"
        )
    if died := [one for one in results if one.poisoning or (one.frozen and one.kmc_steps)]:
        notes.append(
            f"{len(died)} of the arrangements ran and then stopped for good; the others may do so later, "
            "so the mean depends on the length of the runs"
        )
        result = result if result.frozen or result.poisoning else in_trouble(result, Verdict.NOT_STATIONARY)
    if noted := [one for one in results if one.notes and not one.states]:
        notes.append(f"{len(noted)} of the arrangements have notes; the first: {'; '.join(noted[0].notes)}")
    slowed = [one.acceleration for one in results if one.acceleration]
    # Each arrangement has factors of its own; the most doubtful are shown.
    acceleration = max(slowed, key=lambda one: (not one.within_bound, abs(one.bias.value)), default=None)
    return allowing_for_bias(replace(result, notes=tuple(notes), acceleration=acceleration))


def over_arrangements(
    settings: Settings,
    frozen: list[str],
    analyse: Callable[[Settings, Budget], Job[SteadyState]],
    mean: Callable[[list[SteadyState], int], Mean],
    roundings: Sequence[Rounding],
) -> Job[Mean]:
    budget, least = Budget(settings.max_steps), _STEPS_OF_A_REPLICA * settings.replicas
    replicas = max(2, settings.replicas // 2)  # they need only agree; the errors come from the arrangements
    wanted = min(_FIRST_ARRANGEMENTS, budget.limit // least)
    if wanted < _FEWEST:
        raise KmcgenError(f"max_steps is too small to average over the arrangements of {frozen[0]}; raise it")
    results: list[SteadyState] = []

    def mean_so_far() -> Mean:
        return _with_rare_counts(mean(results, budget.spent), roundings, len(results), settings.tol)

    def known(_: object) -> Mean | None:
        try:
            return _noted(mean_so_far(), results, frozen, roundings) if len(results) >= _FEWEST else None
        except KmcgenError:  # none has made the product yet
            return None

    yield News(known)
    while True:
        while len(results) < wanted:
            enough = max((r.kmc_steps for r in results if r.converged and not r.frozen), default=budget.left)
            own = Budget(min(budget.left // (wanted - len(results)), _PATIENCE * max(enough, least)))
            stream = (*settings.stream, _STREAM, len(results))
            one = replace(
                settings,
                stream=stream,
                one_arrangement=True,
                tol=_LOOSER * settings.tol,
                replicas=replicas,
                slowed_steps=None,  # each has a small share already, and one that is left would skew the mean
                bias_bound=settings.allowed_bias,  # they all share their bias
            )
            results.append((yield from without_news(analyse(one, own))))
            budget.spent += own.spent
        result = mean_so_far()
        affordable = budget.left // max(budget.spent // len(results), least)
        wanted = min(int(_MORE_ARRANGEMENTS * len(results)), len(results) + affordable)
        # Only noise falls with more arrangements.
        if result.verdict not in (Verdict.BUDGET_SPENT, Verdict.TOO_FEW_EVENTS) or wanted == len(results):
            break
    return _noted(result, results, frozen, roundings)
