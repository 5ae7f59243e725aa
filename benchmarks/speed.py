"""The list kernel's figures of docs/performance.md: python benchmarks/speed.py [SECTION ...]

The sections are kmos, samplers and scale. Rivals take turns in short slices on one core, and the
median of their ratios is reported, so that a busy machine slows both alike.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from statistics import median

from common import SHARED, cpu_seconds, machine, many_processes, row, table
from kmos_peer import BACK_ENDS, BUILD_SECONDS, Peer
from threadpoolctl import threadpool_limits

import kmcgen
from kmcgen.analysis.drivers.auto import RegressionRun
from kmcgen.analysis.drivers.campaign import Campaign
from kmcgen.analysis.estimators.cfd import doubled_conditions
from kmcgen.analysis.estimators.irf import IrfSampler
from kmcgen.analysis.estimators.moments import BlockSampler
from kmcgen.analysis.estimators.tac import TacSampler
from kmcgen.analysis.sampling.tasks import Job, PlainSampler, Sampler
from kmcgen.analysis.settings import Budget, Settings
from kmcgen.model.rates import Rates
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.trajectory import Trajectory
from kmcgen.study.execution.executors import executor_for
from kmcgen.study.execution.scheduling import run_job
from kmcgen.study.storage.journal import Journal

Timer = Callable[[], float]  # runs a slice, and gives the ns of one step
TURNS = 15
RELAX = 3_000_000
METHANATION = SHARED / "kmos-corpus" / "Methanation_JCP2017.xml"
PD100 = SHARED / "kmos-corpus" / "CO_oxidation_on_Pd100.xml"


def relaxed(conditions: Conditions, steps: int = RELAX) -> Trajectory:
    trajectory = Trajectory(conditions)
    trajectory.start(1, (0,), None)
    trajectory.batch_of_steps(steps)
    return trajectory


def timer(trajectory: Trajectory, sampler: Sampler | None = None, steps: int = 2**20) -> Timer:
    batches = (sampler or PlainSampler()).batches(trajectory, steps, {})
    next(batches)
    return lambda: cpu_seconds(lambda: next(batches)) / steps * 1e9


def take_turns(base: Timer, *others: Timer) -> tuple[list[float], list[float]]:
    """The median ns of each, and the median ratio of each to the first."""
    turns = [[one() for one in (base, *others)] for _ in range(TURNS)]
    columns = range(len(others) + 1)
    return [median(t[n] for t in turns) for n in columns], [
        median(t[n] / t[0] for t in turns) for n in columns
    ]


def shell_seconds(*arguments: object, cold: bool = False) -> float:
    with tempfile.TemporaryDirectory() as cache:
        start = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "kmcgen", *map(str, arguments)],
            env=os.environ | ({"KMCGEN_CACHE": cache} if cold else {}),
            capture_output=True,
            check=True,
        )
        return time.perf_counter() - start


def against_kmos(folder: Path, back_ends: tuple[str, ...], cores: set[int]) -> None:
    peer = Peer(folder)
    cases = [
        *(("ruo2_600K", 20, {"p_CO": p}) for p in (1, 2, 20)),
        ("ruo2_600K", 200, {"p_CO": 2}),
        ("zgb", 64, {}),
        ("lattice_gas", 32, {}),
        *([(METHANATION, 20, {})] if METHANATION.exists() else []),
    ]
    os.sched_setaffinity(0, cores)
    table("Cold builds, in seconds", ["model", "kmcgen", *(f"kmos {name}" for name in back_ends)])
    built = {}
    for name in dict.fromkeys(case[0] for case in cases):
        builds = [peer.build(kmcgen.load(name), back_end) for back_end in back_ends]
        built[name] = [path for path, _ in filter(None, builds)]
        ours = shell_seconds("run", name, "--steps", 1, cold=True)
        row(
            Path(name).stem,
            f"{ours:.1f}",
            *(f"{b[1]:.1f}" if b else f"none in {BUILD_SECONDS}" for b in builds),
        )
    if PD100.exists():
        row(
            PD100.stem,
            f"{shell_seconds('run', PD100, '--steps', 1, cold=True):.1f}",
            *["not tried"] * len(back_ends),
        )
    os.sched_setaffinity(0, {max(cores)})

    table("Nanoseconds per step", ["model", "kmcgen", "kmos, no clock", "kmos as shipped", "ratio"])
    for name, size, parameters in cases:
        model = kmcgen.load(name)
        with ExitStack() as stack:
            variants = [(path, False) for path in built[name]] + [(built[name][0], True)]
            rivals = [
                stack.enter_context(peer.timer(path, Rates(model, parameters), size, RELAX, clock=clock))
                for path, clock in variants
            ]
            ours = timer(relaxed(Conditions.of(model, size, parameters)))
            times, ratios = take_turns(ours, *(lambda rival=rival: rival(100_000) for rival in rivals))
        label = f"{model.name}, {size}x{size}" + "".join(f", {p} bar" for p in parameters.values())
        row(
            label,
            *(f"{ns:.0f}" for ns in (times[0], min(times[1:-1]), times[-1])),
            f"{min(ratios[1:-1]):.1f}",
        )


def surveyed_sampler(conditions: Conditions) -> BlockSampler:
    """With the box features that `auto` would choose."""

    def job() -> Job[BlockSampler]:
        campaign = yield from Campaign.begin(conditions, Settings(), Budget(10**9))
        return (yield from RegressionRun.begin(campaign, campaign.pilot)).sampler

    with executor_for(1) as executor:
        return run_job(job(), executor, Journal(None), lambda *_: None)


def samplers() -> None:
    table("Cost in plain steps, ruo2_600K, 20x20", ["p_CO", "regression", "tree IRF", "tree TAC", "CFD"])
    for pressure in (1, 2, 20):
        conditions = Conditions.of(kmcgen.load("ruo2_600K"), 20, {"p_CO": pressure})
        kinds = (surveyed_sampler(conditions), IrfSampler(0, 0.0, (20,)), TacSampler(0, 0.0))
        coupled = timer(relaxed(doubled_conditions(conditions, ["CO_ads_cus"])))
        _, ratios = take_turns(
            timer(relaxed(conditions)), *(timer(relaxed(conditions), k) for k in kinds), coupled
        )
        row(pressure, *(f"{ratio:.2f}" for ratio in ratios[1:]))


def peak_megabytes(*arguments: object) -> float:
    """Of the largest process. A small launcher, because a child starts with its parent's peak."""
    launcher = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], capture_output=True, check=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", launcher, sys.executable, "-m", "kmcgen", *map(str, arguments)]
    return int(subprocess.run(command, capture_output=True, check=True).stdout) * 1024 / 1e6


