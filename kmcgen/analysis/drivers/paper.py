"""The paper's staged driver: relax, bound, sample the IRF, then CFD for what still misses."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from kmcgen.analysis.drivers.campaign import Campaign
from kmcgen.analysis.estimators.cfd import CoupledRun, doubled_conditions
from kmcgen.analysis.estimators.gradient import (
    bounded,
    event_counts,
    fisher_bounds,
    scanned,
)
from kmcgen.analysis.estimators.irf import IrfSampler, irf_scan, longest_level
from kmcgen.analysis.estimators.sensitivities import Derivatives, is_known_well_enough, tof_trouble
from kmcgen.analysis.estimators.tac import TOP_LEVEL, Tac, TacSampler, estimate_tac, filling_steps
from kmcgen.analysis.estimators.windows import window_scan
from kmcgen.analysis.results import Verdict
from kmcgen.analysis.sampling.ensemble import FIRST_BATCHES, Batches, Ensemble
from kmcgen.analysis.sampling.stationarity import Trouble, slowest_mode
from kmcgen.analysis.sampling.tasks import Job
from kmcgen.compiler.constants import BURST
from kmcgen.errors import KmcgenError, ModelError
from kmcgen.model.pairs import pairs
from kmcgen.model.steps import step_names
from kmcgen.runtime.averages import averages, sampled_tofs

SCREENING_BOUND = 0.02  # the paper's
_TAC_ROUNDS = 5  # four times the first round's work; a plateau that is not seen by then is out of reach
_IRF_DOUBLINGS = (0, 1, 2, 4)  # beyond the TAC's window, to see a plateau of each DRS too


def _tree_batch(campaign: Campaign, limit: int, top_level: int) -> tuple[int, int]:
    """A batch length and a longest level that fit the budget, with the trees' warm-up."""
    spare = limit - (limit - campaign.budget.spent) // (FIRST_BATCHES // 2)
    batch_steps = campaign.batch_steps(spare, 1 << top_level)
    if batch_steps < BURST:
        raise KmcgenError(f"max_steps is too small for --method {campaign.settings.method}; raise it")
    top_level = min(top_level, batch_steps.bit_length() - 1)
    assert filling_steps(top_level) <= 2 * batch_steps
    return batch_steps, top_level


def _tac_stage(campaign: Campaign, tof: int, centre: float) -> Job[tuple[Tac, Ensemble]]:
    limit = campaign.budget.share(1 / 4)
    batch_steps, top_level = _tree_batch(campaign, limit, TOP_LEVEL)
    sampler = TacSampler(tof, centre, top_level)
    ensemble = campaign.ensemble("autocorrelation", sampler, batch_steps)
    for _ in range(_TAC_ROUNDS):
        yield from campaign.grow(ensemble, limit)
        tac = estimate_tac(sampler, ensemble.after(0))
        if tac.window or not ensemble.can_grow(campaign.budget, limit):
            break
    return tac, ensemble


def _bounds_alone(
    campaign: Campaign, tof: int, tac: Tac, batches: Batches, trouble: Trouble | None
) -> Derivatives:
    conditions, rates = campaign.conditions, sampled_tofs(campaign.conditions, batches)
    gradient = bounded(batches, tof, fisher_bounds(conditions, batches, tof, tac.value))
    return Derivatives(
        conditions,
        campaign.settings,
        tof,
        {tof: gradient},
        rates,
        averages(conditions, batches),
        tac.value,
        trouble or tof_trouble(rates.at(tof), conditions.model.tof_names[tof]),
        tac.scan,
    )


def _unscreened(campaign: Campaign, derivatives: Derivatives, tac: Tac) -> np.ndarray:
    if campaign.settings.method != "paper":
        return np.ones(len(derivatives.gradient.bounds), dtype=bool)
    # Short of a plateau, c_R is too small by an unknown factor, and so are the bounds.
    caution = 1 if tac.window else 10
    return ~(caution * derivatives.gradient.bounds < min(SCREENING_BOUND, campaign.settings.tol / 2))


def _irf_stage(
    campaign: Campaign, tof: int, centre: float, tac: Tac, trouble: Trouble | None
) -> Job[tuple[Derivatives, Batches]]:
    conditions, budget, settings = campaign.conditions, campaign.budget, campaign.settings
    limit = budget.share(1 if settings.method == "irf" else 1 / 2)
    first = (tac.window or 1 << TOP_LEVEL).bit_length() - 1
    wanted_top = min(first + _IRF_DOUBLINGS[-1], longest_level(conditions))
    batch_steps, top = _tree_batch(campaign, limit, wanted_top)
    levels = sorted({min(max(min(first, top - 2), 0) + n, top) for n in _IRF_DOUBLINGS})
    sampler = IrfSampler(tof, centre, tuple(levels))
    ensemble = campaign.ensemble("response function", sampler, batch_steps)
    while True:
        yield from campaign.grow(ensemble, limit)
        batches = ensemble.after(0)
        derivatives = _bounds_alone(campaign, tof, tac, batches, trouble)
        events = _unscreened(campaign, derivatives, tac) * event_counts(conditions, batches)
        scan = irf_scan(sampler, batches)
        slow_steps = slowest_mode(conditions, batches)[0]
        gradient = scanned(
            derivatives.gradient, scan, sampler.windows, method="irf", events=events, slow_steps=slow_steps
        )
        if tac.window is None or top < first:
            gradient = gradient.in_trouble(Verdict.NO_PLATEAU)
        scans = {
            name: window_scan(sampler.windows, scan.at(slice(None), n))
            for n, name in enumerate(step_names(conditions.model))
            if events[n]
        }
        derivatives = replace(derivatives.with_gradient(gradient), drs_scan=scans)
        missing = [
            s
            for found in derivatives.steps_and_pairs(batches.steps).values()
            for s in found.values()
            if not s.converged
        ]
        within_reach = [
            s
            for s in missing
            if s.verdict == Verdict.TOO_FEW_EVENTS
            or (s.steps_needed and s.steps_needed <= batches.steps + limit - budget.spent)
        ]
        worth_going_on = missing if settings.method == "irf" else within_reach
        if not worth_going_on or not ensemble.can_grow(budget, limit):
            return derivatives, batches


