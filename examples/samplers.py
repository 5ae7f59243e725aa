"""The paper's first two stages by hand: the TAC gives the window, and the IRF the DRS."""

import kmcgen

simulation = kmcgen.Simulation("ruo2_600K", parameters={"p_CO": 1})
simulation.run(steps=2e6)

tac = kmcgen.sample_tac(simulation, steps=2e7)
print(f"c_R = {tac.value}, with a plateau at M = {tac.window}")

for step, scan in kmcgen.sample_irf(simulation, steps=2e7, windows=[2 * tac.window]).items():
    if abs(scan.estimates[0].value) > 0.02:
        print(f"{step:16} {scan.estimates[0]}")
