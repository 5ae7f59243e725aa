"""CPU time to --tol 0.1 on ruo2_600K: auto, the paper's stages, and plain finite differences.

python benchmarks/methods.py [P_CO ...]. A figure marked ~ is extrapolated from a measured variance.
"""

import math
import sys
import time
import warnings

from common import machine, row, table

import kmcgen

TOL = 0.1
PAPER_BUDGET = 1.5e9
H = 0.01  # the paper's, and the smallest step that keeps a DRS of 18 linear


def timed(pressure: float, **options: object) -> tuple[kmcgen.SensitivityResult, float]:
    start = time.process_time()
    result = kmcgen.sensitivity(
        "ruo2_600K", 20, {"p_CO": pressure}, tol=TOL, accelerate=False, workers=1, **options
    )
    return result, time.process_time() - start


def paper(pressure: float) -> str:
    result, seconds = timed(pressure, method="paper", max_steps=PAPER_BUDGET)
    if result.converged:
        return f"{seconds:.0f}"
    excess = [
        (drs.error / (TOL * max(1, abs(drs.value)))) ** 2 for drs in result.drs.values() if not drs.converged
    ]
    if not excess or not all(map(math.isfinite, excess)) or max(excess) <= 1:
        return f"over {seconds:.0f} ({result.verdict})"
    return f"~{seconds * max(1, sum(excess) / len(excess)):.0f} ({result.verdict} at {seconds:.0f})"


def finite_differences(auto: kmcgen.SensitivityResult, seconds: float, h: float) -> float:
    """Two independent runs for each step, each until (error of ln TOF) / (h sqrt 2) meets the tolerance."""
    tof = auto.tof[auto.observable]
    variance_seconds = (tof.error / tof.value) ** 2 * seconds * 3 / 4  # without the relaxation
    return sum(variance_seconds / (h * TOL * max(1, abs(drs.value))) ** 2 for drs in auto.drs.values())


def main() -> None:
    warnings.simplefilter("ignore", kmcgen.KmcgenWarning)
    print(machine())
    kmcgen.sample_cfd(kmcgen.Simulation("ruo2_600K"), 1e4, "CO_ads_cus")  # builds are not timed
    header = ["p_CO", "auto, steps", "auto", "paper", "differences, h = 0.01", "differences, h = 0.1"]
    table("CPU seconds to --tol 0.1", header)
    for pressure in map(float, sys.argv[1:] or (1, 1.8, 3, 20)):
        auto, seconds = timed(pressure)
        assert auto.converged
        differences = (f"~{finite_differences(auto, seconds, h):.2g}" for h in (H, 0.1))
        row(f"{pressure:g}", f"{auto.kmc_steps:.1e}", f"{seconds:.1f}", paper(pressure), *differences)


if __name__ == "__main__":
    main()
