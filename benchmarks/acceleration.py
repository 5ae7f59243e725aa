"""The figures of docs/stiff.md: python benchmarks/acceleration.py [SECTION ...] [--seeds N] [--max-steps N]

The sections are gain, syngas, large, reforming and methanation. The last two need the corpora.
"""

import argparse
import json
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from common import SHARED, machine, row, table
from leading_drcs import by_differences, leaders

import kmcgen
from kmcgen.analysis.settings import Settings

SYNGAS = Path(__file__).parent.parent / "tests" / "cases" / "syngas.py"
REFORMING = [SHARED / "zacros-corpus" / name for name in ("drm_hfc", "drm_pt_hfc")]


def timed(work: Callable[..., kmcgen.SensitivityResult], *arguments: object, **options: object) -> tuple:
    start = time.perf_counter()
    return work(*arguments, **options), time.perf_counter() - start


def gain(_: argparse.Namespace) -> None:
    kmcgen.Simulation("stiff", 3)  # the build is not timed
    header = ["hops (1/s)", "TOF", "exact", "accelerated (s)", "plain (s)", "gain"]
    table("stiff, 3x3 cells; plain times are extrapolated to the same error", header)
    for hop in (1e5, 1e7, 1e9):
        parameters = {"k_hop": hop, "k_CO_ads": hop / 100, "k_CO_des": hop / 100}
        exact = kmcgen.exact("stiff", 3, parameters)
        fast, seconds = timed(kmcgen.sensitivity, "stiff", 3, parameters, accelerate=True, workers=1)
        seconds_per_step = timed(kmcgen.run, "stiff", 3, parameters, steps=1e7, relax=0)[1] / 1e7
        # The variance of a time average over T seconds is c_R / T. Both factors are exact here.
        tof = fast.tof["CO_oxidation"]
        simulated = exact.tac.value / (9 * tof.error) ** 2
        plain = simulated * 9 * sum(rate.value for rate in exact.step_rates.values()) * seconds_per_step
        row(
            f"{hop:.0e}",
            tof,
            exact.tof["CO_oxidation"],
            f"{seconds:.1f}",
            f"{plain:.2g}",
            f"{plain / seconds:.2g}",
        )


def _responses(result: kmcgen.SensitivityResult) -> list:
    return [result, *result.other_tofs.values()]


def _summary(result: kmcgen.SensitivityResult) -> list[str]:
    largest = max(drc.error for response in _responses(result) for drc in response.drc.values())
    return [result.verdict, f"{result.kmc_steps:.1e}", *map(str, result.tof.values()), f"{largest:.2f}"]


def syngas(options: argparse.Namespace) -> None:
    header = [
        "T",
        "seed",
        "verdict",
        "steps",
        "CH3OH",
        "CH4",
        "largest DRC error",
        "misses of the TOFs",
        "worst DRC miss",
    ]
    table("syngas, 2x2 cells; misses are in standard errors", header)
    for temperature in options.temperatures:
        exact, misses = kmcgen.exact(SYNGAS, 2, {"T": temperature}), []
        row(temperature, "exact", "", "", *exact.tof.values(), "", "", "")
        for seed in range(1, options.seeds + 1):
            result = kmcgen.sensitivity(
                SYNGAS, 2, {"T": temperature}, seed, accelerate=True, max_steps=options.max_steps
            )
            tofs = [(tof.value - exact.tof[name].value) / tof.error for name, tof in result.tof.items()]
            drcs = [
                (drc.value - truth.drc[name].value) / max(drc.error, 1e-9)
                for response, truth in zip(_responses(result), _responses(exact), strict=True)
                for name, drc in response.drc.items()
            ]
            misses += tofs + drcs
            row(
                temperature,
                seed,
                *_summary(result),
                ", ".join(f"{z:+.1f}" for z in tofs),
                f"{np.abs(drcs).max():.1f}",
            )
        row(temperature, f"{np.mean(np.abs(misses) < 1.96):.1%} of the 95% intervals hold", *[""] * 7)


def large(options: argparse.Namespace) -> None:
    table("syngas, 10x10 cells", ["verdict", "steps", "CH3OH", "CH4", "largest DRC error", "seconds"])
    result, seconds = timed(kmcgen.sensitivity, SYNGAS, 10, accelerate=True, max_steps=options.max_steps)
    row(*_summary(result), f"{seconds:.0f}")


def _largest(result: kmcgen.SensitivityResult) -> str:
    return ", ".join(f"{name} {result.drc[name]}" for name in leaders(result))


def reforming(_: argparse.Namespace) -> None:
    steady = json.loads((SHARED / "reference" / "zacros_steady.json").read_text())["cases"]
    table("Dry reforming; rates are of the whole lattice", ["model", "command", "seconds", "steps", "result"])
    for folder in REFORMING:
        wanted = steady[folder.name]["best"]["gas_production_per_s"]
        cells = np.prod(kmcgen.Simulation(folder).size)
        run, seconds = timed(kmcgen.run, folder, steps=2e6, max_steps=6e7)
        rates = (
            f"{gas} {kmcgen.Estimate(cells * run.tof[gas].value, cells * run.tof[gas].error)} "
            f"(reference {value:.0f} ± {error:.0f})"
            for gas, (value, error) in wanted.items()
            if value
        )
        row(folder.name, "run", f"{seconds:.0f}", "", ", ".join(rates))
        result, seconds = timed(kmcgen.sensitivity, folder, tof="CO")
        row(
            folder.name,
            "sensitivity",
            f"{seconds:.0f}",
            f"{result.kmc_steps:.1e}",
            f"{result.verdict}, to {max(drc.error for drc in result.drc.values()):.2f}: {_largest(result)}",
        )
        _check_by_differences(folder, result)


def _check_by_differences(folder: Path, result: kmcgen.SensitivityResult) -> None:
    names = leaders(result)
    found, seconds = timed(by_differences, folder, Settings("CO", accelerate=True, bias_bound=0.03), names)
    both = (f"{name} {own} against {result.drc[name]}" for name, own in zip(names, found, strict=True))
    row(folder.name, "differences", f"{seconds:.0f}", "", ", ".join(both))


def methanation(options: argparse.Namespace) -> None:
    table("Methanation_JCP2017", ["verdict", "steps", "seconds", "TOFs", "in control"])
    model = SHARED / "kmos-corpus" / "Methanation_JCP2017.xml"
    result, seconds = timed(kmcgen.sensitivity, model, accelerate=True, max_steps=options.methanation_steps)
    tofs = ", ".join(f"{name} {tof}" for name, tof in result.tof.items())
    row(result.verdict, f"{result.kmc_steps:.1e}", f"{seconds:.0f}", tofs, _largest(result))
    largest = max(drs.error or 0 for drs in result.drs.values())
    print(f"\nbias {result.acceleration.bias}; largest DRS error {largest:.2f}", *result.notes, sep="\n")


if __name__ == "__main__":
    sections = {section.__name__: section for section in (gain, syngas, large, reforming, methanation)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", default=list(sections))
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--temperatures", type=float, nargs="+", default=[500, 560])
    parser.add_argument("--methanation-steps", type=float, default=1.4e10)
    parser.add_argument("--max-steps", type=float, default=3e9, help="of each syngas run")
    warnings.simplefilter("ignore", kmcgen.KmcgenWarning)
    print(machine())
    arguments = parser.parse_args()
    for name in arguments.sections:
        sections[name](arguments)
