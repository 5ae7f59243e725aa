"""The look that all figures share: one colour for each thing, one marker for each estimator."""

import re
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.scale import LinearScale, LogScale, ScaleBase, SymmetricalLogScale
from matplotlib.ticker import LogLocator, NullFormatter

from kmcgen.analysis.results import beyond_noise
from kmcgen.errors import KmcgenError
from kmcgen.model.units import UNITS

DECADES = 1e-9  # how far below the largest value a logarithmic axis reaches
GREY = "#a0a0a0"
_OWN = "kmcgen"  # marks a figure that holds one of ours alone, and so may be resized
_ABOVE = "above"  # marks a key that stands there
DRC_LABEL = r"degree of rate control $X_\mathrm{RC}$"
COVERAGE_LABEL = r"coverage $\theta$"
CURRENT_LABEL = r"$j$ / mA cm$^{-2}$"
POTENTIAL_LABEL = "$U$ / V against the RHE"
_MARKERS = {"regression": "o", "irf": "s", "cfd": "^", "differences": "P", "bound": "v", "poisoned": "D"}
_LONGEST_LABEL = 36
# Schemes for the colour-blind: Okabe and Ito's with three of Paul Tol's; Tol's muted; and his vibrant.
PAIR_COLOURS = (
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#663333", "#666633",
    "#222255",
)  # fmt: skip
SURFACE_COLOURS = (
    "#332288", "#cc6677", "#117733", "#ddcc77", "#88ccee", "#882255", "#44aa99", "#999933", "#aa4499",
)  # fmt: skip
GAS_COLOURS = ("#ee7733", "#009988", "#ee3377", "#33bbee", "#cc3311", "#004488", "#ddaa33")
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_FORMULA = re.compile(r"(?<![A-Za-z0-9])[a-z]?(?:[A-Z][a-z]?[0-9]{0,2})+(?:gas)?(?![A-Za-z0-9])")


def plain(text: object) -> str:
    """A user's name as a label, with the subscripts of its formulas. It is never read as mathematics."""
    name = str(text)
    short = name if len(name) <= _LONGEST_LABEL else f"{name[:20]}…{name[-10:]}"
    return _FORMULA.sub(lambda found: found[0].translate(_SUBSCRIPTS), short).replace("$", r"\$")


def parameter_label(name: str, unit: str = "") -> str:
    """Such as p with the subscript CO, over bar."""
    found = re.fullmatch(r"([A-Za-z])(?:_([A-Za-z0-9_]+))?|(p)([A-Z][A-Za-z0-9_]*)", name)
    if found is None or len(name) > _LONGEST_LABEL:
        return plain(name) + f" / {unit}" * bool(unit)
    symbol, index = found[1] or found[3], (found[2] or found[4] or "").replace("_", ",")
    index = _FORMULA.sub(lambda formula: re.sub("[0-9]+", r"_{\g<0>}", formula[0]), index)
    return f"${symbol}" + rf"_\mathrm{{{index}}}" * bool(index) + "$" + f" / {unit}" * bool(unit)


def largest(values: xr.DataArray, dim: str) -> xr.DataArray:
    """The largest size of each item along `dim`, with 0 where nothing is known."""
    sizes = abs(values).fillna(0)
    return sizes.max([other for other in sizes.dims if other != dim])


def ranked(sizes: xr.DataArray) -> list[str]:
    order = np.argsort(-sizes.values, kind="stable")
    return [str(name) for name in sizes[sizes.dims[0]].values[order]]


def significant(dataset: xr.Dataset, variable: str) -> xr.DataArray:
    """Sizes less their noise, so that a step is not shown merely for being noisy."""
    return beyond_noise(dataset[variable], dataset[f"{variable}_error"])


def rate_label(what: str, per: str) -> str:
    return f"{what} / s$^{{-1}}$ per {UNITS[per]}"


def own_panel(figure: Figure) -> Axes:
    figure.set(size_inches=(7, 3.9), layout_engine="constrained", gid=_OWN)
    panel = figure.add_subplot()
    panel.spines[["top", "right"]].set_visible(False)
    return panel


