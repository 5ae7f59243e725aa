"""CO oxidation on a Pt particle of 586 atoms, with the rate by site type. The energies are illustrative.

python examples/nanoparticle.py [FOLDER]
"""

import sys
from pathlib import Path

from ase.cluster import Octahedron

import kmcgen

lattice = kmcgen.Lattice.from_atoms(Octahedron("Pt", 10, cutoff=3))

model = kmcgen.ModelBuilder("particle", lattice, ["CO", "O"])
model.parameters(T=750, p_CO=1e-3, p_O2=2e-3)
model.step("CO_ads", "-> CO@top", "1e8*p_CO")
model.step("O2_ads", "-> O@top + O@top", "1e7*p_O2", shell=1)
model.interaction("CO@top + CO@top", 0.03)
for coordination in (6, 7, 8, 9):  # corners, edges, (100) and (111)
    # Each missing bond binds CO more strongly, so that it leaves and reacts more slowly.
    site, missing_bonds = f"top_{coordination}", 9 - coordination
    model.step(f"CO_des_{site}", f"CO@{site} ->", kmcgen.arrhenius(1.25 + 0.05 * missing_bonds))
    barrier = kmcgen.arrhenius(1.2 + 0.02 * missing_bonds)
    model.step(f"oxidation_{site}", f"CO@{site} + O@top ->", barrier, shell=1, tof="CO2")

if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "nanoparticle_report")
    result = kmcgen.run(model, steps=4e6, spatial=True)
    print(f"CO2 per particle and second: {result.tof['CO2']}")
    types = result.spatial.by_site_type
    for name, count, tof in zip(types.names, types.sites, types.production["CO2"], strict=True):
        print(f"{name}: {count:3} sites, each with a TOF of {tof}")
    print("wrote", kmcgen.report(result, folder))
