"""Coupled finite differences, for one step and for a pair, beside the exact answer."""

import kmcgen

parameters = {"k_CO_ads": 20, "k_CO_des": 20, "k_hop": 10}
exact = kmcgen.exact("stiff", (3, 3), parameters)
simulation = kmcgen.Simulation("stiff", (3, 3), parameters)
simulation.run(steps=1e4)

print("DRS", kmcgen.sample_cfd(simulation, 1e7, "CO_ads"), "exactly", exact.drs["CO_ads"])
print("DRC", kmcgen.sample_cfd(simulation, 1e7, ["CO_ads", "CO_des"]), "exactly", exact.drc["CO_ads"])
