"""Slopes of a transient, from replicas that each have a small change of all directions at once.

Replicas come in couples with opposite changes, so that all effects of even order cancel. The changes follow
the rows of a Hadamard matrix, so every direction is read from all couples. A fifth of the couples have twice
the change, which takes out the third order.
"""

from dataclasses import dataclass, replace

import numpy as np

from kmcgen.analysis.estimators.courses import Level
from kmcgen.analysis.estimators.peaks import Ramp
from kmcgen.analysis.results import RESOLVED
from kmcgen.analysis.sampling.shifts import Wanted
from kmcgen.analysis.transient_result import Curve, Peak, TransientResult, curves
from kmcgen.common.arrays import Floats, unknown_as_nan
from kmcgen.model.parameters import energies_of
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.statistics import Estimate

_EVENTS_FOR_A_CONTROL = 300  # with fewer, a score is mostly its expectation, and would explain the signal
_COUPLES_FOR_A_CONTROL = 8
_FIFTH_ORDER = 0.15  # of the third; that is 0.02 for an exponential, and 0.2 for a first-order TPD peak


def _lagged(amounts: Floats) -> Floats:
    """(..., interval, TOF, lag): sums over this interval, the one before, the two before that, ...."""
    count = amounts.shape[-2]
    so_far = np.concatenate([0 * amounts[..., :1, :], amounts.cumsum(axis=-2)], axis=-2)
    lags = np.append(0, 2 ** np.arange(count.bit_length() + 1))
    edges = np.clip(np.arange(1, count + 1)[:, None] - lags, 0, None)
    return np.moveaxis(-np.diff(so_far[..., edges, :], axis=-2), -2, -1)


@dataclass(frozen=True)
class Couples:
    signs: Floats  # (couple, direction): of the first replica's changes
    is_doubled: np.ndarray  # (couple)

    def _groups(self) -> list[np.ndarray]:
        return [~self.is_doubled, self.is_doubled]

    def _fit(self, halves: Floats) -> tuple[list[Floats], Floats]:
        """The effect of each direction in both groups; and what they leave of (couple, ...)."""
        effects, left = [], halves.copy()
        for group in self._groups():
            effects.append(np.tensordot(self.signs[group].T, halves[group], 1) / group.sum())
            left[group] -= np.tensordot(self.signs[group], effects[-1], 1)
        return effects, left

    def without_chance(self, halves: Floats, scores: Floats, events: Floats) -> Floats:
        """Takes off what is explained by the luck of each TOF's own events, now and earlier.

        All are (couple, interval, TOF). A score is the events less their expectation, so its mean is 0.
        """
        halves, spare = halves.copy(), len(halves) - 2 * self.signs.shape[1]
        is_usable = _lagged(events.sum(axis=0)) >= _EVENTS_FOR_A_CONTROL
        is_usable &= is_usable.cumsum(axis=-1) * _COUPLES_FOR_A_CONTROL <= spare
        for tof in np.flatnonzero(is_usable.any(axis=(0, 2))):
            controls = _lagged(scores[..., tof, None])[:, :, 0] * is_usable[:, tof]
            own, wanted = self._fit(controls)[1], self._fit(halves[..., tof])[1]
            inverse = np.linalg.pinv(np.einsum("cnk,cnl->nkl", own, own), 1e-10, hermitian=True)
            shares = np.einsum("nkl,nl->nk", inverse, np.einsum("cnl,cn->nl", own, wanted))
            halves[..., tof] -= np.einsum("cnk,nk->cn", controls, shares)
        return halves

    def slopes(self, halves: Floats) -> tuple[Level, Level]:
        """(direction, ...) for one change, from half the difference of each couple; and the third order."""
        (single, double), left = self._fit(halves)
        variances = [
            np.sum(left[group] ** 2, axis=0) / (group.sum() - self.signs.shape[1]) for group in self._groups()
        ]
        # A few couples may scatter too little by chance, and a larger change is never the quieter one.
        of_single = variances[0] / np.sum(~self.is_doubled)
        of_double = np.fmax(*variances) / np.sum(self.is_doubled) / 4
        third = Level((double / 2 - single) / 3, np.sqrt(of_single + of_double) / 3 + 0 * single)
        return Level(single - third.value, np.sqrt(16 * of_single + of_double) / 3 + 0 * single), third

    def unchanged(self, means: Floats) -> Level:
        """The values without any change, from the mean of each couple."""
        single, double = (Level.of(means[group]) for group in self._groups())
        second = double.less(single)
        error = np.hypot(np.hypot(4 * single.noise, double.noise) / 3, higher_orders(second) / 3)
        return Level(single.value - second.value / 3, error)


def beyond_chance(term: Level) -> Floats:
    return np.fmax(np.abs(term.value) - 2 * term.noise, 0)


def higher_orders(taken_out: Level) -> Floats:
    """What may be left once a term has been taken out."""
    return _FIFTH_ORDER * np.abs(taken_out.value)


def in_the_result(
    result: TransientResult,
    conditions: Conditions,
    wanted: Wanted,
    values: Level,
    effects: Level,
    of_peaks: tuple[Ramp, Level],
) -> TransientResult:
    """From the effects (direction, interval, curve) of one change each, on curves that have these values.

    A DRC is unknown where its TOF does not stand clear of zero.
    """
    shifts, coverages, (ramp, moves) = wanted.shifts, wanted.coverages, of_peaks
    model, n_pairs = conditions.model, len(shifts.pairs)
    slope, error = (own / shifts.sizes[:, None, None] for own in (effects.value, effects.noise))
    with unknown_as_nan():
        tofs = np.where(values.noise < RESOLVED * np.abs(values.value), values.value, np.nan)
        drc = slope[:n_pairs] / tofs
        drc_error = np.hypot(error[:n_pairs], drc * values.noise * error.any()) / np.abs(tofs)

    def slopes_of(curve: int) -> dict[str, Curve]:
        idle = dict.fromkeys(shifts.idle, (Estimate(0.0, 0.0),) * len(result.times))
        return curves(shifts.parameters, slope[n_pairs:, :, curve].T, error[n_pairs:, :, curve].T) | idle

    def shifted(peak: Peak, number: int) -> Peak:
        own = zip(moves.value[:, number] / shifts.sizes, moves.noise[:, number] / shifts.sizes, strict=True)
        by_name = zip(shifts.parameters, list(own)[n_pairs:], strict=True)
        return replace(peak, shifts={name: Estimate.of(*both) for name, both in by_name if name in energies})

    energies = energies_of(conditions.rates)
    peaks, names = [own for each in result.peaks.values() for own in each], model.tof_names
    pair_names = tuple(pair.name for pair in shifts.pairs)
    return replace(
        result,
        slopes={name: slopes_of(n) for n, name in enumerate(names)},
        drc={name: curves(pair_names, drc[..., n].T, drc_error[..., n].T) for n, name in enumerate(names)},
        peaks=ramp.by_tof(names, [shifted(peak, number) for number, peak in enumerate(peaks)]),
        coverage_slopes={
            model.coverage_names[own]: slopes_of(n) for n, own in enumerate(coverages, len(names))
        },
    )
