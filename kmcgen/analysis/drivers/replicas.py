"""Following the replicas of a transient to its end, side by side, so that a stop loses little."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import takewhile
from typing import Any

from kmcgen.analysis.sampling.ensemble import LOST_AT_A_STOP, steps_of_a_part
from kmcgen.analysis.sampling.tasks import Job, News, Resume, Task, section
from kmcgen.analysis.sampling.time_course import TransientSampler, joined
from kmcgen.common.arrays import Arrays


@dataclass(frozen=True)
class Replica:
    """How far one replica has come."""

    task: Task  # that would finish it
    batch: Arrays = field(default_factory=dict)
    steps: int = 0

    @property
    def sampler(self) -> TransientSampler:
        assert isinstance(self.task.sampler, TransientSampler)
        return self.task.sampler

    @property
    def stiffness(self) -> str:
        """The evidence in words, if it has met any."""
        return str(self.batch["stiffness"]) if self.batch else ""

    @property
    def steps_to_go(self) -> float:
        """At its pace so far. They are 0 once it has finished, or has spent its steps."""
        done, left = self.sampler.done, max(self.task.batch_steps - self.steps, 0)
        if not done:
            return left
        return min(max(self.steps, 1) * (len(self.sampler.staircase.intervals) / done - 1), left)

    def part(self, steps: float) -> Task:
        return replace(self.task, sampler=replace(self.sampler, pause=self.steps + steps))

    def after(self, outcome: Arrays) -> "Replica":
        batch = joined(self.batch, section(outcome, "0")) if self.batch else section(outcome, "0")
        task = replace(
            self.task,
            start=Resume(section(outcome, "state")),
            sampler=replace(self.sampler, done=len(batch["made"])),
            carried=section(outcome, "carried"),
        )
        return Replica(task, batch, self.steps + int(outcome["steps"]))


@dataclass(frozen=True)
class Followed:
    """Replicas at one separation, as far as they have come."""

    replicas: list[Replica]
    of: int  # the replicas that were asked for
    is_paused: bool = False  # they could go on

    @property
    def done(self) -> int:
        """The intervals that all have finished."""
        return min(own.sampler.done for own in self.replicas)

    @property
    def steps(self) -> int:
        return sum(own.steps for own in self.replicas)

    @property
    def separation(self) -> float | None:
        return self.replicas[0].sampler.separation


def _after(replicas: list[Replica], outcomes: Mapping[int, Arrays]) -> list[Replica]:
    """The outcomes are numbered among the replicas that had steps to go."""
    waiting = [number for number, own in enumerate(replicas) if own.steps_to_go]
    moved = {waiting[n]: replicas[waiting[n]].after(outcome) for n, outcome in outcomes.items() if outcome}
    return [moved.get(number, own) for number, own in enumerate(replicas)]


def _so_far(before: list[Replica], is_last_part: bool, outcomes: Mapping[int, Arrays]) -> Followed | None:
    """The whole course if two replicas have it, and else the early times."""
    replicas = _after(before, outcomes)
    # Those that were begun first, since those that finish first are the ones in which less happens.
    begun = list(takewhile(lambda own: own.sampler.done, replicas))
    finished = list(takewhile(lambda own: not own.steps_to_go, begun))
    used = finished if len(finished) >= 2 and (is_last_part or len(finished) == len(begun)) else begun
    return Followed(used, len(replicas), used is begun) if len(used) >= 2 else None


def follow(tasks: list[Task], so_far: Callable[[Followed | None], Any]) -> Job[Followed]:
    """To the end; or until one is seen to be stiff, if that is to end the run."""
    replicas = [Replica(task) for task in tasks]

    def known(before: list[Replica], is_last_part: bool, outcomes: Mapping[int, Arrays]) -> Any:
        return so_far(_so_far(before, is_last_part, outcomes))

    while waiting := [own for own in replicas if own.steps_to_go]:
        if any(own.stiffness and own.sampler.watch and own.sampler.watch.ends_the_run for own in replicas):
            break
        spent, to_go = sum(own.steps for own in replicas), [own.steps_to_go for own in waiting]
        # Long replicas advance side by side, until the rest of one is a small part of the work.
        is_last = max(to_go) <= LOST_AT_A_STOP * spent
        part = math.inf if is_last else steps_of_a_part(tasks[0].conditions, spent, len(waiting))
        yield News(partial(known, replicas, is_last), "", sum(to_go) if spent else math.inf)
        outcomes = yield [own.part(part) for own in waiting]
        replicas = _after(replicas, dict(enumerate(outcomes)))
    return Followed(replicas, len(replicas))
