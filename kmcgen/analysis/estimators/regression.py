"""The regression estimator: every DRS of every TOF, at every window, from one trajectory.

Each window is closed by a linear guess theta.F of the surplus still to come, and the noise gamma.z
that the fired events explain is taken out. docs/method.md has the equations.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from kmcgen.analysis.estimators.gradient import (
    bounded,
    direct_part,
    event_counts,
    fisher_bounds,
    read_plateaus,
)
from kmcgen.analysis.estimators.moments import LEVELS, WINDOW_BLOCKS, BlockSampler
from kmcgen.analysis.estimators.plateau import drifting, plateau_level, window_scan
from kmcgen.analysis.estimators.sensitivities import Derivatives, tof_trouble
from kmcgen.analysis.sampling.ensemble import Batches
from kmcgen.analysis.sampling.stationarity import Trouble
from kmcgen.analysis.settings import Settings
from kmcgen.arrays import Floats
from kmcgen.model.steps import step_names
from kmcgen.runtime.averages import averages, sampled_tofs
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.statistics import Sampled, Sums, jackknife

WINDOWS_PER_BATCH = 16  # at least, so that the windows that straddle two batches hardly couple them
_EVENTS_FOR_A_CONTROL = 100  # a coefficient from fewer adds more noise than it takes out
_CHANGES_FOR_A_FEATURE = 30  # likewise
_RIDGE = 1e-9  # only keeps the system regular when a batch holds all events of one kind


def _whitening(gram: Floats, least: float) -> Floats:
    """A basis of the combinations that varied often enough; that drops the null space too."""
    sizes, vectors = np.linalg.eigh(gram)
    kept = sizes > max(least, 1e-12 * sizes.max(initial=0))
    return np.asarray(vectors[:, kept] / np.sqrt(sizes[kept]))


def _transposed(matrices: Floats) -> Floats:
    return np.swapaxes(matrices, -1, -2)


@dataclass(frozen=True)
class _Fit:
    sampler: BlockSampler
    control_basis: Floats
    feature_basis: Floats

    def estimate(self, level: int, sums: Sums) -> Floats:
        """(subset, TOF, direction + 1): the DRS, and then c_R. Everything is refitted."""
        c = self.sampler.columns
        time = sums["time"][:, None, None]
        rate = sums["made"][:, None, :] / time
        moments = sums[f"moments_{level}"]
        constant, scores = moments[:, :1], moments[:, 1 : 1 + c.n_directions]
        features = moments[:, 1 + c.n_directions :]
        features = features - features[:, :, [c.blocks]] / constant[:, :, [c.blocks]] * constant
        level_time = constant[:, :, [c.time]] / (WINDOW_BLOCKS << level)

        # G = row . closure, for each TOF.
        closure = np.zeros((len(moments), c.summed.stop, c.n_tofs))
        closure[:, c.made] = np.eye(c.n_tofs)
        closure[:, [c.time]] = -rate
        n_gamma = self.control_basis.shape[1]
        unknowns = np.zeros((c.summed.stop, n_gamma + self.feature_basis.shape[1]))
        unknowns[c.controls, :n_gamma] = -self.control_basis
        unknowns[c.change, n_gamma:] = self.feature_basis
        equations = np.concatenate(
            [self.control_basis.T @ scores[:, : c.n_controls], self.feature_basis.T @ features], axis=1
        )
        system = np.nan_to_num(equations @ unknowns) - _RIDGE * np.eye(unknowns.shape[1])
        closure -= unknowns @ np.linalg.solve(system, equations @ closure)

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


def _scan(sampler: BlockSampler, batches: Batches) -> tuple[Sampled, tuple[int, ...]]:
    """(window, TOF, direction + 1), at the windows that are short against a batch."""
    common = batches.pick("made", "direct", "overlap", "time", "dwell", "dt_squared")
    controls = batches["score_gram"].sum(axis=(0, 1))
    fit = _Fit(
        sampler,
        _whitening(controls, _EVENTS_FOR_A_CONTROL),
        _whitening(batches["change_gram"].sum(axis=(0, 1)), _CHANGES_FOR_A_FEATURE),
    )
    longest = max(batches.batch_steps // WINDOWS_PER_BATCH, sampler.window(0))
    levels = [level for level in range(LEVELS) if sampler.window(level) <= longest]
    parts = [
        jackknife(partial(fit.estimate, n), common | batches.pick(f"moments_{n}", f"gram_{n}"))
        for n in levels
    ]
    scan = Sampled(np.stack([p.value for p in parts]), np.stack([p.deviations for p in parts], 2))
    return scan, tuple(map(sampler.window, levels))


def regression_derivatives(
    conditions: Conditions,
    settings: Settings,
    tof: int,
    sampler: BlockSampler,
    batches: Batches,
    trouble: Trouble | None,
) -> Derivatives:
    model = conditions.model
    rates = sampled_tofs(conditions, batches)
    scan, windows = _scan(sampler, batches)
    events = event_counts(conditions, batches)
    everything = slice(None)

    gradients, tacs, tac_scans = {}, {}, {}
    for n in sorted({tof, *np.flatnonzero(rates.value).tolist()}):
        tac_scans[n] = window_scan(windows, scan.at(everything, n, -1))
        level = plateau_level(drifting(scan.at(everything, n, slice(-1, None)))[:, 0])
        tacs[n] = tac_scans[n].estimates[-1 if level is None else level]
        base = bounded(batches, n, fisher_bounds(conditions, batches, n, tacs[n]))
        drs = scan.at(everything, n, slice(-1))
        gradients[n] = read_plateaus(
            conditions, base, drs, windows, method="regression", events=events, settings=settings
        )
        if n != tof and (own := tof_trouble(rates.at(n), model.tof_names[n])):
            gradients[n] = gradients[n].in_trouble(own.verdict)
    return Derivatives(
        conditions,
        settings,
        tof,
        gradients,
        rates,
        averages(conditions, batches),
        tacs[tof],
        trouble or tof_trouble(rates.at(tof), model.tof_names[tof]),
        tac_scans[tof],
        {
            name: window_scan(windows, scan.at(everything, tof, n))
            for n, name in enumerate(step_names(model))
            if events[n]
        },
    )
