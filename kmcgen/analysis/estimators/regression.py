"""The regression estimator: every DRS of every TOF, at every window, from one trajectory.

Each window is closed by a linear guess theta.F of the surplus still to come, and the noise gamma.z
that the fired events explain is taken out. docs/method.md has the equations.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from kmcgen.analysis.estimators.gradient import bounded, direct_part, event_counts, fisher_bounds, scanned
from kmcgen.analysis.estimators.moments import (
    LEVELS,
    WINDOW_BLOCKS,
    BlockSampler,
    control_basis,
    feature_basis,
)
from kmcgen.analysis.estimators.sensitivities import Derivatives, tof_trouble
from kmcgen.analysis.estimators.windows import plateau_level, window_scan
from kmcgen.analysis.results import Verdict
from kmcgen.analysis.sampling.ensemble import Batches
from kmcgen.analysis.sampling.stationarity import Trouble, slowest_mode
from kmcgen.analysis.settings import Settings
from kmcgen.common.arrays import Floats
from kmcgen.model.observables import tof_weights
from kmcgen.model.steps import step_names
from kmcgen.runtime.averages import averages, sampled_tofs
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.selectivities import tofs_and_shares
from kmcgen.runtime.statistics import Sampled, Sums, jackknife

WINDOWS_PER_BATCH = 8  # at least, so that the windows that straddle two batches hardly couple them
_RIDGE = 1e-9  # only keeps the system regular when a batch holds all events of one kind
# What the boxes add to a DRS shows how much slow modes matter to it. This share of that is taken as
# the standard error for the modes that even they miss; on the calibration models, less was left.
_SHARE_UNSEEN = 1 / 4
# Control variates can explain all noise of a simple model, but not events too rare to have been seen.
_MOST_TOF_GAIN = 100
_WILD = 5  # times the error of the plain TOF
# Correlation times of the TOF in a run. In a shorter one, a rare excursion that was missed takes both
# the values and their errors with it, as at RuO2's critical point.
_LEAST_MEMORIES = 100


def _transposed(matrices: Floats) -> Floats:
    return np.swapaxes(matrices, -1, -2)


@dataclass(frozen=True)
class _Fit:
    sampler: BlockSampler
    control_basis: Floats
    feature_basis: Floats

    def closure(self, level: int, sums: Sums) -> tuple[Floats, Floats]:
        """(subset, summed column, TOF), such that G = row . closure; and the plain mean of R."""
        c = self.sampler.columns
        rate = sums["made"][:, None, :] / sums["time"][:, None, None]
        moments = sums[f"moments_{level}"]
        constant, controls = moments[:, :1], moments[:, 1 : 1 + c.n_controls]
        features = moments[:, 1 + c.n_directions :]
        features = features - features[:, :, [c.blocks]] / constant[:, :, [c.blocks]] * constant

        closure = np.zeros((len(moments), c.summed.stop, c.n_tofs))
        closure[:, c.made] = np.eye(c.n_tofs)
        closure[:, [c.time]] = -rate
        n_gamma = self.control_basis.shape[1]
        unknowns = np.zeros((c.summed.stop, n_gamma + self.feature_basis.shape[1]))
        unknowns[c.controls, :n_gamma] = -self.control_basis
        unknowns[c.change, n_gamma:] = self.feature_basis
        equations = np.concatenate([self.control_basis.T @ controls, self.feature_basis.T @ features], axis=1)
        system = np.nan_to_num(equations @ unknowns) - _RIDGE * np.eye(unknowns.shape[1])
        return closure - unknowns @ np.linalg.solve(system, equations @ closure), rate

    def rates(self, sums: Sums) -> Floats:
        """(subset, TOF): the mean R, less gamma.z and with theta.dF, whose means are zero."""
        closure, rate = self.closure(0, sums)
        left = sums["totals"][..., self.sampler.columns.summed] @ closure
        return np.asarray(rate + left / sums["time"][:, None, None])[:, 0]

    def estimate(self, level: int, sums: Sums) -> Floats:
        """(subset, TOF, direction + 1): the DRS, and then c_R. Everything is refitted."""
        c, time, moments = self.sampler.columns, sums["time"][:, None, None], sums[f"moments_{level}"]
        closure, rate = self.closure(level, sums)
        scores = moments[:, 1 : 1 + c.n_directions]
        level_time = moments[:, :1, [c.time]] / (WINDOW_BLOCKS << level)

        # What gamma.z has taken out comes back as its expectation, step by step: gamma where a
        # step fires, less the mean gamma there. Block sums would give this with far more noise.
        gamma = -closure[:, c.controls]
        fired = sums["overlap"] @ gamma
        dwell, tof_dwell = np.split(sums["dwell"], [c.n_directions], axis=1)
        mean_gamma = dwell[..., c.time + 1 :] @ gamma
        own_step = dwell[..., c.made] - rate * dwell[..., [c.time]]
        indirect = (scores @ closure / level_time + (fired - mean_gamma - own_step) / time) / rate
        drs = direct_part(sums)
        drs[..., list(self.sampler.design.order)] += _transposed(indirect)

        surplus = closure[:, : c.blocks]
        between = np.sum(surplus * (sums[f"gram_{level}"] @ surplus), axis=1) / level_time[:, 0]
        mean, made_squared = rate[:, 0], np.diagonal(tof_dwell, axis1=1, axis2=2)
        within = (made_squared - 2 * mean * tof_dwell[..., c.time] + mean**2 * sums["dt_squared"]) / time[
            :, 0
        ]
        return np.concatenate([drs, (between + within)[..., None]], axis=-1)


def _fits(sampler: BlockSampler, batches: Batches) -> tuple[_Fit, _Fit]:
    """With all features, and with the local patterns alone."""
    controls, changes = (batches[name].sum(axis=(0, 1)) for name in ("score_gram", "change_gram"))
    fit = _Fit(sampler, control_basis(controls), feature_basis(changes))
    local = np.arange(len(changes)) < len(sampler.design.patterns)
    return fit, replace(fit, feature_basis=feature_basis(changes * np.outer(local, local)))


def _scan(fit: _Fit, levels: list[int], batches: Batches) -> Sampled:
    """(window, TOF, direction + 1)."""
    common = batches.pick("made", "direct", "overlap", "time", "dwell", "dt_squared")
    parts = [
        jackknife(partial(fit.estimate, n), common | batches.pick(f"moments_{n}", f"gram_{n}"), unbiased=True)
        for n in levels
    ]
    return Sampled(np.stack([p.value for p in parts]), np.stack([p.deviations for p in parts], 2))


def _controlled_tofs(conditions: Conditions, fit: _Fit, batches: Batches, with_missed: Sampled) -> Sampled:
    plain = replace(with_missed, unseen=None)
    sums = batches.pick("made", "time", "moments_0", "totals")
    better = jackknife(fit.rates, sums, unbiased=True).linear(lambda rates: rates / conditions.cells)
    deviations = better.deviations + plain.deviations / _MOST_TOF_GAIN * (
        better.error < plain.error / _MOST_TOF_GAIN
    )
    # Never simply the smaller error: the plain one is smallest where it has missed a slow mode.
    usable = np.isfinite(better.error) & (plain.value != 0)
    # A fit to a run that is too short for it may be wild. Its error then stands, but not its value.
    values = np.where(usable & (better.error < _WILD * plain.error), better.value, plain.value)
    return Sampled(values, np.where(usable, deviations, plain.deviations), with_missed.unseen)


def _feature_covariance(fit: _Fit, batches: Batches) -> Floats:
    """Times the number of blocks."""
    c, totals = fit.sampler.columns, batches["totals"].sum(axis=(0, 1))[0]
    gram = batches["feature_gram"].sum(axis=(0, 1))
    return np.asarray(gram - np.outer(totals[c.features], totals[c.features]) / totals[c.blocks])


def _slowest_feature(fit: _Fit, batches: Batches) -> float:
    """In steps: the longest time in which a combination of features could forget its value."""
    covariance = fit.feature_basis.T @ _feature_covariance(fit, batches) @ fit.feature_basis
    return 2 * fit.sampler.design.steps * float(np.linalg.eigvalsh(covariance).max(initial=0))


def _memory_of_tof(fit: _Fit, batches: Batches, tof: int, tac: float) -> float:
    """In steps: the mean of the correlation times of a TOF's modes, each weighted by its share of c_R."""
    sums = {name: batches[name].sum(axis=(0, 1))[None] for name in ("made", "time", "moments_0")}
    theta = fit.closure(0, sums)[0][0, fit.sampler.columns.change, tof]
    variance = theta @ _feature_covariance(fit, batches) @ theta * fit.sampler.design.steps / batches.steps
    return float(2 * variance / tac * batches.steps / sums["time"][0]) if tac > 0 else 0.0


