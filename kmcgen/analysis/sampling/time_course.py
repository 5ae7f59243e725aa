"""One replica of a transient on its way up the stairs, and the samplers that send it there."""

import math
from dataclasses import dataclass

import numpy as np

from kmcgen.analysis.products import watched_tofs
from kmcgen.analysis.sampling.pacer import Pacer
from kmcgen.analysis.sampling.schedule import Staircase
from kmcgen.analysis.sampling.stairway import Changes, stairway_of
from kmcgen.analysis.sampling.stiffness import steps_to_notice, stiffness
from kmcgen.analysis.sampling.tasks import BatchStream
from kmcgen.common.arrays import Arrays, Counts, Floats
from kmcgen.common.stopping import seconds_left
from kmcgen.model.observables import tof_weights
from kmcgen.runtime.seam import Flight
from kmcgen.runtime.seeding import initial_occupants
from kmcgen.runtime.trajectory import Trajectory

_STRETCHES = 12
_EARLY = 1 / 4  # of the first interval; by then a slowed surface is to have followed its start
SUMS = ("time", "expected", "fired", "occupancy")  # of a batch, from which missed events are bounded
# By interval and TOF: the integral of its rate, the net count of its events, and their gross count.
AMOUNTS = ("made", "counted", "gross")
_ROWS = (*AMOUNTS, "held", "surfaces")  # of a batch, which follow one another in time


def stretches(intervals: int) -> Counts:
    """The stretch of each interval. What a run may have missed is worked out for whole stretches."""
    return np.arange(intervals) * min(intervals, _STRETCHES) // intervals


@dataclass(frozen=True)
class Watch:
    """When an unslowed replica counts as stiff. It must also have so many steps to go that slowing pays."""

    tof: str | None
    long_run: float  # steps
    whole_budget: float  # of the replica; if they will not do, any product is too rare
    ends_the_run: bool


