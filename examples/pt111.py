"""From a cluster expansion on a (111) surface to its degrees of rate control. The numbers are made up."""

import kmcgen

surface = kmcgen.Lattice.hexagonal(2.77, {"fcc": (0, 0)})
model = kmcgen.ModelBuilder("pt111", surface, ["O"], size=12)
model.parameters(T=700, p_O2=0.1, p_CO=0.02, first=0.12, second=0.03, triangle=-0.02)
model.step("O2_ads", "-> O@fcc + O@fcc", "1e4*p_O2", reverse=("O2_des", kmcgen.arrhenius(1.7)), shell=1)
model.step("O_hop", "O@fcc + empty@fcc -> empty@fcc + O@fcc", 500, shell=1)
model.step("CO_oxidation", "O@fcc ->", "1e5*p_CO", bep=0.5, tof="CO2")
model.interaction("O@fcc + O@fcc", "first", shell=1)
model.interaction("O@fcc + O@fcc", "second", shell=2)
model.interaction("O@fcc + O@fcc.(1,0) + O@fcc.(0,1)", "triangle")

if __name__ == "__main__":
    result = kmcgen.sensitivity(model.build())
    print("TOF", result.tof["CO2"], result.verdict)
    for name, control in result.drc.items():
        print("DRC", name, control)
    for energy in ("first", "second", "triangle"):
        print("d ln TOF / d ln", energy, result.parameters[energy])
