"""Published models with no flag but the model, on all cores. They need the corpora.

python benchmarks/published.py first [MODEL ...]   what is known after 30 s
python benchmarks/published.py whole [MODEL ...]   the time to converge, up to --wall seconds
python benchmarks/published.py map [--points N]    the dry-reforming map, against Zacros's logs
"""

import argparse
import json
import time
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
from common import SHARED, machine, row, table

import kmcgen

FOLDERS = ("census", "zacros-corpus", "kmos-corpus")
HARD = ["pom_hfc", "drm_hfc", "drm_pt_hfc", "pom_pt_hfc", "wgs_pt_hfc", "Methanation_JCP2017", "nh3"]
CELLS_OF_THE_MAP = 9  # the logs give rates of the whole lattice
AXES = {"p_CH4": np.geomspace(1e-4, 10, 15), "p_CO2": np.geomspace(1e-5, 1, 15)}  # of the published map
EVERY = {225: 1, 64: 2, 4: 14}  # for so many points, every n-th value is taken; the logs are of the 64


def models() -> dict[str, Path]:
    paths = (path for folder in FOLDERS for path in sorted((SHARED / folder).iterdir()))
    return {path.stem: path for path in paths if path.is_dir() or path.suffix == ".xml"}


def analyse(names: list[str], wall: float) -> None:
    table(f"sensitivity --wall {wall:g}", ["model", "seconds", "steps", "verdict", "TOF", "in control"])
    for name in names:
        try:
            kmcgen.Simulation(models()[name])  # the build is not timed
            began = time.perf_counter()
            result = kmcgen.sensitivity(models()[name], wall=wall)
        except kmcgen.KmcgenError as error:
            row(name, "", "", "refused", str(error)[:60], "")
            continue
        control = ", ".join(f"{pair} {result.drc[pair]}" for pair in result.controlling_steps()[:3])
        tof, seconds = f"{result.observable} {result.tof[result.observable]}", time.perf_counter() - began
        row(name, f"{seconds:.0f}", f"{result.kmc_steps:.1e}", result.verdict, tof, control)


def _logs() -> dict[tuple[int, int], kmcgen.Estimate]:
    """CO of the whole lattice in Zacros's logs, by the place on the published map."""
    points = json.loads((SHARED / "reference/drm_map.json").read_text())
    return {
        tuple(int(np.argmin(np.abs(np.log(axis / point[name])))) for name, axis in AXES.items()): (
            kmcgen.Estimate(*point["rate"]["CO"])
        )
        for point in points
    }


def _agrees(own: kmcgen.Estimate, verdict: str, log: kmcgen.Estimate) -> bool:
    if not log.value:
        return verdict == "poisoned"
    return bool(abs(own.value - log.value) <= 4 * np.hypot(own.error, log.error) + 0.1 * log.value)


def reforming_map(given: argparse.Namespace) -> None:
    every = EVERY[given.points]
    axes = {name: axis[::every] for name, axis in AXES.items()}
    options = {"tof": "CO", "tol": 0.15, "wall": given.wall, "max_steps": given.max_steps}
    began = time.perf_counter()
    found = kmcgen.sweep(
        models()["drm_pt_hfc"],
        axes,
        output=given.output,
        **{k: v for k, v in options.items() if v is not None},
    )
    seconds, logs, counts = time.perf_counter() - began, _logs(), Counter[str]()
    table("CO of the whole lattice, in 1/s", [*AXES, "steps", "verdict", "kmcgen", "Zacros", "agrees"])
    for index in np.ndindex(found["verdict"].shape):
        point, log = (
            found.isel(dict(zip(AXES, index, strict=True))),
            logs.get(tuple(every * n for n in index)),
        )
        verdict = point["verdict"].item()
        own = kmcgen.Estimate(
            *(CELLS_OF_THE_MAP * float(point[key].loc["CO"]) for key in ("tof", "tof_error"))
        )
        counts[f"of all points: {verdict}"] += 1
        agrees = "" if log is None else "yes" if _agrees(own, verdict, log) else "no"
        if log is not None:
            counts[f"{'active' if log.value else 'coked'} in the logs: {verdict}; agrees: {agrees}"] += 1
        pressures = (f"{float(point[name]):.3g}" for name in AXES)
        row(*pressures, f"{float(point['kmc_steps']):.1e}", verdict, own, log or "", agrees)
    print(f"\n{found['verdict'].size} points in {seconds / 60:.1f} min")
    for kind, count in sorted(counts.items()):
        print(count, kind)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("section", choices=["first", "whole", "map"])
    parser.add_argument("models", nargs="*")
    parser.add_argument("--wall", type=float)
    parser.add_argument("--points", type=int, choices=EVERY, default=64, help="of the map")
    parser.add_argument("--max-steps", type=float, help="of each point of the map")
    parser.add_argument("--output", help="a result file for the map")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", kmcgen.KmcgenWarning)
    print(machine())
    if arguments.section == "first":
        analyse(arguments.models or list(models()), arguments.wall or 30)
    elif arguments.section == "whole":
        analyse(arguments.models or HARD, arguments.wall or 600)
    else:
        reforming_map(arguments)
