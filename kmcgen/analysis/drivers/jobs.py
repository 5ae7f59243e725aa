"""The jobs that users ask for: sensitivities, or the steady state alone."""

import math
from dataclasses import replace

import numpy as np

from kmcgen.analysis.drivers.acceleration import measure_bias, run_accelerated, tune
from kmcgen.analysis.drivers.auto import run_auto
from kmcgen.analysis.drivers.campaign import Campaign
from kmcgen.analysis.drivers.differences import run_differences
from kmcgen.analysis.drivers.paper import run_paper
from kmcgen.analysis.estimators.sensitivities import Derivatives
from kmcgen.analysis.results import SensitivityResult, SteadyState, Verdict, worst
from kmcgen.analysis.sampling.ensemble import Batches, FrozenError
from kmcgen.analysis.sampling.tasks import Job
from kmcgen.analysis.settings import Budget, Settings, can_be_produced, choose_tof
from kmcgen.errors import KmcgenError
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
    campaign = yield from Campaign.begin(conditions, settings, Budget(settings.max_steps))
    acceleration = yield from choose_factors(campaign)
    return acceleration, campaign.notes + _bias_notes(acceleration)


def sensitivity_job(conditions: Conditions, settings: Settings) -> Job[SensitivityResult]:
    tof = choose_tof(conditions, settings.tof)
    campaign = yield from Campaign.begin(conditions, settings, Budget(settings.max_steps))
    acceleration = None
    if settings.method != "auto":
        if settings.accelerate:
            acceleration = yield from _factors_from_half_the_budget(campaign)
        derivatives = yield from (run_differences if settings.method == "differences" else run_paper)(
            campaign, tof
        )
    elif settings.accelerate:
        derivatives = yield from run_accelerated(campaign, tof, Derivatives.converged)
        acceleration = measure_bias(derivatives)
    else:
        derivatives = yield from run_auto(campaign, tof)

    if derivatives.rates.value[tof] == 0:
        raise KmcgenError(
            f"the TOF {conditions.model.tof_names[tof]} was zero throughout "
            f"{campaign.budget.spent:.2g} steps, so it has no sensitivity; check the conditions"
            + ("" if settings.accelerate else ", or try --accelerate")
        )
    if _bias_notes(acceleration):  # then no value is known to be the user's model's
        gradients = {n: g.in_trouble(Verdict.BUDGET_SPENT) for n, g in derivatives.gradients.items()}
        derivatives = replace(derivatives, gradients=gradients)
    result = derivatives.result(campaign.budget.spent, campaign.notes + _bias_notes(acceleration))
    return replace(result, acceleration=acceleration)


def _with_bias(verdict: Verdict, acceleration: Acceleration | None) -> Verdict:
    return worst(verdict, Verdict.BUDGET_SPENT) if _bias_notes(acceleration) else verdict


def steady_state_job(conditions: Conditions, settings: Settings) -> Job[SteadyState]:
    budget = Budget(settings.max_steps)
    possible = np.array(can_be_produced(conditions), dtype=bool)
    try:
        campaign = yield from Campaign.begin(conditions, settings, budget)
        acceleration = None
        if settings.accelerate:
            acceleration = yield from _factors_from_half_the_budget(campaign)

        def precise(batches: Batches) -> bool:
            tofs = sampled_tofs(campaign.conditions, batches)
            allowed = _TOF_TOLERANCE * settings.tol * np.abs(tofs.value)
            return bool(np.all((tofs.error < allowed)[possible]))

        kept, trouble = yield from campaign.relax(budget.limit, precise)
    except FrozenError as frozen:
        return _frozen_state(conditions, frozen, budget)
    verdict = Verdict.CONVERGED if precise(kept) else Verdict.BUDGET_SPENT
    verdict = trouble.verdict if trouble else _with_bias(verdict, acceleration)
    return SteadyState(
        **averages(campaign.conditions, kept),
        kmc_steps=budget.spent,
        acceleration=acceleration,
        notes=(*campaign.notes, *_bias_notes(acceleration), *([trouble.note] if trouble else [])),
        verdict=verdict,
        converged=verdict == Verdict.CONVERGED,
    )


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
