"""Tasks and outcomes on their way to and from other processes.

Both travel as bytes that only `pickle.loads` opens, so a Dask scheduler needs no kmcgen. The worker
compares its code with the sender's before it unpacks a task, since another version might run it
without complaint, and wrongly.
"""

import pickle
import platform

from kmcgen.analysis.sampling.tasks import Task, run_task
from kmcgen.common.arrays import Arrays
from kmcgen.common.packing import packed, unpacked
from kmcgen.common.version import code_identity
from kmcgen.errors import WorkerError

_REMEDY = "install this same kmcgen on every worker, restart them, and repeat the command"


class _RunOnOpening:
    def __init__(self, task: Task) -> None:
        self._task = task

    def __reduce__(self) -> tuple[object, ...]:
        return _serve, (code_identity(), pickle.dumps(self._task))


def _serve(sender: str, task: bytes) -> bytes | str:
    """The pickled outcome or error; or, from a worker with other code, who that is."""
    if sender != code_identity():
        return f"a worker on {platform.node()} has kmcgen {code_identity()}"
    try:
        return pickle.dumps(packed(run_task(pickle.loads(task))))
    except Exception as error:
        return pickle.dumps(error)


def pack(task: Task) -> bytes:
    return pickle.dumps(_RunOnOpening(task))


def unpack(answer: bytes | str) -> Arrays:
    if isinstance(answer, str):
        raise WorkerError(f"{answer}, and this is {code_identity()}; {_REMEDY}")
    outcome = pickle.loads(answer)
    if isinstance(outcome, Exception):
        raise outcome
    return unpacked(outcome)


def not_opened(error: ImportError | AttributeError) -> WorkerError:
    return WorkerError(f"a worker has no kmcgen, or another than {code_identity()} ({error}); {_REMEDY}")
