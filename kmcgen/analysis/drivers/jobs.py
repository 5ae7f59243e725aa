"""The jobs that users ask for: sensitivities, or the steady state alone."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from kmcgen.analysis.drivers.acceleration import measure_bias, run_accelerated, tune
from kmcgen.analysis.drivers.arrangements import over_arrangements
from kmcgen.analysis.drivers.auto import run_auto
from kmcgen.analysis.drivers.campaign import Campaign, SeveralStatesError
from kmcgen.analysis.drivers.differences import run_differences
from kmcgen.analysis.drivers.paper import run_paper
from kmcgen.analysis.drivers.states import Result, in_each_state
from kmcgen.analysis.estimators.arrangements import mean_averages, mean_sensitivities, worst_trouble
from kmcgen.analysis.estimators.sensitivities import Derivatives
from kmcgen.analysis.results import SensitivityResult, SteadyState, Verdict, in_trouble, worst
from kmcgen.analysis.sampling.ensemble import Batches, FrozenError
from kmcgen.analysis.sampling.tasks import Job
from kmcgen.analysis.settings import Budget, Settings, can_be_produced, choose_tof
from kmcgen.errors import KmcgenError
from kmcgen.model.arrangements import frozen_species
from kmcgen.model.steps import step_names
from kmcgen.runtime.averages import Acceleration, averages, sampled_tofs
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.statistics import Estimate

# Without sensitivities, `tol` asks for TOFs to this part of it: 1% by default.
_TOF_TOLERANCE = 0.1


def _bias_notes(acceleration: Acceleration | None) -> list[str]:
    if acceleration is None or acceleration.within_bound:
        return []
    return [
        f"the bias from slowing fast steps, {acceleration.bias}, is not shown to be within "
        f"{acceleration.bound:g}; raise --max-steps or --bias-bound"
    ]


def choose_factors(campaign: Campaign) -> Job[Acceleration]:
    """Set the campaign's factors so that the bias is within its bound, whatever the DRS's errors."""
    conditions, settings = campaign.conditions, campaign.settings
    if not any(can_be_produced(conditions)):
        yield from tune(campaign)
        unknown = Estimate(math.nan, None)
        return Acceleration(dict(campaign.conditions.factors), unknown, settings.bias_bound, False)
    tof = choose_tof(conditions, settings.tof)
    return measure_bias((yield from run_accelerated(campaign, tof, lambda _: True)))


def _factors_from_half_the_budget(campaign: Campaign) -> Job[Acceleration]:
    limit, campaign.budget.limit = campaign.budget.limit, campaign.budget.share(1 / 2)
    acceleration = yield from choose_factors(campaign)
    campaign.budget.limit = limit
    return acceleration


def acceleration_job(conditions: Conditions, settings: Settings) -> Job[tuple[Acceleration, list[str]]]:
    """For a plain run from the model's own start, so in that state and on one arrangement."""
    settings = replace(settings, one_arrangement=bool(frozen_species(conditions.rates)))
    campaign = yield from Campaign.begin(conditions, settings, Budget(settings.max_steps))
    while True:
        try:
            acceleration = yield from choose_factors(campaign)
            return acceleration, campaign.notes + _bias_notes(acceleration)
        except SeveralStatesError as split:
            campaign = yield from campaign.in_state(0, split.surfaces[0], Budget(campaign.budget.left))


def _sensitivities(campaign: Campaign) -> Job[SensitivityResult]:
    settings, acceleration = campaign.settings, None
    tof = choose_tof(campaign.conditions, settings.tof)
    if settings.method != "auto":
        if settings.accelerate:
            acceleration = yield from _factors_from_half_the_budget(campaign)
        driver = run_differences if settings.method == "differences" else run_paper
        derivatives = yield from driver(campaign, tof)
    elif settings.accelerate:
        derivatives = yield from run_accelerated(campaign, tof, Derivatives.converged)
        acceleration = measure_bias(derivatives)
    else:
        derivatives = yield from run_auto(campaign, tof)

    result = derivatives.result(campaign.budget.spent, campaign.notes + _bias_notes(acceleration))
    return _with_bias(result, acceleration)


def _with_bias(result: Result, acceleration: Acceleration | None) -> Result:
    """While the bias is open, no value is known to be that of the user's model."""
    result = replace(result, acceleration=acceleration)
    return in_trouble(result, Verdict.BUDGET_SPENT) if _bias_notes(acceleration) else result


