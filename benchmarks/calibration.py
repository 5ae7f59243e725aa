"""Do the error bars hold? The share of 95% intervals that contain the true value, over many seeds.

python benchmarks/calibration.py [--seeds N] [--workers N] [CASE ...]. Every run ends by the stopping rule.
"""

import argparse
import json
import time
import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import median

import loky
import numpy as np
from common import row, table

import kmcgen

TESTS = Path(__file__).resolve().parents[1] / "tests"
Truths = dict[tuple[str, str], tuple[float, float]]  # (key of the result, name): value, and its own error


@dataclass(frozen=True)
class Case:
    model: str
    size: int | list[int]
    parameters: dict[str, float]
    truths: Truths
    options: dict[str, float] = field(default_factory=dict)
    seeds: int = 100


def solved(model: str, size: int, parameters: dict[str, float], tol: float) -> Case:
    exact = kmcgen.exact(model, size, parameters)
    truths = {
        (key, name): (x.value, 0.0) for key in ("tof", "drs") for name, x in getattr(exact, key).items()
    }
    return Case(model, size, parameters, truths, {"tol": tol})


def cases() -> dict[str, Case]:
    found = {
        "stiff_3x3": solved("stiff", 3, {"k_CO_ads": 20, "k_CO_des": 20, "k_hop": 10}, 0.01),
        "lattice_gas_3x3": solved("lattice_gas", 3, {}, 0.0012),
        "ruo2_2x2": solved("ruo2_600K", 2, {"p_CO": 20}, 0.12),
    }
    for case in json.loads((TESTS / "reference/slow_modes.json").read_text()):
        truths = {("parameters", name): (value, 0.0) for name, value in case["parameters"].items()}
        truths["tof", "product"] = (case["tof"], 0.0)
        # Two steps of monomers never converge, so its runs last as long as their budget.
        endless = {"options": {"max_steps": 5e8}, "seeds": 20} if case["model"] == "monomers.xml" else {}
        name = f"{case['model'].removesuffix('.xml')}_{'x'.join(map(str, case['size']))}"
        found[name] = Case(str(TESTS / "cases" / case["model"]), case["size"], case["set"], truths, **endless)
    for case in json.loads((TESTS / "reference/ruo2_20x20.json").read_text()):
        if case["p_CO"] == 1.8:
            truths = {("drs", name): tuple(value) for name, value in case["drs"].items()}
            truths["tof", "CO_oxidation"] = tuple(case["tof"])
            found["ruo2_critical"] = Case("ruo2_600K", 20, {"p_CO": 1.8}, truths, seeds=20)
    return found


def analyse(case: Case, seed: int) -> tuple[kmcgen.SensitivityResult, float]:
    start = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        result = kmcgen.sensitivity(
            case.model, case.size, case.parameters, seed, accelerate=False, workers=1, **case.options
        )
    return result, time.process_time() - start


def misses(case: Case, result: kmcgen.SensitivityResult) -> list[float]:
    """In standard errors. A bound is meant to be too wide, so it would flatter the share, and is NaN."""
    found = [getattr(result, key)[name] for key, name in case.truths]
    return [
        np.nan if getattr(x, "method", "") == "bound" else (x.value - truth) / np.hypot(x.error, error)
        for x, (truth, error) in zip(found, case.truths.values(), strict=True)
    ]


def main() -> None:
    known = cases()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(known), help=", ".join(known))
    parser.add_argument("--seeds", type=int)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--tol", type=float)
    parser.add_argument("--max-steps", type=float)
    parser.add_argument("--method")
    parser.add_argument("--each", action="store_true", help="also print every quantity")
    given = parser.parse_args()
    header = ["case", "seeds", "median steps", "median CPU s", "converged", "intervals that hold"]
    table("Calibration", [*header, "largest mean miss, in standard errors"])
    for name in given.cases:
        options = {key: getattr(given, key) for key in ("tol", "max_steps", "method") if getattr(given, key)}
        case = replace(known[name], options=known[name].options | options)
        seeds = range(given.first_seed, given.first_seed + (given.seeds or case.seeds))
        runs = loky.get_reusable_executor(given.workers).map(analyse, [case] * len(seeds), seeds)
        results, seconds = zip(*runs, strict=True)
        missed = np.ma.masked_invalid([misses(case, result) for result in results])
        # A step that was sampled in a few runs only has no mean to speak of.
        means = np.where(missed.count(axis=0) >= len(seeds) / 2, missed.mean(axis=0).filled(0), 0)
        labels = [" ".join(key) for key in case.truths]
        row(
            name,
            len(seeds),
            f"{median(result.kmc_steps for result in results):.1e}",
            f"{median(seconds):.1f}",
            sum(result.converged for result in results),
            f"{np.mean(np.abs(missed) <= 1.96):.1%}",
            f"{means[np.abs(means).argmax()]:+.2f} ({labels[np.abs(means).argmax()]})",
        )
        for label, (key, quantity), column in zip(labels, case.truths, missed.T, strict=True):
            if given.each and column.count():
                error = median(getattr(result, key)[quantity].error for result in results)
                print(
                    f"    {label}: mean {column.mean():+.2f}, scatter {column.std():.2f}, error {error:.2g}"
                )
                if scans := [
                    r.drs_scan[quantity] for r in results if key == "drs" and quantity in r.drs_scan
                ]:
                    shared = min(len(scan.windows) for scan in scans)
                    means = np.mean([[x.value for x in scan.estimates[:shared]] for scan in scans], axis=0)
                    print("        window by window:", *(f"{mean:.3f}" for mean in means))


if __name__ == "__main__":
    main()
