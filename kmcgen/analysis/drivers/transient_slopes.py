"""The sensitivities of a transient: rounds of replicas at changed rates, until they are precise."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from kmcgen.analysis.drivers.course import Course
from kmcgen.analysis.estimators.course_slopes import Couples, beyond_chance, higher_orders, in_the_result
from kmcgen.analysis.estimators.courses import Level, net_amounts, share_left
from kmcgen.analysis.estimators.extrapolation import RUNG_RATIO
from kmcgen.analysis.sampling.shifts import Wanted
from kmcgen.analysis.sampling.starts import Fresh
from kmcgen.analysis.sampling.tasks import Job, News, Task, section
from kmcgen.analysis.sampling.time_course import RepeatSampler
from kmcgen.analysis.settings import Settings
from kmcgen.analysis.transient_result import MAIN_TOF, TransientResult
from kmcgen.common.arrays import Arrays, Floats

_STREAM = 7000  # beyond the numbers of any replicas
_SPARE_ROWS = 3  # of a design; their scatter is the first measure of the noise
_FIRST_COUPLES = 32
_ROUGH = 0.3  # from this tolerance on, a quarter as many will do
_SINGLE_FOR_A_DOUBLE = 4  # couples; eight would be best for the slopes, and one for the third order
_MOST_GROWTH = 6  # of the couples in one round, since a first estimate of the noise is rough
_MOST_NUMBERS = 2 * 10**7  # that the replicas may bring back
_MOST_COUPLES = 20_000  # each costs a millisecond, however small the lattice is
_STEEP = 0.15  # a third order above this share of the largest slope calls for smaller changes
_HALVINGS = 3
_PATIENCE = 20  # times the steps that a replica took without any change


@dataclass(frozen=True)
class _Sample:
    """Rows are (couple, sign, separation, interval, ...). The last separation is the result's own."""

    course: Course
    wanted: Wanted
    couples: Couples
    rows: Arrays

    def _curves(self, separation: int) -> Floats:
        """(couple, sign, interval, TOF and then coverage)."""
        course, own = self.course, {name: rows[:, :, separation] for name, rows in self.rows.items()}
        sites = course.conditions.coverage_sites[list(self.wanted.coverages)]
        return np.concatenate(
            [net_amounts(own, course.is_counted) * course.of_one_event, own["held"] / sites], -1
        )

    def _halves(self, separation: int) -> Floats:
        """(couple, the curves one after another, and then two fits of each peak)."""
        own = {name: rows[:, :, separation] for name, rows in self.rows.items()}
        halves, scores = (
            (both[:, 0] - both[:, 1]) / 2 for both in (self._curves(separation), own["counted"] - own["made"])
        )
        tofs = slice(scores.shape[-1])
        halves[..., tofs] = self.couples.without_chance(halves[..., tofs], scores, own["gross"].sum(axis=1))
        peaks = self.course.ramp.peaks
        of_peaks = [halves[:, :, peak.tof] @ w for peak in peaks for w in (peak.weights, peak.other_weights)]
        return np.column_stack([halves.reshape(len(halves), -1), *of_peaks])

    @cached_property
    def _own(self) -> tuple[Level, Level]:
        return self.couples.slopes(self._halves(-1))

    def _of_curves(self, columns: Floats) -> Floats:
        """(direction, interval, curve)."""
        count = columns.shape[1] - 2 * len(self.course.ramp.peaks)
        return columns[:, :count].reshape(len(columns), self.course.done, -1)

    def _over_largest(self, columns: Floats, tof: str | None) -> float:
        """For the curves that matter: the most that these come to, as a share of the largest slope."""
        own, values = self._own[0], np.abs(self._curves(-1).mean(axis=(0, 1))).max(axis=0)
        names, strengths = self.course.conditions.model.tof_names, self.wanted.shifts.strengths[:, None]
        slopes = np.fmax(np.abs(own.value) - own.noise, 0)
        largest, worst = (self._of_curves(each / strengths).max(axis=(0, 1)) for each in (slopes, columns))
        is_main = np.arange(len(values)) >= len(names)
        is_main[: len(names)] = values[: len(names)] > MAIN_TOF * values[: len(names)].max(initial=0)
        if tof in names:
            is_main[: len(names)] = np.array(names) == tof
        # Where no step controls a curve, as in an equilibrium, its own size is the measure.
        return float(np.max((worst / np.fmax(np.fmax(largest, values / 3), 1e-300))[is_main], initial=0))

    def noise(self, tof: str | None) -> float:
        return self._over_largest(self._own[0].noise, tof)

    def is_steep(self, tof: str | None) -> bool:
        third = self._own[1]
        return self._over_largest(beyond_chance(Level(third.value, 2 * third.noise)), tof) > _STEEP

    def added_to(self, result: TransientResult) -> TransientResult:
        (slopes, third), shifts, course = self._own, self.wanted.shifts, self.course
        errors = np.hypot(slopes.noise, higher_orders(third))
        if self.rows["made"].shape[2] > 1:
            lower = self.couples.slopes(self._halves(0))[0]
            errors = np.hypot(errors, share_left(2) * (slopes.value - lower.value))
        count = 2 * len(course.ramp.peaks)
        fits = [own[:, own.shape[1] - count :] for own in (slopes.value, errors)]
        of_peaks = Level(fits[0][:, ::2], np.hypot(fits[1][:, ::2], fits[0][:, ::2] - fits[0][:, 1::2]))
        # What a run may have missed could be controlled by any step.
        unseen = np.pad(course.unseen_tofs, ((0, 0), (0, len(self.wanted.coverages))))
        unseen = (
            unseen
            * shifts.strengths[:, None, None]
            * math.sqrt(result.replicas / (2 * len(self.rows["made"])))
        )
        of_curves = Level(self._of_curves(slopes.value), np.hypot(self._of_curves(errors), unseen))
        values = self.couples.unchanged(self._curves(-1).mean(axis=1))
        return in_the_result(
            result, course.conditions, self.wanted, values, of_curves, (course.ramp, of_peaks)
        )


