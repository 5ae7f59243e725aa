"""A 16-point sweep with one worker and with two, and its disk space: python benchmarks/workers.py"""

import tempfile
import time
from pathlib import Path

import xarray as xr
from common import machine, row, table

import kmcgen


def sweeps() -> None:
    kmcgen.Simulation("ruo2_600K")  # the build is not timed
    table(
        "ruo2_600K, 16 pressures from 2.5 to 10 bar, up to 2e8 steps each",
        ["workers", "seconds", "speed-up", "work folder, MB"],
    )
    seconds, results = {}, {}
    for workers in (1, 2):
        with tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            results[workers] = kmcgen.sweep(
                "ruo2_600K",
                {"p_CO": "log:2.5:10:16"},
                max_steps=2e8,
                tol=0.05,
                workers=workers,
                output=Path(folder, "s.nc"),
            )
            seconds[workers] = time.perf_counter() - start
            size = sum(file.stat().st_size for file in Path(folder, "s.nc.work").rglob("*.npz"))
        row(workers, f"{seconds[workers]:.1f}", f"{seconds[1] / seconds[workers]:.2f}", f"{size / 1e6:.0f}")
    xr.testing.assert_identical(results[1], results[2])


if __name__ == "__main__":
    print(machine())
    sweeps()
