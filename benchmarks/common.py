"""What the benchmark scripts share."""

import os
import platform
import subprocess
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from kmcgen.compiler.toolchain import fortran_compiler

SHARED = Path(os.environ.get("KMCGEN_SHARED", Path(__file__).resolve().parents[2] / "shared"))


def machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    cpu = next((line.split(":")[1].strip() for line in lines if "model name" in line), platform.machine())
    version = subprocess.run([*fortran_compiler(), "-dumpfullversion"], capture_output=True, text=True)
    tools = f"gfortran {version.stdout.strip()}, Python {platform.python_version()}"
    return f"{cpu}, {os.cpu_count()} cores, {tools}"


def cpu_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def table(title: str, header: Sequence[str]) -> None:
    print(f"\n{title}\n")
    row(*header)
    print("|" + "---|" * len(header))
