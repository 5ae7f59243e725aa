"""What a user hears of a job while it runs."""

import math
import time

from kmcgen.analysis.sampling.tasks import News
from kmcgen.common.progress import Report


def time_to_go(seconds: float) -> str:
    duration = next(
        f"{seconds / unit:.0f} {name}"
        for name, unit in (("h", 3600), ("min", 60), ("s", 1))
        if seconds >= 2 * unit or unit == 1
    )
    return f"about {duration} to go"


class Bulletin:
    def __init__(self, report: Report) -> None:
        self._report, self._start = report, time.monotonic()
        self._news: News | None = None
        self._work = self._work_at_news = 0.0

    def listen(self, news: News) -> None:
        self._news, self._work_at_news = news, self._work

    def report(self, stage: str, work: float) -> None:
        parts, self._work = [stage], work
        if not work:  # the build, and tasks that the journal has, say nothing of the pace
            self._start = time.monotonic()
        if self._news:
            parts.append(self._news.estimate)
            to_go = self._news.steps_to_go - (work - self._work_at_news)
            if work and 0 < to_go < math.inf:
                parts.append(time_to_go(to_go * (time.monotonic() - self._start) / work))
        self._report("; ".join(filter(None, parts)), work)
