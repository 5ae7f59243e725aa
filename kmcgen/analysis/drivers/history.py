"""Going back to the model's own start, to watch a surface stop making its product."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from kmcgen.analysis.estimators.lifetime import Course, are_vacancies, holder
from kmcgen.analysis.estimators.unslowing import slowed
from kmcgen.analysis.products import nil_tof, watched_tofs
from kmcgen.analysis.sampling.ensemble import run_round
from kmcgen.analysis.sampling.starts import Fresh
from kmcgen.analysis.sampling.tasks import Job, PlainSampler, Resume, Start, Task, section
from kmcgen.analysis.sampling.tuner import SEPARATION, Tuner, first_round_steps
from kmcgen.analysis.settings import Budget, Settings
from kmcgen.common.arrays import Arrays, Floats
from kmcgen.model.lattice import coverages
from kmcgen.model.observables import tof_weights
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.seeding import initial_occupants

_REPLICAS = 8  # their scatter gives the error of the half-life
_BATCHES = 16  # of a round; each is a point of the course
_ROUNDS_TO_DOUBLE = 4
_SPENT = 1e-2  # of its mean rate so far; a replica that makes less has little more to show
_NEAR = 0.15  # coverages of surfaces that died in the same way differ by less
_STREAM = 6000  # beyond the numbers of any replicas


@dataclass(frozen=True)
class History:
    courses: tuple[Course, ...]
    has_made: bool  # two molecules for each replica, beyond those that only came and went
    has_ended: bool  # most replicas stopped making it before their steps ran out


class _Replica:
    def __init__(self, conditions: Conditions, settings: Settings, number: int) -> None:
        stream, self._user = (*settings.stream, _STREAM, number), conditions
        shared = settings.stream if settings.one_arrangement else None
        self._start: Start = Fresh(settings.seed, stream, None, 0, shared)
        self._tuner = Tuner(conditions, separation=SEPARATION * (4 if number % 2 else 1))
        self._may_slow, self._watched = settings.accelerate, watched_tofs(conditions, settings.tof)
        self._times, self._made = [0.0], [np.zeros(len(self._watched))]
        self._gross = np.zeros(len(self._watched))
        self._coverages = [
            coverages(conditions.model, initial_occupants(conditions, None, settings.seed, stream))
        ]
        self.has_ended = False

    def task(self, batch_steps: int) -> Task:
        conditions = slowed(self._user, self._tuner.factors)
        return Task(
            "timing the poisoning", conditions, self._start, PlainSampler(), batch_steps, _BATCHES, {}
        )

    @property
    def surplus(self) -> Floats:
        """By TOF, what it has made beyond the molecules that may only have been stored."""
        net = np.abs(self._made[-1])
        return np.asarray(net - np.fmin(self._gross - net, self._user.sites))

    def _is_near(self, dead: Floats) -> bool:
        """In its free sites, and in the adsorbate that holds the dead surface."""
        telling = are_vacancies(self._user)
        if (number := holder(self._user, self._coverages[0], dead)) is not None:
            telling[number] = True
        return bool(np.all(np.abs(self._coverages[-1] - dead)[telling] < _NEAR))

    def is_closing_in(self, dead: Floats) -> bool:
        """Whether it came nearest to these coverages in about the last half of its steps."""
        distances = np.abs(np.array(self._coverages) - dead).sum(axis=1)
        return self.has_ended or int(distances.argmin()) >= len(distances) - _ROUNDS_TO_DOUBLE * _BATCHES

    def learn(self, task: Task, outcome: Arrays, dead: Floats | None) -> None:
        user, began = self._user, len(self._times) - 1
        weights = tof_weights(task.conditions.model)[:, self._watched]
        batches = [section(outcome, str(number)) for number in range(_BATCHES)]
        for batch in (batch for batch in batches if batch["time"] > 0):
            self._times.append(self._times[-1] + float(batch["time"]))
            self._made.append(self._made[-1] + batch["events"] @ weights)
            self._gross += batch["events"] @ np.abs(weights)
            self._coverages.append(batch["glimpse"][1] / user.coverage_sites)
        self._start = Resume(section(outcome, "state"))
        if outcome["frozen"]:
            self.has_ended = True
            return
        rates = (np.abs(self._made[-1] - self._made[began]) + 1) / (self._times[-1] - self._times[began])
        spent = np.fmax(_SPENT * self.surplus / self._times[-1], nil_tof(user) * user.cells)
        if dead is not None:
            self.has_ended = bool(np.all(rates < spent) or (np.all(self.surplus < 1) and self._is_near(dead)))
        if self._may_slow and task.steps >= first_round_steps(user):
            self._tuner.learn(np.sum([batch["fired"] for batch in batches], axis=0))

    def course(self, tof: int) -> Course:
        made = np.array(self._made)[:, tof]
        return Course(np.array(self._times), made * np.sign(made[-1]), np.array(self._coverages))


def _most(answers: Iterable[bool]) -> bool:
    return 2 * sum(answers) > _REPLICAS


def look_back(
    conditions: Conditions, settings: Settings, budget: Budget, dead: Floats, *, is_frozen: bool = False
) -> Job[History]:
    """Until the surface is like the `dead` coverages; if those are frozen, until nothing at all can happen.

    Each replica may take four times the steps of one in the main run. The one that froze may have had a
    head start, so that is doubled while most of them are closing in, and have not yet frozen.
    """
    replicas = [_Replica(conditions, settings, number) for number in range(_REPLICAS)]
    most = budget.left // (2 * _REPLICAS)
    allowed, taken = min(4 * budget.spent // settings.replicas, most), 0
    batch_steps, number = max(conditions.sites // (4 * _BATCHES), 1), 0
    while (waiting := [own for own in replicas if not own.has_ended]) and allowed - taken >= _BATCHES:
        tasks = [replica.task(min(batch_steps, (allowed - taken) // _BATCHES)) for replica in waiting]
        for replica, task, outcome in zip(waiting, tasks, (yield from run_round(tasks, budget)), strict=True):
            replica.learn(task, outcome, None if is_frozen else dead)
        taken, number = taken + tasks[0].steps, number + 1
        if tasks[0].steps < first_round_steps(conditions) or number % _ROUNDS_TO_DOUBLE == 0:
            batch_steps *= 2
        is_open = is_frozen and allowed - taken < _BATCHES and not _most(own.has_ended for own in replicas)
        if is_open and _most(own.is_closing_in(dead) for own in replicas):
            allowed = min(2 * allowed, most)
    surplus = np.sum([replica.surplus for replica in replicas], axis=0)
    return History(
        tuple(replica.course(int(surplus.argmax())) for replica in replicas),
        has_made=bool(surplus.max() >= 2 * _REPLICAS),
        has_ended=_most(replica.has_ended for replica in replicas),
    )
