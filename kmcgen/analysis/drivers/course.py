"""What the runs of a transient have shown. Nothing here runs."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kmcgen.analysis.drivers.ladder import LEAST_RUNGS
from kmcgen.analysis.drivers.replicas import Followed
from kmcgen.analysis.estimators import courses
from kmcgen.analysis.estimators.course_errors import missed_tofs, staircase_errors
from kmcgen.analysis.estimators.courses import Level
from kmcgen.analysis.estimators.peaks import Ramp, ramp_of
from kmcgen.analysis.sampling.schedule import Staircase
from kmcgen.analysis.sampling.time_course import AMOUNTS
from kmcgen.analysis.transient_result import Film, Peak, Slowing, TransientResult, curves
from kmcgen.common.arrays import Arrays, Floats
from kmcgen.model.arrangements import roundings, seldom_held_notes
from kmcgen.model.pairs import pairs
from kmcgen.model.surfaces import HOW_TO_START
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.statistics import Estimate

_MOST_LEVELS = 4  # a lower one says more of how the bias falls than of its size


@dataclass(frozen=True)
class Course:
    conditions: Conditions
    staircase: Staircase
    runs: list[Followed]  # one that is not slowed, or several at ever larger separations
    spent: int
    bias_bound: float

    @property
    def done(self) -> int:
        return min(run.done for run in self.runs)

    @property
    def is_complete(self) -> bool:
        return self.done == len(self.staircase.intervals)

    @cached_property
    def smallest_factors(self) -> dict[str, float]:
        """Of the pairs that the last run has slowed."""
        top = self.runs[-1]
        if top.separation is None:
            return {}
        smallest = np.min([own.task.carried["smallest"] for own in top.replicas], axis=0).tolist()
        return {pair.name: f for pair, f in zip(pairs(self.conditions.model), smallest, strict=True) if f < 1}

    def _rows(self, run: Followed) -> Arrays:
        return {
            key: np.array([own.batch[key][: self.done] for own in run.replicas]) for key in (*AMOUNTS, "held")
        }

    @cached_property
    def is_counted(self) -> np.ndarray:
        return courses.is_better_counted(self._rows(self.runs[-1]))

    @cached_property
    def of_one_event(self) -> Floats:
        """What it adds to the TOF of each interval."""
        return 1 / (self.conditions.cells * np.diff(self.staircase.ends, prepend=0)[: self.done, None])

    @cached_property
    def _by_replica(self) -> list[Floats]:
        """Of each run that counts: (replica, interval, TOF and then coverage)."""
        return [
            np.dstack(
                [
                    courses.net_amounts(rows, self.is_counted) * self.of_one_event,
                    rows["held"] / self.conditions.coverage_sites,
                ]
            )
            for rows in map(self._rows, self.runs[-_MOST_LEVELS if self.smallest_factors else -1 :])
        ]

    @cached_property
    def _levels(self) -> list[Level]:
        return [Level.of(own) for own in self._by_replica]

    def _bias(self, levels: list[Level]) -> Floats:
        return courses.slowing_bias(levels) if self.smallest_factors else 0 * levels[-1].value

    @cached_property
    def _bias_of_curves(self) -> courses.BiasOfCurves:
        return courses.BiasOfCurves.of(self._by_replica, len(self.conditions.model.tof_names))

    @property
    def is_within_bound(self) -> bool:
        if not self.smallest_factors:
            return True
        return len(self.runs) >= LEAST_RUNGS and self._bias_of_curves.is_within(self.bias_bound)

    @cached_property
    def unseen_tofs(self) -> Floats:
        """The errors from events that no replica has had.

        Any count may lack one. So may a rate that has ended in some replica, as when the last molecule has
        left.
        """
        batches = [own.batch for own in self.runs[-1].replicas]
        missed = missed_tofs(self.conditions, self.staircase, batches)[: self.done]
        is_made = self._rows(self.runs[-1])["made"] != 0
        has_ended = (~is_made & np.logical_or.accumulate(is_made, axis=1)).any(axis=0)
        return np.hypot(missed, (self.is_counted | has_ended) * self.of_one_event / len(batches))

    @cached_property
    def curves(self) -> Level:
        """With their whole errors."""
        conditions, top, by_replica = self.conditions, self._levels[-1], self._by_replica[-1]
        changes = np.ptp(by_replica, axis=(0, 1))[len(conditions.model.tof_names) :] > 0
        of_one_molecule = changes / conditions.coverage_sites / len(by_replica)
        unseen = np.hstack([self.unseen_tofs, np.tile(of_one_molecule, (self.done, 1))])
        parts = [
            top.noise * courses.for_few_replicas(len(by_replica)),
            unseen,
            self._bias(self._levels),
            staircase_errors(conditions, self.staircase, top.value),
            # One event more in any replica would have changed a site, and with it the rates.
            top.value
            * (np.arange(len(unseen.T)) < len(conditions.model.tof_names))
            / (len(by_replica) * conditions.sites),
        ]
        return Level(top.value, np.hypot.reduce(parts))

    @cached_property
    def ramp(self) -> Ramp:
        n_tofs, found = len(self.conditions.model.tof_names), self.curves
        return ramp_of(self.staircase, found.value[:, :n_tofs], found.noise[:, :n_tofs])

    def _peak_errors(self, tof: int, weights: Floats) -> float:
        levels = [Level.of(own[:, :, tof] @ weights) for own in self._by_replica]
        return float(
            np.hypot(
                levels[-1].noise * courses.for_few_replicas(len(self.runs[-1].replicas)), self._bias(levels)
            )
        )

    def _notes(self) -> Iterator[str]:
        top, ends = self.runs[-1], self.staircase.ends
        if len(top.replicas) < top.of:
            yield f"these are the means of {len(top.replicas)} of {top.of} replicas"
        if top.is_paused:
            yield (
                f"the replicas had come to {ends[self.done - 1]:.4g} s, of the {ends[-1]:.4g} s that "
                "were asked for"
            )
        elif not self.is_complete:
            yield why_it_ends_early(top, self.staircase)
        elif not self.spent:
            yield f"nothing happened in {ends[-1]:.4g} s; use a longer time, or {HOW_TO_START}"
        if not self.is_within_bound and courses.is_running_away(self._levels, self.bias_bound):
            yield (
                "the slowed runs are too few to show the limit of no slowing, so the errors are a guess, "
                "and the true curves may be far from these; raise --max-steps"
            )
        elif not self.is_within_bound:
            yield (
                f"the bias from slowing fast steps is not shown to be within {self.bias_bound:g}. The errors "
                "include it; raise --max-steps to make them smaller"
            )
        yield from seldom_held_notes(
            roundings(self.conditions.rates, self.conditions.cells), len(top.replicas)
        )

    def _slowing(self) -> Slowing | None:
        if self.runs[-1].separation is None:
            return None
        bias = self._bias_of_curves.largest_share if self.smallest_factors else 0.0
        separations = tuple(float(run.separation or 0) for run in self.runs)
        return Slowing(separations, self.smallest_factors, bias, self.bias_bound, self.is_within_bound)

    def result(self) -> TransientResult:
        model, first, ends = self.conditions.model, self.runs[-1].replicas[0], self.staircase.ends
        values, errors = (
            np.hsplit(own, [len(model.tof_names)]) for own in (self.curves.value, self.curves.noise)
        )
        shown = [frame for frame in first.sampler.frames if frame <= self.done]
        peaks = self.ramp.by_tof(
            model.tof_names,
            [
                Peak(
                    Estimate.of(own.temperature, np.hypot(self._peak_errors(own.tof, own.weights), own.doubt))
                )
                for own in self.ramp.peaks
            ],
        )
        return TransientResult(
            times=tuple(ends[: self.done].tolist()),
            tof=curves(model.tof_names, values[0], errors[0]),
            coverage=curves(model.coverage_names, values[1], errors[1]),
            programmes=self.staircase.programmes(self.done),
            replicas=len(self.runs[-1].replicas),
            kmc_steps=self.spent,
            complete=self.is_complete,
            notes=tuple(self._notes()),
            acceleration=self._slowing(),
            peaks=peaks,
            film=Film(
                model, self.conditions.size, np.append(0, ends)[shown], first.batch["surfaces"][: len(shown)]
            ),
        )


def why_it_ends_early(run: Followed, staircase: Staircase) -> str:
    ends = staircase.ends
    return (
        f"a replica had spent its {run.replicas[0].task.batch_steps:.2g} steps before "
        f"{ends[run.done]:.4g} s, "
        f"of the {ends[-1]:.4g} s that were asked for; raise --max-steps, or use fewer replicas"
        + ", or try --accelerate"
        * (run.separation is None)
    )
