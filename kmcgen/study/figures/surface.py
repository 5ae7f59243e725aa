"""A surface as a picture."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.path import Path

from kmcgen.analysis.transient_result import Film, TransientResult
from kmcgen.runtime.simulation import Simulation
from kmcgen.study.figures import style
from kmcgen.study.figures.views import Key, View, film_of, outline, views

EDGE = "#666666"


def _draw(panel: Axes, view: View, key: Key, frame: int) -> None:
    colours, colour_of = np.array(list(key.colours.values())), key.colour_of[frame, view.sites]
    width = min(0.6, 30 * np.median(view.radii) / max(np.ptp(view.points, axis=0).max(), 1e-9))
    for shape in range(len(key.shapes)):
        own = (key.shape_of[view.sites] == shape) & (colour_of >= 0)
        corners = view.points[own, None] + view.radii[own, None, None] * outline(shape)
        panel.add_collection(
            PolyCollection(
                list(corners), facecolors=list(colours[colour_of[own]]), edgecolors=EDGE, linewidths=width
            )
        )
    panel.margins(0.02)
    panel.autoscale_view()
    panel.set(aspect="equal", xlabel=f"{view.axes[0]} / Å", ylabel=f"{view.axes[1]} / Å")
    panel.set_title(view.title, fontsize="medium")
    panel.spines[["top", "right"]].set_visible(False)


def draw_surface(film: Film, frame: int, of_coverages: Mapping[str, str]) -> Figure:
    sides, key = views(film), Key.of(film, of_coverages)
    figure = Figure(figsize=(7, 5) if len(sides) == 1 else (10, 6), layout="compressed")
    for number, view in enumerate(sides, 1):
        _draw(figure.add_subplot(*((1, 1) if len(sides) == 1 else (2, 3)), number), view, key, frame)

    def entry(label: str, shape: int, colour: str) -> Line2D:
        corners = Path(np.vstack([outline(shape), outline(shape)[:1]]), closed=True)
        return Line2D(
            [], [], lw=0, marker=corners, ms=9, mfc=colour, mec=EDGE, mew=0.6, label=style.plain(label)
        )

    present = np.unique(key.colour_of[frame])
    entries = [entry(name, 0, colour) for n, (name, colour) in enumerate(key.colours.items()) if n in present]
    entries += [
        entry(f"site: {name}", n, "#e4e4e4") for n, name in enumerate(key.shapes) if len(key.shapes) > 1
    ]
    style.add_key(figure, entries)
    return figure


def plot_lattice(simulation: Simulation | TransientResult) -> Figure:
    """The present surface, or the last of a transient. Colours are species, and shapes are site types."""
    return draw_surface(film_of(simulation), -1, {})
