"""Hydrogen on a platinum electrode: a voltammogram of its deposition, and the Tafel slopes of its evolution.

The energies are round numbers of the right size, and not those of any calculation.
"""

import kmcgen

model = kmcgen.ModelBuilder("hydrogen_electrode", kmcgen.Lattice.hexagonal(2.77), size=30)
model.parameters(T=298, U=0.45, p_H2=1e-12)
model.adsorbate("H", -0.30)
model.reaction("volmer", "H+ + e- -> H@top", barrier=0.25)
model.reaction("heyrovsky", "H@top + H+ + e- -> H2(g)", barrier=0.85, tof="H2")
model.interaction("H@top + H@top", 0.03)

if __name__ == "__main__":
    scans = kmcgen.transient(
        model,
        program={"U": "triangle(0.45, -0.05, v)"},
        time="2*0.5/v",
        vary={"v": [0.05, 0.1]},  # V/s
        points=60,
        output="voltammogram.nc",
    )
    for values, run in zip(scans.values, scans.runs, strict=True):
        anodic = max(run.current, key=lambda current: current.value)
        print(f"At {values['v']} V/s the anodic current reaches {anodic} mA/cm²")
    print(kmcgen.report("voltammogram.nc"))

    evolution = kmcgen.sensitivity(model, 12, {"U": -0.3})
    print(f"At -0.3 V: {evolution.current} mA/cm², and {evolution.tafel_slope} mV per decade")
