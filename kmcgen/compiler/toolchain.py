"""The compiler, meson and f90wrap: finding them, naming them, and running them."""

import os
import platform
import shlex
import shutil
import subprocess
import sys
import sysconfig
from functools import lru_cache
from pathlib import Path

import numpy as np

from kmcgen.errors import BuildError, unknown

BUILD_KINDS = ("native", "portable", "debug")
FLAG_VARIABLES = ("FFLAGS", "CFLAGS", "LDFLAGS", "CC")
EXTENSION_SUFFIX: str = sysconfig.get_config_var("EXT_SUFFIX")


def build_kind() -> str:
    kind = os.environ.get("KMCGEN_BUILD") or "native"
    if kind not in BUILD_KINDS:
        raise BuildError("KMCGEN_BUILD: " + unknown("kind of build", kind, BUILD_KINDS))
    return kind


def fortran_compiler() -> list[str]:
    """The command in `FC`, or gfortran."""
    chosen = os.environ.get("FC", "").strip() or "gfortran"
    try:
        command = [chosen] if shutil.which(chosen) else shlex.split(chosen)
    except ValueError:
        command = [chosen]
    path = shutil.which(command[0])
    if path is None:
        origin = ", named in FC," if os.environ.get("FC") else ""
        raise BuildError(
            f"the Fortran compiler {command[0]!r}{origin} was not found. Install it with "
            "'sudo apt-get install gfortran' (Debian, Ubuntu), 'sudo dnf install gcc-gfortran' "
            "(Fedora) or 'brew install gcc' (macOS), or name another in FC"
        )
    return [os.path.abspath(path), *command[1:]]


@lru_cache(maxsize=1)
def processor() -> str:
    """The model and instruction sets of this CPU, or the node's name where they are unknown."""
    try:
        with open("/proc/cpuinfo", encoding="utf-8") as file:
            first_core = file.read(8192).split("\n\n")[0].splitlines()
    except OSError:
        first_core = []
    telling = ("model", "cpu family", "flags", "Features", "CPU part", "cpu\t", "isa")
    return "\n".join(line for line in first_core if line.startswith(telling)) or platform.node()


def _stamp(program: str) -> tuple[int, int] | None:
    found = shutil.which(program)
    return (os.stat(found).st_size, int(os.stat(found).st_mtime)) if found else None


@lru_cache(maxsize=8)
def _true_compiler(command: tuple[str, ...], _surroundings: object) -> tuple[object, ...]:
    """`FC` may be a wrapper such as ccache or mpif90, so the compiler behind it is asked who it is."""

    def answer(question: str) -> str:
        try:
            done = subprocess.run(
                [*command, question], stdin=subprocess.DEVNULL, capture_output=True, timeout=60, check=False
            )
        except (OSError, subprocess.TimeoutExpired):  # the build will say what is wrong
            return ""
        return done.stdout.decode(errors="replace").strip()

    return answer("--version"), _stamp(answer("-print-prog-name=f951"))


def identity() -> str:
    """All that the binary depends on, besides its sources."""
    import f90wrap

    command = fortran_compiler()
    stamps = tuple(map(_stamp, command))
    native = build_kind() == "native" or "native" in os.environ.get("FFLAGS", "")
    parts = (
        (command, stamps, _true_compiler(tuple(command), (stamps, os.environ.get("PATH")))),
        [os.environ.get(name) for name in FLAG_VARIABLES],
        (build_kind(), processor() if native else ""),
        (platform.machine(), platform.libc_ver(), EXTENSION_SUFFIX),
        (np.__version__, f90wrap.__version__),
    )
    return repr(parts)


def run_meson(*arguments: str, folder: Path) -> None:
    # By module and by path, so that the environment need not be activated.
    _run([sys.executable, "-m", "mesonbuild.mesonmain", *arguments], folder)


def _ninja() -> str:
    import ninja

    return shutil.which("ninja", path=ninja.BIN_DIR) or "ninja"


def _run(command: list[str], folder: Path) -> None:
    environment = os.environ | {"FC": shlex.join(fortran_compiler()), "NINJA": _ninja()}
    try:
        done = subprocess.run(
            command,
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            check=False,
        )
    except OSError as error:
        raise BuildError(f"cannot run {command[0]}: {error.strerror}; reinstall kmcgen") from None
    if done.returncode:
        raise BuildError(
            f"the build failed; 'kmcgen doctor' checks the tools. They said:\n"
            f"{_last_words(done.stdout, folder)}"
        )


def _last_words(output: bytes, folder: Path) -> str:
    lines = output.decode(errors="replace").splitlines()[-40:]
    log = folder / "build" / "meson-logs" / "meson-log.txt"
    # When meson's own test of the compiler fails, only its log holds what the compiler said.
    if log.is_file() and not (folder / "build" / "build.ninja").exists():
        lines = [*log.read_text(errors="replace").splitlines()[-30:]]
    return "\n".join(line[:400] for line in lines if line.strip())


def compile_extension(folder: Path, name: str) -> list[Path]:
    """Build the sources in `folder`; return the extension module and its Python wrapper."""
    options = {
        "kind": build_kind(),
        "extension": name,
        "python": sys.executable,
        "python_include": sysconfig.get_path("include"),
        "numpy_include": np.get_include(),
    }
    run_meson("setup", "build", *(f"-D{key}={value}" for key, value in options.items()), folder=folder)
    _run([_ninja(), "-C", "build"], folder)
    return [folder / "build" / f"_{name}.so", folder / "build" / f"{name}.py"]