def given_panel(ax: object) -> Axes:
    if not isinstance(ax, Axes):
        raise KmcgenError("ax= takes one matplotlib Axes, as from matplotlib.pyplot.subplots()")
    return ax


def figure_of(panel: Axes) -> Figure:
    figure = panel.figure.figure  # a panel may lie in a subfigure
    assert isinstance(figure, Figure)
    return figure


def resize(panel: Axes, height: float, width: float = 7) -> None:
    """In inches. A figure of the user's keeps its size."""
    if figure_of(panel).get_gid() == _OWN:
        figure_of(panel).set_size_inches(width, height)


def spans_decades(values: np.ndarray) -> bool:
    """Whether the positive values span two decades, and none is negative enough to be seen beside them."""
    known = values[np.isfinite(values)]
    positive = known[known > 0]
    return bool(
        len(positive) and positive.max() >= 100 * positive.min() and -known.min() < 0.05 * known.max()
    )


def is_logarithmic(values: np.ndarray) -> bool:
    """Whether the values are more evenly spaced on a logarithmic axis than on a linear one."""
    if len(values) < 2 or values.min() <= 0 or values.max() < 3 * values.min():
        return False
    linear, logarithmic = (np.diff(np.sort(v)) / np.ptp(v) for v in (values, np.log(values)))
    return bool(values.max() >= 100 * values.min() or logarithmic.std() < linear.std())


def parameter_scale(values: np.ndarray) -> ScaleBase:
    """Of the axis of a swept parameter. A 0 before values that span decades lies one step before them."""
    if is_logarithmic(values):
        return LogScale(None)
    positive = np.sort(values[values > 0])
    if values.min() == 0 and is_logarithmic(positive):
        step = np.log10(positive[-1] / positive[0]) / (len(positive) - 1)
        return SymmetricalLogScale(None, linthresh=positive[0], linscale=0.9 * step)
    return LinearScale(None)


def label_parameter_axis(panel: Axes, which: Literal["x", "y"], label: str, values: np.ndarray) -> None:
    """It ends at the data."""
    panel.set(**{f"{which}label": label, f"{which}scale": parameter_scale(values)})
    if np.ptp(values):
        panel.set(**{f"{which}lim": (values.min(), values.max())})
    if not is_logarithmic(values):
        return
    if values.max() <= 2000 * values.min():
        axis = panel.xaxis if which == "x" else panel.yaxis
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())


def is_poisoned(points: xr.Dataset) -> np.ndarray:
    return np.asarray(points["verdict"].values == "poisoned")


def marker_of(method: str) -> str:
    return _MARKERS.get(method.split("+")[-1], "o")


def key_entry(label: str, colour: str = "black", marker: str = "", *, hollow: bool = False) -> Line2D:
    face = "white" if hollow else colour
    return Line2D(
        [], [], color=colour, marker=marker, markerfacecolor=face, linewidth=0 if marker else 1.5, label=label
    )


def line_entry(label: str, linestyle: Literal["-", "--", ":", "-."]) -> Line2D:
    return Line2D([], [], color="black", linestyle=linestyle, linewidth=1.2, label=label)


def add_key(panel: Axes, entries: Sequence[Artist], *, is_above: bool = False) -> None:
    """To the right of the panel; or above it, where a colour bar stands there."""
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.02, 1)}
    if is_above:
        place = {"loc": "lower left", "bbox_to_anchor": (0, 1.02), "ncols": 4, "columnspacing": 1}
    if entries:
        labels = [str(entry.get_label()) for entry in entries]
        key = panel.legend(entries, labels, frameon=False, fontsize="small", borderaxespad=0, **place)
        key.set_gid(_ABOVE * is_above)


def add_conditions(panel: Axes, text: str) -> None:
    """Small, at the top right."""
    key = panel.get_legend()
    panel.set_title(text, loc="right", fontsize="small", pad=24 if key and key.get_gid() == _ABOVE else 6)
