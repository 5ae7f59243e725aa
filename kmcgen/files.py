"""Writing files so that a crash or a full disk never damages what was there."""

import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from kmcgen.errors import KmcgenError

PathLike = str | os.PathLike[str]


def _cannot_write(path: Path, error: OSError) -> KmcgenError:
    return KmcgenError(
        f"cannot write {path}: {error.strerror or error}; "
        "choose a folder that exists, is writable and has free space"
    )


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path, and move it onto `path` once it is completely on disk."""
    target = Path(path)
    scratch = target.parent / f".{uuid.uuid4().hex}.partial"
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    except OSError as error:
        raise _cannot_write(target, error) from None
    finally:
        if os.path.lexists(scratch):
            scratch.unlink()


def write_atomically(path: PathLike, content: str | bytes) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(content.encode() if isinstance(content, str) else content)


def require_writable(path: PathLike) -> None:
    """Find an unwritable path or a full disk now, and not after the work is done."""
    target = Path(path)
    if target.is_dir():
        raise KmcgenError(f"cannot write {target}: it is a folder; give a file name")
    try:
        with tempfile.TemporaryFile(dir=target.parent) as probe:
            probe.write(bytes(2**20))
            probe.flush()
    except OSError as error:
        raise _cannot_write(target, error) from None