def _with_cfd(derivatives: Derivatives, runs: Iterable[CoupledRun]) -> Derivatives:
    """Each run replaces its step's value, unless the IRF has a sound one that is more precise."""
    gradient = derivatives.gradient
    for run in runs:
        if run.ensemble.length:
            value, origin = run.estimate(gradient.bounds[run.step])
            earlier = derivatives.sensitivity(1.0 * (np.arange(len(gradient.bounds)) == run.step))
            sound = earlier.method == "irf" and earlier.verdict in (Verdict.CONVERGED, Verdict.BUDGET_SPENT)
            if not (sound and (earlier.error or 0) ** 2 < origin.variance):
                gradient = gradient.replacing(run.step, value, origin)
    return derivatives.with_gradient(gradient)


def _noisiest_of_missing_pairs(derivatives: Derivatives) -> list[int]:
    """A pair's DRC adds up the errors of its steps, so it can miss where each of them converges."""
    found = derivatives.steps_and_pairs(0)
    errors = [drs.error or 0 for drs in found["drs"].values()]
    missing = [
        max(pair.steps, key=errors.__getitem__)
        for pair in pairs(derivatives.conditions.model)
        if found["drc"][pair.name].verdict == Verdict.BUDGET_SPENT
    ]
    return sorted(missing, key=errors.__getitem__)  # so that a hopeless one gets what the others leave


def _cfd_stage(
    campaign: Campaign,
    derivatives: Derivatives,
    steps: Iterable[int],
    surfaces: list[np.ndarray],
    slow: float,
) -> Job[Derivatives]:
    budget, bounds = campaign.budget, derivatives.gradient.bounds
    runs: dict[int, CoupledRun] = {}

    def run_of(step: int, limit: int) -> CoupledRun:
        if step not in runs:
            runs[step] = CoupledRun(
                campaign.conditions, campaign.settings, derivatives.tof, step, surfaces,
                slow_steps=slow, allowed_steps=limit - budget.spent,
            )  # fmt: skip
        return runs[step]

    waiting = sorted(steps, key=lambda step: bounds[step])
    while waiting:
        limit, step = budget.share(1 / len(waiting)), waiting.pop(0)
        yield from run_of(step, limit).converge(bounds[step], budget, limit)
    while True:
        now = _with_cfd(derivatives, runs.values())
        ensembles = (run_of(step, budget.limit).ensemble for step in _noisiest_of_missing_pairs(now))
        ensemble = next((own for own in ensembles if own.can_grow(budget, budget.limit)), None)
        if ensemble is None:
            return now
        yield from ensemble.grow(budget, budget.limit)


def run_paper(campaign: Campaign, tof: int) -> Job[Derivatives]:
    """`--method paper`; `irf` leaves out screening and CFD, and `cfd` screening and the IRF."""
    conditions, method = campaign.conditions, campaign.settings.method
    if method == "cfd":
        try:
            doubled_conditions(conditions, ())
        except ModelError as error:
            raise ModelError(f"CFD cannot run this model; use --method differences ({error})") from None
    relaxed, trouble = yield from campaign.relax(
        campaign.budget.share(1 / 3),
        lambda kept: is_known_well_enough(sampled_tofs(conditions, kept).at(tof), campaign.settings.tol),
    )
    centre = float(sampled_tofs(campaign.conditions, relaxed).value[tof]) * conditions.cells
    tac, ensemble = yield from _tac_stage(campaign, tof, centre)
    sampled = [relaxed, ensemble.after(0)]
    derivatives = _bounds_alone(campaign, tof, tac, sampled[-1], trouble)
    if method == "irf" or (method == "paper" and tac.window):
        derivatives, batches = yield from _irf_stage(campaign, tof, centre, tac, trouble)
        sampled.append(batches)
    elif tac.window is None:
        campaign.notes.append(
            f"the TOF's integrated autocorrelation has no plateau up to M = {tac.scan.windows[-1]}"
        )

    longest = max(sampled, key=lambda batches: batches.steps)
    derivatives = replace(derivatives, averages=averages(conditions, longest))
    slow_steps, slow_name = slowest_mode(conditions, longest)
    drs = list(derivatives.steps_and_pairs(0)["drs"].values())
    windows = [value.window for value in drs if value.window]
    if windows and slow_steps > min(windows):
        campaign.warn(
            f"{slow_name} has a slow mode of about {slow_steps:.1e} steps, which outlasts the "
            f"window M = {min(windows)}, so the IRF may be wrong with a small error; "
            "--method auto allows for this"
        )
    if method == "irf" or (derivatives.trouble and method == "paper"):
        return derivatives

    unscreened = _unscreened(campaign, derivatives, tac)
    steps = [n for n, s in enumerate(drs) if unscreened[n] and (not s.converged or s.method == "bound")]
    if method == "paper":
        steps = [n for n in steps if not drs[n].converged or tac.window is None]
    try:
        derivatives = yield from _cfd_stage(campaign, derivatives, steps, campaign.surfaces(), slow_steps)
    except ModelError as error:
        campaign.warn(f"CFD cannot run this model, and was left out ({error})")
    return derivatives
