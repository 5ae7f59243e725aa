"""The reaction network, with arrows as wide as their flux. Graphviz places it, and sees no user's text."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import BoxStyle, FancyBboxPatch, PathPatch, Polygon
from matplotlib.path import Path
from matplotlib.textpath import TextPath

from kmcgen.common.arrays import Floats
from kmcgen.model.chemistry import GAS
from kmcgen.model.units import per_second
from kmcgen.study.figures import style
from kmcgen.study.figures.pathways import Reaction, main_reactions
from kmcgen.study.figures.scene import Kind, Scene, Section, only_if

_POINTS = 72  # in an inch
_WIDEST, _THINNEST = 7.0, 0.5  # of arrows, in points
_LARGEST_FIGURE = 12, 15  # inches
_ARROW, _CONTROL = "#5b6770", "#c1121f"
_MINUS = "\N{MINUS SIGN}"


@dataclass(frozen=True)
class _Box:
    lines: tuple[str, ...]
    font: float
    face: str
    edge: str
    colour: str = "black"

    @property
    def size(self) -> Floats:
        width = max(TextPath((0, 0), line, size=self.font).get_extents().width for line in self.lines)
        return np.array([width + 1.2 * self.font, (1.25 * len(self.lines) + 0.55) * self.font])


def _species_box(name: str) -> _Box:
    if name.endswith(GAS):
        return _Box((style.plain(name.removesuffix(GAS)) + " (g)",), 9.5, "#fff1c9", "#b8901f")
    return _Box((style.plain(name),), 9.5, "#e3eef7", "#4a7ba6")


def _reaction_box(own: Reaction) -> _Box:
    name = own.control[0] if own.control else own.steps[0]
    others = len(own.steps) - 1 if name in own.steps else 0
    lines = [f"{style.plain(name)}{f' and {others} more' * bool(others)}: {float(f'{own.flux:.3g}'):g}"]
    for sign, hubs in (("+", own.taken), (_MINUS, own.given)):
        lines += [f"{sign} {f'{n} ' * (n > 1)}{style.plain(hub)}" for hub, n in Counter(hubs).items()]
    if own.control:
        drc = f"DRC {own.control[1].value:.2f}".replace("-", _MINUS)
        return _Box((*lines, drc), 7.5, "#fdf0f0", _CONTROL, _CONTROL)
    return _Box(tuple(lines), 7.5, "white", "none", "#333333")


def _pairs_of_numbers(text: str) -> Floats:
    return np.array(
        [word.removeprefix("e,").split(",") for word in text.replace("\\\n", "").split()], dtype=float
    )


def _laid_out(boxes: list[_Box], arrows: list[tuple[int, int, float, bool]]) -> Any:
    """An arrow has its two boxes, its width, and whether it has a head."""
    import pygraphviz

    graph = pygraphviz.AGraph(directed=True, strict=False, ranksep=0.24, nodesep=0.16, pack=12)
    for number, box in enumerate(boxes):
        width, height = box.size / _POINTS
        graph.add_node(number, label="", shape="box", fixedsize=True, width=width, height=height)
    for number, (tail, head, width, has_head) in enumerate(arrows):
        shape = {"arrowsize": 0.5 + width / 12} if has_head else {"arrowhead": "none"}
        graph.add_edge(tail, head, key=str(number), weight=round(1 + 2 * width), **shape)
    graph.layout(prog="dot")
    return graph


def _fit(panel: Axes, extent: Floats) -> float:
    """Make the panel show so many points, and return by how much they are then scaled."""
    inches = extent / _POINTS * min(1.25, *(np.array(_LARGEST_FIGURE) / (extent / _POINTS)))
    style.resize(panel, inches[1] + 0.35, max(inches[0] + 0.1, 5))
    panel.set(xlim=(-4, extent[0] - 4), ylim=(-4, extent[1] - 4), aspect="equal")
    panel.set_axis_off()
    panel.figure.figure.draw_without_rendering()
    return float(panel.get_window_extent().width / panel.figure.dpi * _POINTS / extent[0])


def _draw_arrow(
    panel: Axes, points: Floats, width: float, scale: float, colour: str, *, has_head: bool
) -> None:
    curve = points[1:] if has_head else points
    path = Path(curve, [Path.MOVETO, *[Path.CURVE4] * (len(curve) - 1)])
    panel.add_patch(PathPatch(path, fill=False, color=colour, linewidth=width * scale, capstyle="butt"))
    if has_head:
        along = (points[0] - curve[-1]) / (np.hypot(*(points[0] - curve[-1])) or 1)
        aside = np.array([-along[1], along[0]]) * (2 + 0.75 * width)
        panel.add_patch(
            Polygon([points[0], curve[-1] + aside, curve[-1] - aside], color=colour, linewidth=0.3)
        )


def _draw_box(panel: Axes, box: _Box, centre: Floats, scale: float) -> None:
    (x, y), (width, height) = centre.tolist(), box.size.tolist()
    corner, rounded = (x - width / 2, y - height / 2), BoxStyle("round", pad=0, rounding_size=4)
    panel.add_patch(
        FancyBboxPatch(corner, width, height, boxstyle=rounded, fc=box.face, ec=box.edge, lw=scale)
    )
    panel.text(
        x, y, "\n".join(box.lines), ha="center", va="center", fontsize=box.font * scale, color=box.colour
    )


def _network(panel: Axes, scene: Scene, _: str) -> str:
    reactions, minor = main_reactions(scene)
    species = list(dict.fromkeys(name for own in reactions for name in (*own.reactants, *own.products)))
    boxes = [*map(_species_box, species), *map(_reaction_box, reactions)]
    arrows, colours = list[tuple[int, int, float, bool]](), list[str]()
    most = max(own.flux for own in reactions) or 1
    for number, own in enumerate(reactions, len(species)):
        width = max(_WIDEST * own.flux / most, _THINNEST)
        arrows += [(species.index(name), number, width, False) for name in dict.fromkeys(own.reactants)]
        arrows += [(number, species.index(name), width, True) for name in dict.fromkeys(own.products)]
        colours += [_CONTROL if own.control else _ARROW] * (len(arrows) - len(colours))
    graph = _laid_out(boxes, arrows)
    panel.set_title(f"net rates {per_second(scene.per)}", loc="left", fontsize="small")
    scale = _fit(panel, np.array(graph.graph_attr["bb"].split(","), dtype=float)[2:] + 8)
    for number, ((tail, head, width, has_head), colour) in enumerate(zip(arrows, colours, strict=True)):
        points = _pairs_of_numbers(graph.get_edge(tail, head, key=str(number)).attr["pos"])
        _draw_arrow(panel, points, width, scale, colour, has_head=has_head)
    for number, box in enumerate(boxes):
        _draw_box(panel, box, _pairs_of_numbers(graph.get_node(number).attr["pos"])[0], scale)
    caption = (
        f"The reaction network. Each step has its net rate {per_second(scene.per)}, and an arrow as wide"
    )
    caption += ". Controlling steps are red" * any(own.control for own in reactions)
    if any(own.taken or own.given for own in reactions):
        caption += f". + and {_MINUS} mark where a common adsorbate is taken up and given off"
    return caption + (
        f". {len(minor)} reactions with net rates up to {minor[0].flux:.2g} are left out" if minor else ""
    )


NETWORK = Kind("network", Section.MECHANISM, only_if(lambda scene: main_reactions(scene)[0]), _network)
