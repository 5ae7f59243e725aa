"""Figures of a sweep over an electrode's potential."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from kmcgen.model.core import ELECTRONS, POTENTIAL
from kmcgen.model.electrons import current_of_one_electron
from kmcgen.study.figures import style
from kmcgen.study.figures.curves import Plot
from kmcgen.study.figures.scene import Kind, Scene, Section, has, only_if

_ANODIC, _CATHODIC = "#d55e00", "#0072b2"
_STEEPEST = 400  # mV for each decade; on a plateau the slope has no bound


def _with_mean_field(scene: Scene, line: xr.Dataset) -> xr.Dataset:
    """Its current; or its electrons, if the model has no area."""
    if "meanfield_tof" not in line:
        return line
    electrons = line["meanfield_tof"].sel(observable=ELECTRONS, drop=True)
    return line.assign(meanfield_current=electrons * (current_of_one_electron(scene.model, scene.per) or 1))


def _current(panel: Axes, scene: Scene, _: str) -> str:
    plot = Plot(panel, scene)
    plot.curve(_with_mean_field(scene, plot.line), "current", "black", "current")
    panel.axhline(0, color="black", linewidth=0.6, zorder=0)
    plot.key.clear()
    plot.finish(style.CURRENT_LABEL)
    return "The current density; anodic is positive"


def _tafel(panel: Axes, scene: Scene, _: str) -> str:
    line, key = _with_mean_field(scene, scene.lines[0]), []
    potentials, is_sound, has_area = line[POTENTIAL].values, line["converged"].values, has(line, "current")
    current, error = (
        (line["current" + end] if has_area else line["tof" + end].sel(observable=ELECTRONS)).values
        for end in ("", "_error")
    )
    slopes = line["tafel_slope"].values if "tafel_slope" in line else np.nan * current
    for sign, colour, name in ((1, _ANODIC, "anodic"), (-1, _CATHODIC, "cathodic")):
        sizes = np.where((sign * current > 2 * error) & ~style.is_poisoned(line), sign * current, np.nan)
        if np.isfinite(sizes).any():
            panel.errorbar(sizes, potentials, xerr=error, color=colour, linewidth=1.3)
            panel.scatter(
                sizes, potentials, 20, np.where(is_sound, colour, "white"), edgecolors=colour, zorder=3
            )
            key.append(style.key_entry(name, colour, "o"))
            known = np.flatnonzero(np.isfinite(sizes) & (np.abs(slopes) < _STEEPEST))
            for n in known[:: 1 + len(known) // 8]:
                place: dict[str, Any] = {
                    "xytext": (6, -6 * sign),
                    "textcoords": "offset points",
                    "va": "center",
                }
                panel.annotate(f"{slopes[n]:.0f}", (sizes[n], potentials[n]), fontsize="small", **place)
    if key and has(line, "meanfield_current"):
        mean_field = line["meanfield_current"].values
        for sign in (1, -1):
            sizes = np.where(sign * mean_field > 0, sign * mean_field, np.nan)
            panel.plot(sizes, potentials, "--", color="black", linewidth=0.9)
        key.append(style.line_entry("mean field", "--"))
    label = r"$|j|$ / mA cm$^{-2}$" if has_area else style.rate_label("electrons", scene.per)
    panel.set(xscale="log" if key else "linear", xlabel=label, ylabel=style.POTENTIAL_LABEL)
    panel.margins(x=0.08)
    style.add_key(
        panel, key + [style.key_entry("not converged", marker="o", hollow=True)] * (not is_sound.all())
    )
    return "Tafel plot" + ". The numbers are the slopes there, in mV for each decade" * bool(panel.texts)


def _tafel_slope(panel: Axes, scene: Scene, _: str) -> str:
    plot = Plot(panel, scene)
    slopes = plot.line["tafel_slope"]
    plot.curve(
        plot.line.assign(tafel_slope=slopes.where(abs(slopes) < _STEEPEST)), "tafel_slope", "black", "slope"
    )
    plot.key.clear()
    plot.finish("Tafel slope / mV per decade")
    return f"The Tafel slope at each point, from that point's own run; up to {_STEEPEST} mV"


def _is_polarised(scene: Scene) -> bool:
    return scene.varied[0] == POTENTIAL and ELECTRONS in scene.model.tof_names


ELECTRODE = (
    Kind("tafel", Section.FINDING, only_if(_is_polarised), _tafel, 1),
    Kind("current", Section.FINDING, only_if(lambda s: has(s.lines[0], "current")), _current, 1),
    Kind(
        "tafel_slope",
        Section.SENSITIVITIES,
        only_if(lambda s: has(s.lines[0], "tafel_slope")),
        _tafel_slope,
        1,
    ),
)
