"""An oxygen-covered RuO2(110) surface after a jump in the CO pressure."""

import kmcgen

simulation = kmcgen.Simulation("ruo2_600K", initial_coverage={"O@br": 1, "O@cus": 0.9})
simulation.set_parameters(p_CO=20)
print("time (ms)  CO@cus  CO@br")
for _ in range(8):
    simulation.run(time=2e-4)
    now = simulation.coverage
    print(f"{simulation.time * 1e3:9.2f}  {now['CO@cus']:6.3f}  {now['CO@br']:5.3f}")
kmcgen.plot_lattice(simulation).savefig("transient.png")
