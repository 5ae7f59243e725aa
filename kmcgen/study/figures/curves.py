"""Figures of quantities against one swept parameter."""

from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from kmcgen.analysis.drivers.paper import SCREENING_BOUND
from kmcgen.model.thermochemistry import BOLTZMANN_EV
from kmcgen.study.figures import style
from kmcgen.study.storage.dataset import settings_of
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


def _shown(states: list[xr.Dataset], variable: str, colours: Mapping[str, str]) -> tuple[list[str], float]:
    """The names that have a colour and matter, the largest first; and the largest size."""
    dim, judged = str(states[0][variable].dims[1]), f"{variable}_method" in states[0]
    each = [
        style.largest(style.significant(state, variable) if judged else state[variable], dim)
        for state in states
    ]
    sizes = xr.concat(each, "states").max("states")
    leading = [name for name in style.ranked(sizes) if name in colours]
    floor = 0.02 if judged else _DECADES * float(sizes.max())
    return [name for name in leading if sizes.loc[name] > floor] or leading[:1], float(sizes.max())


def _markers(
    panel: Axes, x: np.ndarray, y: np.ndarray, item: xr.Dataset, variable: str, colour: str
) -> set[tuple[str, bool]]:
    """And the estimators and verdicts that they stand for."""
    judged = f"{variable}_method" in item
    sound = item[f"{variable}_converged" if judged else "converged"].values
    used = item[f"{variable}_method"].values if judged else np.full(len(x), "kMC")
    is_poisoned = style.is_poisoned(item)
    used, sound = np.where(is_poisoned, "poisoned", used), sound | is_poisoned
    kinds = {*zip(used[np.isfinite(y)], sound[np.isfinite(y)].tolist(), strict=True)}
    for method, good in kinds:
        where, face = (used == method) & (sound == good), colour if good else "white"
        panel.plot(x[where], y[where], style.marker_of(method), color=colour, mfc=face, ms=4.5)
    return {(method.split("+")[-1], good) for method, good in kinds}


def _scale_beyond_one(panel: Axes) -> None:
    panel.set_yscale("symlog", linthresh=1, linscale=1)
    ticks = [s * m * 10**e for s in (-1, 1) for e in range(4) for m in (1, 2, 5)] + [0]
    ticks = [tick for tick in ticks if panel.get_ylim()[0] <= tick <= panel.get_ylim()[1]]
    panel.set_yticks(ticks, [f"{tick:g}".replace("-", "\N{MINUS SIGN}") for tick in ticks])
    panel.set_ylabel(panel.get_ylabel() + "\n(symlog: linear within ±1, logarithmic beyond)")


def _curves(
    line: xr.Dataset,
    variable: str,
    label: str,
    look: style.Look,
    *,
    logarithmic: bool = False,
    arrhenius: bool = False,
) -> tuple[Figure, str]:
    """With error bands and markers; and a remark on the curves that are left out."""
    axis, dim = map(str, line[variable].dims)
    x, colours = 1000 / line[axis].values if arrhenius else line[axis].values, look.colours[dim]
    states, mean_field = [line, *further_states(line)], f"meanfield_{variable}"
    shown, largest = _shown(states, variable, colours)
    figure, (panel,) = style.new_figure(height=max(3.9, 0.21 * (len(shown) + 6)))
    key, kinds = list[Line2D](), set[tuple[str, bool]]()
    # A poisoned surface's TOF has no place on a logarithmic scale, so it is marked on the axis.
    is_nil = style.is_poisoned(line) & (logarithmic and variable == "tof")
    if is_nil.any():
        on_axis = {"transform": panel.get_xaxis_transform(), "clip_on": False, "color": "black", "ms": 5}
        panel.plot(x[is_nil], np.zeros(is_nil.sum()), style.marker_of("poisoned"), **on_axis)  # type: ignore[arg-type]
        kinds.add(("poisoned", True))
    for name in reversed(shown):
        item, colour = line.sel({dim: name}), colours[name]
        y = item[variable].values
        y = np.where((y > 0) & ~is_nil, y, np.nan) if logarithmic else y
        # In equilibrium a reverse would hide its partner.
        is_reverse = dim == "step" and name in look.reverses
        panel.plot(
            x, y, color=colour, linewidth=1.3, linestyle="-." if is_reverse else "-", zorder=2 + is_reverse
        )
        if f"{variable}_error" in item:
            error = item[f"{variable}_error"].values
            panel.fill_between(x, y - error, y + error, color=colour, alpha=0.2, linewidth=0)
        kinds |= _markers(panel, x, y, item, variable, colour)
        if mean_field in item:
            panel.plot(x, item[mean_field].values, color=colour, linewidth=1.1, linestyle="--")
        for state in states[1:]:
            _further_state(panel, x, state.sel({dim: name}), variable, colour, logarithmic=logarithmic)
        key.insert(
            0,
            style.key_entry(style.parameter_label(name) if dim == "pressure" else style.plain(name), colour),
        )
        key[0].set_linestyle("-." if is_reverse else "-")

    key += [
        style.key_entry(method, marker=style.marker_of(method))
        for method in sorted({kind[0] for kind in kinds})
    ]
    key += [style.key_entry("not converged", marker="o", hollow=True)] * (not all(good for _, good in kinds))
    key += [style.line_entry("mean field", "--")] * (mean_field in line)
    key += [style.key_entry("another state", marker="X")] * (len(states) > 1)
    style.add_key(figure, key)
    panel.set_ylabel(label)
    if arrhenius:
        panel.set_xlabel("1000 K / $T$")
    else:
        style.label_parameter_axis(panel, "x", look.label(axis), x)
    if logarithmic and largest > 0:
        panel.set_yscale("log")
        parts = [state[variable] for state in states] + [line[name] for name in [mean_field] if name in line]
        visible = np.array([part.sel({dim: shown}).values for part in parts])
        visible[0, is_nil] = np.nan
        visible = visible[visible > 0] if np.any(visible > 0) else np.array([largest])
        panel.set_ylim(max(visible.min(), _DECADES * largest) / 2, 2 * visible.max())
    elif f"{variable}_method" in line:
        panel.axhline(0, color="black", linewidth=0.6, zorder=0)
        if largest > _LINEAR_RANGE:
            _scale_beyond_one(panel)
    left_out = line.sizes[dim] - len(shown)
    return figure, f" results.csv has {left_out} more, which matter less." * bool(left_out)


