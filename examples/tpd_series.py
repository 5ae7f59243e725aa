"""TPD of CO from a (111) surface at four coverages, with repulsions and a real hop barrier.

Hops are ten decades faster than desorption, so kmcgen slows them. Molecules then avoid each other, which
splits the spectrum. The rate equations, drawn as dashed lines, only broaden it.
"""

import kmcgen

model = kmcgen.ModelBuilder("CO_on_111", kmcgen.Lattice.hexagonal(2.75), ["CO"], size=18)
model.parameters(T=300, E_des=1.3, E_hop=0.3, eps=0.09)
model.step("des", "CO@top ->", kmcgen.arrhenius("E_des", 1e13), tof="CO")
model.step("hop", "CO@top -> CO@top", kmcgen.arrhenius("E_hop", 1e13), shell=1)
model.interaction("CO@top + CO@top", "eps")

if __name__ == "__main__":
    experiment = {"program": {"T": "250+5*t"}, "time": 60, "points": 40, "output": "tpd_series.nc"}
    coverages = {"CO@top": [0.15, 0.3, 0.45, 0.6]}
    series = kmcgen.transient(model, vary=coverages, **experiment)
    kmcgen.transient(model, vary=coverages, meanfield=True, **experiment)
    for values, run in zip(series.values, series.runs, strict=True):
        print(values, "peaks at", ", ".join(f"{peak.temperature} K" for peak in run.peaks["CO"]))
    print(kmcgen.report("tpd_series.nc"))
