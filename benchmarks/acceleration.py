"""Figures of docs/stiff.md: python benchmarks/acceleration.py [SECTION ...]

The sections are gain and reforming, which needs the corpora.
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

REFORMING = [SHARED / "zacros-corpus" / name for name in ("drm_hfc", "drm_pt_hfc")]


def timed(work: Callable[..., kmcgen.SensitivityResult], *arguments: object, **options: object) -> tuple:
    start = time.perf_counter()
    return work(*arguments, **options), time.perf_counter() - start


def gain() -> None:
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


def _largest(result: kmcgen.SensitivityResult) -> str:
    return ", ".join(f"{name} {result.drc[name]}" for name in leaders(result))


def reforming() -> None:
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


if __name__ == "__main__":
    sections = {section.__name__: section for section in (gain, reforming)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", default=list(sections))
    warnings.simplefilter("ignore", kmcgen.KmcgenWarning)
    print(machine())
    for name in parser.parse_args().sections:
        sections[name]()
