"""What --spatial costs: python benchmarks/spatial.py

Each study is timed with it and without it, in turns, and the best of three CPU times are compared.
"""

import warnings
from functools import partial

from common import cpu_seconds, machine, row, table
from interactions import adsorbates

import kmcgen

STUDIES = {
    "run, list kernel, ruo2_600K": partial(kmcgen.run, "ruo2_600K", 20, {"p_CO": 1}, steps=3e7, relax=0),
    "run, list kernel, zgb on 100 x 100": partial(kmcgen.run, "zgb", 100, steps=3e7, relax=0),
    "run, field kernel, three shells": partial(kmcgen.run, adsorbates(3), 20, steps=3e6, relax=0),
    "run, graph kernel, co_oxidation_100": partial(kmcgen.run, "co_oxidation_100", steps=4e6, relax=0),
    "sensitivity, ruo2_600K": partial(kmcgen.sensitivity, "ruo2_600K", 20, {"p_CO": 0.3}, workers=1),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", kmcgen.KmcgenWarning)
    print(machine())
    table("CPU seconds", ["study", "without", "with --spatial", "ratio"])
    for name, study in STUDIES.items():
        turns = [[cpu_seconds(partial(study, spatial=own)) for own in (False, True)] for _ in range(3)]
        without, spatial = map(min, zip(*turns, strict=True))
        row(name, f"{without:.2f}", f"{spatial:.2f}", f"{spatial / without:.2f}")
