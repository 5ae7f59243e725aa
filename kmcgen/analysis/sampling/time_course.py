"""The sampler of a transient: one replica up the stairs of its programme, whole or in parts."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np

from kmcgen.analysis.sampling.schedule import Stair
from kmcgen.analysis.sampling.tasks import BatchStream
from kmcgen.common.arrays import Arrays, Counts
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.seam import Books
from kmcgen.runtime.trajectory import Trajectory

_STRETCHES = 12
SUMS = ("time", "expected", "fired", "occupancy")  # of a batch, from which missed events are bounded
_ROWS = ("made", "occupancy", "surfaces")  # of a batch, which follow one another in time
_KEPT_BOOKS, _RECENT_BOOKS = 8192, 512


class _OutOfStepsError(Exception):
    pass


@lru_cache(maxsize=1)
def _books_at(conditions: Conditions, names: tuple[str, ...]) -> Callable[[tuple[float, ...]], Books]:
    """A worker's replicas all climb the same stairs, so the books of the first ones are kept for good.

    A cache of recent books alone would lose each just before the next replica needs it.
    """
    kept: dict[tuple[float, ...], Books] = {}

    @lru_cache(maxsize=_RECENT_BOOKS)
    def books_at(values: tuple[float, ...]) -> Books:
        books = kept.get(values) or conditions.with_parameters(dict(zip(names, values, strict=True))).books
        if len(kept) < _KEPT_BOOKS:
            kept[values] = books
        return books

    return books_at


def stretches(intervals: int) -> Counts:
    """The stretch of each interval. What a run may have missed is worked out for whole stretches."""
    return np.arange(intervals) * min(intervals, _STRETCHES) // intervals


@dataclass(frozen=True)
class TransientSampler:
    """Its one batch has a row for each interval that it could finish."""

    names: tuple[str, ...]
    intervals: tuple[tuple[Stair, ...], ...]
    frames: tuple[int, ...]  # the numbers of intervals after which the surface is kept
    done: int = 0  # the intervals that earlier parts have finished
    pause: float = math.inf  # after so many steps in all, it stops at the end of an interval
    warm_up: int = 0

    def batches(self, trajectory: Trajectory, steps: int, carried: Arrays) -> BatchStream:
        kernel, model = trajectory.kernel, trajectory.conditions.model
        books_at, made, held = _books_at(trajectory.conditions, self.names), [], []
        surfaces = [kernel.occupants()] * (0 in self.frames and not self.done)
        stretch_of = stretches(len(self.intervals))
        nothing = kernel.collect()
        by_stretch = {name: np.zeros((stretch_of[-1] + 1, *np.shape(nothing[name]))) for name in SUMS}

        def count_steps() -> None:
            if kernel.steps() >= steps:
                raise _OutOfStepsError

        with suppress(_OutOfStepsError), trajectory.watched(count_steps):
            for number, stairs in enumerate(self.intervals[self.done :], self.done + 1):
                total = np.zeros(len(model.tof_names))
                for end, values in stairs:
                    if self.names:
                        books_at(values).load_into(kernel)
                    batch = trajectory.batch_until(Fraction(end))
                    total += batch["made"]
                    for name, by_number in by_stretch.items():
                        by_number[stretch_of[number - 1]] += batch[name]
                    trajectory.clock = Fraction(end)  # it passes on a frozen lattice too
                    count_steps()
                made.append(total)
                held.append(kernel.present()["occupancy"])
                surfaces += [kernel.occupants()] * (number in self.frames)
                if kernel.steps() >= self.pause:
                    break
        found = {"made": np.array(made), "occupancy": np.array(held), "surfaces": np.array(surfaces)}
        yield found | {f"{name}_so_far": np.cumsum(sums, axis=0) for name, sums in by_stretch.items()}


def joined(earlier: Arrays, later: Arrays) -> Arrays:
    """The batch of one replica, from those of two parts."""
    rows = {name: np.array([*earlier[name], *later[name]]) for name in _ROWS}
    return {name: earlier[name] + later[name] for name in earlier if name not in _ROWS} | rows
