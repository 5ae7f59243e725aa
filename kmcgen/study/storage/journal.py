"""The outcomes of finished tasks, on disk. Replaying them resumes any driver exactly."""

import os
import platform
from collections.abc import Hashable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from kmcgen.analysis.sampling.tasks import Task
from kmcgen.arrays import Arrays
from kmcgen.errors import KmcgenError, warn
from kmcgen.locks import locked
from kmcgen.runtime.checkpoint import DAMAGE, read_arrays, write_arrays
from kmcgen.version import code_identity

_SPARE_BYTES = 50e6  # are kept of finished jobs' tasks, however quickly those could be run again
_DEAR = 2e-6  # CPU seconds for each byte; such a task is always kept


class _Entry(NamedTuple):
    seconds_per_byte: float
    size: int
    path: Path


class Journal:
    """A file is named by the code that made it and by its task, so nothing foreign can be mixed in."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._by_job: dict[Hashable, set[_Entry]] = {}
        self._spare: list[_Entry] = []

    def _name(self, task: Task) -> str:
        return f"{code_identity()}-{task.key()}.npz"

    def _note(self, job: Hashable, path: Path, outcome: Arrays) -> None:
        size = path.stat().st_size
        self._by_job.setdefault(job, set()).add(_Entry(float(outcome["seconds"]) / size, size, path))

    def recall(self, task: Task, job: Hashable) -> Arrays | None:
        if self._folder is None:
            return None
        try:
            outcome = read_arrays(path := self._folder / self._name(task))
            self._note(job, path, outcome)
        except DAMAGE:  # absent or damaged: the task is run again
            return None
        return outcome

    def record(self, task: Task, job: Hashable, outcome: Arrays) -> None:
        if self._folder is not None:
            write_arrays(path := self._folder / self._name(task), outcome)
            self._note(job, path, outcome)

    def thin_out(self, jobs: Iterable[Hashable]) -> None:
        """For jobs whose results are safe on disk. Refining one runs its dropped tasks again, to the bit."""
        entries = (entry for job in jobs for entry in self._by_job.pop(job, ()))
        self._spare = sorted(
            [*self._spare, *(e for e in entries if e.seconds_per_byte < _DEAR)], reverse=True
        )
        excess = sum(entry.size for entry in self._spare) - _SPARE_BYTES
        while excess > 0:
            cheapest = self._spare.pop()
            excess -= cheapest.size
            with suppress(OSError):
                cheapest.path.unlink()

    def warn_of_other_code(self) -> None:
        files = self._folder.glob("*.npz") if self._folder else ()
        if foreign := sum(not file.name.startswith(code_identity()) for file in files):
            warn(
                f"{self._folder} holds {foreign} task(s) that another version of kmcgen ran. They are "
                "kept but not used, so unfinished points start anew"
            )


def work_folder(output: Path) -> Path:
    return output.with_name(output.name + ".work")


def result_file_of_table(table: Path) -> Path:
    return work_folder(table) / "results.nc"


def _is_alive(process: int) -> bool:
    try:
        os.kill(process, 0)
        return ") Z " not in Path(f"/proc/{process}/stat").read_text()
    except ProcessLookupError:
        return False
    except OSError:
        return True


@contextmanager
def _signed_out(note: Path) -> Iterator[None]:
    """In place of a lock: a note of who is writing, which counts only while that process lives."""
    host, _, process = (note.read_text(errors="replace") if note.exists() else "").rpartition(" ")
    if host == platform.node() and process.isdigit() and _is_alive(int(process)):
        raise BlockingIOError
    if host and host != platform.node():
        warn(f"this disk has no locks, and a run on {host} did not finish; stop it if it still goes on")
    note.write_text(f"{platform.node()} {os.getpid()}")
    try:
        yield
    finally:
        note.unlink(missing_ok=True)


@contextmanager
def journal_beside(output: Path) -> Iterator[Journal]:
    """The journal of a result file. Only one run at a time may hold it."""
    folder = work_folder(output)
    with ExitStack() as held:
        try:
            folder.mkdir(exist_ok=True)
            if not held.enter_context(locked(folder / "lock", wait=False)):
                held.enter_context(_signed_out(folder / "writer"))
        except BlockingIOError:
            raise KmcgenError(
                f"another run is writing {output}; wait for it, or choose another name"
            ) from None
        except OSError as error:
            raise KmcgenError(f"cannot write to {folder}: {error.strerror}; choose another place") from None
        yield Journal(folder)
