"""Figures that show how the numbers of one point were got, and so how far they can be trusted."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from kmcgen.study.figures import style
from kmcgen.study.figures.scene import Kind, Scene, Section, has, only_if

_MOST_SCANS = 8
_WINDOW_LABEL = "window $M$ / kMC steps"


def _tac(panel: Axes, scene: Scene, _: str) -> str:
    known = scene.here[["tac_scan", "tac_scan_error"]].dropna("window", subset=["tac_scan"])
    panel.errorbar(known["window"], known["tac_scan"], known["tac_scan_error"], fmt="o-", color="black", ms=4)
    panel.axhline(float(scene.here["tac"]), color="black", linestyle=":", linewidth=1)
    panel.axhline(0, color="black", linewidth=0.6)
    panel.set_xscale("log", base=2)
    panel.set(xlabel=_WINDOW_LABEL, ylabel="time-integrated autocorrelation / s$^{-1}$")
    return "The TOF's autocorrelation, summed over a window. It should level off; dotted: the value used"


def _scans(panel: Axes, scene: Scene) -> Iterator[tuple[xr.Dataset, dict[str, object]]]:
    """The largest DRS, each with the look of its curve."""
    point, colours = scene.here, scene.colours["step"]
    scanned = point["drs_scan"].notnull().any("window")
    order = style.ranked(style.largest(point["drs"], "step"))
    panel.set_xscale("log", base=2)
    panel.set_xlabel(_WINDOW_LABEL)
    for name in [name for name in order if scanned.loc[name] and name in colours][:_MOST_SCANS]:
        step = point[["drs_scan", "drs_scan_error", "drs_window"]].sel(step=name).dropna("window")
        dashes = "-." if name in scene.reverses else "-"
        yield (
            step,
            {
                "color": colours[name],
                "linestyle": dashes,
                "marker": ".",
                "linewidth": 1,
                "label": style.plain(name),
            },
        )


def _windows(panel: Axes, scene: Scene, _: str) -> str:
    key, has_chosen = [], False
    for step, look in _scans(panel, scene):
        x, y, error = (step[name].values for name in ("window", "drs_scan", "drs_scan_error"))
        key += panel.plot(x, y, **look)  # type: ignore[arg-type]
        panel.errorbar(x, y, error, fmt="none", color=look["color"], linewidth=1)
        chosen = x == float(step["drs_window"])
        panel.plot(x[chosen], y[chosen], "D", color=look["color"], ms=7)
        has_chosen |= bool(chosen.any())
    panel.set_ylabel("degree of rate sensitivity")
    style.add_key(panel, key + [style.key_entry("reported", marker="D")] * has_chosen)
    return "Sensitivities against the window over which a step's effect is followed. They should level off"


def _window_errors(panel: Axes, scene: Scene, _: str) -> str:
    key = []
    for step, look in _scans(panel, scene):
        key += panel.plot(step["window"], step["drs_scan_error"].where(step["drs_scan_error"] > 0), **look)  # type: ignore[arg-type]
    panel.set(ylabel="standard error", yscale="log")
    style.add_key(panel, key)
    return "The errors of these sensitivities against the window"


def _ladder(panel: Axes, scene: Scene, _: str) -> str:
    point, colours = scene.here, scene.colours["observable"]
    rungs = point[["rung_slowing", "rung_tof", "rung_tof_error"]].dropna("rung", subset=["rung_slowing"])
    known = point["tof"].where(style.significant(point, "tof") > 0, 0)
    names = [name for name in style.ranked(abs(known)) if known.loc[name] and name in colours]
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
        xlabel="slowing of the fast steps, over the least that was run", ylabel="TOF, over the reported one"
    )
    key = [style.key_entry(style.plain(name), colours[name]) for name in names]
    style.add_key(panel, [*key, style.key_entry("reported", marker="D")])
    return "Each TOF as the slowing of the fast steps is taken away"


_has_scans = only_if(lambda scene: has(scene.here, "drs_scan") and np.any(scene.here["drs_scan_error"] > 0))
_has_ladder = only_if(
    lambda scene: has(scene.here, "rung_tof") and np.any(style.significant(scene.here, "tof") > 0)
)
DIAGNOSTICS = (
    Kind("ladder", Section.TRUST, _has_ladder, _ladder),
    Kind("windows", Section.TRUST, _has_scans, _windows),
    Kind(
        "window_errors", Section.TRUST, lambda scene: dict.fromkeys(_has_scans(scene), False), _window_errors
    ),
    Kind("tac", Section.TRUST, only_if(lambda scene: has(scene.here, "tac_scan")), _tac),
)
