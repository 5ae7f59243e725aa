"""Where a ladder's next steps do the most good: on one of its rungs, or on a new one."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from kmcgen.analysis.drivers.reading import Reading
from kmcgen.analysis.estimators.extrapolation import RUNG_RATIO, Extrapolated
from kmcgen.analysis.estimators.ladder import Limit, as_arrays
from kmcgen.analysis.estimators.short_runs import FEW_PRODUCTS
from kmcgen.common.arrays import Floats

_USUAL_FALL = 3  # of a bias from one rung to the next


@dataclass(frozen=True)
class Goal:
    """Besides the bound on what is not known of the bias."""

    tof_error: float = math.inf  # relative
    tofs: tuple[int, ...] = ()  # that must meet it
    responses: tuple[int, ...] = ()  # the TOFs whose DRS and DRC must meet the tolerance


class Growth(NamedTuple):
    rung: Reading | None  # to grow; None for a new one
    work: float  # that it will then have; 0 where nothing is to be done, or can be
    excess: float  # the largest error now, over what is allowed


@dataclass(frozen=True)
class _Quantities:
    values: Floats  # (quantity, rung)
    errors: Floats
    # Takes values and errors by rung; gives their limits, and each one's error over what is allowed.
    judged: Callable[[Limit, Floats, Floats], tuple[Extrapolated, Floats]]
    # Their errors on one rung, or on a new one, if it covered so many seconds.
    foretold: Callable[[int, float], Floats]

    def _when_grown(self, limit: Limit, number: int, errors: Floats) -> Floats:
        """Its noise will average out. Were it kept, a precise rung would seem to contradict the others."""
        found, own = self.judged(limit, self.values, self.errors)[0], self.values[:, number]
        with np.errstate(invalid="ignore", divide="ignore"):
            expected = found.value + found.biases[number]
            kept = np.fmin((errors / self.errors[:, number]) ** 2, 1)
            return np.where(np.isfinite(expected), expected + kept * (own - expected), own)

    def excess(self, limit: Limit, number: int, seconds: float) -> Floats:
        values, errors = self.values.copy(), self.errors.copy()
        if number == values.shape[1]:  # a new rung lies where the last two lead
            ahead = values[:, -1] + (values[:, -1] - values[:, -2:][:, 0]) / _USUAL_FALL
            values = np.column_stack([values, ahead])
            errors = np.column_stack([errors, self.foretold(number, seconds)])
        elif seconds:
            errors[:, number] = self.foretold(number, seconds)
            values[:, number] = self._when_grown(limit, number, errors[:, number])
        return self.judged(limit, values, errors)[1]


def _tofs(rungs: list[Reading], goal: Goal, tof: int, cells: int) -> _Quantities:
    values, errors = as_arrays([rung.averages["tof"] for rung in rungs])
    noise = errors * np.sqrt([rung.seconds for rung in rungs])

    def judged(limit: Limit, values: Floats, errors: Floats) -> tuple[Extrapolated, Floats]:
        found, bound = limit.rates(values, errors), limit.settings.allowed_bias
        sizes = np.fmax(np.abs(found.value), 1e-300)
        is_wanted = np.isin(np.arange(len(sizes)), goal.tofs)
        excess = np.where(
            is_wanted, found.error / sizes / max(goal.tof_error, limit.settings.bias_bound or 0), 0
        )
        excess[tof] = max(excess[tof], found.unknown_bias[tof] / sizes[tof] / bound)
        return found, excess

    def foretold(number: int, seconds: float) -> Floats:
        """Control variates set in once there are enough products. Lower rungs show what they then give."""
        own = min(number, len(rungs) - 1)
        has_enough = np.abs(values[:, own]) * cells * seconds >= FEW_PRODUCTS
        counting = np.fmax(noise[:, own], np.sqrt(np.abs(values[:, own]) / cells) * (number > own))
        return np.where(has_enough, noise[:, : own + 1].min(axis=1), counting) / math.sqrt(seconds)

    return _Quantities(values, errors, judged, foretold)


def _open_slopes(rungs: list[Reading], tof: int, limit: Limit) -> _Quantities:
    def judged(limit: Limit, values: Floats, errors: Floats) -> tuple[Extrapolated, Floats]:
        found = limit.slopes(values, errors)
        return found, found.error / limit.settings.allowed_error(found.value)

    values, errors = as_arrays([rung.response(tof) for rung in rungs])
    is_open = ~(judged(limit, values, errors)[1] <= 1)
    noise = errors[is_open] * np.sqrt([rung.seconds for rung in rungs])

    def foretold(number: int, seconds: float) -> Floats:
        own = noise[:, min(number, len(rungs) - 1)]
        # A rung that has no value yet is taken to be like the last that has.
        known = np.where(np.isfinite(noise[:, : number + 1]), noise[:, : number + 1], 0).max(axis=1)
        return np.where(np.isfinite(own) | (known == 0), own, known) / math.sqrt(seconds)

    return _Quantities(values[is_open], errors[is_open], judged, foretold)


def _quantities(rungs: list[Reading], tof: int | None, limit: Limit, goal: Goal) -> Iterator[_Quantities]:
    if tof is not None:
        yield _tofs(rungs, goal, tof, limit.conditions.cells)
    yield from (_open_slopes(rungs, number, limit) for number in goal.responses)


def best_growth(
    rungs: list[Reading], tof: int | None, limit: Limit, goal: Goal, steps_left: int, dearer: float | None
) -> Growth:
    """By the fall in all errors that are too large, for each step that it takes.

    A second on a new rung would be so many times `dearer` than on the last; with None, there is no new one.
    """
    parts, is_ripe = list(_quantities(rungs, tof, limit, goal)), False
    for part in parts:
        found, excess = part.judged(limit, part.values, part.errors)
        # A further rung can show nothing while the last one's bias is lost in its noise.
        is_ripe |= bool(
            np.any((excess > 1) & (2 * part.errors[:, -1] < np.hypot(found.bias, found.bias_error)))
        )

    def shortfall(limit: Limit, number: int = 0, seconds: float = 0) -> Floats:
        excess = np.concatenate([np.ones(1), *(part.excess(limit, number, seconds) for part in parts)])
        return np.clip(np.nan_to_num(excess, nan=1e3), 0.9, 1e3)

    now, most, last = shortfall(limit), max(rung.work for rung in rungs), rungs[-1]
    worst = float(now.max())
    gains = {Growth(None, 0, worst): -math.inf}
    # A rung may have to grow many times over before it counts at all, so long moves are tried too.
    for n, rung in enumerate(rungs if worst > 1 else ()):
        for work in {2 * rung.work, *(w for w in (most, 4 * most) if w > 2 * rung.work)}:
            work = min(work, rung.work + steps_left)
            if rung.least_growth <= steps_left:
                then = shortfall(limit, n, rung.seconds * work / rung.work)
                gains[Growth(rung, work, worst)] = np.sum(now**2 - then**2) / (work - rung.work)
    longer = replace(limit, scales=np.append(limit.scales, limit.scales[-1] / RUNG_RATIO))
    for work in (last.work, 4 * last.work) if is_ripe else ():
        if dearer and 2 * work <= steps_left:
            then = shortfall(longer, len(rungs), last.seconds * work / last.work / dearer)
            gains[Growth(None, work, worst)] = np.sum(now**2 - then**2) / work
    return max(gains, key=gains.__getitem__)