class _Ascent:
    """It goes on from interval `done`. Sums are kept by interval, or by stretch."""

    def __init__(
        self, trajectory: Trajectory, staircase: Staircase, done: int, separation: float | None, state: Arrays
    ) -> None:
        self._kernel, self._conditions = trajectory.kernel, trajectory.conditions
        self._way, model = stairway_of(self._conditions, staircase), self._conditions.model
        count, first_seconds = len(staircase.intervals), _EARLY * staircase.intervals[0][-1].end
        self.pacer = Pacer(self._conditions, separation, first_seconds, state) if separation else None
        self._weights, self._stretch_of = tof_weights(model), stretches(count)
        self._stair, self._spent_on_stair = int(self._way.first_stair[done]), 0.0
        self._has_begun_stair, self._flights = False, self._way.flights(self._stair)
        self._flight: tuple[int, Flight, Changes] | None = None
        self.rows = {name: np.zeros((count, len(model.tof_names))) for name in AMOUNTS}
        self.rows["held"] = np.zeros((count, len(model.coverage_names)))
        self.by_stretch: Arrays = {}

    @property
    def done(self) -> int:
        """The intervals that are finished."""
        return int(np.searchsorted(self._way.first_stair, self._stair, "right")) - 1

    @property
    def is_between_intervals(self) -> bool:
        return not self._has_begun_stair and self._stair == self._way.first_stair[self.done]

    @property
    def seconds_to_go(self) -> float:
        return float(self._way.seconds[self._stair :].sum()) - self._spent_on_stair

    def _window(self, pacer: Pacer, changes: Changes, at: int, seconds: Floats) -> tuple[Floats, bool, int]:
        """The seconds on the stairs up to the window's end; whether the last one is cut; and its steps."""
        is_jump, moves = changes.is_jump[at:], changes.of_rates[at : at + len(seconds)].copy()
        if is_jump[0] and not self._has_begun_stair:
            pacer.begin_anew()
        steps, length, change = pacer.left_of_window()
        moves[0] = 0
        is_beyond = (moves.cumsum() > change) | (is_jump[: len(seconds)] & (moves > 0))
        seconds = seconds[: int(is_beyond.argmax()) or len(seconds)]
        ends = seconds.cumsum()
        if ends[-1] <= length:
            return seconds, False, steps
        last = int(np.searchsorted(ends, length, "right"))
        return np.append(seconds[:last], length - (ends[last - 1] if last else 0)), True, steps

    def advance(self, intervals: int, *, with_sums: bool) -> tuple[Floats, float]:
        """Some steps further, but not beyond so many intervals in all. Gives their events and seconds."""
        way, stair, pacer = self._way, self._stair, self.pacer
        if self._flight is None or stair >= self._flight[0] + len(self._flight[1].constants):
            self._flight = next(self._flights)
        first, flight, changes = self._flight
        # A window must not depend on where a replica is paused, so it never spans the end of an interval.
        last = way.first_stair[self.done + 1 if pacer else intervals]
        seconds = way.seconds[stair : min(last, first + len(flight.constants))].copy()
        seconds[0], is_cut, steps = max(seconds[0] - self._spent_on_stair, 0), False, self._kernel.chunk
        if pacer:
            seconds, is_cut, steps = self._window(pacer, changes, stair - first, seconds)
        batches, finished = self._kernel.climb(
            flight,
            stair - first,
            seconds,
            way.ends_an_interval[stair : stair + len(seconds)],
            pacer.step_factors if pacer else None,
            min(steps, self._kernel.chunk),
        )
        begun = len(batches["time"])
        # Time passes on a frozen lattice too.
        passed = np.append(seconds[:finished], batches["time"][finished:])
        finished -= is_cut and finished == len(seconds)
        self._add(batches, way.interval[stair : stair + begun], finished, with_sums)
        fired, elapsed = batches["fired"].sum(axis=0), float(passed.sum())
        if pacer:
            met = slice(stair - first + self._has_begun_stair, stair - first + begun)
            pacer.learn(fired, elapsed, *(float(own[met].sum()) for own in changes))
        self._stair, self._has_begun_stair = stair + finished, finished < begun
        self._spent_on_stair = self._spent_on_stair * (not finished) + float(passed[finished:].sum())
        seconds_left()
        return fired, elapsed

    def _add(self, batches: Arrays, interval: Counts, finished: int, with_sums: bool) -> None:
        unseen = self.pacer.unseen_products(batches["expected"]) if self.pacer else 0
        np.add.at(self.rows["made"], interval, batches["made"] + unseen)
        np.add.at(self.rows["counted"], interval, batches["events"] @ self._weights + unseen)
        np.add.at(self.rows["gross"], interval, batches["events"] @ np.abs(self._weights))
        self.rows["held"][interval[:finished]] = batches["held"][:finished]  # the last stair's stays
        for name in SUMS if with_sums else ():
            shape = (self._stretch_of[-1] + 1, *batches[name].shape[1:])
            np.add.at(
                self.by_stretch.setdefault(name, np.zeros(shape)), self._stretch_of[interval], batches[name]
            )


