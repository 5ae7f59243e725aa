"""The figures of docs/performance.md for Zacros models: python benchmarks/zacros.py [SECTION ...]

The sections are events, builds, control and slope. They need the Zacros corpus.
"""

import argparse
import json
import math
import shutil
import tempfile
import warnings
from functools import partial
from pathlib import Path

import kmos_peer
import loky
import numpy as np
from common import SHARED, machine, row, table
from leading_drcs import by_differences, leaders
from speed import relaxed, shell_seconds, take_turns, timer
from threadpoolctl import threadpool_limits

import kmcgen
from kmcgen.analysis.settings import Settings
from kmcgen.model.rates import Rates
from kmcgen.runtime.conditions import Conditions

CORPUS = SHARED / "zacros-corpus"
LEADING_STEP = "H2O_decomposition_trc1"  # of wgs_pt111
# The steps of one timed slice, and the most kmos steps that an event should cost.
CASES = {
    "wgs_pt111": (2**18, 0.7),
    "wgs_hex": (2**17, 2.5),
    "drm_hfc": (2**16, 5),
    "drm_pt_hfc": (2**16, 7),
    "pd_clusters": (2**12, 100),
}


def slowed_as_the_reference(case: str) -> Conditions:
    """So that the events are those of the slow chemistry too, and not one exchange over and over."""
    model = kmcgen.load(CORPUS / case)
    steady = json.loads((SHARED / "reference" / "zacros_steady.json").read_text())["cases"]
    factors = steady[case]["best"]["scale_factors"] if case in steady else {}
    by_step = {name: f for n, f in factors.items() for name in model.graph.reactions[int(n)].step_names}
    return Conditions.of(model, None, {}).with_factors(by_step)


def events() -> None:
    table("The cost of an event", ["model", "ns", "kmos step, ns", "in kmos steps", "target"])
    with tempfile.TemporaryDirectory() as folder:
        peer, ruo2 = kmos_peer.Peer(Path(folder)), kmcgen.load("ruo2_600K")
        built, _ = peer.build(ruo2, "local_smart")
        with peer.timer(built, Rates(ruo2, {"p_CO": 2}), 20, 10**6, clock=False) as kmos:
            for case, (steps, target) in CASES.items():
                ours = timer(relaxed(slowed_as_the_reference(case), 20 * steps), steps=steps)
                times, ratios = take_turns(partial(kmos, 2**18), ours)
                row(case, f"{times[1]:.0f}", f"{times[0]:.0f}", f"{ratios[1]:.3g}", target)


def large_explicit_lattice(folder: Path, n: int = 200) -> Path:
    """wgs_hex on n x n sites, written out one by one."""
    folder.mkdir()
    for path in (CORPUS / "wgs_hex").iterdir():
        shutil.copyfile(path, folder / path.name)
    steps = ((1, 0), (0, 1), (-1, 1), (-1, 0), (0, -1), (1, -1))
    sites = [
        f"{i * n + j + 1} {i + j / 2} {j * math.sqrt(0.75):.5f} 1 6 "
        + " ".join(str((i + di) % n * n + (j + dj) % n + 1) for di, dj in steps)
        for i in range(n)
        for j in range(n)
    ]
    head = ["lattice explicit", f"n_sites {n * n}", "max_coord 6", "n_site_types 1", "site_type_names fcc"]
    lines = [*head, "lattice_structure", *sites, "end_lattice_structure", "end_lattice"]
    (folder / "lattice_input.dat").write_text("\n".join(lines))
    return folder


def builds() -> None:
    table("From the folder to the first steps, in seconds", ["model", "with a build", "cached"])
    with tempfile.TemporaryDirectory() as scratch:
        folders = [path for path in sorted(CORPUS.iterdir()) if path.is_dir()]
        for folder in [*folders, large_explicit_lattice(Path(scratch, "40000_sites"))]:
            command = ("run", folder, "--steps", 100, "--no-accelerate")
            cold, _, warm = (shell_seconds(*command, cold=cold) for cold in (True, False, False))
            row(folder.name, f"{cold:.1f}", f"{warm:.1f}")


def control() -> None:
    table("The largest DRCs for CO2", ["model", "pair", "auto", "differences"])
    for case in ("wgs_hex", "wgs_pt111"):
        result = kmcgen.sensitivity(CORPUS / case, tof="CO2")
        found = by_differences(CORPUS / case, Settings("CO2"), leaders(result))
        for pair, own in zip(leaders(result), found, strict=True):
            row(case, pair, result.drc[pair], own)
        row(case, "", f"{result.verdict} in {result.kmc_steps:.1e} steps", "")


def _log_tof(factor: float, steps: float) -> kmcgen.Estimate:
    options = {"scale": {LEADING_STEP: factor}, "seed": round(4 * factor), "accelerate": False}
    tof = kmcgen.run(CORPUS / "wgs_pt111", steps=steps, relax=2e7, **options).tof["CO2"]
    return kmcgen.Estimate(math.log(tof.value), tof.error / tof.value)


def _central_difference(factor: float, steps: float) -> kmcgen.Estimate:
    up, down = loky.get_reusable_executor().map(_log_tof, (factor, 1 / factor), (steps, steps))
    width = 2 * math.log(factor)
    return kmcgen.Estimate((up.value - down.value) / width, math.hypot(up.error, down.error) / width)


def slope() -> None:
    """One DRC of `wgs_pt111` from plain runs, which share no estimator with `sensitivity`."""
    table(f"The DRC of {LEADING_STEP} in wgs_pt111", ["method", "DRC"])
    slopes = {f: _central_difference(f, steps) for f, steps in ((4, 2e8), (2, 2e8), (1.4, 8e8))}
    for factor, found in slopes.items():
        row(f"rate constants times and over {factor}", found)
    # The error of a central difference goes as the square of its step.
    means, errors = np.array([(found.value, found.error) for found in slopes.values()]).T
    line, covariance = np.polyfit(np.log(list(slopes)) ** 2, means, 1, w=1 / errors, cov="unscaled")
    row("the limit of small changes", kmcgen.Estimate(line[1], covariance[1, 1] ** 0.5))
    results = (kmcgen.sensitivity(CORPUS / "wgs_pt111", seed=seed, tof="CO2") for seed in range(1, 9))
    drcs = [result.drc[LEADING_STEP] for result in results]
    row("`auto`, seeds 1 to 8", ", ".join(map(str, drcs)))
    values = [drc.value for drc in drcs]
    row("their mean", kmcgen.Estimate(np.mean(values), np.std(values, ddof=1) / len(values) ** 0.5))


if __name__ == "__main__":
    sections = {section.__name__: section for section in (events, builds, control, slope)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", default=list(sections))
    warnings.simplefilter("ignore", kmcgen.KmcgenWarning)
    print(machine())
    with threadpool_limits(1):
        for name in parser.parse_args().sections:
            sections[name]()
