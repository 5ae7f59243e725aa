"""Redraw each kind of figure of Hoffmann, Engelmann and Matera (2017), arXiv:1611.07554.

f_O2 = 4 puts the TOF's maximum where the paper has it. That its authors used this factor is a guess.
Run again after an interruption, and it resumes.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import kmcgen

PRESSURES = [0.05, 0.1, 0.2, 0.5, 1, 2, 3, 3.5, 4, 4.5, 5, 6, 8, 12, 20, 50]
FACTOR = {"f_O2": 4}
SHOWN = ["CO_ads_cus", "CO_des_cus", "O2_ads_cus_cus", "COcus_Ocus"]


def relaxed(pressure: float, steps: float) -> kmcgen.Simulation:
    simulation = kmcgen.Simulation("ruo2_600K", 20, {"p_CO": pressure, **FACTOR})
    simulation.run(steps / 2)
    return simulation


def columns(estimates: tuple[kmcgen.Estimate, ...]) -> np.ndarray:
    return np.array([(estimate.value, estimate.error) for estimate in estimates]).T


def window_figure(steps: float) -> Figure:
    """The TAC, and the IRF with its error and its cost, against M at 1 bar."""
    simulation = relaxed(1, steps)
    tac = kmcgen.sample_tac(simulation, steps)
    windows = tac.scan.windows[::2]
    irf = kmcgen.sample_irf(simulation, steps, windows)
    costs = []
    for run in [lambda: simulation.run(steps / 5)] + [
        lambda window=window: kmcgen.sample_irf(simulation, steps / 5, [window]) for window in windows
    ]:
        start, first = time.process_time(), simulation.kmc_steps
        run()
        costs.append((time.process_time() - start) / (simulation.kmc_steps - first))

    figure = Figure(figsize=(9, 6), layout="constrained")
    (top, values), (cost, errors) = figure.subplots(2, 2, sharex=True)
    top.errorbar(tac.scan.windows, *columns(tac.scan.estimates), fmt="k.-")
    cost.plot(windows, np.array(costs[1:]) / costs[0], "k.-")
    for step in SHOWN:
        value, error = columns(irf[step].estimates)
        values.errorbar(windows, value, error, fmt=".-", label=step)
        errors.plot(windows, error, ".-")
    error = columns(irf[SHOWN[0]].estimates)[1]
    errors.plot(windows, error[-1] * np.sqrt(np.array(windows) / windows[-1]), "k:", label="root of M")
    top.set_xscale("log", base=2)
    top.set(ylabel="TAC (1/s)")
    values.set(ylabel="DRS by the IRF")
    cost.set(xlabel="window M", ylabel="cost of the IRF in plain steps", ylim=(0, None))
    errors.set(xlabel="window M", ylabel="standard error", yscale="log")
    values.legend(fontsize="small")
    errors.legend(fontsize="small")
    slope = np.polyfit(np.log(windows[-4:]), np.log(error[-4:]), 1)[0]
    print(f"at 1 bar the TAC's plateau is at M = {tac.window}, and the IRF's error grows as M^{slope:.2f}")
    return figure


def screening_figure(results: xr.Dataset, steps: float) -> Figure:
    """The share of steps that survive screening, the TAC's window, and the errors reached."""
    pressures = results["p_CO"].values
    windows = [kmcgen.sample_tac(relaxed(p, steps), steps).window or np.nan for p in pressures]
    kept = (results["drs_bound"] > 0.02).mean("step").values
    figure = Figure(figsize=(7, 7), layout="constrained")
    share, window, errors = figure.subplots(3, sharex=True)
    share.plot(pressures, kept, "k.-")
    share.set(ylabel="steps with a bound above 0.02", ylim=(0, 1), xscale="log")
    window.plot(pressures, windows, "k.-")
    window.set_yscale("log", base=2)
    window.set(ylabel="M of the TAC's plateau")
    for step in SHOWN:
        errors.plot(pressures, results["drs_error"].sel(step=step), ".-", label=step)
    errors.set(xlabel="p_CO (bar)", ylabel="standard error of the DRS", yscale="log")
    errors.legend(fontsize="small")
    for pressure, fraction, size in zip(pressures, kept, windows, strict=True):
        plateau = "no plateau" if np.isnan(size) else f"M = 2^{np.log2(size):.0f}"
        print(f"{pressure:5g} bar: {1 - fraction:.0%} of the steps screened out, {plateau}")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", default="paper", type=Path)
    parser.add_argument("--quick", action="store_true", help="three pressures and short runs")
    options = parser.parse_args()
    options.folder.mkdir(exist_ok=True)
    pressures, steps = ([0.1, 1, 8], 2e6) if options.quick else (PRESSURES, 1e8)

    results = kmcgen.sweep(
        "ruo2_600K",
        {"p_CO": pressures},
        20,
        FACTOR,
        tol=0.1 if options.quick else 0.05,
        max_steps=12 * steps,
        output=options.folder / "sweep.nc",
        progress=True,
    )
    page = kmcgen.report(results, options.folder, at={"p_CO": 1})
    window_figure(steps).savefig(options.folder / "paper_windows.png", dpi=120)
    screening_figure(results, steps / 2).savefig(options.folder / "paper_screening.png", dpi=120)
    print(f"the TOF is largest at {float(results['tof'].isel(observable=0).idxmax()):g} bar; see {page}")


if __name__ == "__main__":
    main()