def regression_derivatives(
    conditions: Conditions,
    settings: Settings,
    tof: int,
    sampler: BlockSampler,
    batches: Batches,
    trouble: Trouble | None,
) -> Derivatives:
    model, everything = conditions.model, slice(None)
    fit, local_fit = _fits(sampler, batches)
    longest = max(batches.batch_steps // WINDOWS_PER_BATCH, sampler.window(0))
    levels = [level for level in range(LEVELS) if sampler.window(level) <= longest]
    windows = tuple(map(sampler.window, levels))
    scan = _scan(fit, levels, batches)
    from_boxes = scan.linear(lambda values: 0 * values)
    if sampler.design.boxes:
        local = _scan(local_fit, levels, batches)
        from_boxes = Sampled(scan.value - local.value, scan.deviations - local.deviations)
    # The boxes' own noise is in the error already.
    beyond_noise = np.sign(from_boxes.value) * np.fmax(np.abs(from_boxes.value) - from_boxes.error, 0)
    plain = sampled_tofs(conditions, batches)
    rates, events = _controlled_tofs(conditions, fit, batches, plain), event_counts(conditions, batches)
    slow_steps = max(_slowest_feature(fit, batches), slowest_mode(conditions, batches)[0])

    def unresolved(n: int) -> Trouble | None:
        """The sensitivities are divided by the plain TOF, which is noisy if fast steps cancel in it."""
        is_net = not conditions.factors and tof_weights(model)[:, n].min() < 0
        own = tof_trouble(plain.at(n), model.tof_names[n]) if is_net else None
        return tof_trouble(rates.at(n), model.tof_names[n]) or own

    tacs, tac_scans = {}, {}
    for n in sorted({tof, *np.flatnonzero(rates.value).tolist()}):
        tac_scans[n] = window_scan(windows, scan.at(everything, n, -1))
        level = plateau_level(scan.at(everything, n, -1))
        tacs[n] = tac_scans[n].estimates[-1 if level is None else level]
    memory = min(_memory_of_tof(fit, batches, tof, tacs[tof].value), slow_steps)
    shortest = min(memory, WINDOW_BLOCKS * sampler.usual_block, windows[-2:][0])
    gradients, used = {}, slice(sum(window < shortest for window in windows), None)
    for n, tac in tacs.items():
        base, drs = (
            bounded(batches, n, fisher_bounds(conditions, batches, n, tac)),
            scan.at(used, n, slice(-1)),
        )
        gradient = scanned(
            base, drs, windows[used], method="regression", events=events, slow_steps=slow_steps
        )
        gradients[n] = replace(gradient, unseen=_SHARE_UNSEEN * beyond_noise[used, n, :-1] * (events > 0))
        if n != tof and (own := unresolved(n)):
            gradients[n] = gradients[n].in_trouble(own.verdict)
    trouble = trouble or unresolved(tof)
    if not trouble and batches.steps < _LEAST_MEMORIES * memory:
        note = f"the TOF remembers its past for {memory:.1e} steps, too long for this run to average over"
        trouble = Trouble(Verdict.NOT_STATIONARY, note)
    return Derivatives(
        conditions,
        settings,
        tof,
        gradients,
        rates,
        averages(conditions, batches) | tofs_and_shares(conditions, rates),
        tacs[tof],
        trouble,
        tac_scans[tof],
        {
            name: window_scan(windows, scan.at(everything, tof, n))
            for n, name in enumerate(step_names(model))
            if events[n]
        },
        memory,
    )
