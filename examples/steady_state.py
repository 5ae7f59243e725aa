"""TOF and coverages of RuO2(110), by hand and then with every sensitivity."""

import kmcgen

simulation = kmcgen.Simulation("ruo2", parameters={"T": 600, "p_CO": 1})
simulation.run(steps=1e6)  # relax
result = simulation.run(steps=5e6, progress=True)
print("TOF", result.tof["CO_oxidation"], "  O on cus", result.coverage["O@cus"])

analysis = kmcgen.sensitivity("ruo2", parameters={"T": 600, "p_CO": 1})
for step in analysis.controlling_steps():
    print("DRC", step, analysis.drc[step])
print("order in CO", analysis.reaction_orders["p_CO"])
print("apparent activation energy", analysis.activation_energy, "eV")
