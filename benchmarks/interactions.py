"""The field kernel's figures in docs/performance.md: python benchmarks/interactions.py [SECTION ...]

The sections are choice, scale, sensitivity and kmos. The model is one adsorbate on a hexagonal lattice,
with hops that are ten times as fast as adsorption and desorption.
"""

import argparse
import tempfile
import time
from dataclasses import replace
from itertools import product
from math import prod
from pathlib import Path

import kmos_peer
from common import cpu_seconds, machine, row, table
from speed import Timer, peak_megabytes, relaxed, take_turns, timer
from threadpoolctl import threadpool_limits

import kmcgen
from kmcgen.model.bystanders import require_bystanders
from kmcgen.model.core import Condition
from kmcgen.model.otf import counter_name
from kmcgen.model.patterns import patterns
from kmcgen.model.rates import Rates
from kmcgen.runtime.conditions import Conditions

SLICE = 2**16


def adsorbates(shells: int, names: str = "A", *, hops: bool = True, square: bool = False) -> kmcgen.Model:
    lattice = kmcgen.Lattice.square() if square else kmcgen.Lattice.hexagonal(2.8, {"top": (0, 0)})
    model = kmcgen.ModelBuilder("gas", lattice, list(names))
    for number, x in enumerate(names):
        model.step(f"{x}_on", f"-> {x}@top", 1)
        model.step(f"{x}_off", f"{x}@top ->", 1, tof="out")
        if hops:
            model.step(f"{x}_hop", f"{x}@top + empty@top -> empty@top + {x}@top", 10, shell=1)
        for y, shell in product(names[number:], range(1, shells + 1)):
            model.interaction(f"{x}@top + {y}@top", 1 / shell**2, shell=shell, unit="kT")
    return model.build()


def stepper(model: kmcgen.Model, size: int = 20, kernel: str = "") -> Timer:
    return timer(relaxed(Conditions.of(model, size, {}, kernel), 10 * size * size + 10**5), steps=SLICE)


def choice() -> None:
    table("Nanoseconds per step, 20x20", ["model", "environments", "list", "field", "field / list", "chosen"])
    for label, model in {
        "square, 1 shell, hops": adsorbates(1, square=True),
        "hexagonal, 1 shell, hops": adsorbates(1),
        "hexagonal, 3 shells": adsorbates(3, hops=False),
        "square, 2 shells, hops": adsorbates(2, square=True),
        "square, 1 shell, hops, 2 adsorbates": adsorbates(1, "AB", square=True),
        "hexagonal, 2 shells, hops": adsorbates(2),
    }.items():
        tabulated = patterns(require_bystanders(model, "tables"))
        environments = max(prod(len(sites) + 1 for _, sites in pattern.counters) for pattern in tabulated)
        times, ratios = take_turns(stepper(model, kernel="list"), stepper(model, kernel="field"))
        chosen = Conditions.of(model, 20, {}).kernel
        row(label, environments, *(f"{ns:.0f}" for ns in times), f"{ratios[1]:.2f}", chosen)


def scale() -> None:
    table("Lattice size, two shells", ["cells", "ns per step", "against 20x20"])
    sizes = (20, 200)
    for size, ns, ratio in zip(sizes, *take_turns(*(stepper(adsorbates(2), n) for n in sizes)), strict=True):
        row(f"{size}x{size}", f"{ns:.0f}", f"{ratio:.2f}")


def sensitivity(folder: Path) -> None:
    table("Sensitivity with its analysis, two shells", ["kMC steps", "in plain steps", "peak memory (MB)"])
    model, results = adsorbates(2), []
    plain = stepper(model)
    before = [plain() for _ in range(10)]
    seconds = cpu_seconds(
        lambda: results.append(kmcgen.sensitivity(model, 20, tol=1e-6, max_steps=2e7, workers=1))
    )
    ns = sum(before + [plain() for _ in range(10)]) / 20
    kmcgen.save(model, folder / "gas.xml")
    peak = peak_megabytes(
        "sensitivity", folder / "gas.xml", "--tol", 1e-6, "--max-steps", 1e7, "--workers", 1
    )
    row(f"{results[0].kmc_steps:.1e}", f"{seconds * 1e9 / results[0].kmc_steps / ns:.2f}", f"{peak:.0f}")


def enumerated(model: kmcgen.Model) -> kmcgen.Model:
    """One process for each arrangement of neighbours, as kmos's lat_int wants them."""
    tabulated, rates, processes = require_bystanders(model, "kmos"), Rates(model), []
    for process in tabulated.active:
        coords = sorted({bystander.coord for bystander in process.bystanders})
        for number, held in enumerate(product(model.species_names, repeat=len(coords))):
            counters: dict[str, int] = {}
            for bystander in process.bystanders:
                name = counter_name(bystander.species[0], bystander.flags[0])
                counters[name] = counters.get(name, 0) + (
                    held[coords.index(bystander.coord)] in bystander.species
                )
            around = tuple(Condition(coord, (species,)) for coord, species in zip(coords, held, strict=True))
            processes.append(
                replace(
                    process,
                    name=f"{process.name}_{number}",
                    rate=repr(rates.rate(process, counters)),
                    conditions=process.conditions + around,
                    bystanders=(),
                    otf_rate=None,
                )
            )
    return replace(tabulated, processes=tuple(processes))


def against_kmos(folder: Path) -> None:
    """With hops, two shells would need millions of processes, so they are not tried."""
    peer = kmos_peer.Peer(folder)
    table(
        "Against kmos lat_int, 20x20",
        ["model", "processes", "its build (s)", "kmos ns", "kmcgen ns", "ratio"],
    )
    for label, model in {
        "1 shell": adsorbates(1, hops=False),
        "1 shell, hops": adsorbates(1),
        "2 shells": adsorbates(2, hops=False),
    }.items():
        written = replace(enumerated(model), name=f"gas{len(model.active)}_{len(model.clusters)}")
        start, built = time.perf_counter(), peer.build(written, "lat_int")
        if built is None:
            row(label, len(written.active), f"none in {time.perf_counter() - start:.0f}", "", "", "")
            continue
        with peer.timer(built[0], Rates(written), 20, 10**5, clock=False) as rival:
            times, ratios = take_turns(stepper(model), lambda rival=rival: rival(20_000))
        row(
            label,
            len(written.active),
            f"{built[1]:.0f}",
            f"{times[1]:.0f}",
            f"{times[0]:.0f}",
            f"{ratios[1]:.1f}",
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", default=["choice", "scale", "sensitivity", "kmos"])
    print(machine())
    with tempfile.TemporaryDirectory() as name, threadpool_limits(1):
        folder = Path(name)
        sections = {
            "choice": choice,
            "scale": scale,
            "sensitivity": lambda: sensitivity(folder),
            "kmos": lambda: against_kmos(folder),
        }
        for section in parser.parse_args().sections:
            sections[section]()


if __name__ == "__main__":
    main()
