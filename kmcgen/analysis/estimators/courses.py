"""The curves of a transient from its replicas: quiet net rates, and the bias that slowing has left.

The runs at ever larger separations are called levels here. Curves are (interval, TOF and then coverage).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kmcgen.analysis.estimators.extrapolation import RUNG_RATIO
from kmcgen.common.arrays import Arrays, Floats

# A bias is taken to fall with the root of the separation, as where hops must mix a layer. Most fall faster.
_FALL = RUNG_RATIO**-0.5
_UNMEASURED = 0.3  # the relative bias that is assumed of a single level
_CHANCE = 2  # standard errors
_CHANCE_OF_A_SQUARE = 4  # its tail is long, and a false alarm costs four times the work so far
_LOST_IN_NOISE = 0.5  # of the noise; a smaller bias widens an error by a tenth at most


def is_better_counted(amounts: Arrays) -> np.ndarray:
    """(interval, TOF): whether the net count of events scatters less than the integral of the net rate.

    It does where a fast step and its reverse cancel, since the coverage then pins the count down. A count
    gets the variance of one more event, so that it never wins because no replica has seen any.
    """
    counted, made = (amounts[name].var(axis=0, ddof=1) for name in ("counted", "made"))
    return np.asarray(counted + 1 / len(amounts["made"]) < made)


def net_amounts(amounts: Arrays, is_counted: np.ndarray) -> Floats:
    return np.where(is_counted, amounts["counted"], amounts["made"])


@dataclass(frozen=True)
class Level:
    """Means with their noise."""

    value: Floats
    noise: Floats

    @staticmethod
    def of(by_replica: Floats) -> "Level":
        return Level(by_replica.mean(axis=0), by_replica.std(axis=0, ddof=1) / np.sqrt(len(by_replica)))

    def less(self, other: "Level") -> "Level":
        return Level(self.value - other.value, np.hypot(self.noise, other.noise))


def for_few_replicas(count: int) -> float:
    """The factor on an error from the scatter of so many, with which twice that holds 19 times in 20."""
    from scipy.special import ndtri, stdtrit

    return float(stdtrit(count - 1, 0.975) / ndtri(0.975))


def share_left(levels_apart: int) -> float:
    """The bias on a level, as a share of the change from one that is so much lower."""
    return 1 / (_FALL**-levels_apart - 1)


def slowing_bias(levels: Sequence[Level]) -> Floats:
    """Its size on the last level.

    The change from the first level tells it with little noise. The last change alone says whether it has
    fallen as it should, so the estimate is kept within two errors of that.
    """
    if len(levels) == 1:
        return _UNMEASURED * np.abs(levels[0].value)
    last = levels[-1].less(levels[-2])
    if len(levels) == 2:
        return share_left(1) * np.abs(last.value)
    bounds = (share_left(1) * (np.abs(last.value) + sign * _CHANCE * last.noise) for sign in (-1, 1))
    return np.clip(share_left(len(levels) - 1) * np.abs(levels[-1].value - levels[0].value), *bounds)


def _rms_beyond_noise(change: Level, independent: Floats, chance: float = _CHANCE_OF_A_SQUARE) -> Floats:
    """By curve: the size of a change over all times, of which so many are independent."""
    noise = np.mean(change.noise**2, axis=0) * (1 + chance * np.sqrt(2 / independent))
    return np.sqrt(np.fmax(np.mean(change.value**2, axis=0) - noise, 0))


def _independent_times(by_replica: Floats) -> Floats:
    """By curve. Noise that comes from the coverage lasts from one time to the next."""
    deviations = by_replica - by_replica.mean(axis=0)
    deviations = (deviations / np.fmax(np.abs(deviations).max(axis=(0, 1)), 1e-300)).T
    sizes = np.linalg.svd(deviations, compute_uv=False) ** 2
    return np.asarray(np.fmax(sizes.sum(axis=1) ** 2 / np.fmax(np.sum(sizes**2, axis=1), 1), 1))


def _rms(curves: Floats) -> Floats:
    return np.sqrt(np.mean(curves**2, axis=0))


class BiasOfCurves(NamedTuple):
    """By curve, as root mean squares over all times."""

    bias: Floats  # as far as it stands out of the noise
    size: Floats  # of a TOF; for a coverage, the most by which any of them changes
    noise: Floats

    @staticmethod
    def of(by_replica: Sequence[Floats], n_tofs: int) -> "BiasOfCurves":
        levels, independent = [Level.of(own) for own in by_replica], _independent_times(by_replica[-1])
        top, is_tof = levels[-1], np.arange(levels[-1].value.shape[1]) < n_tofs
        sizes = _rms(top.value)
        sizes[~is_tof] = max(np.ptp(top.value, axis=0)[~is_tof].max(), sizes[~is_tof].min())
        if len(levels) < 3:
            return BiasOfCurves(_rms(slowing_bias(levels)), sizes, _rms(top.noise))
        last, wide = top.less(levels[-2]), top.less(levels[0])
        bias = np.clip(
            share_left(len(levels) - 1) * _rms_beyond_noise(wide, independent, 1),
            share_left(1) * _rms_beyond_noise(last, independent),
            share_left(1) * (_rms(last.value) + _rms(last.noise)),
        )
        return BiasOfCurves(bias, sizes, _rms(top.noise))

    def is_within(self, bound: float) -> bool:
        """Whether each is under this share of its curve, or is lost in the noise."""
        return bool(np.all(self.bias <= np.fmax(bound * self.size, _LOST_IN_NOISE * self.noise)))

    @property
    def largest_share(self) -> float:
        """Of the curves that are known well enough to have one."""
        is_known = self.noise < self.size / 2
        return float(np.max(self.bias[is_known] / self.size[is_known], initial=0))


def is_running_away(levels: Sequence[Level], bound: float) -> bool:
    """Whether some curve still moves much from level to level, and hardly less than it did before."""
    if len(levels) < 3:
        return True
    before, last = (
        _rms_beyond_noise(levels[n].less(levels[n - 1]), np.ones(1))
        for n in (len(levels) - 2, len(levels) - 1)
    )
    return bool(np.any((last > (1 + _FALL) / 2 * before) & (last > 10 * bound * _rms(levels[-1].value))))
