"""From a Zacros folder to the figures of a paper: maps, the mechanism, and where on the surface it happens.

python examples/zacros_figures.py
"""

from matplotlib import pyplot

import kmcgen

MODEL = "co_oxidation_100"  # or the path of your own folder
PRESSURES = {"p_CO": "log:0.001:0.025:3", "p_O2": "log:0.002:0.05:3"}
QUICK = {"size": 6, "tol": 0.3, "max_steps": 1e7}  # for a paper, leave these out and add output="map.nc"

if __name__ == "__main__":
    found = kmcgen.sweep(MODEL, PRESSURES, spatial=True, **QUICK)
    ideal = kmcgen.sweep(MODEL, PRESSURES, parameters={"E_*_*": 0}, sensitivities=False, **QUICK)
    print(found["tof"].sel(observable="CO2").to_pandas())

    # Every figure, as PNG and PDF, and one page with them all. One is the effect of the interactions.
    print("wrote", kmcgen.report(found, "map_report", minus=ideal))

    # Any of them can be a panel of your own figure.
    figure, panels = pyplot.subplots(1, 3, figsize=(15, 4), layout="constrained")
    for panel, name in zip(panels, ["tof_map", "ranking", "activity"], strict=True):
        kmcgen.plot(found, name, ax=panel).set_title(name.replace("_", " "), loc="left")
    figure.savefig("figure_1.pdf")
