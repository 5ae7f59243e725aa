"""Figures of quantities against one swept parameter."""

from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from kmcgen.analysis.drivers.paper import SCREENING_BOUND
from kmcgen.study.figures import style
from kmcgen.study.storage.states import further_states

_DECADES = 1e-9  # how far below the largest value a logarithmic axis reaches
_LINEAR_RANGE = 4.0  # sensitivities beyond this put the axis on a symmetric logarithmic scale


def _further_state(
    panel: Axes, x: np.ndarray, item: xr.Dataset, variable: str, colour: str, *, logarithmic: bool
) -> None:
    """Crosses and a dotted line. On a logarithmic axis, a zero is drawn on the frame."""
    y = item[variable].values
    sound = item[f"{variable}_converged" if f"{variable}_converged" in item else "converged"].values
    off_scale = logarithmic & (y <= _DECADES * np.nanmax(panel.dataLim.y1))
    error = item[f"{variable}_error"].values if f"{variable}_error" in item else None
    panel.errorbar(x, np.where(off_scale, np.nan, y), error, color=colour, linestyle=":", linewidth=1.3)
    for good in (True, False):
        look = {"color": colour, "mfc": colour if good else "white", "ms": 10, "clip_on": False, "zorder": 1}
        on, off = (sound == good) & ~off_scale, (sound == good) & off_scale
        panel.plot(x[on], y[on], "X", **look)  # type: ignore[arg-type]
        panel.plot(x[off], np.zeros(off.sum()), "X", transform=panel.get_xaxis_transform(), **look)  # type: ignore[arg-type]


def _curves(
    line: xr.Dataset,
    variable: str,
    label: str,
    *,
    colours: Mapping[str, str] | None = None,
    logarithmic: bool = False,
) -> Figure:
    """Error bands and markers for the leading curves; the others are thin and grey."""
    axis, dim = map(str, line[variable].dims)
    x = line[axis].values
    judged = f"{variable}_method" in line
    states = [line, *further_states(line)]
    each = [
        style.largest(style.significant(state, variable) if judged else state[variable], dim)
        for state in states
    ]
    sizes = xr.concat(each, "states").max("states")
    leading = [name for name in style.ranked(sizes) if colours is None or name in colours]
    floor = 0.02 if judged else _DECADES * float(sizes.max())
    shown = [name for name in leading[: style.MOST_CURVES] if sizes.loc[name] > floor] or leading[:1]
    colours = colours or dict(zip(shown, style.PALETTE, strict=False))

    figure, (panel,) = style.new_figure()
    key: list[Line2D] = []
    methods, doubtful = set(), False
    for name in [*(n for n in style.ranked(sizes) if n not in shown), *reversed(shown)]:
        item = line.sel({dim: name})
        y = item[variable].values
        y = np.where(y > 0, y, np.nan) if logarithmic else y
        if name not in shown:
            panel.plot(x, y, color=style.GREY, linewidth=0.6)
            continue
        colour = colours[name]
        # A reverse is dashed, since in equilibrium it would hide its partner.
        is_reverse = dim == "step" and "pair" in line.coords and name not in line["pair"].values
        panel.plot(
            x, y, color=colour, linewidth=1.3, linestyle="--" if is_reverse else "-", zorder=2 + is_reverse
        )
        if f"{variable}_error" in item:
            error = item[f"{variable}_error"].values
            panel.fill_between(x, y - error, y + error, color=colour, alpha=0.2, linewidth=0)
        sound = item[f"{variable}_converged" if judged else "converged"].values
        used = item[f"{variable}_method"].values if judged else np.full(len(x), "")
        for method, good in {*zip(used[np.isfinite(y)], sound[np.isfinite(y)], strict=True)}:
            where, face = (used == method) & (sound == good), colour if good else "white"
            panel.plot(x[where], y[where], style.marker_of(method), color=colour, mfc=face, ms=4.5)
            methods.add(method.split("+")[-1])
            doubtful |= not good
        for state in states[1:]:
            _further_state(panel, x, state.sel({dim: name}), variable, colour, logarithmic=logarithmic)
        key.insert(0, style.key_entry(style.plain(name), colour))
        key[0].set_linestyle("--" if is_reverse else "-")

    if len(shown) < len(sizes):
        key.append(style.key_entry(f"{len(sizes) - len(shown)} more", style.GREY))
    key += [style.key_entry(method, marker=style.marker_of(method)) for method in sorted(methods - {""})]
    key += [style.key_entry("not converged", marker="o", hollow=True)] * doubtful
    if len(states) > 1:
        key.append(style.key_entry("another state", marker="X"))
    style.add_key(figure, key)
    panel.set_ylabel(label)
    style.label_parameter_axis(panel, "x", axis, x)
    if logarithmic and sizes.max() > 0:
        panel.set_yscale("log")
        visible = np.array([state[variable].sel({dim: shown}).values for state in states])
        low = max(np.nanmin(np.where(visible > 0, visible, np.inf)), _DECADES * float(sizes.max()))
        panel.set_ylim(low / 2, 2 * float(sizes.max()))
    elif judged:
        panel.axhline(0, color="black", linewidth=0.6, zorder=0)
        if sizes.max() > _LINEAR_RANGE:
            panel.set_yscale("symlog", linthresh=1, linscale=1)
            ticks = [s * m * 10**e for s in (-1, 1) for e in range(4) for m in (1, 2, 5)] + [0]
            ticks = [tick for tick in ticks if panel.get_ylim()[0] <= tick <= panel.get_ylim()[1]]
            panel.set_yticks(ticks, [f"{tick:g}".replace("-", "\N{MINUS SIGN}") for tick in ticks])
    return figure


def curve_figures(line: xr.Dataset, colours: Mapping[str, str]) -> Iterator[tuple[str, str, Figure]]:
    """Name, caption and figure, for a dataset with one swept dimension."""
    line = line.sortby(str(line["verdict"].dims[0]))
    if "drs" in line:
        yield (
            "drc",
            "Degree of rate control of each pair, with one standard error.",
            _curves(line, "drc", "degree of rate control", colours=colours),
        )
        yield (
            "drs",
            "Degree of rate sensitivity of each step.",
            _curves(line, "drs", "degree of rate sensitivity", colours=colours),
        )
    if line.sizes["observable"]:
        tofs = line["tof"].values[np.isfinite(line["tof"].values)]
        wide = tofs.min(initial=0) >= 0 and style.is_logarithmic(tofs[tofs > 0])
        yield "tof", "Turnover frequency.", _curves(line, "tof", "TOF (1 / cell s)", logarithmic=wide)
    yield "coverage", "Coverages.", _curves(line, "coverage", "coverage")
    yield (
        "step_rates",
        "How often each step fires.",
        _curves(line, "step_rate", "rate (1 / cell s)", colours=colours, logarithmic=True),
    )
    if "drs" not in line:
        return
    bounds = _curves(line, "drs_bound", "bound on the indirect DRS", colours=colours, logarithmic=True)
    bounds.axes[0].axhline(SCREENING_BOUND, color="black", linestyle=":", linewidth=1)
    bounds.axes[0].set_ylim(bottom=min(SCREENING_BOUND / 5, bounds.axes[0].get_ylim()[0]))
    yield "bounds", "Fisher bounds. A step below the dotted line cannot matter indirectly.", bounds
    if line.sizes["pressure"]:
        yield (
            "reaction_orders",
            "Reaction orders, d ln TOF / d ln p.",
            _curves(line, "reaction_order", "reaction order"),
        )
