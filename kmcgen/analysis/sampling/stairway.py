"""A staircase made ready for the kernel. All replicas of a process climb the same one."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from kmcgen.analysis.sampling.schedule import Staircase, books_along, without_start
from kmcgen.common.arrays import Floats
from kmcgen.model.pairs import pair_signs
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.seam import Flight

_STAIRS_OF_A_FLIGHT = 256
_KEPT_BYTES = 10**8
_JUMP = 1.0  # in ln k from one stair to the next; a smooth programme changes by twice the rate error at most


class Changes(NamedTuple):
    """What the programme does to the rate constants as each stair of a flight begins, in ln k."""

    of_rates: Floats  # the largest change of any
    of_equilibria: Floats  # the largest change of a pair's equilibrium constant

    @property
    def is_jump(self) -> np.ndarray:
        return self.of_rates > _JUMP


class Stairway:
    def __init__(self, conditions: Conditions, staircase: Staircase) -> None:
        self._conditions, self._names = conditions, staircase.names
        stairs = [stair for own in staircase.intervals for stair in own]
        self._values, ends = [stair.values for stair in stairs], np.array([stair.end for stair in stairs])
        self.seconds = np.diff(ends, prepend=0)
        counts = list(map(len, staircase.intervals))
        self.interval = np.repeat(np.arange(len(counts)), counts)  # of each stair
        self.first_stair = np.append(0, np.cumsum(counts))  # of each interval
        self.ends_an_interval = np.diff(self.interval, append=len(counts)) > 0
        # The first flights are kept for good. Of recent ones, each would be lost just before its next use.
        self._kept: dict[int, tuple[Flight, Changes]] = {}

    def _made(self, first: int) -> tuple[Flight, Changes]:
        books, books_at = self._conditions.books, books_along(self._conditions, self._names)
        stairs = [books_at(own) for own in self._values[first : first + _STAIRS_OF_A_FLIGHT]]
        flight, before = books.flight(stairs), books.flight([books_at(self._values[max(first - 1, 0)])])
        steps = np.diff(np.log(np.fmax(np.vstack([before.constants, flight.constants]), 1e-200)), axis=0)
        signs = pair_signs(self._conditions.model)
        sides = [side / np.fmax(side.sum(axis=0), 1) for side in (signs > 0, signs < 0)]
        of_pairs = np.abs(steps @ (sides[0] - sides[1])) * sides[1].any(axis=0)
        return flight, Changes(np.abs(steps).max(axis=1), np.fmin(of_pairs.max(axis=1), _JUMP))

    def flights(self, first_stair: int) -> Iterator[tuple[int, Flight, Changes]]:
        """From the one that has this stair on, each with the number of its first stair."""
        for first in range(
            first_stair - first_stair % _STAIRS_OF_A_FLIGHT, len(self.seconds), _STAIRS_OF_A_FLIGHT
        ):
            made = self._kept.get(first) or self._made(first)
            if len(self._kept) * made[0].bytes < _KEPT_BYTES:
                self._kept[first] = made
            yield first, *made


_stairway_of = lru_cache(maxsize=4)(Stairway)  # a worker has tasks from a few runs of a series at a time


def stairway_of(conditions: Conditions, staircase: Staircase) -> Stairway:
    return _stairway_of(without_start(conditions), staircase)
