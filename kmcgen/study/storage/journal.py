"""The outcomes of finished tasks, on disk. Replaying them resumes any driver exactly."""

import os
import platform
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np

from kmcgen.analysis.sampling.tasks import Task
from kmcgen.common.arrays import Arrays
from kmcgen.common.locks import locked
from kmcgen.common.packing import packed, unpacked
from kmcgen.common.version import code_identity
from kmcgen.errors import KmcgenError, warn
from kmcgen.runtime.checkpoint import DAMAGE, read_arrays, write_arrays

_SPARE_BYTES = 50e6  # are kept of finished jobs' tasks, however quickly those could be run again
_DEAR = 2e-6  # CPU seconds for each byte; such a task is always kept
_SPARE = "spare"  # the subfolder of those, which lets a resumed sweep count them too


def _seconds_per_byte(path: Path) -> float:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            return float(archive["seconds"]) / path.stat().st_size
    except DAMAGE:
        return 0.0


class Journal:
    """A file is named by the code that made it and by its task, so nothing foreign can be mixed in."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._by_job: defaultdict[Hashable, set[Path]] = defaultdict(set)

    def _name(self, task: Task) -> str:
        return f"{code_identity()}-{task.key()}.npz"

    def recall(self, task: Task, job: Hashable) -> Arrays | None:
        if self._folder is None:
            return None
        path = self._folder / self._name(task)
        with suppress(OSError):
            (self._folder / _SPARE / path.name).replace(path)
        try:
            outcome = unpacked(read_arrays(path))
        except DAMAGE:  # absent or damaged: the task is run again
            return None
        self._by_job[job].add(path)
        return outcome

    def record(self, task: Task, job: Hashable, outcome: Arrays) -> None:
        if self._folder is not None:
            write_arrays(path := self._folder / self._name(task), packed(outcome))
            self._by_job[job].add(path)

    def thin_out(self, jobs: Iterable[Hashable]) -> None:
        """For jobs whose results are safe on disk. Refining one runs its dropped tasks again, to the bit."""
        if self._folder is None:
            return
        spare = self._folder / _SPARE
        with suppress(OSError):
            for path in {path for job in jobs for path in self._by_job.pop(job, ())}:
                if path.exists() and _seconds_per_byte(path) < _DEAR:
                    spare.mkdir(exist_ok=True)
                    path.replace(spare / path.name)
            room = _SPARE_BYTES
            own = (path for path in spare.glob("*.npz") if path.name.startswith(code_identity()))
            for path in sorted(own, key=_seconds_per_byte, reverse=True):
                if (room := room - path.stat().st_size) < 0:
                    path.unlink()

    def warn_of_other_code(self) -> None:
        files = self._folder.rglob("*.npz") if self._folder else ()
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
