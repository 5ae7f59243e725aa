"""Temperature-programmed desorption of CO whose neighbours repel it."""

import kmcgen

model = kmcgen.ModelBuilder("tpd", kmcgen.Lattice.square(), ["CO"], size=100)
model.parameters(T=300)
model.step("desorption", "CO@top ->", kmcgen.arrhenius(1.3, prefactor=1e13), tof="CO")
model.interaction("CO@top + CO@top", 0.08)
model.initial_coverage({"CO@top": 1})

HEATING_RATE = 5  # K/s
simulation = kmcgen.Simulation(model)
for start in range(300, 540, 10):
    before = simulation.coverage["CO@top"]
    for kelvin in range(start, start + 10):
        simulation.set_parameters(T=kelvin + 0.5)
        simulation.run(time=1 / HEATING_RATE)
    desorbed = before - simulation.coverage["CO@top"]
    print(f"{start + 5} K  {desorbed:.3f}  {'#' * round(300 * desorbed)}")
