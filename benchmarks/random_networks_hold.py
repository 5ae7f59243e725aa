"""Do the errors hold on random networks, to which nothing was fitted?

python benchmarks/random_networks_hold.py [KIND ...] [--first-seed N] [--seeds N] [--each]
"""

import argparse
import os
import sys
import time
import warnings
from collections import Counter
from pathlib import Path
from statistics import median
from typing import NamedTuple

import loky
import numpy as np
from common import row, table

import kmcgen

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))
from random_networks import drawn_parameters, network

# The lattice, whether it has interactions, and the decades by which the fast steps outrun the slow ones.
KINDS = {
    "stiff": ("chain", False, (4, 10)),
    "stiff-graph": ("piece", True, (4, 10)),
    "field": ("chain", True, (0, 2)),
    "graph": ("piece", True, (0, 2)),
}
LEADING = 0.05  # a smaller DRC is mostly that of a fast step, whose error is wide against it


class Trial(NamedTuple):
    verdict: str
    is_slowed: bool
    seconds: float
    tofs: list[float]  # misses, in standard errors
    drcs: list[float]
    leading: list[float]


def trial(kind: str, seed: int, options: dict[str, float]) -> Trial:
    lattice, interacting, fast = KINDS[kind]
    os.environ["KMCGEN_KERNEL"] = "field" if kind == "field" else ""
    model, parameters = network(lattice, interacting), drawn_parameters(seed, fast, interacting)
    with warnings.catch_warnings(action="ignore"):
        exact, began = kmcgen.exact(model, None, parameters, tof="P"), time.process_time()
        found = kmcgen.sensitivity(model, None, parameters, seed, tof="P", workers=1, **options)

    def misses(key: str, least: float = 0) -> list[float]:
        pairs = ((getattr(found, key).get(name), truth.value) for name, truth in getattr(exact, key).items())
        # A step that cannot fire has no interval to miss.
        return [(x.value - truth) / x.error for x, truth in pairs if x and x.error and abs(truth) > least]

    is_slowed = bool(found.acceleration and found.acceleration.factors)
    seconds = time.process_time() - began
    return Trial(
        found.verdict, is_slowed, seconds, misses("tof"), misses("drc", 1e-13), misses("drc", LEADING)
    )


def summary(misses: list[float]) -> str:
    return f"{np.mean(np.abs(misses) <= 1.96):.1%} of {len(misses)}; worst {np.abs(misses).max():.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=list(KINDS))
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--seeds", type=int, default=50)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--max-steps", type=float)
    parser.add_argument("--accelerate", action="store_true", default=None)
    parser.add_argument("--each", action="store_true", help="also print every network")
    given = parser.parse_args()
    options = {key: getattr(given, key) for key in ("max_steps", "accelerate") if getattr(given, key)}
    header = ["kind", "verdicts", "slowed", "median CPU s", "TOFs", "DRCs", f"DRCs over {LEADING}"]
    table("The 95% intervals that hold; the worst miss is in standard errors", header)
    for kind in given.kinds:
        seeds, trials = range(given.first_seed, given.first_seed + given.seeds), []
        pool = loky.get_reusable_executor(given.workers)
        for one in pool.map(trial, [kind] * len(seeds), seeds, [options] * len(seeds)):
            if given.each:
                worst = max(np.abs(one.drcs), default=0)
                print(
                    seeds[len(trials)],
                    *one[:2],
                    f"{one.seconds:.1f} s",
                    np.round(one.tofs, 1),
                    f"{worst:.1f}",
                )
            trials.append(one)
        row(
            kind,
            ", ".join(
                f"{n} {verdict}" for verdict, n in Counter(one.verdict for one in trials).most_common()
            ),
            sum(one.is_slowed for one in trials),
            f"{median(one.seconds for one in trials):.1f}",
            *(
                summary([z for one in trials for z in getattr(one, key)])
                for key in ("tofs", "drcs", "leading")
            ),
        )


if __name__ == "__main__":
    main()
