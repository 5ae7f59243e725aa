"""Hydrogenation on a random PdAu(111) alloy, against its composition. The rates are illustrative.

python examples/random_alloy.py [FOLDER]

H2 splits only on two Pd atoms side by side, and spills over to the gold. Ethylene on Pd takes it up.
"""

import sys
from pathlib import Path

import kmcgen

model = kmcgen.ModelBuilder("PdAu", kmcgen.Lattice.hexagonal(2.85), ["H", "C2H4"], size=24)
model.parameters(x_Pd=0.2)
model.site_types("top", {"Pd": "x_Pd"}, host="Au")
model.step("H2_ads", "-> H@Pd + H@Pd", 20, reverse=("H2_des", 20), shell=1)
model.step("spillover", "H@Pd -> H@Au", 5, reverse=("return", 50), shell=1)
model.step("H_hop", "H@Au -> H@Au", 20, shell=1)
model.step("C2H4_ads", "-> C2H4@Pd", 100, reverse=("C2H4_des", 50))
model.step("hydrogenation", "C2H4@Pd + H@top ->", 10, shell=1, tof="C2H5")

if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "random_alloy_report")
    results = kmcgen.sweep(model, {"x_Pd": [0.2, 0.4, 0.7, 1]}, sensitivities=False, tol=0.3, max_steps=2e7)
    print(results[["tof", "tof_error", "verdict"]].squeeze().to_dataframe())
    print("wrote", kmcgen.report(results, folder))
    simulation = kmcgen.Simulation(model)
    simulation.run(1e5)
    kmcgen.plot_lattice(simulation).savefig(folder / "surface.png", dpi=150)
