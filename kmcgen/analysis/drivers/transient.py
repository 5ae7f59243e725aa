"""TOFs and coverages against time, as means over independent replicas."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import takewhile
from operator import itemgetter

import numpy as np

from kmcgen.analysis.sampling.ensemble import LOST_AT_A_STOP, steps_of_a_part
from kmcgen.analysis.sampling.schedule import Stair
from kmcgen.analysis.sampling.starts import Fresh
from kmcgen.analysis.sampling.tasks import Job, News, Resume, Task, section
from kmcgen.analysis.sampling.time_course import SUMS, TransientSampler, joined, stretches
from kmcgen.analysis.settings import Settings
from kmcgen.analysis.transient_result import Film, TransientResult
from kmcgen.common.arrays import Arrays, Floats
from kmcgen.errors import KmcgenError
from kmcgen.model.arrangements import roundings, seldom_held_notes
from kmcgen.model.surfaces import HOW_TO_START
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.missed_events import missed_events, missed_products
from kmcgen.runtime.statistics import Estimate

_SITES_IN_ALL_FRAMES = 5 * 10**6  # of the surfaces that are kept for a movie


def _missed_tofs(conditions: Conditions, sampler: TransientSampler, batches: list[Arrays]) -> Floats:
    """(interval, TOF). A molecule that was missed at any earlier time might have left within a stretch."""
    stretch_of, began = stretches(len(sampler.intervals)), 0.0
    so_far = {name: np.array([batch[f"{name}_so_far"] for batch in batches]) for name in SUMS}
    missed = []
    for number in range(stretch_of[-1] + 1):
        stairs = [stair for n in np.flatnonzero(stretch_of == number) for stair in sampler.intervals[n]]
        sums, ended = {name: own[:, number, None] for name, own in so_far.items()}, stairs[-1].end
        # Rates are highest where some programmed parameter has an extreme.
        extremes = {
            pick((s.values for s in stairs), key=itemgetter(n))
            for n in range(len(sampler.names))
            for pick in (min, max)
        }
        at_each = (
            conditions.with_parameters(dict(zip(sampler.names, own, strict=True))) for own in extremes or [()]
        )
        events = np.max([missed_events(own, sums, horizon=ended) for own in at_each], axis=0)
        missed.append(
            missed_products(conditions, events) / (len(batches) * conditions.cells * (ended - began))
        )
        began = ended
    return np.array(missed)[stretch_of]


def _means(
    names: tuple[str, ...], by_replica: Floats, missed: Floats | float = 0
) -> dict[str, tuple[Estimate, ...]]:
    means, errors = by_replica.mean(axis=0), by_replica.std(axis=0, ddof=1) / np.sqrt(len(by_replica))
    errors = np.hypot(errors, missed)
    return {name: tuple(map(Estimate.of, means[:, n], errors[:, n])) for n, name in enumerate(names)}


def _result(first: Task, batches: list[Arrays], steps: int, *, is_paused: bool = False) -> TransientResult:
    conditions, sampler, each = first.conditions, first.sampler, first.batch_steps
    assert isinstance(sampler, TransientSampler)
    model, names, intervals, frames = conditions.model, sampler.names, sampler.intervals, sampler.frames
    done, notes = min(len(batch["made"]) for batch in batches), []
    ends = np.array([stairs[-1].end for stairs in intervals])
    if is_paused:
        notes.append(
            f"the replicas had come to {ends[done - 1]:.4g} s, of the {ends[-1]:.4g} s that were asked for"
        )
    elif done < len(intervals):
        notes.append(
            f"a replica had spent its {each:.2g} steps before {ends[done]:.4g} s, of the "
            f"{ends[-1]:.4g} s that were "
            "asked for; raise --max-steps, or use fewer replicas, or slow the fast steps with --set"
        )
        if not done:
            raise KmcgenError(notes[0])
    elif not steps:
        notes.append(f"nothing happened in {ends[-1]:.4g} s; use a longer time, or {HOW_TO_START}")
    notes += seldom_held_notes(roundings(conditions.rates, conditions.cells), len(batches))
    made, held = (np.array([batch[key][:done] for batch in batches]) for key in ("made", "occupancy"))
    tofs = made / conditions.cells / np.diff(ends, prepend=0)[:done, None]
    shown = [frame for frame in frames if frame <= done]
    return TransientResult(
        times=tuple(ends[:done].tolist()),
        tof=_means(model.tof_names, tofs, _missed_tofs(conditions, sampler, batches)[:done]),
        coverage=_means(model.coverage_names, held / conditions.coverage_sites),
        programmes={
            name: tuple(stairs[-1].values[n] for stairs in intervals[:done]) for n, name in enumerate(names)
        },
        replicas=len(batches),
        kmc_steps=steps,
        complete=done == len(intervals),
        notes=tuple(notes),
        film=Film(model, conditions.size, np.append(0, ends)[shown], batches[0]["surfaces"][: len(shown)]),
    )


@dataclass(frozen=True)
class _Replica:
    """How far one replica has come."""

    task: Task  # that would finish it
    batch: Arrays = field(default_factory=dict)
    steps: int = 0

    @property
    def _sampler(self) -> TransientSampler:
        assert isinstance(self.task.sampler, TransientSampler)
        return self.task.sampler

    @property
    def steps_to_go(self) -> float:
        """At its pace so far. They are 0 once it has finished, or has spent its steps."""
        done, left = self._sampler.done, max(self.task.batch_steps - self.steps, 0)
        return min(self.steps * (len(self._sampler.intervals) / done - 1), left) if done else left

    def part(self, steps: float) -> Task:
        return replace(self.task, sampler=replace(self._sampler, pause=self.steps + steps))

    def after(self, outcome: Arrays) -> "_Replica":
        batch = joined(self.batch, section(outcome, "0")) if self.batch else section(outcome, "0")
        sampler = replace(self._sampler, done=len(batch["made"]))
        task = replace(self.task, start=Resume(section(outcome, "state")), sampler=sampler)
        return _Replica(task, batch, self.steps + int(outcome["steps"]))


def _after(replicas: list[_Replica], outcomes: Mapping[int, Arrays]) -> list[_Replica]:
    """The outcomes are numbered among the replicas that had steps to go."""
    waiting = [number for number, own in enumerate(replicas) if own.steps_to_go]
    moved = {waiting[n]: replicas[waiting[n]].after(outcome) for n, outcome in outcomes.items() if outcome}
    return [moved.get(number, own) for number, own in enumerate(replicas)]


def _so_far(
    before: list[_Replica], is_last_part: bool, outcomes: Mapping[int, Arrays]
) -> TransientResult | None:
    """The whole course if two replicas have it, and else the early times."""
    replicas = _after(before, outcomes)
    # Those that were begun first, since those that finish first are the ones in which less happens.
    begun = list(takewhile(lambda own: len(own.batch.get("made", ())), replicas))
    finished = list(takewhile(lambda own: not own.steps_to_go, begun))
    used = finished if len(finished) >= 2 and (is_last_part or len(finished) == len(begun)) else begun
    if len(used) < 2:
        return None
    batches, steps = [own.batch for own in used], sum(own.steps for own in used)
    result = _result(used[0].task, batches, steps, is_paused=used is begun)
    notes = [f"these are the means of {len(used)} of {len(replicas)} replicas"] * (
        used is finished or len(used) < len(replicas)
    )
    return replace(result, notes=(*notes, *result.notes))


def transient_job(
    conditions: Conditions,
    settings: Settings,
    names: tuple[str, ...],
    intervals: tuple[tuple[Stair, ...], ...],
) -> Job[TransientResult]:
    each = settings.max_steps // settings.replicas
    n_frames = min(len(intervals) + 1, max(2, _SITES_IN_ALL_FRAMES // conditions.sites))
    frames = tuple(np.linspace(0, len(intervals), n_frames).round().astype(int).tolist())
    sampler = TransientSampler(names, intervals, ())
    tasks = [
        Task(
            "following the replicas", conditions, Fresh(settings.seed, (n,), None, 0, (n,)),
            replace(sampler, frames=frames) if n == 0 else sampler, each, 1, {},
        )
        for n in range(settings.replicas)
    ]  # fmt: skip
    replicas = [_Replica(task) for task in tasks]
    while waiting := [own for own in replicas if own.steps_to_go]:
        spent, to_go = sum(own.steps for own in replicas), [own.steps_to_go for own in waiting]
        # Long replicas advance side by side, until the rest of one is a small part of the work.
        is_last = max(to_go) <= LOST_AT_A_STOP * spent
        part = math.inf if is_last else steps_of_a_part(conditions, spent, len(waiting))
        yield News(partial(_so_far, replicas, is_last), "", sum(to_go) if spent else math.inf)
        outcomes = yield [own.part(part) for own in waiting]
        replicas = _after(replicas, dict(enumerate(outcomes)))
    return _result(tasks[0], [own.batch for own in replicas], sum(own.steps for own in replicas))
