"""A transient: plain replicas; or, once they are seen to be stiff, runs at ever larger separations."""

from dataclasses import dataclass, replace

import numpy as np

from kmcgen.analysis.drivers.course import Course, why_it_ends_early
from kmcgen.analysis.drivers.replicas import Followed, follow
from kmcgen.analysis.drivers.transient_slopes import with_sensitivities
from kmcgen.analysis.estimators.extrapolation import RUNG_RATIO
from kmcgen.analysis.sampling.schedule import Staircase
from kmcgen.analysis.sampling.shifts import Wanted
from kmcgen.analysis.sampling.starts import Fresh
from kmcgen.analysis.sampling.stiffness import StiffError, slow_or_warn
from kmcgen.analysis.sampling.tasks import Job, Task, run_task
from kmcgen.analysis.sampling.time_course import TransientSampler, Watch
from kmcgen.analysis.sampling.tuner import SEPARATION
from kmcgen.analysis.settings import Settings
from kmcgen.analysis.transient_result import TransientResult
from kmcgen.errors import KmcgenError, warn
from kmcgen.runtime.conditions import Conditions

BIAS_BOUND = 0.015  # unless another is given
SITES_IN_ALL_FRAMES = 5 * 10**6  # of the surfaces that are kept for a movie
_SHORT_RUN = 10**8  # steps of the cheapest kernel, which take a few seconds; slowing is no gain below that
_SLOWED_STEPS_PER_SITE = 2000  # about what the runs at three separations take
_IN_A_SECOND = 10**7  # such steps
_FIRST_SHARE = 1 / 5  # of the budget, for the first separation; the second then has its four times as much


@dataclass
class _Runs:
    """The runs of one transient, and the steps that they have taken."""

    conditions: Conditions
    settings: Settings
    staircase: Staircase
    frames: tuple[int, ...]
    spent: int = 0
    notes: tuple[str, ...] = ()

    def course(self, runs: list[Followed], under_way: int = 0) -> Course:
        bound = self.settings.bias_bound or BIAS_BOUND
        return Course(self.conditions, self.staircase, runs, self.spent + under_way, bound)

    def result(self, course: Course) -> TransientResult:
        result = course.result()
        return replace(result, notes=(*result.notes, *self.notes))

    def _follow(self, sampler: TransientSampler, steps: float, before: list[Followed]) -> Job[Followed]:
        def so_far(run: Followed | None) -> TransientResult | None:
            if before:
                return self.result(self.course(before))
            return self.result(self.course([run], run.steps)) if run else None

        settings, level = self.settings, (len(before) + 1,) * bool(sampler.separation)
        stage = f"following the replicas, slowing level {level[0]}" if level else "following the replicas"
        tasks = [
            Task(
                stage, self.conditions,
                Fresh(settings.seed, (*settings.stream, n, *level), None, 0, (*settings.stream, n, *level)),
                replace(sampler, frames=self.frames) if n == 0 else sampler,
                max(int(steps) // settings.replicas, 1), 1, {},
            )
            for n in range(settings.replicas)
        ]  # fmt: skip
        run = yield from follow(tasks, so_far)
        self.spent += run.steps
        return run

    def plain(self) -> Job[list[Followed]]:
        """There is none if the model turns out to be stiff, and may be slowed."""
        settings, conditions = self.settings, self.conditions
        short = _SHORT_RUN / conditions.books.step_cost / settings.replicas
        long_run = max(short, _SLOWED_STEPS_PER_SITE * conditions.sites)
        watch = Watch(settings.tof, long_run, settings.max_steps / settings.replicas, settings.may_accelerate)
        run = yield from self._follow(
            TransientSampler(self.staircase, (), None, watch), settings.max_steps, []
        )
        if evidence := next((own.stiffness for own in run.replicas if own.stiffness), None):
            try:
                self.notes += (slow_or_warn(evidence, settings.may_accelerate),)
                warn(self.notes[-1])
            except StiffError as stiff:
                self.notes += (str(stiff).replace("the results are corrected for", "the errors allow for"),)
                return []
        return [run]

    def slowed(self, most: int | None) -> Job[list[Followed]]:
        runs: list[Followed] = []
        while True:
            left, sampler = self.settings.max_steps - self.spent, TransientSampler(self.staircase, ())
            sampler = replace(sampler, separation=SEPARATION * RUNG_RATIO ** len(runs))
            run = yield from self._follow(sampler, left * (1 if runs else _FIRST_SHARE), runs)
            # A level that falls short is dropped, unless it is the only one to show the bias.
            if runs and run.done < runs[-1].done and (len(runs) > 1 or not run.done):
                return runs
            runs.append(run)
            if not run.done or len(runs) == most or self.course(runs).is_within_bound:
                return runs
            growth = min(run.steps / runs[-2].steps, RUNG_RATIO) if len(runs) > 1 else 0
            if growth * run.steps > self.settings.max_steps - self.spent:
                return runs


def is_short(conditions: Conditions, settings: Settings, staircase: Staircase) -> bool:
    """Whether all replicas together take less than a second or so, as far as one of them can tell."""
    sampler, count = TransientSampler(staircase, ()), len(staircase.intervals)
    steps = _IN_A_SECOND // conditions.books.step_cost // settings.replicas
    # At each stair, a kernel with rate trees works out the rates of all sites anew.
    steps -= conditions.sites * sum(map(len, staircase.intervals)) * (conditions.books.step_cost > 1) // 10
    if settings.accelerate or steps < conditions.sites:
        return False
    task = Task("", conditions, Fresh(settings.seed, (0,), None, 0, (0,)), sampler, steps, 1, {})
    return len(run_task(task)["0.made"]) == count


def transient_job(
    conditions: Conditions,
    settings: Settings,
    staircase: Staircase,
    wanted: Wanted | None = None,
    sites_in_frames: int = SITES_IN_ALL_FRAMES,
    most_separations: int | None = None,
) -> Job[TransientResult]:
    """With sensitivities, if any are `wanted`."""
    count = len(staircase.intervals)
    n_frames = min(count + 1, max(2, sites_in_frames // conditions.sites))
    frames = tuple(np.linspace(0, count, n_frames).round().astype(int).tolist())
    own = _Runs(conditions, settings, staircase, frames)
    runs = [] if settings.accelerate else (yield from own.plain())
    course = own.course(runs or (yield from own.slowed(most_separations)))
    if not course.done:
        raise KmcgenError(why_it_ends_early(course.runs[-1], staircase))
    result = own.result(course)
    return (yield from with_sensitivities(course, settings, wanted, result)) if wanted else result
