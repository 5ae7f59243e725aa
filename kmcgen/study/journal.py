"""The outcomes of finished tasks, on disk. Replaying them resumes any driver exactly."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from kmcgen.analysis.tasks import Task
from kmcgen.errors import KmcgenError
from kmcgen.runtime.checkpoint import DAMAGE, read_arrays, write_arrays
from kmcgen.runtime.trajectory import Arrays


class Journal:
    """A file is named by the hash of its task, so nothing foreign can be mixed in."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder

    def recall(self, task: Task) -> Arrays | None:
        if self._folder is None:
            return None
        try:
            return read_arrays(self._folder / f"{task.key()}.npz")
        except DAMAGE:  # absent or damaged: the task is run again
            return None

    def record(self, task: Task, outcome: Arrays) -> None:
        if self._folder is not None:
            write_arrays(self._folder / f"{task.key()}.npz", outcome)


@contextmanager
def journal_beside(output: Path) -> Iterator[Journal]:
    """The journal of a result file. Only one run at a time may hold it."""
    from filelock import FileLock, Timeout

    folder = output.with_name(output.name + ".work")
    lock = FileLock(folder / "lock", timeout=2)
    try:
        folder.mkdir(exist_ok=True)
        lock.acquire()
    except Timeout:
        raise KmcgenError(f"another run is writing {output}; wait for it, or choose another name") from None
    except OSError as error:
        raise KmcgenError(f"cannot write to {folder}: {error.strerror}; choose another place") from None
    try:
        yield Journal(folder)
    finally:
        lock.release()