def lattice_sizes(name: str, parameters: dict[str, float], sizes: tuple[int, ...], steps: int) -> None:
    table(f"Lattice size, {name}", ["cells", "ns per step", "against 20x20"])
    timers = [
        timer(relaxed(Conditions.of(kmcgen.load(name), n, parameters), 3 * n * n + RELAX), steps=steps)
        for n in sizes
    ]
    for size, ns, ratio in zip(sizes, *take_turns(*timers), strict=True):
        row(f"{size}x{size}", f"{ns:.0f}", f"{ratio:.2f}")


def scale(folder: Path, cores: set[int]) -> None:
    lattice_sizes("ruo2_600K", {"p_CO": 2}, (20, 200, 1000, 2000), 2**20)
    lattice_sizes("co_oxidation_100", {}, (20, 200, 1000), 2**16)

    table(
        "Processes of the same reach, 40x40 cells",
        ["processes", "ns per step", "against 20", "cold build (s)"],
    )
    counts, builds = (20, 200, 2000), []
    os.sched_setaffinity(0, cores)
    for count in counts:
        kmcgen.save(many_processes(count), folder / "many.xml")
        builds.append(shell_seconds("run", folder / "many.xml", "--steps", 1, cold=True))
    os.sched_setaffinity(0, {max(cores)})
    timers = [timer(relaxed(Conditions.of(many_processes(n), 40, {}), 10**5), steps=2**18) for n in counts]
    for count, ns, ratio, seconds in zip(counts, *take_turns(*timers), builds, strict=True):
        row(count, f"{ns:.0f}", f"{ratio:.2f}", f"{seconds:.1f}")

    table("Start-up and memory", ["what", "figure"])
    start_up = median(shell_seconds("run", "ruo2_600K", "--steps", 1000) for _ in range(7))
    row("a cached run of 1,000 steps, from the shell", f"{start_up:.2f} s")
    small, large = (peak_megabytes("run", "ruo2_600K", "--size", n, "--steps", "2e7") for n in (20, 2000))
    row("2000x2000 cells, peak memory over that of 20x20", f"{(large - small) * 1e6 / 8e6:.0f} bytes a site")
    peak = peak_megabytes("run", "co_oxidation_100", "--size", 1000, "--steps", "1e5")
    row("co_oxidation_100 on 1000x1000 cells, peak memory", f"{peak:.0f} MB")
    for steps in ("3e7", "3e8"):
        job = ["sensitivity", "ruo2_600K", "--tol", "1e-6", "--max-steps", steps, "--workers", 1]
        row(f"peak memory of sensitivity, {steps} steps", f"{peak_megabytes(*job):.0f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", default=["kmos", "samplers", "scale"])
    parser.add_argument("--local-smart-only", action="store_true", help="skip kmos's slowly building lat_int")
    options = parser.parse_args()
    print(machine())
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        if "kmos" in options.sections:
            against_kmos(Path(folder), BACK_ENDS[:1] if options.local_smart_only else BACK_ENDS, cores)
        if "samplers" in options.sections:
            samplers()
        if "scale" in options.sections:
            scale(Path(folder), cores)


if __name__ == "__main__":
    main()
