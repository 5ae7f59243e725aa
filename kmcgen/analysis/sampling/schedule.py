"""A programme as a staircase, so fine that no rate is ever far from its true value.

Each stair has the values at a node, and lasts halfway to the next ones. So a rate is integrated by the
trapezoid rule. The times that are reported are nodes, so neither rates nor coverages lag.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from kmcgen.arrays import Floats
from kmcgen.errors import KmcgenError, warn
from kmcgen.model.programmes import Lookup, Programme
from kmcgen.runtime.conditions import Conditions

DEFAULT_RATE_ERROR = 0.02  # at any instant; its integral over time is ten times better or more
_NEGLIGIBLE = 1e-3  # of a rate's largest value in an interval; below it, its error is measured against that
_JUMP = 1e-12  # of the duration; a change within so short a time is a jump
_PROBES = 2**14  # times at which a formula is looked at, to find where it turns
_MOST_STAIRS = 50_000


class Stair(NamedTuple):
    end: float
    values: tuple[float, ...]  # of the programmed parameters


class _Node(NamedTuple):
    time: float
    values: tuple[float, ...]
    rates: Floats


@dataclass(frozen=True)
class _Programmes:
    conditions: Conditions
    by_name: Mapping[str, Programme]
    duration: float
    rate_error: float

    def values(self, time: float) -> tuple[float, ...]:
        found = []
        for name, programme in self.by_name.items():
            try:
                found.append(programme.value(time, self._lookup))
            except KmcgenError as error:
                raise KmcgenError(f"the programme of {name}, at t = {time:.6g} s: {error}") from None
        return tuple(found)

    @cached_property
    def _lookup(self) -> Lookup:
        return self.conditions.rates.value

    def node(self, time: float, near: _Node | None = None) -> _Node:
        values = self.values(time)
        if near and near.values == values:
            return near._replace(time=time)
        parameters = dict(zip(self.by_name, values, strict=True))
        try:
            return _Node(time, values, self.conditions.with_parameters(parameters).books.rate_extremes)
        except KmcgenError as error:
            said = ", ".join(f"{name} = {value:.6g}" for name, value in parameters.items())
            raise KmcgenError(f"at t = {time:.6g} s the programme gives {said}, and then: {error}") from None

    def turning_points(self) -> Iterator[float]:
        """Between them every parameter is monotonic, so two nodes show all that it does."""
        for name, programme in self.by_name.items():
            try:
                corners = list(programme.corners(self.duration, self._lookup))
            except KmcgenError as error:
                raise KmcgenError(f"the programme of {name}: {error}") from None
            yield from (time + side * _JUMP * self.duration / 4 for time in corners for side in (-1, 1))
        # Uneven, so that no period can hide between them.
        times = (
            (np.arange(_PROBES) + np.arange(_PROBES) ** 2 * (5**0.5 - 1) / 2 % 1) * self.duration / _PROBES
        )
        slopes = np.sign(np.diff([self.values(time) for time in times.tolist()], axis=0))
        turns = np.flatnonzero((slopes[1:] != slopes[:-1]).any(axis=1))
        if len(turns) > _PROBES / 8:
            raise KmcgenError("the programme turns too often to be followed; use a shorter time")
        yield from times[turns + 1].tolist()

    def between(self, a: _Node, b: _Node, floor: Floats) -> Iterator[_Node]:
        """The nodes after a, up to b."""
        change = np.abs(b.rates - a.rates) / np.fmax(np.fmin(a.rates, b.rates), floor)
        if change.max(initial=0) <= self.rate_error or b.time - a.time <= _JUMP * self.duration:
            yield b
            return
        middle = self.node((a.time + b.time) / 2, a)
        halves = [
            np.abs(end.rates - middle.rates) / np.fmax(np.fmin(end.rates, middle.rates), floor)
            for end in (a, b)
        ]
        # The steps between two stairs are at the middle, so it is there that both are furthest off.
        if np.max(halves) <= self.rate_error:
            yield b
        else:
            yield from self.between(a, middle, floor)
            yield from self.between(middle, b, floor)


def staircase(
    conditions: Conditions, programmes: Mapping[str, Programme], ends: list[float], rate_error: float
) -> tuple[tuple[Stair, ...], ...]:
    """The stairs of each interval. Any value that makes a rate invalid is found here, before the run."""
    if not programmes:
        return tuple((Stair(end, ()),) for end in ends)
    followed = _Programmes(conditions, programmes, ends[-1], rate_error)
    turns, last, intervals, count = np.unique(list(followed.turning_points())), followed.node(0.0), [], 0
    for start, end in pairwise([0.0, *ends]):
        coarse = [last]
        for time in [*turns[(turns > start) & (turns < end)].tolist(), end]:
            coarse.append(followed.node(time, coarse[-1]))
        floor = np.fmax(_NEGLIGIBLE * np.max([node.rates for node in coarse], axis=0), 1e-100)
        stairs = list[Stair]()
        for node in (node for a, b in pairwise(coarse) for node in followed.between(a, b, floor)):
            if node.values != last.values:
                stairs.append(Stair((last.time + node.time) / 2, last.values))
            last, count = node, count + 1
            if count > _MOST_STAIRS + len(ends):
                raise KmcgenError(
                    f"by t = {node.time:.3g} s the programme has needed {_MOST_STAIRS} changes of the rates; "
                    "use a shorter time, or a larger --rate-error"
                )
        intervals.append((*stairs, Stair(end, last.values)))
    for name, value in zip(programmes, last.values, strict=True):
        with suppress(KmcgenError):
            own = dict(zip(programmes, last.values, strict=True)) | {name: 1.01 * value + 0.01}
            if np.array_equal(conditions.with_parameters(own).books.rate_extremes, last.rates):
                warn(f"no rate seems to depend on {name}, so its programme may have no effect")
    return tuple(intervals)
