"""A surface as a picture."""

from collections.abc import Mapping
from typing import overload

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.path import Path
from scipy.spatial import ConvexHull

from kmcgen.analysis.transient_result import Film, TransientResult
from kmcgen.common.arrays import Counts, Floats
from kmcgen.model.lattice import cell_of, lattice_positions
from kmcgen.model.molecules import first_sites
from kmcgen.model.names import VACANCY
from kmcgen.runtime.simulation import Simulation
from kmcgen.study.figures import style
from kmcgen.study.figures.scene import Kind, Scene, Section, only_if
from kmcgen.study.figures.shown import MOLECULE
from kmcgen.study.figures.substrate import EDGE, atom_key, atom_radius, draw_views, line_width
from kmcgen.study.figures.views import Key, View, film_of, front_and_back, outline, views

_ON_ATOMS = 0.55  # the radius of an adsorbate, over that of an atom


def _whole_molecules(film: Film, first: Counts, sites: Counts) -> dict[int, Floats]:
    """The positions of the large ones that these sites are part of, each in one piece at the boundary."""
    positions, cell = lattice_positions(film.model, film.size), cell_of(film.model)
    offsets = positions - positions[first]
    if cell.is_periodic:
        edges = cell.vectors[: len(film.size)] * np.c_[list(film.size)]
        offsets -= np.round(offsets @ np.linalg.pinv(edges)) @ edges
    order = np.argsort(first, kind="stable")
    heads, starts, counts = np.unique(first[order], return_index=True, return_counts=True)
    is_shown = (counts > 1) & np.isin(heads, first[sites])
    return {
        int(head): positions[head] + offsets[order[start : start + count]]
        for head, start, count in zip(heads[is_shown], starts[is_shown], counts[is_shown], strict=True)
    }


def _draw(panel: Axes, film: Film, frame: int, sides: list[View], key: Key) -> list[Line2D]:
    """On atoms, only the adsorbates are drawn. Returns the key."""
    colours, atom = np.array(list(key.colours.values())), atom_radius(film)
    first = first_sites(film.model, film.size, film.occupants[frame])
    is_vacant = np.append(np.array(list(key.colours)) == VACANCY, False)[key.colour_of[frame]]
    is_drawn = (key.colour_of[frame] >= 0) & ~(is_vacant & bool(atom))
    is_small = np.bincount(first, minlength=len(first))[first] == 1

    def draw_sites(view: View, shift: Floats) -> None:
        def add(corners: list[Floats], sites: Counts) -> None:
            faces, width = list(colours[key.colour_of[frame, sites]]), 0.5 if atom else line_width(view)
            panel.add_collection(PolyCollection(corners, facecolors=faces, edgecolors=EDGE, linewidths=width))

        radii = np.full(len(view.sites), _ON_ATOMS * atom) if atom else view.radii
        shape_of = key.shape_of[view.sites] * (not atom)
        for shape in np.unique(shape_of).tolist():
            own = (shape_of == shape) & (is_drawn & is_small)[view.sites]
            add(
                list(view.points[own, None] + shift + radii[own, None, None] * outline(shape)),
                view.sites[own],
            )
        if large := _whole_molecules(film, first, view.sites):
            rims = (
                ((own @ view.basis[:2].T)[:, None] + np.median(radii) * outline(0)).reshape(-1, 2)
                for own in large.values()
            )
            add([rim[ConvexHull(rim).vertices] + shift for rim in rims], np.array(list(large)))

    def entry(label: str, shape: int, colour: str) -> Line2D:
        corners = Path(np.vstack([outline(shape), outline(shape)[:1]]), closed=True)
        return Line2D(
            [], [], lw=0, marker=corners, ms=9, mfc=colour, mec=EDGE, mew=0.6, label=style.plain(label)
        )

    draw_views(panel, film, sides, draw_sites)
    present, shapes = key.colour_of[frame, is_drawn], np.unique(key.shape_of[is_drawn & is_small])
    entries = [entry(name, 0, colour) for n, (name, colour) in enumerate(key.colours.items()) if n in present]
    entries += [
        entry(f"site: {key.shapes[n]}", n, "#e4e4e4") for n in shapes if len(key.shapes) > 1 and not atom
    ]
    return entries + atom_key(film)


def draw_surface(panel: Axes, film: Film, frame: int, of_adsorbates: Mapping[str, str]) -> None:
    style.add_key(panel, _draw(panel, film, frame, front_and_back(film), Key.of(film, of_adsorbates)))


@overload
def plot_lattice(simulation: Simulation | TransientResult) -> Figure: ...
@overload
def plot_lattice(simulation: Simulation | TransientResult, ax: Axes) -> Axes: ...
def plot_lattice(simulation: Simulation | TransientResult, ax: Axes | None = None) -> Figure | Axes:
    """The present surface, or the last of a transient. Colours are species, and shapes are site types.

    It returns a new figure, which shows a particle from six sides; or else `ax`, with its front and back.
    """
    film = film_of(simulation)
    if ax is not None or len(sides := views(film)) == 1:
        panel = style.own_panel(Figure()) if ax is None else style.given_panel(ax)
        draw_surface(panel, film, -1, {})
        return style.figure_of(panel) if ax is None else ax
    figure, key = Figure(figsize=(10, 6), layout="compressed"), Key.of(film, {})
    keys = [_draw(figure.add_subplot(2, 3, n), film, -1, [view], key) for n, view in enumerate(sides, 1)]
    labels = [str(entry.get_label()) for entry in keys[0]]
    figure.legend(keys[0], labels, loc="outside right upper", frameon=False, fontsize="small")
    return figure


def _snapshot(panel: Axes, scene: Scene, _: str) -> str:
    assert scene.film is not None
    draw_surface(panel, scene.film, 0, scene.colours[MOLECULE])
    return "The surface of one replica, at one instant"


SNAPSHOT = Kind("snapshot", Section.SURFACE, only_if(lambda scene: scene.film), _snapshot)
