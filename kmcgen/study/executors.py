"""Where tasks run: in this process, on the local cores, or on a Dask cluster."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from kmcgen.analysis.tasks import Task, run_task
from kmcgen.arguments import whole_number
from kmcgen.errors import KmcgenError
from kmcgen.runtime.trajectory import Arrays

# What a worker's build depends on. Workers are kept between calls only while these stay the same.
_BUILD_ENVIRONMENT = ("KMCGEN_CACHE", "KMCGEN_BUILD", "FC", "FFLAGS", "PATH")
_CONNECT_SECONDS = 10


@dataclass(frozen=True)
class Executor:
    submit: Callable[[Task], Future[Arrays]]
    slots: Callable[[], int]  # how many tasks can run at once


def _run_here(task: Task) -> Future[Arrays]:
    future: Future[Arrays] = Future()
    try:
        future.set_result(run_task(task))
    except KmcgenError as error:
        future.set_exception(error)
    return future


def _serve_while_alive(parent: int) -> None:
    """In a worker: leave Ctrl-C to the parent, and do not outlive it if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _local(workers: int) -> Iterator[Executor]:
    # loky, unlike multiprocessing, needs no `if __name__ == "__main__"` in the user's script.
    import loky

    environment = {name: os.environ[name] for name in _BUILD_ENVIRONMENT if name in os.environ}
    pool = loky.get_reusable_executor(
        workers,
        timeout=60,
        initializer=_serve_while_alive,
        initargs=(os.getpid(),),
        env=environment | {"OPENBLAS_NUM_THREADS": "1"},
    )
    try:
        yield Executor(lambda task: pool.submit(run_task, task), lambda: workers)
    except BaseException as error:
        pool.shutdown(wait=True, kill_workers=True)
        if isinstance(error, BrokenExecutor):
            raise KmcgenError("a worker was killed, perhaps for lack of memory; use fewer workers") from None
        raise


@contextmanager
def _dask(scheduler: Any) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise KmcgenError("a scheduler needs Dask; install kmcgen with its extra, '.[dask]'") from None
    owned = isinstance(scheduler, str)
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False) if owned else scheduler  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise KmcgenError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
    pool = client.get_executor(pure=False)
    try:
        yield Executor(lambda task: pool.submit(_Call(task)), lambda: max(sum(client.nthreads().values()), 1))
    finally:
        pool.shutdown(wait=False)
        if owned:
            client.close()


class _Call:
    """Opaque to Dask, which would otherwise walk through the whole model looking for futures."""

    def __init__(self, task: Task) -> None:
        self._task = task

    def __call__(self) -> Arrays:
        return run_task(self._task)


@contextmanager
def executor_for(workers: int | None, scheduler: Any = None, most: int | None = None) -> Iterator[Executor]:
    """`scheduler` is an address or a Client. `most` is how many tasks there can be at once."""
    if scheduler is not None:
        with _dask(scheduler) as executor:
            yield executor
        return
    if workers is None:
        import loky

        workers = loky.cpu_count()
    count = whole_number("workers", workers, 1)
    count = min(count, most or count)
    if count == 1:
        yield Executor(_run_here, lambda: 1)
    else:
        with _local(count) as executor:
            yield executor
