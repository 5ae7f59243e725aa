"""A programme as a staircase, so fine that no rate is ever far from its true value.

Each stair has the values at a node, and lasts halfway to the next ones. So a rate is integrated by the
trapezoid rule. The times that are reported are nodes, so neither rates nor coverages lag.
A long table is first thinned out, so that its rows need not all be nodes.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import pairwise
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from kmcgen.analysis.sampling.thinning import RateJumpError, TooManyChangesError, thinned
from kmcgen.common import limits
from kmcgen.common.arrays import Floats
from kmcgen.errors import KmcgenError
from kmcgen.model.programmes import Lookup, Programme, Table
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.seam import Books

DEFAULT_RATE_ERROR = 0.02  # at any instant; its integral over time is ten times better or more
_NEGLIGIBLE = 1e-3  # of a rate's largest value in an interval; below it, its error is measured against that
_JUMP = 1e-12  # of the duration; a change within so short a time is a jump
_PROBES = 2**14  # times at which a formula is looked at, to find where it turns
_LOG_ROWS = 200  # a table with more rows is a log, and is thinned out
_TRIALS = 8  # coarser staircases, from which the size of a very fine one is foretold
_KEPT_BOOKS = 4096
_OF_A_LOG = 0.1  # of the rate error: what thinning out a log may leave in the integral of a rate
_COARSER = 4  # the ratio of their rate errors


class Stair(NamedTuple):
    end: float
    values: tuple[float, ...]  # of the programmed parameters


@dataclass(frozen=True)
class Staircase:
    """A programme as the kernel follows it."""

    names: tuple[str, ...]  # of the programmed parameters
    intervals: tuple[tuple[Stair, ...], ...]
    errors: tuple[float, ...]  # by interval: the share by which the integral of a rate may be off

    @property
    def ends(self) -> Floats:
        return np.array([stairs[-1].end for stairs in self.intervals])

    def programmes(self, done: int) -> dict[str, tuple[float, ...]]:
        """The value of each at the end of the first intervals."""
        last = [stairs[-1].values for stairs in self.intervals[:done]]
        return {name: tuple(values[n] for values in last) for n, name in enumerate(self.names)}

    def at(self, conditions: Conditions, values: tuple[float, ...]) -> Conditions:
        return conditions.with_parameters(dict(zip(self.names, values, strict=True)))

    def extremes(self, intervals: Iterable[int]) -> list[tuple[float, ...]]:
        """The values at which some programmed parameter is lowest or highest, as the rates then are."""
        values = [stair.values for number in intervals for stair in self.intervals[number]]
        found = {pick(values, key=itemgetter(n)) for n in range(len(self.names)) for pick in (min, max)}
        return sorted(found) or [()]


@lru_cache(maxsize=16)
def without_start(conditions: Conditions) -> Conditions:
    """No rate depends on the start, so the runs of a series over coverages can share all their rates."""
    return replace(conditions, model=replace(conditions.model, initial_coverage=(), surface=None))


def books_along(conditions: Conditions, names: tuple[str, ...]) -> Callable[[tuple[float, ...]], Books]:
    """The books at any values of the programmed parameters. A periodic programme meets the same again."""
    return _books_along(without_start(conditions), names)


@lru_cache(maxsize=1)
def _books_along(conditions: Conditions, names: tuple[str, ...]) -> Callable[[tuple[float, ...]], Books]:
    @lru_cache(maxsize=_KEPT_BOOKS)
    def books_at(values: tuple[float, ...]) -> Books:
        return conditions.with_parameters(dict(zip(names, values, strict=True))).books

    return books_at


class _Node(NamedTuple):
    time: float
    values: tuple[float, ...]
    rates: Floats


def _floor(nodes: list[_Node]) -> Floats:
    return np.fmax(_NEGLIGIBLE * np.max([node.rates for node in nodes], axis=0), 1e-100)


def _within(times: Floats, start: float, end: float) -> list[float]:
    return times[np.searchsorted(times, start, "right") : np.searchsorted(times, end)].tolist()


@dataclass(frozen=True)
class _Programmes:
    by_name: Mapping[str, Programme]
    lookup: Lookup
    rates_at: Callable[[tuple[float, ...]], Floats]
    duration: float
    rate_error: float

    def value(self, name: str, time: float) -> float:
        try:
            return self.by_name[name].value(time, self.lookup)
        except KmcgenError as error:
            raise KmcgenError(f"the programme of {name}, at t = {time:.6g} s: {error}") from None

    def node(self, time: float) -> _Node:
        values = tuple(self.value(name, time) for name in self.by_name)
        try:
            return _Node(time, values, self.rates_at(values))
        except KmcgenError as error:
            said = ", ".join(f"{name} = {v:.6g}" for name, v in zip(self.by_name, values, strict=True))
            raise KmcgenError(f"at t = {time:.6g} s the programme gives {said}, and then: {error}") from None

    def _around(self, corners: list[float] | tuple[float, ...]) -> Floats:
        return np.unique(np.add.outer(corners, np.array([-1, 1]) * _JUMP * self.duration / 4))

    def turning_points(self, name: str) -> Floats:
        """Between them the parameter is monotonic, so two nodes show all that it does."""
        try:
            corners = self._around(list(self.by_name[name].corners(self.duration, self.lookup)))
        except KmcgenError as error:
            raise KmcgenError(f"the programme of {name}: {error}") from None
        if self.by_name[name].is_straight:
            return corners
        # Uneven, so that no period can hide between them.
        times = (
            (np.arange(_PROBES) + np.arange(_PROBES) ** 2 * (5**0.5 - 1) / 2 % 1) * self.duration / _PROBES
        )
        slopes = np.sign(np.diff([self.value(name, time) for time in times.tolist()]))
        turns = np.flatnonzero(slopes[1:] != slopes[:-1])
        if len(turns) > _PROBES / 8:
            raise KmcgenError("the programme turns too often to be followed; use a shorter time")
        return np.union1d(corners, times[turns + 1])

    def _log_rates(self, name: str, extremes: list[_Node], floor: Floats, value: float) -> Floats:
        """At this value of one parameter and the extremes of the others. Below the floor it is linear."""
        n = list(self.by_name).index(name)
        settings = dict.fromkeys((*node.values[:n], value, *node.values[n + 1 :]) for node in extremes)
        ratios = np.array([self.rates_at(values) for values in settings]) / floor
        return np.log(np.fmax(ratios, 1)) + np.fmin(ratios, 1)

    def with_thin_logs(
        self, start: float, end: float, turns: dict[str, list[float]]
    ) -> tuple["_Programmes", dict[str, list[float]]]:
        """For one interval, with the new turning points. Each log takes a share of the rate error."""
        logs = {
            name: table
            for name, table in self.by_name.items()
            if isinstance(table, Table) and len(table.times) > _LOG_ROWS and len(turns[name]) > 2
        }
        if not logs:
            return self, turns
        extremes = [
            self.node(extreme([start, *times, end], key=partial(self.value, name)))
            for name, times in turns.items()
            for extreme in (min, max)
        ]
        allowed = math.log1p(self.rate_error) / min(len(logs) + 1, len(self.by_name))
        log_rates = {name: partial(self._log_rates, name, extremes, _floor(extremes)) for name in logs}
        try:
            thin = {name: thinned(logs[name], start, end, log_rates[name], allowed) for name in logs}
        except (RateJumpError, KmcgenError):  # the run may never come to the values that were refused
            return self, turns
        steps = {name: _within(self._around(table.times), start, end) for name, table in thin.items()}
        return replace(self, by_name={**self.by_name, **thin}, rate_error=math.expm1(allowed)), turns | steps

    def between(self, a: _Node, b: _Node, floor: Floats) -> Iterator[tuple[_Node, Floats]]:
        """The nodes after a, up to b. Each comes with what the trapezoid before it misses of each rate."""
        if a.values == b.values or b.time - a.time <= _JUMP * self.duration:
            yield b, 0 * floor
            return
        middle = self.node((a.time + b.time) / 2)
        # The steps between two stairs are at the middle, so it is there that both are furthest off.
        ends = np.array([a.rates, b.rates])
        halves = np.abs(ends - middle.rates) / np.fmax(np.fmin(ends, middle.rates), floor)
        if halves.max(initial=0) <= self.rate_error:
            yield b, (2 * middle.rates - a.rates - b.rates) * (b.time - a.time) / 3
        else:
            yield from self.between(a, middle, floor)
            yield from self.between(middle, b, floor)


def _stairs(whole: _Programmes, turns: dict[str, Floats], ends: list[float]) -> Staircase:
    last, intervals, errors, count = whole.node(0.0), [], [], 0
    for start, end in pairwise([0.0, *ends]):
        inner = {name: _within(times, start, end) for name, times in turns.items()}
        followed, inner = whole.with_thin_logs(start, end, inner)
        coarse = [last, *map(followed.node, sorted(set().union(*inner.values()))), whole.node(end)]
        floor, stairs = _floor(coarse), list[Stair]()
        missed, integral = 0 * floor, 1e-100 + 0 * floor
        for node, own in (step for a, b in pairwise(coarse) for step in followed.between(a, b, floor)):
            if node.values != last.values:
                stairs.append(Stair((last.time + node.time) / 2, last.values))
                if (count := count + 1) > limits.RATE_CHANGES + len(ends):
                    raise TooManyChangesError
            missed, integral = (
                missed + own,
                integral + (last.rates + node.rates) / 2 * (node.time - last.time),
            )
            last = node
        intervals.append((*stairs, Stair(end, last.values)))
        of_logs = _OF_A_LOG * whole.rate_error * (followed is not whole)
        errors.append(float(np.max(np.abs(missed) / integral, initial=of_logs)))
    return Staircase(tuple(whole.by_name), tuple(intervals), tuple(errors))


def _foresee_too_many(whole: _Programmes, turns: dict[str, Floats], ends: list[float]) -> None:
    """The stairs that are no jumps go as one over the rate error, so coarse staircases tell their number."""
    errors, few_ends = [whole.rate_error], ends[:: -(1 + len(ends) // 200)][::-1]
    while errors[-1] * _COARSER < 0.5:
        errors.append(errors[-1] * _COARSER)
    counts = (
        (error, sum(map(len, _stairs(replace(whole, rate_error=error), turns, few_ends).intervals)))
        for error in errors[:0:-1][:_TRIALS]
    )
    for (_, fewer), (error, more) in pairwise(counts):
        if (more - fewer) * error / whole.rate_error > limits.RATE_CHANGES + len(ends):
            raise TooManyChangesError


def turning_times(conditions: Conditions, programmes: Mapping[str, Programme], duration: float) -> Floats:
    """Between them, every programme is monotonic. A corner has a time just before it, and one just after."""
    whole = _Programmes(programmes, conditions.rates.value, np.array, duration, 0)
    times = np.unique(np.concatenate([np.zeros(0), *map(whole.turning_points, programmes)]))
    return np.array(_within(times, 0, duration))


def staircase(
    conditions: Conditions, programmes: Mapping[str, Programme], ends: list[float], rate_error: float
) -> Staircase:
    """Any value that makes a rate invalid is found here, before the run."""
    if not programmes:
        return Staircase((), tuple((Stair(end, ()),) for end in ends), (0.0,) * len(ends))
    books_at = books_along(conditions, tuple(programmes))

    @lru_cache(maxsize=8192)
    def rates_at(values: tuple[float, ...]) -> Floats:
        return books_at(values).rate_extremes

    whole = _Programmes(programmes, conditions.rates.value, rates_at, ends[-1], rate_error)
    turns = {name: whole.turning_points(name) for name in programmes}
    try:
        if rate_error < DEFAULT_RATE_ERROR:
            _foresee_too_many(whole, turns, ends)
        return _stairs(whole, turns, ends)
    except TooManyChangesError:
        has_table = any(isinstance(programme, Table) for programme in programmes.values())
        raise KmcgenError(
            f"to keep every rate within {rate_error:g} of its true value, the programme needs over "
            f"{limits.RATE_CHANGES} changes of the rates; use a shorter time, or a larger --rate-error"
            + ", or smooth the table if it is noisy"
            * has_table
        ) from None