@dataclass(frozen=True)
class TransientSampler:
    """Its one batch has a row for each interval that it could finish."""

    staircase: Staircase
    frames: tuple[int, ...]  # the numbers of intervals after which the surface is kept
    separation: float | None = None  # events of a slowed pair for each slow event; None slows nothing
    watch: Watch | None = None
    done: int = 0  # the intervals that earlier parts have finished
    pause: float = math.inf  # after so many steps in all, it stops at the end of an interval
    warm_up: int = 0

    def _stiffness(self, trajectory: Trajectory, fired: Floats, steps_to_go: float) -> str | None:
        conditions, watch = trajectory.conditions, self.watch
        if watch is None or steps_to_go < min(watch.long_run, watch.whole_budget):
            return None
        is_creeping = steps_to_go > watch.whole_budget or not watched_tofs(conditions, watch.tof)
        return stiffness(conditions, fired, watch.tof, is_creeping=is_creeping, is_transient=True)

    def batches(self, trajectory: Trajectory, steps: int, carried: Arrays) -> BatchStream:
        kernel, count = trajectory.kernel, len(self.staircase.intervals)
        ascent = _Ascent(trajectory, self.staircase, self.done, self.separation, carried)
        surfaces = [kernel.occupants()] * (0 in self.frames and not self.done)
        stops = [*(frame for frame in self.frames if self.done < frame < count), count]
        fired, seconds, evidence = np.zeros(len(trajectory.conditions.step_factors)), 0.0, None
        taken, is_over = kernel.steps(), False
        while stops and not is_over:
            # Near its pause or its last step, it looks after each interval.
            goal = stops[0] if min(self.pause, steps) - taken > 2 * kernel.chunk else ascent.done + 1
            events, passed = ascent.advance(goal, with_sums=True)
            fired, seconds, taken = fired + events, seconds + passed, taken + int(events.sum())
            if ascent.done == stops[0]:
                surfaces += [kernel.occupants()] * (stops.pop(0) in self.frames)
            if not evidence and fired.sum() >= steps_to_notice(trajectory.conditions):
                to_go = fired.sum() * ascent.seconds_to_go / max(seconds, 1e-200)
                evidence, fired, seconds = self._stiffness(trajectory, fired, to_go), 0 * fired, 0.0
            is_over = taken >= steps or (taken >= self.pause and ascent.is_between_intervals)
            is_over |= bool(evidence and self.watch and self.watch.ends_the_run)
        found = {name: own[self.done : ascent.done] for name, own in ascent.rows.items()}
        found |= {"surfaces": np.array(surfaces), "stiffness": np.array(evidence or "")}
        yield found | {f"{name}_so_far": np.cumsum(sums, axis=0) for name, sums in ascent.by_stretch.items()}


def joined(earlier: Arrays, later: Arrays) -> Arrays:
    """The batch of one replica, from those of two parts."""
    rows = {name: np.array([*earlier[name], *later[name]]) for name in _ROWS}
    sums = {f"{name}_so_far": earlier[f"{name}_so_far"] + later[f"{name}_so_far"] for name in SUMS}
    return (
        rows
        | sums
        | {"stiffness": earlier["stiffness"] if earlier["stiffness"].item() else later["stiffness"]}
    )


@dataclass(frozen=True)
class RepeatSampler:
    """Many whole replicas, one after another. Its one batch has rows (separation, replica, interval, ...).

    The batch is empty if its steps did not do.
    """

    staircase: Staircase
    separations: tuple[float | None, ...]
    replicas: int
    seed: int
    surfaces: tuple[int, ...]  # the stream of their starts
    coverages: tuple[int, ...] = ()  # those that `held` is to have
    warm_up: int = 0

    def _one(
        self, trajectory: Trajectory, number: int, separation: float | None, steps: int
    ) -> Arrays | None:
        count, kernel = len(self.staircase.intervals), trajectory.kernel
        start = initial_occupants(
            trajectory.conditions, None, self.seed, (*self.surfaces, number), dither=True
        )
        kernel.set_occupants(start)
        ascent, taken = _Ascent(trajectory, self.staircase, 0, separation, {}), kernel.steps()
        while ascent.done < count:
            if (taken := taken + int(ascent.advance(count, with_sums=False)[0].sum())) >= steps:
                return None
        return ascent.rows | {"held": ascent.rows["held"][:, list(self.coverages)]}

    def batches(self, trajectory: Trajectory, steps: int, carried: Arrays) -> BatchStream:
        runs = []
        for separation in self.separations:
            for number in range(self.replicas):
                if (rows := self._one(trajectory, number, separation, steps)) is None:
                    yield {}
                    return
                runs.append(rows)
        shape = (len(self.separations), self.replicas)
        yield {name: np.reshape([own[name] for own in runs], shape + runs[0][name].shape) for name in runs[0]}
