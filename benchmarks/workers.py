"""Wall time of a 16-point sweep with one worker and with two: python benchmarks/workers.py"""

import time

import xarray as xr
from common import machine, row, table

import kmcgen


def main() -> None:
    print(machine())
    kmcgen.Simulation("ruo2_600K")  # the build is not timed
    table(
        "ruo2_600K, 16 pressures from 2.5 to 10 bar, up to 3e7 steps each", ["workers", "seconds", "speed-up"]
    )
    seconds, results = {}, {}
    for workers in (1, 2):
        start = time.perf_counter()
        results[workers] = kmcgen.sweep(
            "ruo2_600K", {"p_CO": "log:2.5:10:16"}, max_steps=3e7, workers=workers
        )
        seconds[workers] = time.perf_counter() - start
        row(workers, f"{seconds[workers]:.1f}", f"{seconds[1] / seconds[workers]:.2f}")
    xr.testing.assert_identical(results[1], results[2])


if __name__ == "__main__":
    main()
