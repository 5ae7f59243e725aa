"""The figures of docs/performance.md for Zacros models: python benchmarks/zacros.py [SECTION ...]

The sections are events, builds and control. They need the Zacros corpus.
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
from common import SHARED, machine, row, table
from leading_drcs import by_differences, leaders
from speed import relaxed, shell_seconds, take_turns, timer
from threadpoolctl import threadpool_limits

import kmcgen
from kmcgen.analysis.settings import Settings
from kmcgen.model.rates import Rates
from kmcgen.runtime.conditions import Conditions

CORPUS = SHARED / "zacros-corpus"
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


if __name__ == "__main__":
    sections = {section.__name__: section for section in (events, builds, control)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", default=list(sections))
    warnings.simplefilter("ignore", kmcgen.KmcgenWarning)
    print(machine())
    with threadpool_limits(1):
        for name in parser.parse_args().sections:
            sections[name]()
