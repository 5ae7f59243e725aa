"""The look that all figures share: one colour for each step, one marker for each estimator."""

from collections.abc import Sequence
from typing import Literal

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter

from kmcgen.analysis.results import beyond_noise

GREY = "#c4c4c4"
MOST_CURVES = 10
_MARKERS = {"regression": "o", "irf": "s", "cfd": "^", "differences": "P", "bound": "v"}
_LONGEST_LABEL = 32
_TWENTY = [to_hex(matplotlib.colormaps["tab20"](n)) for n in range(20)]
# The greys are left out, because grey stands for all minor curves.
PALETTE = [
    *(colour for n, colour in enumerate(_TWENTY[::2]) if n != 7),
    "#000000", "#393b79", "#8c6d31", "#7b4173", "#00796b", "#637939",
    *(colour for n, colour in enumerate(_TWENTY[1::2]) if n != 7),
]  # fmt: skip


def plain(text: object) -> str:
    """A user's name as a label that matplotlib will not read as mathematics."""
    name = str(text)
    short = name if len(name) <= _LONGEST_LABEL else f"{name[:20]}…{name[-10:]}"
    return short.replace("$", r"\$")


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


def step_colours(dataset: xr.Dataset) -> dict[str, str]:
    """The steps that matter most anywhere in the study get the most distinct colours."""
    if "drs" in dataset:
        order = ranked(largest(significant(dataset, "drs"), "step"))
        leaders = ranked(largest(significant(dataset, "drc"), "pair"))[: MOST_CURVES // 2]
        order = list(dict.fromkeys(leaders + order))
    else:
        order = ranked(largest(dataset["step_rate"], "step"))
    return dict(zip(order, PALETTE, strict=False))


def new_figure(rows: int = 1, height: float = 3.9) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(7, height), layout="constrained")
    panels = list(figure.subplots(rows, sharex=True, squeeze=False)[:, 0])
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, panels


def is_logarithmic(values: np.ndarray) -> bool:
    """Whether the values are more evenly spaced on a logarithmic axis than on a linear one."""
    if len(values) < 2 or values.min() <= 0 or values.max() < 3 * values.min():
        return False
    linear, logarithmic = (np.diff(np.sort(v)) / np.ptp(v) for v in (values, np.log(values)))
    return bool(values.max() >= 100 * values.min() or logarithmic.std() < linear.std())


def label_parameter_axis(panel: Axes, which: Literal["x", "y"], name: str, values: np.ndarray) -> None:
    panel.set(**{f"{which}label": plain(name)})
    if not is_logarithmic(values):
        return
    panel.set(**{f"{which}scale": "log"})
    if values.max() <= 2000 * values.min():
        axis = panel.xaxis if which == "x" else panel.yaxis
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())


def marker_of(method: str) -> str:
    return _MARKERS.get(method.split("+")[-1], "o")


def key_entry(label: str, colour: str = "black", marker: str = "", *, hollow: bool = False) -> Line2D:
    face = "white" if hollow else colour
    return Line2D(
        [], [], color=colour, marker=marker, markerfacecolor=face, linewidth=0 if marker else 1.5, label=label
    )


def add_key(figure: Figure, entries: Sequence[Line2D]) -> None:
    if entries:
        labels = [str(entry.get_label()) for entry in entries]
        figure.legend(entries, labels, loc="outside right upper", frameon=False, fontsize="small")