def _activation_energy(line: xr.Dataset, look: style.Look) -> Figure:
    figure, (panel,) = style.new_figure()
    x, y, error = (line[name].values for name in ("T", "activation_energy", "activation_energy_error"))
    colour = look.colours["observable"].get(name := settings_of(line)["tof"], "black")
    panel.plot(x, y, color=colour, linewidth=1.3)
    panel.fill_between(x, y - error, y + error, color=colour, alpha=0.2, linewidth=0)
    kinds = _markers(panel, x, y, line, "activation_energy", colour)
    key = [
        style.key_entry(method, marker=style.marker_of(method))
        for method in sorted({kind[0] for kind in kinds})
    ]
    key += [style.key_entry("not converged", marker="o", hollow=True)] * (not all(good for _, good in kinds))
    style.add_key(figure, [style.key_entry(style.plain(name), colour), *key])
    panel.set(xlabel="$T$ / K", ylabel=r"$E_\mathrm{app}$ / eV")
    return figure


def _active_tofs(line: xr.Dataset) -> np.ndarray:
    return np.where(style.is_poisoned(line)[:, None], np.nan, line["tof"].values)


def _fitted_energies(line: xr.Dataset) -> str:
    fits = []
    for name, tofs in zip(line["observable"].values, _active_tofs(line).T, strict=True):
        if np.count_nonzero(made := tofs > 0) > 1:
            slope = np.polyfit(1 / line["T"].values[made], np.log(tofs[made]), 1)[0]
            fits.append(f"{-slope * BOLTZMANN_EV:.2f} eV for {name}")
    return f" A straight line over this range has an apparent activation energy of {', '.join(fits)}." * bool(
        fits
    )


def curve_figures(line: xr.Dataset, look: style.Look) -> Iterator[tuple[str, str, Figure]]:
    """Name, caption and figure, for a dataset with one swept dimension."""
    line = line.sortby(axis := str(line["verdict"].dims[0]))

    def drawn(name: str, caption: str, variable: str, label: str, **options: bool) -> tuple[str, str, Figure]:
        figure, remark = _curves(line, variable, label, look, **options)
        return name, caption + remark, figure

    if "drs" in line:
        yield drawn(
            "drc", "Degree of rate control of each pair, with one standard error.", "drc", style.DRC_LABEL
        )
        yield drawn("drs", "Degree of rate sensitivity of each step.", "drs", "degree of rate sensitivity")
    if line.sizes["observable"]:
        tofs = _active_tofs(line)
        tofs = tofs[np.isfinite(tofs)]
        wide = tofs.min(initial=0) >= 0 and style.is_logarithmic(tofs[tofs > 0])
        yield drawn("tof", "Turnover frequency.", "tof", style.TOF_LABEL, logarithmic=wide)
        if axis == "T" and line["T"].min() > 0 and tofs.max(initial=0) > 0:
            caption = "Arrhenius plot." + _fitted_energies(line)
            yield drawn("arrhenius", caption, "tof", style.TOF_LABEL, logarithmic=True, arrhenius=True)
    if axis == "T" and "drs" in line:
        yield "activation_energy", "The apparent activation energy at each T.", _activation_energy(line, look)
    yield drawn("coverage", "Coverages.", "coverage", style.COVERAGE_LABEL)
    yield drawn(
        "step_rates", "How often each step fires.", "step_rate", "rate / s$^{-1}$ per cell", logarithmic=True
    )
    if "drs" not in line:
        return
    if line["drs_bound"].count():
        caption = "Fisher bounds. A step below the dotted line cannot matter indirectly."
        yield _with_screening_line(
            drawn("bounds", caption, "drs_bound", "bound on the indirect DRS", logarithmic=True)
        )
    if line.sizes["pressure"]:
        yield drawn(
            "reaction_orders", "Reaction orders, d ln TOF / d ln p.", "reaction_order", "reaction order"
        )


def _with_screening_line(item: tuple[str, str, Figure]) -> tuple[str, str, Figure]:
    panel = item[2].axes[0]
    panel.axhline(SCREENING_BOUND, color="black", linestyle=":", linewidth=1)
    panel.set_ylim(bottom=min(SCREENING_BOUND / 5, panel.get_ylim()[0]))
    return item
