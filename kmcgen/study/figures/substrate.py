"""The atoms under a surface, and the frame that all pictures of a surface share."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.lines import Line2D
from scipy.spatial import KDTree

from kmcgen.analysis.transient_result import Film
from kmcgen.common.arrays import Counts, Floats
from kmcgen.model.core import Model
from kmcgen.model.lattice import cell_origins
from kmcgen.model.network import Size
from kmcgen.study.figures import style
from kmcgen.study.figures.atoms import parsed_atoms
from kmcgen.study.figures.views import View, is_particle, outline

EDGE = "#666666"
_MOST_ATOMS = 20_000  # more would be a grey haze


@lru_cache(maxsize=2)
def _atoms(model: Model, size: Size) -> tuple[Counts, Floats, float] | None:
    """Their atomic numbers, positions and radius; None where the model does not say what lies below."""
    atoms = parsed_atoms(dict(model.annotations).get("representation", ""))
    origins = cell_origins(model, size)
    if atoms is None or not 1 < len(atoms) * len(origins) <= _MOST_ATOMS:
        return None
    positions = (origins[:, None] + atoms.positions).reshape(-1, 3)
    radius = np.median(KDTree(positions).query(positions, 2)[0][:, 1]) / 2
    return np.tile(atoms.numbers, len(origins)), positions, float(radius)


def atom_radius(film: Film) -> float:
    """0 where no atoms are drawn."""
    found = _atoms(film.model, film.size)
    return found[2] if found else 0.0


def _pale(numbers: Counts) -> Floats:
    from ase.data.colors import jmol_colors

    return np.asarray(0.35 + 0.62 * jmol_colors[numbers])


def atom_key(film: Film) -> list[Line2D]:
    from ase.data import chemical_symbols

    found = _atoms(film.model, film.size)
    return [
        Line2D(
            [],
            [],
            lw=0,
            marker="o",
            ms=11,
            mfc=_pale(n),
            mec=EDGE,
            mew=0.5,
            label=f"{chemical_symbols[n]} atom",
        )
        for n in (np.unique(found[0]) if found else ())
    ]


def line_width(view: View) -> float:
    return float(min(0.6, 30 * np.median(view.radii) / max(np.ptp(view.points, axis=0).max(), 1e-9)))


def _draw_atoms(panel: Axes, film: Film, view: View, shift: Floats) -> None:
    if found := _atoms(film.model, film.size):
        numbers, positions, radius = found
        turned = positions @ view.basis.T
        order = np.argsort(turned[:, 2], kind="stable")
        depth = np.fmin(
            (turned[:, 2].max() - turned[order, 2]) / max(np.ptp(turned[:, 2]) / 2, 4 * radius), 1
        )
        discs = turned[order, None, :2] + shift + radius * outline(0)
        faces = _pale(numbers[order]) * (1 - 0.3 * depth[:, None])
        panel.add_collection(PolyCollection(list(discs), facecolors=faces, edgecolors=EDGE, linewidths=0.3))


def draw_views(
    panel: Axes, film: Film, sides: list[View], draw_sites: Callable[[View, Floats], None]
) -> None:
    """Side by side. `draw_sites` is given each view, and by how much it is shifted."""
    right = None
    for view in sides:
        room = 1.5 * max(atom_radius(film), float(view.radii.max()))
        shift = np.zeros(2)
        if right is not None:
            shift = np.array(
                [
                    right + room - view.points[:, 0].min(),
                    sides[0].points[:, 1].mean() - view.points[:, 1].mean(),
                ]
            )
        right = view.points[:, 0].max() + shift[0] + room
        _draw_atoms(panel, film, view, shift)
        draw_sites(view, shift)
        if len(sides) > 1:
            panel.text(
                view.points[:, 0].mean() + shift[0],
                0,
                view.title,
                ha="center",
                va="top",
                transform=panel.get_xaxis_transform(),
            )
    panel.margins(0.02)
    panel.autoscale_view()
    panel.set_aspect("equal")
    if is_particle(film.model) and not sides[0].axes:
        panel.set_axis_off()
    else:
        panel.set(xlabel=f"{sides[0].axes[0]} / Å", ylabel=f"{sides[0].axes[1]} / Å")
        panel.set_title(sides[0].title, fontsize="medium")
    width, height = panel.dataLim.size
    style.resize(panel, float(np.clip(5.2 * height / width + 0.9, 2.6, 6.5)), 7.4)
