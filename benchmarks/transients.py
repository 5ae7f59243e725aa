"""Transients against exact answers, on all cores.

python benchmarks/transients.py spectrum [--seeds N]   a TPD with real hops, and how often its intervals hold
python benchmarks/transients.py slopes [--seeds N]     its sensitivities
python benchmarks/transients.py voltammogram           the Langmuir peak of a Volmer step, plain and slowed
python benchmarks/transients.py overhead               a run of a thousand events
"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from common import machine, row, table

import kmcgen

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
import tpd_chain

HEADINGS = [
    "curve",
    "seeds",
    "seconds, median",
    "longest",
    "largest error",
    "worst miss",
    "intervals that hold",
]
VISIBLE = 1e-3  # of a curve's height


def timed(seeds: int, model: object, **options: object) -> tuple[list[kmcgen.TransientResult], list[float]]:
    kmcgen.Simulation(model)  # the build is not timed
    runs, seconds = [], []
    for seed in range(1, seeds + 1):
        began = time.perf_counter()
        runs.append(kmcgen.transient(model, seed=seed, **options))
        seconds.append(time.perf_counter() - began)
    return runs, seconds


def judge(
    name: str, curves: list[tuple[kmcgen.Estimate, ...]], truth: np.ndarray, seconds: list[float]
) -> None:
    """Errors and misses are shares of the curve's height, and the largest of all seeds."""
    values, errors = np.array([[(own.value, own.error) for own in curve] for curve in curves]).T
    misses, height = np.abs(values.T - truth), np.abs(truth).max()
    holds, is_visible = misses <= 1.96 * errors.T + 1e-11, np.abs(truth) > VISIBLE * height
    shares = f"{holds.mean():.1%}; {holds[:, is_visible].mean():.1%} of the visible"
    times = f"{np.median(seconds):.1f}", f"{max(seconds):.1f}"
    row(name, len(curves), *times, f"{errors.max() / height:.1%}", f"{misses.max() / height:.1%}", shares)


def spectrum(seeds: int | None) -> None:
    runs, seconds = timed(seeds or 30, tpd_chain.model(), **tpd_chain.RUN)
    table("TPD from a chain of 2000 sites", HEADINGS)
    judge("TOF", [run.tof["CO"] for run in runs], tpd_chain.spectrum(), seconds)
    judge(
        "coverage",
        [run.coverage["CO@top"] for run in runs],
        tpd_chain.coverage(np.array(runs[0].times)),
        seconds,
    )
    print("last separations:", sorted(run.acceleration.separations[-1] for run in runs))


def slopes(seeds: int | None) -> None:
    runs, seconds = timed(seeds or 1, tpd_chain.model(), **tpd_chain.RUN, sensitivities=True)
    table("Its slopes", HEADINGS)
    for name in ("E_des", "eps"):
        judge(name, [run.slopes["CO"][name] for run in runs], tpd_chain.slopes(name), seconds)


def voltammogram(seeds: int | None) -> None:
    table("A Volmer step on 12x12 sites, at 0.1 V/s", HEADINGS)
    for barrier in (0.6, 0.2):
        model = kmcgen.ModelBuilder("volmer", kmcgen.Lattice.hexagonal(2.77), size=12)
        model.parameters(T=298, U=0.5)
        model.adsorbate("H", -0.25)
        model.reaction("volmer", "H+ + e- -> H@top", barrier=barrier)
        runs, seconds = timed(seeds or 10, model, time=5, points=20, program={"U": "0.5-0.1*t"})
        held = 1 / (1 + np.exp(np.linspace(0.25, -0.25, 21) / (tpd_chain.BOLTZMANN * 298)))
        judge(f"barrier {barrier} eV", [run.tof["e-"] for run in runs], -np.diff(held) / 0.25, seconds)
        charges = [-0.25 * sum(own.value for own in run.tof["e-"]) for run in runs]
        row(f"its charge: {min(charges):.4f} to {max(charges):.4f}", *[""] * (len(HEADINGS) - 1))


def overhead(_seeds: int | None) -> None:
    table("A ramp of 200 K with few events", ["events", "seconds"])
    kmcgen.Simulation(model := tpd_chain.model(70))
    for eps in (0.07, 0.08, 0.09):  # so that no rates are known from the run before
        began = time.perf_counter()
        run = kmcgen.transient(
            model, None, {"eps": eps}, scale={"hop": 0}, time=100, program={"T": "300+2*t"}
        )
        row(run.kmc_steps, f"{time.perf_counter() - began:.2f}")


if __name__ == "__main__":
    sections = {own.__name__: own for own in (spectrum, slopes, voltammogram, overhead)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("section", choices=sections)
    parser.add_argument("--seeds", type=int)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", kmcgen.KmcgenWarning)
    print(machine())
    sections[arguments.section](arguments.seeds)
