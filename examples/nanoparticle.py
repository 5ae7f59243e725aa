"""CO oxidation on a Pt particle of 586 atoms, with the rate by site type. The energies are illustrative.

python examples/nanoparticle.py [FOLDER]
"""

import sys
from pathlib import Path

from ase.cluster import Octahedron

import kmcgen

lattice = kmcgen.Lattice.from_atoms(Octahedron("Pt", 10, cutoff=3))
SITES = {"top_6": "corner", "top_7": "edge", "top_8": "(100)", "top_9": "(111)"}  # by coordination number

model = kmcgen.ModelBuilder("particle", lattice, ["CO", "O"])
model.parameters(T=750, p_CO=1e-3, p_O2=2e-3)
model.step("CO_ads", "-> CO@top", "1e8*p_CO")
model.step("O2_ads", "-> O@top + O@top", "1e7*p_O2", shell=1)
model.interaction("CO@top + CO@top", 0.03)
for site, name in SITES.items():
    missing_bonds = 9 - int(site[-1])  # each binds CO more strongly, so that it leaves and reacts more slowly
    model.step(f"CO_des_{site}", f"CO@{site} ->", kmcgen.arrhenius(1.25 + 0.05 * missing_bonds))
    model.step(
        f"oxidation_{site}",
        f"CO@{site} + O@top ->",
        kmcgen.arrhenius(1.2 + 0.02 * missing_bonds),
        shell=1,
        tof={"CO2": 1, f"CO2 at {name}": 1},
    )

if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "nanoparticle_report")
    run = kmcgen.run(model, steps=1e6)
    print(f"CO2 per particle and second: {run.tof['CO2']}")
    for site, name in SITES.items():
        count, tof = lattice.site_counts()[site], run.tof[f"CO2 at {name}"]
        per_site = kmcgen.Estimate(tof.value / count, tof.error / count)
        print(
            f"{name:>7}: {count:3} sites, CO coverage {run.coverage[f'CO@{site}']}, TOF per site {per_site}"
        )

    # The bare particle meets the gas.
    kmcgen.transient(model, time=1e-4, points=50, replicas=16, output=f"{folder}.nc")
    print("wrote", kmcgen.report(f"{folder}.nc", folder))
