"""Taking turns: a job that needs far more steps than the others is set aside until they have all been run."""

import statistics
from collections.abc import Callable
from typing import TypeVar, cast

from kmcgen.analysis.sampling.tasks import Job, News

T = TypeVar("T")

_LONG_TURN = 2  # times the median steps of the finished jobs
_JOBS_FOR_A_MEDIAN = 3


class SetAsideError(Exception):
    """Ends a job's turn. The journal has its tasks, so a new start of it goes on from here."""


class Turns:
    """It only changes the order of the work, and never a result."""

    def __init__(self, waiting: int, finished_steps: list[int]) -> None:
        self._waiting, self.finished_steps = waiting, finished_steps

    def _is_over(self, steps: int) -> bool:
        known = self.finished_steps
        is_long = len(known) >= _JOBS_FOR_A_MEDIAN and steps > _LONG_TURN * statistics.median(known)
        return is_long and self._waiting > 0

    def turn_of(self, begin: Callable[[], Job[T]]) -> Job[T]:
        """A turn ends only just after news, so that there is something to show for it."""
        self._waiting -= 1
        job, steps = begin(), 0
        try:
            yielded = next(job)
            while True:
                outcomes = yield yielded
                if isinstance(yielded, News) and self._is_over(steps):
                    raise SetAsideError
                steps += sum(int(outcome["steps"]) for outcome in outcomes)
                yielded = job.send(outcomes)
        except StopIteration as end:
            return cast(T, end.value)
