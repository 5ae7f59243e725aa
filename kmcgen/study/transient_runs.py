"""Running the transients of a study on shared workers, with what is known of each if it is stopped."""

from collections.abc import Callable, Mapping
from typing import TypeVar

from kmcgen.analysis.drivers.transient import is_short
from kmcgen.analysis.sampling.tasks import Job, News
from kmcgen.analysis.settings import Settings
from kmcgen.analysis.transient_result import TransientResult
from kmcgen.common.progress import progress_bar
from kmcgen.common.stopping import if_stopped, time_limit
from kmcgen.errors import KmcgenError
from kmcgen.study.execution.bulletin import Bulletin
from kmcgen.study.execution.executors import executor_for
from kmcgen.study.execution.scheduling import run_jobs
from kmcgen.study.experiments import Experiment
from kmcgen.study.options import Execution
from kmcgen.study.storage.journal import Journal

Key = TypeVar("Key")
Known = tuple[TransientResult | KmcgenError | None, bool]  # a result, and whether it is the final one


def without_idle_workers(where: Execution, experiment: Experiment, settings: Settings) -> Execution:
    """Starting them takes a second, so a run that takes less is left to this process."""
    is_open = where.workers is None and where.scheduler is None
    if is_open and is_short(experiment.conditions, settings, experiment.staircase):
        return where.in_this_process()
    return where


def run_transients(
    jobs: Mapping[Key, Job[TransientResult]],
    where: Execution,
    journal: Journal,
    most_workers: int | None,
    label: Callable[[Key], str],
) -> dict[Key, Known]:
    """A run's error is its result, unless all fail. An early end raises `Interrupted`, with what is known."""
    finished, so_far = dict[Key, Known](), dict[Key, Callable[[], TransientResult | None]]()
    with (
        executor_for(where.workers, where.scheduler, most_workers) as executor,
        progress_bar(where.progress, None) as report,
        time_limit(where.deadline()),
        if_stopped(lambda _: {key: (own(), False) for key, own in so_far.items()} | finished),
    ):
        bulletin = Bulletin(report)

        def listen(key: Key, news: News, known: Callable[[], TransientResult | None]) -> None:
            so_far[key] = known
            if len(jobs) == 1:
                bulletin.listen(news)

        def report_run(stage: str, work: float) -> None:
            bulletin.report(f"{len(finished)} of {len(jobs)} runs done; " * (len(jobs) > 1) + stage, work)

        for key, result in run_jobs(jobs.items(), executor, journal, report_run, listen):
            if isinstance(result, KmcgenError):
                if sum(isinstance(own, KmcgenError) for own, _ in finished.values()) == len(jobs) - 1:
                    raise type(result)(f"at {label(key)}: {result}") if label(key) else result
            elif isinstance(result, Exception):
                raise result
            so_far.pop(key, None)
            finished[key] = result, True
    return finished
