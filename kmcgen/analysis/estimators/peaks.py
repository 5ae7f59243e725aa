"""The peaks of a spectrum. Each one's place is given with its gradient, so that any error can be carried."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from kmcgen.analysis.sampling.schedule import Staircase
from kmcgen.analysis.transient_result import Peak
from kmcgen.common.arrays import Floats

_STANDS_OUT = 4  # errors above the valley beside it; the noise of a hundred points seldom spans as much
_SMALLEST = 0.02  # of the highest value
_TOP = 0.45  # of a peak's height over that valley: the part to which a polynomial is fitted
_DEGREE = 4
_LEAST_INTERVALS = 4  # of a peak; with fewer, it may lie anywhere in its interval, and has no known shift


class _Summit(NamedTuple):
    """Places count intervals from the start of the run, so the first interval has its middle at 0.5."""

    place: float
    gradient: Floats  # of the place, by the value in each interval


def _fitted(values: Floats, first: int, last: int, degree: int, near: float) -> _Summit | None:
    """The maximum of the polynomial whose means over these intervals fit their values."""
    middle, half = (first + last + 1) / 2, (last + 1 - first) / 2
    edges, powers = (np.arange(first, last + 2) - middle) / half, np.arange(min(degree, last - first) + 1)
    fit = np.linalg.pinv(np.diff(edges[:, None] ** (powers + 1), axis=0) / (powers + 1) * half)
    slope = polynomial.polyder(fit @ values[first : last + 1])
    tops = [
        float(root.real)
        for root in polynomial.polyroots(slope)
        if not root.imag and abs(root) < 1 and polynomial.polyval(root.real, polynomial.polyder(slope)) < 0
    ]
    if not tops:
        return None
    top, gradient = min(tops, key=lambda x: abs(middle + half * x - near)), np.zeros(len(values))
    by_coefficient = powers * top ** np.fmax(powers - 1, 0)
    gradient[first : last + 1] = (
        -half * by_coefficient @ fit / polynomial.polyval(top, polynomial.polyder(slope))
    )
    return _Summit(middle + half * top, gradient)


def _following_a_shift(summit: _Summit, values: Floats) -> _Summit:
    """With its gradient scaled, so that it moves exactly as far as the whole curve does."""
    from scipy.interpolate import make_interp_spline

    edges = np.arange(len(values) + 1)
    amount = make_interp_spline(edges, np.append(0, values.cumsum()), k=5 if len(values) > 4 else 3)
    moved = -summit.gradient @ np.diff(amount(edges, 1))
    return summit._replace(gradient=summit.gradient / np.clip(moved, 1 / 2, 2))


def _summits(values: Floats, errors: Floats) -> Iterator[tuple[_Summit, _Summit]]:
    """Each peak by two fits of different widths. How far they differ is the error of the method."""
    for top in np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:])) + 1:
        is_higher = values > values[top]
        left = np.flatnonzero(is_higher[:top]).max(initial=-1) + 1
        right = top + np.flatnonzero(is_higher[top:]).min(initial=len(values) - top)
        valleys = left + int(values[left:top].argmin()), top + int(values[top:right].argmin())
        valley = max(valleys, key=values.__getitem__)
        height = values[top] - max(values[valley], 0)
        least = max(_STANDS_OUT * np.hypot(errors[top], errors[valley]), _SMALLEST * np.abs(values).max())
        if height <= least:
            continue
        found = []
        for share, reach in ((_TOP, 2), (_TOP * 1.5, 3)):
            inside = np.flatnonzero(values[valleys[0] : valleys[1] + 1] > values[top] - share * height)
            first = max(min(valleys[0] + inside[0], top - reach), valleys[0])
            last = min(max(valleys[0] + inside[-1], top + reach), valleys[1])
            found.append(_fitted(values, int(first), int(last), _DEGREE, top + 0.5))
        if own := found[0] or found[1]:
            rough = _fitted(values, int(top) - 1, int(top) + 1, 2, top + 0.5) or own
            other = found[1] if found[0] and found[1] and found[1].place != own.place else rough
            if np.sum(values[valleys[0] : valleys[1] + 1] > values[top] - 0.9 * height) < _LEAST_INTERVALS:
                other = _Summit(own.place + 1 / 2, 0 * own.gradient)
            yield _following_a_shift(own, values), _following_a_shift(other, values)


class FoundPeak(NamedTuple):
    tof: int
    temperature: float
    weights: Floats  # the change of the temperature with the TOF of each interval
    doubt: float  # how far a second fit differs
    other_weights: Floats  # those of that fit


class Ramp(NamedTuple):
    """The peaks of all TOFs. There are none to look for unless T only rises or only falls."""

    is_one: bool
    peaks: list[FoundPeak]

    def by_tof(self, names: tuple[str, ...], results: Sequence[Peak]) -> dict[str, tuple[Peak, ...]]:
        both = list(zip(self.peaks, results, strict=True))
        return {
            name: tuple(result for own, result in both if own.tof == number)
            for number, name in enumerate(names * self.is_one)
        }


def is_one_way(temperatures: Floats) -> bool:
    """Whether they only rise or only fall, apart from holds."""
    steps = np.diff(temperatures)
    return bool(steps.any() and steps.min() * steps.max() >= 0)


def ramp_of(staircase: Staircase, tofs: Floats, errors: Floats) -> Ramp:
    """`tofs` are (interval, TOF). A ramp may end in a hold, in which nothing counts as a peak."""
    if "T" not in staircase.names:
        return Ramp(False, [])
    number = staircase.names.index("T")
    if not is_one_way(np.array([stair.values[number] for own in staircase.intervals for stair in own])):
        return Ramp(False, [])
    edges = np.array([staircase.intervals[0][0].values[number], *staircase.programmes(len(tofs))["T"]])
    peaks = []
    for tof in range(tofs.shape[1]):
        for own, other in _summits(tofs[:, tof], errors[:, tof]):
            # The kink where a ramp begins or ends to hold is no peak.
            around = np.diff(edges)[max(int(own.place) - 1, 0) : int(own.place) + 2]
            if np.abs(around).min() > np.abs(around).max() / 2:
                kelvin = float(np.diff(edges)[int(own.place)])
                temperature = float(np.interp(own.place, np.arange(len(edges)), edges))
                doubt = abs(kelvin * (other.place - own.place))
                peaks.append(
                    FoundPeak(tof, temperature, kelvin * own.gradient, doubt, kelvin * other.gradient)
                )
    return Ramp(True, peaks)
