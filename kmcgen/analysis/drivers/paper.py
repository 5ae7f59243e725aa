"""The paper's staged driver: relax, bound, sample the IRF, then CFD for what still misses."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from kmcgen.analysis.drivers.campaign import Context
from kmcgen.analysis.estimators.cfd import CoupledRun
from kmcgen.analysis.estimators.gradient import (
    bounded,
    event_counts,
    fisher_bounds,
    read_plateaus,
)
from kmcgen.analysis.estimators.irf import IrfSampler, irf_scan, longest_level
from kmcgen.analysis.estimators.plateau import window_scan
from kmcgen.analysis.estimators.sensitivities import Findings, tof_trouble
from kmcgen.analysis.estimators.tac import TOP_LEVEL, Tac, TacSampler, estimate_tac, filling_steps
from kmcgen.analysis.results import Verdict
from kmcgen.analysis.sampling.ensemble import FIRST_BATCHES, Batches, Ensemble
from kmcgen.analysis.sampling.stationarity import Trouble, slowest_mode
from kmcgen.analysis.sampling.tasks import Job
from kmcgen.compiler.list_kernel.plan import BURST
from kmcgen.errors import KmcgenError, ModelError
from kmcgen.model.steps import step_names
from kmcgen.runtime.averages import averages, sampled_tofs

SCREENING_BOUND = 0.02
_TAC_ROUNDS = 5
_IRF_DOUBLINGS = (0, 1, 2, 4)  # beyond the TAC's window, to see a plateau of each DRS too


def _tree_batch(context: Context, limit: int, top_level: int) -> tuple[int, int]:
    """A batch length and a longest level that fit the budget, with the trees' warm-up."""
    spare = limit - (limit - context.budget.spent) // (FIRST_BATCHES // 2)
    batch_steps = context.batch_steps(spare, 1 << top_level)
    if batch_steps < BURST:
        raise KmcgenError(f"max_steps is too small for --method {context.settings.method}; raise it")
    top_level = min(top_level, batch_steps.bit_length() - 1)
    assert filling_steps(top_level) <= 2 * batch_steps
    return batch_steps, top_level


def _tac_stage(context: Context, tof: int, centre: float) -> Job[tuple[Tac, Ensemble]]:
    limit = context.budget.share(1 / 4)
    batch_steps, top_level = _tree_batch(context, limit, TOP_LEVEL)
    sampler = TacSampler(tof, centre, top_level)
    ensemble = context.ensemble("TAC", sampler, batch_steps)
    for _ in range(_TAC_ROUNDS):
        yield from context.grow(ensemble, limit)
        tac = estimate_tac(context.conditions, sampler, ensemble.after(0))
        if tac.window or not ensemble.can_grow(context.budget, limit):
            break
    return tac, ensemble


def _bounds_alone(
    context: Context, tof: int, tac: Tac, batches: Batches, trouble: Trouble | None
) -> Findings:
    conditions, rates = context.conditions, sampled_tofs(context.conditions, batches)
    gradient = bounded(conditions, batches, tof, fisher_bounds(conditions, batches, tof, tac.value))
    return Findings(
        conditions,
        context.settings,
        tof,
        {tof: gradient},
        rates,
        averages(conditions, batches.pick("exposure", "time")),
        tac.value,
        trouble or tof_trouble(rates.at(tof), conditions.model.tof_names[tof]),
        tac.scan,
    )


def _unscreened(context: Context, findings: Findings, tac: Tac) -> np.ndarray:
    if context.settings.method != "paper":
        return np.ones(len(findings.gradient.bounds), dtype=bool)
    # Short of a plateau, c_R is too small by an unknown factor, and so are the bounds.
    caution = 1 if tac.window else 10
    return ~(caution * findings.gradient.bounds < min(SCREENING_BOUND, context.settings.tol / 2))


