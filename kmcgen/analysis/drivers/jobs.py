"""The jobs that users ask for: sensitivities, or the steady state alone."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from kmcgen.analysis.drivers.acceleration import (
    accelerated_sensitivities,
    accelerated_steady_state,
    climb_for_tofs,
)
from kmcgen.analysis.drivers.arrangements import over_arrangements
from kmcgen.analysis.drivers.auto import run_auto
from kmcgen.analysis.drivers.campaign import Campaign, SeveralStatesError, tof_verdict
from kmcgen.analysis.drivers.differences import run_differences
from kmcgen.analysis.drivers.history import look_back
from kmcgen.analysis.drivers.ladder import Ladder
from kmcgen.analysis.drivers.paper import run_paper
from kmcgen.analysis.drivers.poisoning import PoisonedError, Yield, as_poisoned, poisoning_of
from kmcgen.analysis.drivers.states import Result, in_each_state
from kmcgen.analysis.estimators.arrangements import (
    mean_averages,
    mean_if_poisoned,
    mean_sensitivities,
    worst_trouble,
)
from kmcgen.analysis.estimators.sensitivities import notes_on_parameters
from kmcgen.analysis.products import choose_tof, unresolved_notes, watched_tofs
from kmcgen.analysis.results import SensitivityResult, SteadyState, Verdict, as_sensitivities, judged, worst
from kmcgen.analysis.sampling.ensemble import Batches, FrozenError
from kmcgen.analysis.sampling.stiffness import StiffError
from kmcgen.analysis.sampling.tasks import Job
from kmcgen.analysis.settings import Budget, Settings
from kmcgen.errors import KmcgenError
from kmcgen.model.arrangements import frozen_species, roundings
from kmcgen.runtime.averages import sampled_tofs, uniform_averages
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.statistics import Estimate

_TOFS_OF_A_RUN = 0.03  # the relative error at which its ladder may stop; the run itself then adds to it


def ladder_job(conditions: Conditions, settings: Settings) -> Job[Ladder]:
    """For a plain run, so in the state that the model's own start leads to, and on one arrangement."""
    settings = replace(settings, one_arrangement=bool(frozen_species(conditions.rates)))
    campaign = yield from Campaign.begin(conditions, settings, Budget(settings.max_steps))
    while True:
        try:
            return (yield from climb_for_tofs(campaign, _TOFS_OF_A_RUN))[0].known()
        except SeveralStatesError as split:
            budget = Budget(settings.max_steps, campaign.budget.spent)
            campaign = yield from campaign.in_state(0, split.surfaces[0], budget)


def _slowed_if_stiff(
    campaign: Campaign, plainly: Callable[[], Job[Result]], slowly: Callable[[], Job[Result]]
) -> Job[Result]:
    if not campaign.settings.accelerate:
        try:
            campaign.watch_for_stiffness(campaign.pilot)
            return (yield from plainly())
        except StiffError as stiff:
            campaign.warn(str(stiff))
            campaign.settings = replace(campaign.settings, accelerate=True)
    if not (steps := campaign.settings.slowed_steps):
        return (yield from slowly())
    campaign.budget.limit = min(campaign.budget.limit, campaign.budget.spent + steps)
    result: Result = yield from slowly()
    note = (
        f"a stiff point among many gets {steps:.1e} steps at most, and is left sooner if those would not do; "
        "a larger --max-steps goes on with it"
    )
    return result if result.converged or result.poisoning else replace(result, notes=(*result.notes, note))


def _sensitivities(campaign: Campaign) -> Job[SensitivityResult]:
    settings, drivers = campaign.settings, {"auto": run_auto, "differences": run_differences}
    tof, driver = choose_tof(campaign.conditions, settings.tof), drivers.get(settings.method, run_paper)

    def plainly() -> Job[SensitivityResult]:
        result = (yield from driver(campaign, tof)).result(campaign.budget.spent, campaign.notes)
        return replace(result, surface=next(iter(campaign.surfaces()), None))

    try:
        return (
            yield from _slowed_if_stiff(
                campaign, plainly, partial(accelerated_sensitivities, campaign, tof, driver)
            )
        )
    except PoisonedError as poisoned:
        return as_sensitivities(poisoned.state, campaign.conditions.model.tof_names[tof])


def _plain_steady_state(campaign: Campaign) -> Job[SteadyState]:
    conditions = campaign.conditions

    def verdict_of(batches: Batches) -> Verdict:
        tofs = sampled_tofs(conditions, batches).estimates(conditions.model.tof_names)
        return tof_verdict(conditions, campaign.settings, tofs)

    kept, trouble = yield from campaign.relax(
        campaign.budget.limit, lambda batches: verdict_of(batches) == Verdict.CONVERGED
    )
    return campaign.steady_state(kept, trouble)


def _steady_state(campaign: Campaign) -> Job[SteadyState]:
    plainly = partial(_plain_steady_state, campaign)
    try:
        return (
            yield from _slowed_if_stiff(
                campaign, plainly, partial(accelerated_steady_state, campaign, _plain_steady_state)
            )
        )
    except PoisonedError as poisoned:
        return poisoned.state


