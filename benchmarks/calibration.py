"""Do the error bars hold? The share of 95% intervals that contain the exact value, over many seeds.

python benchmarks/calibration.py [SEEDS]. Every run ends by the stopping rule, at its tolerance.
"""

import sys
from statistics import median

import loky
import numpy as np
from common import row, table

import kmcgen

CASES = [
    ("stiff", 3, {"k_CO_ads": 20, "k_CO_des": 20, "k_hop": 10}, 0.01),
    ("lattice_gas", 3, {}, 0.0012),
    ("ruo2_600K", 2, {"p_CO": 20}, 0.12),
]


def analyse(case: tuple, seed: int) -> kmcgen.SensitivityResult:
    model, size, parameters, tol = case
    return kmcgen.sensitivity(model, size, parameters, seed, tol=tol, workers=1)


def main() -> None:
    seeds = range(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
    header = ["case", "tol", "median steps", "converged", "DRS", "lowest step", "TOF", "DRS given as bounds"]
    table(f"Intervals that hold the exact value, {len(seeds)} seeds", header)
    for case in CASES:
        exact = kmcgen.exact(*case[:3])
        results = list(loky.get_reusable_executor().map(analyse, [case] * len(seeds), seeds))

        def holds(found: kmcgen.Estimate, truth: kmcgen.Estimate) -> bool:
            return abs(found.value - truth.value) <= 1.96 * found.error

        held = np.array([[holds(r.drs[step], truth) for step, truth in exact.drs.items()] for r in results])
        # A bound is meant to be too wide, so it would flatter the share.
        sampled = np.array([[drs.method != "bound" for drs in r.drs.values()] for r in results])
        always = sampled.all(axis=0)
        row(
            f"{case[0]}, {case[1]}x{case[1]}",
            case[3],
            f"{median(r.kmc_steps for r in results):.1e}",
            sum(r.converged for r in results),
            f"{held[sampled].mean():.1%}",
            f"{held[:, always].mean(axis=0).min():.0%}",
            f"{np.mean([holds(r.tof[r.observable], exact.tof[r.observable]) for r in results]):.0%}",
            f"{held[~sampled].mean():.1%}" if not sampled.all() else "none",
        )


if __name__ == "__main__":
    main()