def _is_precise(conditions: Conditions, settings: Settings, tofs: dict[str, Estimate]) -> bool:
    allowed = _TOF_TOLERANCE * settings.tol
    possible = (tof for tof, can in zip(tofs.values(), can_be_produced(conditions), strict=True) if can)
    return all(tof.error is not None and tof.error < allowed * abs(tof.value) for tof in possible)


def _steady_state(campaign: Campaign) -> Job[SteadyState]:
    acceleration = None
    if campaign.settings.accelerate:
        acceleration = yield from _factors_from_half_the_budget(campaign)
    conditions = campaign.conditions

    def precise(batches: Batches) -> bool:
        tofs = sampled_tofs(conditions, batches).estimates(conditions.model.tof_names)
        return _is_precise(conditions, campaign.settings, tofs)

    kept, trouble = yield from campaign.relax(campaign.budget.limit, precise)
    verdict = trouble.verdict if trouble else Verdict.CONVERGED if precise(kept) else Verdict.BUDGET_SPENT
    result = SteadyState(
        **averages(conditions, kept),
        kmc_steps=campaign.budget.spent,
        notes=(*campaign.notes, *_bias_notes(acceleration), *([trouble.note] if trouble else [])),
        verdict=verdict,
        converged=verdict == Verdict.CONVERGED,
    )
    return _with_bias(result, acceleration)


def _or_frozen(
    conditions: Conditions, analyse: Callable[[Campaign], Job[Any]], settings: Settings, budget: Budget
) -> Job[SteadyState]:
    try:
        return (yield from in_each_state((yield from Campaign.begin(conditions, settings, budget)), analyse))
    except FrozenError as frozen:
        return _frozen_state(conditions, frozen, budget)


def _nothing_made(settings: Settings, work: int) -> KmcgenError:
    return KmcgenError(
        f"the TOF {settings.tof} was zero throughout {work:.2g} steps, so it has no sensitivity; "
        "check the conditions" + ("" if settings.accelerate else ", or try --accelerate")
    )


def sensitivity_job(conditions: Conditions, settings: Settings) -> Job[SensitivityResult]:
    settings = replace(settings, tof=conditions.model.tof_names[choose_tof(conditions, settings.tof)])

    def mean(results: list[SteadyState], work: int) -> SensitivityResult:
        if (result := mean_sensitivities(conditions, settings, results, work)) is None:
            raise KmcgenError(
                f"the TOF {settings.tof} was zero on all {len(results)} arrangements of {frozen[0]}, "
                "so it has no sensitivity; check the conditions, or use a larger lattice"
            )
        return result

    if frozen := frozen_species(conditions.rates):
        return (
            yield from over_arrangements(
                settings, frozen, partial(_or_frozen, conditions, _sensitivities), mean
            )
        )
    campaign = yield from Campaign.begin(conditions, settings, Budget(settings.max_steps))
    result = yield from in_each_state(campaign, _sensitivities)
    if not any(state.tof[result.observable].value for state in result.states or [result]):
        raise _nothing_made(settings, result.kmc_steps)
    return result


def steady_state_job(conditions: Conditions, settings: Settings) -> Job[SteadyState]:
    def mean(results: list[SteadyState], work: int) -> SteadyState:
        found, stuck = mean_averages(results), all(result.frozen for result in results)
        noise = (
            Verdict.CONVERGED
            if stuck or _is_precise(conditions, settings, found["tof"])
            else Verdict.BUDGET_SPENT
        )
        verdict = worst(noise, worst_trouble([result.verdict for result in results]))
        return SteadyState(
            **found, kmc_steps=work, verdict=verdict, converged=verdict == Verdict.CONVERGED, frozen=stuck
        )

    analyse = partial(_or_frozen, conditions, _steady_state)
    if frozen := frozen_species(conditions.rates):
        return (yield from over_arrangements(settings, frozen, analyse, mean))
    return (yield from analyse(settings, Budget(settings.max_steps)))


def _frozen_state(conditions: Conditions, frozen: FrozenError, budget: Budget) -> SteadyState:
    zero = Estimate(0.0, 0.0)
    return SteadyState(
        tof=dict.fromkeys(conditions.model.tof_names, zero),
        coverage={name: Estimate(share, None) for name, share in frozen.coverage.items()},
        step_rates=dict.fromkeys(step_names(conditions.model), zero),
        kmc_steps=budget.spent,
        notes=(frozen.state,),
        verdict=Verdict.CONVERGED,
        converged=True,
        frozen=True,
    )
