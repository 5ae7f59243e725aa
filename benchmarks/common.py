"""What the benchmark scripts share."""

import itertools
import os
import platform
import subprocess
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import kmcgen
from kmcgen.compiler.toolchain import fortran_compiler

SHARED = Path(os.environ.get("KMCGEN_SHARED", Path(__file__).resolve().parents[2] / "shared"))


def machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    cpu = next((line.split(":")[1].strip() for line in lines if "model name" in line), platform.machine())
    version = subprocess.run([*fortran_compiler(), "-dumpfullversion"], capture_output=True, text=True)
    tools = f"gfortran {version.stdout.strip()}, Python {platform.python_version()}"
    return f"{cpu}, {os.cpu_count()} cores, {tools}"


def many_processes(count: int) -> kmcgen.Model:
    """Single-site changes that look at the same five sites, each with a rate of its own."""
    names = ["empty", "A", "B", "C", "D"]
    model = kmcgen.ModelBuilder("many", None, names[1:])
    for old, new in zip(names, names[1:] + names[:1], strict=True):
        model.step(f"turn_{old}", f"{old}@top -> {new}@top", 0.01)
    environments = list(itertools.product(names, repeat=5))
    for number in range(count - len(names)):
        centre, *around = environments[number * 1237 % len(environments)]
        rest = " + ".join(map("{}@top.({})".format, around, ("1,0", "0,1", "-1,0", "0,-1")))
        new = names[(names.index(centre) + 1 + number % 4) % 5]
        model.step(f"p{number}", f"{centre}@top + {rest} -> {new}@top + {rest}", 1 + number % 7)
    return model.build()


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