@dataclass
class _Rounds:
    course: Course
    settings: Settings
    wanted: Wanted
    spent: int
    number: int = 0

    @property
    def rows(self) -> int:
        """Of a design."""
        return max(8, 2 ** (len(self.wanted.shifts.sizes) + _SPARE_ROWS - 1).bit_length())

    @property
    def _separations(self) -> tuple[float | None, ...]:
        top = self.course.runs[-1].separation
        return (top / RUNG_RATIO**2, top) if top and self.course.smallest_factors else (top,)

    @property
    def steps_of_a_couple(self) -> float:
        top = self.course.runs[-1]
        return 2 * max(top.steps, 1) / len(top.replicas) * (1 + (len(self._separations) > 1) / RUNG_RATIO**2)

    def couples_of(self, repeats: int) -> int:
        return self.rows * (repeats + math.ceil(repeats / _SINGLE_FOR_A_DOUBLE))

    def run(self, repeats: int, before: _Sample | None) -> Job[_Sample | None]:
        """So many couples on each row of a new design. None if some replica has not come to its end."""
        from scipy.linalg import hadamard

        course, shifts, seed = self.course, self.wanted.shifts, self.settings.seed
        self.number += 1
        stream = (*self.settings.stream, _STREAM, self.number)
        # Other columns and signs in each round, so that no two directions stay confounded in a higher order.
        random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=stream))
        columns = random.permutation(self.rows)[: len(shifts.sizes)]
        design = hadamard(self.rows)[:, columns] * random.choice([-1.0, 1.0], len(columns))
        plan = list(product(((1, repeats), (2, math.ceil(repeats / _SINGLE_FOR_A_DOUBLE))), range(self.rows)))
        tasks = [
            Task(
                "finding the sensitivities",
                shifts.applied(course.conditions, sign * multiple * design[row]),
                Fresh(seed, (*stream, multiple, row, int(sign > 0)), None, 0),
                RepeatSampler(
                    course.staircase, self._separations, count, seed, (*stream, multiple, row),
                    self.wanted.coverages,
                ),
                int(_PATIENCE * count * max(self.steps_of_a_couple, 10**4)), 1, {},
            )
            for (multiple, count), row in plan
            for sign in (1, -1)
        ]  # fmt: skip
        outcomes = yield tasks
        self.spent += sum(int(outcome["steps"]) for outcome in outcomes)
        batches = [section(outcome, "0") for outcome in outcomes]
        if not all("made" in batch for batch in batches):
            return None
        rows = {
            name: np.concatenate(
                [
                    np.moveaxis(np.array([up[name], down[name]]), 2, 0)
                    for up, down in zip(batches[::2], batches[1::2], strict=True)
                ]
            )
            for name in ("made", "counted", "gross", "held")
        }
        counts = [count for (_, count), _ in plan]
        signs = np.repeat(design[[row for _, row in plan]], counts, axis=0)
        is_doubled = np.repeat([multiple == 2 for (multiple, _), _ in plan], counts)
        if before:
            rows = {name: np.concatenate([before.rows[name], own]) for name, own in rows.items()}
            signs, is_doubled = (
                np.vstack([before.couples.signs, signs]),
                np.append(before.couples.is_doubled, is_doubled),
            )
        return _Sample(course, self.wanted, Couples(signs, is_doubled), rows)

    def affordable(self, repeats: int, sample: _Sample | None) -> int:
        """So many repeats, or as many as there are steps and room for."""
        had = len(sample.rows["made"]) if sample else 0
        numbers = (
            8 * len(self._separations) * self.course.done * (len(self.course.conditions.model.tof_names) + 1)
        )
        room = max(min(_MOST_COUPLES, _MOST_NUMBERS // numbers), self.couples_of(1)) - had
        couples = min(room, (self.settings.max_steps - self.spent) / self.steps_of_a_couple)
        repeats = min(repeats, int(couples // self.rows))
        while repeats > 0 and self.couples_of(repeats) > couples:
            repeats -= 1
        return max(repeats, 0)


def _notes(rounds: _Rounds, sample: _Sample | None, has_failed: bool) -> Iterator[str]:
    tof, tol = rounds.settings.tof, rounds.settings.tol
    yield from rounds.wanted.shifts.notes
    if has_failed:
        yield "at slightly changed rates, some replicas took far more steps, and were given up"
    if sample is None and not has_failed:
        needed = rounds.spent + rounds.couples_of(1) * rounds.steps_of_a_couple
        yield (
            f"there are no sensitivities, since they need {needed:.1e} steps at least; raise --max-steps, or "
            "name fewer steps and parameters with --only"
        )
    if sample and (noise := sample.noise(tof)) > tol:
        yield (
            f"the errors of the sensitivities are up to {noise:.2g} of the largest, and {tol:g} was asked "
            "for; use a larger --size, fewer --points, or a larger --max-steps"
        )
    if sample and sample.is_steep(tof):
        yield "the curves respond so steeply to the rates that their slopes may be further off than is said"


def with_sensitivities(
    course: Course, settings: Settings, wanted: Wanted, result: TransientResult
) -> Job[TransientResult]:
    if not course.is_complete:
        return replace(result, notes=(*result.notes, "a transient that ends early gets no sensitivities"))
    rounds, halvings, has_failed = _Rounds(course, settings, wanted, course.spent), 0, False
    sample: _Sample | None = None
    repeats = first = math.ceil(_FIRST_COUPLES / (1 if settings.tol < _ROUGH else 4) / rounds.rows)

    def known(own: _Sample | None, spent: int) -> TransientResult:
        return replace(own.added_to(result) if own else result, kmc_steps=spent)

    while repeats := rounds.affordable(repeats, sample):
        to_go = rounds.couples_of(repeats) * rounds.steps_of_a_couple
        yield News(lambda _, own=sample, spent=rounds.spent: known(own, spent), "", to_go)  # type: ignore[misc]
        if has_failed := (grown := (yield from rounds.run(repeats, sample))) is None:
            break
        sample, smaller = grown, rounds.affordable(first, None)
        assert sample is not None
        if sample.is_steep(settings.tof) and halvings < _HALVINGS and smaller:
            shifts = rounds.wanted.shifts
            halved = replace(shifts, sizes=shifts.sizes / 2, strengths=shifts.strengths / 2)
            rounds.wanted, sample, halvings, repeats = (
                replace(wanted, shifts=halved),
                None,
                halvings + 1,
                smaller,
            )
            continue
        excess, had = (
            sample.noise(settings.tof) / settings.tol,
            np.sum(~sample.couples.is_doubled) / rounds.rows,
        )
        repeats = math.ceil(had * min(1.1 * excess**2 - 1, _MOST_GROWTH)) if excess > 1 else 0
    found = known(sample, rounds.spent)
    return replace(found, notes=(*found.notes, *_notes(rounds, sample, has_failed)))