def _irf_stage(
    context: Context, tof: int, centre: float, tac: Tac, trouble: Trouble | None
) -> Job[tuple[Findings, Batches]]:
    conditions, budget, settings = context.conditions, context.budget, context.settings
    limit = budget.share(1 if settings.method == "irf" else 1 / 2)
    first = (tac.window or 1 << TOP_LEVEL).bit_length() - 1
    wanted_top = min(first + _IRF_DOUBLINGS[-1], longest_level(conditions.plan))
    batch_steps, top = _tree_batch(context, limit, wanted_top)
    levels = sorted({min(max(min(first, top - 2), 0) + n, top) for n in _IRF_DOUBLINGS})
    sampler = IrfSampler(tof, centre, tuple(levels))
    ensemble = context.ensemble("IRF", sampler, batch_steps)
    while True:
        yield from context.grow(ensemble, limit)
        batches = ensemble.after(0)
        findings = _bounds_alone(context, tof, tac, batches, trouble)
        events = _unscreened(context, findings, tac) * event_counts(conditions, batches)
        scan = irf_scan(conditions, sampler, batches)
        gradient = read_plateaus(
            conditions, findings.gradient, scan, sampler.windows,
            method="irf", events=events, settings=settings,
        )  # fmt: skip
        if tac.window is None or top < first:
            gradient = gradient.in_trouble(Verdict.NO_PLATEAU)
        scans = {
            name: window_scan(sampler.windows, scan.at(slice(None), n))
            for n, name in enumerate(step_names(conditions.model))
            if events[n]
        }
        findings = replace(findings.with_gradient(gradient), drs_scan=scans)
        missing = [s for s in findings.drs(batches.steps).values() if not s.converged]
        within_reach = [
            s
            for s in missing
            if s.verdict == Verdict.TOO_FEW_EVENTS
            or (s.steps_needed and s.steps_needed <= batches.steps + limit - budget.spent)
        ]
        worth_going_on = missing if settings.method == "irf" else within_reach
        if not worth_going_on or not ensemble.can_grow(budget, limit):
            return findings, batches


def _cfd_stage(
    context: Context, findings: Findings, steps: Iterable[int], surfaces: list[np.ndarray], slow: float
) -> Job[Findings]:
    budget, gradient = context.budget, findings.gradient
    waiting = sorted(steps, key=lambda step: gradient.bounds[step])
    while waiting:
        limit, step = budget.share(1 / len(waiting)), waiting.pop(0)
        run = CoupledRun(
            context.conditions, context.settings, findings.tof, step, surfaces,
            slow_steps=slow, allowed_steps=limit - budget.spent,
        )  # fmt: skip
        yield from run.converge(gradient.bounds[step], budget, limit)
        if run.ensemble.length:
            value, origin = run.estimate(gradient.bounds[step])
            earlier = gradient.origins[step]
            _, error = gradient.along(np.eye(len(gradient.bounds))[step])
            sound_irf = earlier.method == "irf" and earlier.trouble == Verdict.CONVERGED
            if not (sound_irf and error**2 < origin.variance):
                gradient = gradient.replacing(step, value, origin)
    return findings.with_gradient(gradient)


def run_paper(context: Context, tof: int) -> Job[Findings]:
    """`--method paper`; `irf` leaves out screening and CFD, and `cfd` screening and the IRF."""
    conditions, method = context.conditions, context.settings.method
    relaxed, trouble = yield from context.relax(
        context.budget.share(1 / 3),
        lambda kept: not tof_trouble(sampled_tofs(context.conditions, kept).at(tof), ""),
    )
    centre = float(sampled_tofs(context.conditions, relaxed).value[tof]) * conditions.cells
    tac, ensemble = yield from _tac_stage(context, tof, centre)
    sampled = [relaxed, ensemble.after(0)]
    findings = _bounds_alone(context, tof, tac, sampled[-1], trouble)
    if method == "irf" or (method == "paper" and tac.window):
        findings, batches = yield from _irf_stage(context, tof, centre, tac, trouble)
        sampled.append(batches)
    elif tac.window is None:
        context.notes.append(f"the TAC has no plateau up to M = {tac.scan.windows[-1]}")

    longest = max(sampled, key=lambda batches: batches.steps)
    findings = replace(findings, averages=averages(conditions, longest.pick("exposure", "time")))
    slow_steps, slow_name = slowest_mode(conditions, longest)
    windows = [origin.window for origin in findings.gradient.origins if origin.window]
    if windows and slow_steps > min(windows):
        context.warn(
            f"{slow_name} has a slow mode of about {slow_steps:.1e} steps, which outlasts the "
            f"window M = {min(windows)}, so the IRF may be wrong with a small error; "
            "--method auto allows for this"
        )
    if method == "irf" or (findings.trouble and method == "paper"):
        return findings

    drs = list(findings.drs(0).values())
    unscreened = _unscreened(context, findings, tac)
    steps = [n for n, s in enumerate(drs) if unscreened[n] and (not s.converged or s.method == "bound")]
    if method == "paper":
        steps = [n for n in steps if not drs[n].converged or tac.window is None]
    try:
        findings = yield from _cfd_stage(context, findings, steps, ensemble.surfaces(), slow_steps)
    except ModelError as error:
        if method == "cfd":
            raise ModelError(f"the doubled model for CFD is too large; use --method auto ({error})") from None
        context.warn("the doubled model is too large, so CFD was left out")
    return findings
