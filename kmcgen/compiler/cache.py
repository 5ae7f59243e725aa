"""The cache of built kernels: hashed, locked, and checked before anything is loaded."""

import atexit
import hashlib
import os
import shutil
import tempfile
from functools import lru_cache
from pathlib import Path

from kmcgen.compiler import toolchain
from kmcgen.compiler.plan import Plan
from kmcgen.compiler.render import render
from kmcgen.errors import BuildError, KmcgenError, warn
from kmcgen.files import write_atomically

_SEAL = "sha256"


def cache_folder() -> Path:
    if chosen := os.environ.get("KMCGEN_CACHE"):
        return Path(chosen).expanduser().absolute()
    import platformdirs

    return platformdirs.user_cache_path("kmcgen")


@lru_cache(maxsize=1)
def _stand_in_folder() -> Path:
    folder = Path(tempfile.mkdtemp(prefix="kmcgen-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _digest(entry: Path) -> str:
    files = (entry / f"_{entry.name}.so", entry / f"{entry.name}.py")
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def _is_whole(entry: Path) -> bool:
    try:
        return (entry / _SEAL).read_bytes() == _digest(entry).encode()
    except OSError:
        return False


def _fill(entry: Path, sources: dict[str, str]) -> None:
    from filelock import FileLock

    entry.mkdir(parents=True, exist_ok=True)
    with FileLock(entry / "lock"):
        if _is_whole(entry):
            return
        with tempfile.TemporaryDirectory(prefix="kmcgen-") as scratch:
            for name, text in sources.items():
                Path(scratch, name).write_text(text, encoding="ascii")
            for product in toolchain.compile_extension(Path(scratch), entry.name):
                write_atomically(entry / product.name, product.read_bytes())
        # The seal comes last, so a build that is killed leaves nothing that counts.
        write_atomically(entry / _SEAL, _digest(entry))


@lru_cache(maxsize=16)
def _sources(plan: Plan, debug: bool) -> dict[str, str]:
    return render(plan, debug=debug)


def built_kernel(plan: Plan) -> Path:
    """The folder that holds this plan's extension module, built now if need be."""
    sources = _sources(plan, toolchain.build_kind() == "debug")
    content = "\0".join([toolchain.identity(), *sources.values()])
    name = "kmc_" + hashlib.sha256(content.encode()).hexdigest()[:20]
    entry = cache_folder() / name
    if _is_whole(entry):
        return entry
    try:
        _fill(entry, sources)
    except BuildError:
        raise
    except (OSError, KmcgenError):
        warn(
            f"cannot write to the cache {entry.parent}, so this build will not be kept; "
            "set KMCGEN_CACHE to a writable folder"
        )
        entry = _stand_in_folder() / name
        _fill(entry, sources)
    return entry
