"""Maps over two swept parameters."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from kmcgen.study.figures import style
from kmcgen.study.storage.dataset import finished, settings_of, sweep_dims
from kmcgen.study.storage.states import further_states


def _edges(values: np.ndarray) -> np.ndarray:
    logarithmic = style.is_logarithmic(values)
    centres = np.log(values) if logarithmic else values
    middles = (centres[1:] + centres[:-1]) / 2
    edges = np.array([2 * centres[0] - middles[0], *middles, 2 * centres[-1] - middles[-1]])
    return np.exp(edges) if logarithmic else edges


def _frame(plane: xr.Dataset, look: style.Look) -> tuple[Figure, Axes, list[np.ndarray], list[Line2D]]:
    figure, (panel,) = style.new_figure(height=4.8)
    names = sweep_dims(plane)
    x, y = (plane[name].values for name in names)
    style.label_parameter_axis(panel, "x", look.label(names[0]), x)
    style.label_parameter_axis(panel, "y", look.label(names[1]), y)
    i, j = np.nonzero(~plane["converged"].values & ~style.is_poisoned(plane))
    panel.plot(x[i], y[j], "o", color="black", mfc="white", ms=5)
    key = [style.key_entry("not converged", marker="o", hollow=True)] * bool(len(i))
    i, j = np.nonzero(style.is_poisoned(plane))
    panel.plot(x[i], y[j], style.marker_of("poisoned"), color="black", ms=5)
    key += [style.key_entry("poisoned", marker=style.marker_of("poisoned"))] * bool(len(i))
    for state in further_states(plane)[:1]:
        i, j = np.nonzero(finished(state))
        panel.plot(x[i], y[j], "X", color="black", mec="white", ms=8)
        key.append(style.key_entry("has another state", marker="X"))
    return figure, panel, [_edges(x), _edges(y)], key


def _tof_map(plane: xr.Dataset, name: str, look: style.Look) -> Figure:
    figure, panel, edges, key = _frame(plane, look)
    tof = np.where(style.is_poisoned(plane), np.nan, plane["tof"].sel(observable=name).values)
    known = tof[np.isfinite(tof)]
    norm = LogNorm() if known.min(initial=0) >= 0 and style.is_logarithmic(known[known > 0]) else None
    mesh = panel.pcolormesh(*edges, tof.T, norm=norm)
    figure.colorbar(mesh, label=f"{style.plain(name)}: {style.TOF_LABEL}")
    style.add_key(figure, key)
    return figure


def _control_map(plane: xr.Dataset, look: style.Look) -> Figure:
    figure, panel, edges, key = _frame(plane, look)
    sizes = style.significant(plane, "drc").fillna(0).values
    leader = np.ma.masked_where(sizes.max(axis=-1) == 0, sizes.argmax(axis=-1))
    names = [str(name) for name in plane["pair"].values]
    fills = [look.colours["pair"].get(name, style.GREY) for name in names]
    panel.pcolormesh(*edges, leader.T, cmap=ListedColormap(fills), vmin=-0.5, vmax=len(names) - 0.5)
    leaders = [style.key_entry(style.plain(names[n]), fills[n], "s") for n in np.unique(leader.compressed())]
    style.add_key(figure, leaders + key)
    return figure


def map_figures(plane: xr.Dataset, look: style.Look) -> Iterator[tuple[str, str, Figure]]:
    plane = plane.sortby(list(sweep_dims(plane)))
    if "drc" in plane:
        yield "control_map", "The pair with the largest DRC.", _control_map(plane, look)
    if plane.sizes["observable"]:
        name = settings_of(plane)["tof"] or str(plane["observable"].values[0])
        yield "tof_map", "Turnover frequency.", _tof_map(plane, name, look)
