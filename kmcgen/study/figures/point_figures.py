"""Figures of a single set of conditions."""

from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from kmcgen.study.figures import style

_TRC_LABEL = r"thermodynamic degree of rate control $X_\mathrm{TRC}$"
_MOST_BARS = 14
_MOST_SCANS = 8


def _bars(point: xr.Dataset, variable: str, label: str, look: style.Look) -> Figure:
    dim = str(point[variable].dims[0])
    sizes = style.largest(point[variable], dim)
    if f"{variable}_method" in point:  # what is lost in its noise goes last
        sizes = sizes.where(style.significant(point, variable) > 0, 0)
    names = style.ranked(sizes)[:_MOST_BARS]
    top = point.sel({dim: names})
    sound = np.broadcast_to(top.get(f"{variable}_converged", True), len(names))
    figure, (panel,) = style.new_figure(height=1.1 + 0.26 * len(names))
    errors = np.nan_to_num(top[f"{variable}_error"].values)
    for row, name in enumerate(names):
        colour = look.colours[dim].get(name, style.GREY)
        fill = {"color": colour} if sound[row] else {"color": "white", "hatch": "///"}
        panel.barh(row, top[variable].values[row], xerr=errors[row], edgecolor=colour, capsize=2, **fill)  # type: ignore[arg-type]
    labels = [style.plain(n) + ("" if ok else " (not converged)") for n, ok in zip(names, sound, strict=True)]
    panel.set_yticks(range(len(names)), labels)
    panel.invert_yaxis()
    panel.axvline(0, color="black", linewidth=0.6)
    panel.set_xlabel(label)
    return figure


def _tac(point: xr.Dataset) -> Figure:
    figure, (panel,) = style.new_figure()
    known = point[["tac_scan", "tac_scan_error"]].dropna("window", subset=["tac_scan"])
    panel.errorbar(known["window"], known["tac_scan"], known["tac_scan_error"], fmt="o-", color="black", ms=4)
    panel.axhline(float(point["tac"]), color="black", linestyle=":", linewidth=1)
    panel.axhline(0, color="black", linewidth=0.6)
    panel.set_xscale("log", base=2)
    panel.set(xlabel="window $M$ / kMC steps", ylabel="time-integrated autocorrelation / s$^{-1}$")
    return figure


def windows_figure(point: xr.Dataset, look: style.Look) -> Figure:
    colours = look.colours["step"]
    figure, (values, errors) = style.new_figure(2, 5.5)
    scanned = point["drs_scan"].notnull().any("window")
    order = style.ranked(style.largest(point["drs"], "step"))
    names = [name for name in order if scanned.loc[name] and name in colours][:_MOST_SCANS]
    for name in names:
        step = point[["drs_scan", "drs_scan_error", "drs_window"]].sel(step=name).dropna("window")
        x, y, error = (step[key].values for key in ("window", "drs_scan", "drs_scan_error"))
        line = "-." if name in look.reverses else "-"
        values.errorbar(x, y, error, fmt=line, marker=".", color=colours[name], linewidth=1)
        chosen = x == float(step["drs_window"])
        values.plot(x[chosen], y[chosen], "D", color=colours[name], ms=7)
        errors.plot(x, np.where(error > 0, error, np.nan), line, marker=".", color=colours[name], linewidth=1)
    values.set_ylabel("degree of rate sensitivity")
    errors.set_xscale("log", base=2)
    errors.set(xlabel="window $M$ / kMC steps", ylabel="standard error", yscale="log")
    key = [style.key_entry(style.plain(name), colours[name]) for name in names]
    for entry, name in zip(key, names, strict=True):
        entry.set_linestyle("-." if name in look.reverses else "-")
    style.add_key(figure, key + [style.key_entry("reported", marker="D")] * bool(point["drs_window"].count()))
    return figure


def _ladder(point: xr.Dataset, colours: Mapping[str, str]) -> Figure:
    rungs = point[["rung_slowing", "rung_tof", "rung_tof_error"]].dropna("rung", subset=["rung_slowing"])
    known = point["tof"].where(style.significant(point, "tof") > 0, 0)
    names = [name for name in style.ranked(abs(known)) if known.loc[name] and name in colours]
    figure, (panel,) = style.new_figure()
    slowing = rungs["rung_slowing"].values
    for number, name in enumerate(names):
        colour = colours[name]
        limit, own = float(point["tof"].loc[name]), rungs.sel(observable=name)
        errors, aside = own["rung_tof_error"].values / abs(limit), 0.03 * (number - (len(names) - 1) / 2)
        ratios = own["rung_tof"].values / limit
        panel.errorbar(slowing * (1 + aside), ratios, errors, fmt="o-", color=colour, ms=4, linewidth=1)
        panel.errorbar(
            aside, 1, float(point["tof_error"].loc[name]) / abs(limit), fmt="D", color=colour, ms=5
        )
    panel.axhline(1, color="black", linewidth=0.6)
    panel.set_xscale("symlog", linthresh=1, linscale=0.6)
    panel.set_xticks([0, *slowing], ["none", *(f"{x:g}" for x in slowing)])
    panel.set_xticks([], minor=True)
    panel.set_xlim(-0.4, 1.4 * slowing.max())
    panel.set(
        xlabel="slowing, over that of the last rung (linear up to 1, logarithmic beyond)",
        ylabel="TOF, over the reported one",
    )
    key = [style.key_entry(style.plain(name), colours[name]) for name in names]
    style.add_key(figure, [*key, style.key_entry("reported", marker="D")])
    return figure


def point_figures(point: xr.Dataset, look: style.Look) -> Iterator[tuple[str, str, Figure]]:
    if "drs" in point and point["drc"].count():
        yield (
            "ranking",
            "The pairs with the most control",
            _bars(point, "drc", style.DRC_LABEL, look),
        )
        if point["thermodynamic_drc"].count():
            caption = "Thermodynamic degree of rate control; a negative one should bind more weakly"
            yield "thermodynamic_drc", caption, _bars(point, "thermodynamic_drc", _TRC_LABEL, look)
        if point["tac_scan"].count():
            yield "tac", "The TAC against the window; dotted: the value reported", _tac(point)
        if (point["drs_scan_error"] > 0).any():
            yield "windows", "DRS and their errors against the window", windows_figure(point, look)
    if "rung_tof" in point and point["rung_tof"].count():
        yield (
            "ladder",
            "The ladder: each TOF as the slowing of fast pairs is taken away",
            _ladder(point, look.colours["observable"]),
        )
    if point["coverage"].count():
        yield "surface", "Coverages", _bars(point, "coverage", style.COVERAGE_LABEL, look)
