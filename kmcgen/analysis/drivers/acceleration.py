"""Each kind of analysis on a ladder."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from kmcgen.analysis.drivers.campaign import Campaign
from kmcgen.analysis.drivers.climb import Climb
from kmcgen.analysis.drivers.forecast import Goal
from kmcgen.analysis.drivers.ladder import Ladder
from kmcgen.analysis.drivers.main_product import main_product
from kmcgen.analysis.drivers.moves import growth_towards
from kmcgen.analysis.drivers.poisoning import as_poisoned
from kmcgen.analysis.drivers.unslowed_pairs import overtaken_pair
from kmcgen.analysis.estimators.sensitivities import Derivatives
from kmcgen.analysis.estimators.unslowing import unslowed
from kmcgen.analysis.findings import allowing_for_bias, overall
from kmcgen.analysis.products import default_tof, main_tofs, wanted_tofs
from kmcgen.analysis.results import (
    SensitivityResult,
    SteadyState,
    Verdict,
    as_sensitivities,
    in_trouble,
    judged,
)
from kmcgen.analysis.sampling.tasks import Job, News, without_news
from kmcgen.analysis.settings import TOF_BESIDE_DRCS, TOF_TOLERANCE, Budget
from kmcgen.model.chemistry import counts_every_gas
from kmcgen.model.production import can_be_produced

Driver = Callable[[Campaign, int], Job[Derivatives]]
Result = TypeVar("Result", SteadyState, SensitivityResult)

_FOR_OTHER_TOFS = 16  # times the work that the TOF of --tof took


def ladder_notes(ladder: Ladder) -> list[str]:
    troubles, found = (ladder.trouble(), ladder.too_short_to_lead()), ladder.acceleration()
    notes = list(dict.fromkeys(trouble.note for trouble in troubles if trouble))
    if overtaken := overtaken_pair(ladder.conditions, ladder.settings, ladder.last):
        notes.append(
            f"even with the least slowing, {overtaken[0]} is slower than {overtaken[1]}, which it "
            "outruns in your model. "
            "Some bias may then be hidden, above all for their short-lived species"
        )
    if ladder.tof is None:
        notes.append("no TOF can be made, so the slowing is not checked against --bias-bound")
    elif not found.within_bound:
        notes.append(
            f"what is left of the bias from slowing fast steps is not shown to be within {found.bound:g}. "
            "The errors include it; raise --max-steps to make them smaller"
        )
    return notes


def _concluded(ladder: Ladder, result: Result) -> Result:
    result = replace(
        result,
        **ladder.averages(),
        acceleration=ladder.acceleration(),
        surface=ladder.last_surfaces[0],
        notes=(*ladder.notes, *result.notes),
        kmc_steps=ladder.spent,
    )
    if ladder.history and (found := ladder.poisoning):
        return as_poisoned(
            ladder.conditions, ladder.settings.tof, result, ladder.last.late, ladder.history, found
        )
    result = replace(result, notes=tuple(dict.fromkeys([*result.notes, *ladder_notes(ladder)])))
    return in_trouble(result, trouble.verdict) if (trouble := ladder.trouble()) else allowing_for_bias(result)


def _unslowed_campaign(climb: Climb) -> Job[Campaign]:
    """From the surfaces that the ladder has relaxed."""
    user = climb.user
    campaign = yield from user.in_state(len(user.starts), climb.rungs[-1].campaign.surfaces(), user.budget)
    return replace(campaign, notes=user.notes)


def averages_so_far(ladder: Ladder, is_precise: bool = False) -> SteadyState:
    verdict = Verdict.CONVERGED if is_precise else Verdict.BUDGET_SPENT
    blank: dict[str, Any] = {"tof": {}, "coverage": {}, "step_rates": {}}
    return _concluded(ladder, SteadyState(**blank, kmc_steps=0, **judged(verdict)))


def _with_budget(budget: Budget, limit: int, job: Job[Ladder]) -> Job[Ladder]:
    whole, budget.limit = budget.limit, min(limit, budget.limit)
    try:
        return (yield from job)
    finally:
        budget.limit = whole


def climb_for_tofs(campaign: Campaign, error: float) -> Job[tuple[Climb, Goal]]:
    """It grows until the bias is within its bound, and the TOFs that matter have this relative error."""
    conditions, name = campaign.conditions, campaign.settings.tof
    wanted = wanted_tofs(conditions, None)
    if name is None and counts_every_gas(conditions.model) and wanted:
        name = (yield from main_product(conditions, campaign.budget)) or default_tof(conditions)
        campaign.settings = replace(campaign.settings, tof=name)
    named = [number for number in wanted if conditions.model.tof_names[number] == name]
    climb = yield from Climb.begin(campaign, next(iter(named + wanted), None))
    main = main_tofs(conditions.model, name, climb.rungs[0].reading.tofs, can_be_produced(conditions.rates))
    goal = Goal(error, tuple(main))
    yield from climb.until(goal, averages_so_far)
    return climb, goal


def accelerated_steady_state(
    campaign: Campaign, plainly: Callable[[Campaign], Job[SteadyState]]
) -> Job[SteadyState]:
    climb, goal = yield from climb_for_tofs(campaign, TOF_TOLERANCE * campaign.settings.tol)
    if (ladder := climb.known()).is_needless:
        result = yield from plainly((yield from _unslowed_campaign(climb)))
        return replace(result, acceleration=ladder.acceleration())
    return averages_so_far(ladder, growth_towards(ladder, goal).excess <= 1)


def _notes_on_other_tofs(user: Ladder, result: SensitivityResult) -> Iterator[str]:
    """The verdict is of one TOF alone, and must not be read as if it covered the rest."""
    goal = max(TOF_BESIDE_DRCS * user.settings.tol, user.settings.allowed_bias)
    for number in wanted_tofs(user.conditions, user.settings.tof):
        name = user.conditions.model.tof_names[number]
        tof, response = result.tof[name], result.other_tofs.get(name)
        is_precise = tof.error is not None and tof.error <= goal * abs(tof.value)
        if name != result.observable and not (
            is_precise and response and overall(vars(response))["converged"]
        ):
            yield (
                f"the verdict is for {result.observable}. The TOF {name} or its DRCs are less precise than "
                f"that; --tof {name} works on them"
            )


def _by_regression(ladder: Ladder) -> SensitivityResult:
    assert ladder.tof is not None
    if ladder.poisoning:
        return as_sensitivities(averages_so_far(ladder), ladder.conditions.model.tof_names[ladder.tof])
    results = [rung.derivatives.result(rung.work, []) for rung in ladder.fitted if rung.derivatives]
    found = _concluded(ladder, replace(ladder.limit.sensitivities(results, ladder.spent), notes=()))
    if found.converged:
        return replace(found, notes=(*found.notes, *_notes_on_other_tofs(ladder, found)))
    return found


def _on_last_rung(climb: Climb, driver: Driver, tof: int) -> Job[SensitivityResult]:
    """For methods with a run for each number. The bias that the TOFs show there goes into the errors."""
    ladder, last, user = climb.known(), climb.last_campaign(), climb.user
    yield News(lambda _: averages_so_far(ladder), ladder.estimate)
    slowed = replace(last, is_brief=False, settings=replace(last.settings, tol=0.8 * user.settings.tol))
    found = yield from without_news(driver(slowed, tof))
    result = unslowed(user.conditions, ladder.last.factors, found).result(user.budget.spent, [])
    bias, limit = ladder.acceleration().bias, ladder.limit
    own = float(np.hypot(np.nan_to_num(bias.value, nan=1), bias.error or 0))
    expected = max(own, limit.relative_bias * limit.scales[-1] / limit.scales[0])
    alone = replace(limit, scales=limit.scales[-1:], relative_bias=expected)
    return _concluded(climb.known(), alone.sensitivities([result], user.budget.spent))


def _climb_for_drcs(climb: Climb, tof: int) -> Job[Ladder]:
    """First for the TOF that is analysed, and then for each other one that does not take far longer."""
    user, budget = climb.user, climb.user.budget
    goal = own = Goal(TOF_BESIDE_DRCS * user.settings.tol, (tof,), (tof,))
    ladder = yield from climb.until(goal, _by_regression)
    for other in wanted_tofs(user.conditions, user.settings.tof):
        if other == tof or ladder.is_needless or ladder.poisoning or not ladder.last.response(other):
            continue
        wider = replace(goal, tofs=(*goal.tofs, other), responses=(*goal.responses, other))
        if 1 < growth_towards(ladder, wider).excess ** 2 < 4 * _FOR_OTHER_TOFS:
            # Some steps are kept back, since these runs may move the first TOF past its tolerance again.
            goal, limit = wider, min(_FOR_OTHER_TOFS * budget.spent, budget.share(3 / 4))
            ladder = yield from _with_budget(budget, limit, climb.until(goal, _by_regression))
    return ladder if goal is own else (yield from climb.until(own, _by_regression))


def accelerated_sensitivities(campaign: Campaign, tof: int, driver: Driver) -> Job[SensitivityResult]:
    budget, is_by_regression = campaign.budget, campaign.settings.method == "auto"
    climb = yield from Climb.begin(campaign, tof)
    if is_by_regression:
        ladder = yield from _climb_for_drcs(climb, tof)
    else:
        ladder = yield from _with_budget(budget, budget.share(1 / 2), climb.until(Goal(), averages_so_far))
    if ladder.is_needless:
        plain = yield from _unslowed_campaign(climb)
        result = (yield from driver(plain, tof)).result(budget.spent, campaign.notes)
        return replace(result, acceleration=ladder.acceleration(), surface=plain.surfaces()[0])
    if is_by_regression or ladder.poisoning:
        return _by_regression(ladder)
    return (yield from _on_last_rung(climb, driver, tof))