def _poisoned_for_good(
    conditions: Conditions, settings: Settings, budget: Budget, frozen: FrozenError
) -> Job[SteadyState | None]:
    """None unless the surface freezes from the model's own start too, and an adsorbate is the cause."""
    if not watched_tofs(conditions, settings.tof):
        return None
    now = Yield.of_frozen(conditions, np.array(list(frozen.coverage.values())))
    history = yield from look_back(conditions, settings, budget, now.coverages, is_frozen=True)
    if not (found := poisoning_of(conditions, settings.tof, now, history)):
        return None
    return as_poisoned(
        conditions, settings.tof, _frozen_state(conditions, frozen, budget), now, history, found
    )


def _or_frozen(
    conditions: Conditions, analyse: Callable[[Campaign], Job[Any]], settings: Settings, budget: Budget
) -> Job[SteadyState]:
    try:
        return (yield from in_each_state((yield from Campaign.begin(conditions, settings, budget)), analyse))
    except FrozenError as frozen:
        return _frozen_state(conditions, frozen, budget)


def _nothing_made(settings: Settings, result: SensitivityResult) -> KmcgenError:
    limit = result.tof[result.observable].error
    return KmcgenError(
        f"the TOF {settings.tof} was zero throughout {result.kmc_steps:.2g} steps"
        + (f" (it is below about {2 * limit:.1e} per cell and second)" if limit else "")
        + ", so it has no sensitivity; check the conditions"
        + (", or raise --max-steps" if result.acceleration else ", or try --accelerate")
    )


def _with_notes_on_tofs(conditions: Conditions, result: Result, but: str = "") -> Result:
    if result.poisoning:
        return result
    return replace(result, notes=(*result.notes, *unresolved_notes(conditions, result.tof, but)))


def sensitivity_job(conditions: Conditions, settings: Settings) -> Job[SensitivityResult]:
    settings = replace(settings, tof=conditions.model.tof_names[choose_tof(conditions, settings.tof)])

    def mean(results: list[SteadyState], work: int) -> SensitivityResult:
        if poisoned := mean_if_poisoned(conditions, results, work):
            return as_sensitivities(poisoned, settings.tof or "")
        if (result := mean_sensitivities(conditions, settings, results, work)) is None:
            raise KmcgenError(
                f"the TOF {settings.tof} was zero on all {len(results)} arrangements of {frozen[0]}, "
                "so it has no sensitivity; check the conditions, or use a larger lattice"
            )
        return result

    if frozen := frozen_species(conditions.rates):
        result = yield from over_arrangements(
            settings,
            frozen,
            partial(_or_frozen, conditions, _sensitivities),
            mean,
            list(roundings(conditions.rates, conditions.cells)),
        )
    else:
        budget, campaign = Budget(settings.max_steps), None
        try:
            campaign = yield from Campaign.begin(conditions, settings, budget)
            result = yield from in_each_state(campaign, _sensitivities)
        except FrozenError as stuck:
            settings = campaign.settings if campaign else settings  # it may have been found stiff
            if not (state := (yield from _poisoned_for_good(conditions, settings, budget, stuck))):
                raise
            result = as_sensitivities(state, settings.tof or "")
        if result.poisoning:
            return result
        if not any(state.tof[result.observable].value for state in result.states or [result]):
            raise _nothing_made(settings, result)
    result = replace(result, notes=(*result.notes, *notes_on_parameters(conditions)))
    return _with_notes_on_tofs(conditions, result, but=result.observable)


def steady_state_job(conditions: Conditions, settings: Settings) -> Job[SteadyState]:
    def mean(results: list[SteadyState], work: int) -> SteadyState:
        if poisoned := mean_if_poisoned(conditions, results, work):
            return poisoned
        found, stuck = mean_averages(conditions, results), all(result.frozen for result in results)
        noise = Verdict.CONVERGED if stuck else tof_verdict(conditions, settings, found["tof"])
        verdict = worst(noise, worst_trouble([result.verdict for result in results]))
        return SteadyState(
            **found, **judged(verdict), kmc_steps=work, frozen=stuck, surface=results[0].surface
        )

    analyse = partial(_or_frozen, conditions, _steady_state)
    if frozen := frozen_species(conditions.rates):
        result = yield from over_arrangements(
            settings, frozen, analyse, mean, list(roundings(conditions.rates, conditions.cells))
        )
    else:
        result = yield from analyse(settings, Budget(settings.max_steps))
    return _with_notes_on_tofs(conditions, result)


def _frozen_state(conditions: Conditions, frozen: FrozenError, budget: Budget) -> SteadyState:
    found = uniform_averages(conditions, 0.0, 0.0)
    found["coverage"] = {name: Estimate(share, None) for name, share in frozen.coverage.items()}
    return SteadyState(
        **found,
        kmc_steps=budget.spent,
        notes=(frozen.state,),
        **judged(Verdict.CONVERGED),
        frozen=True,
        surface=frozen.surface,
    )
