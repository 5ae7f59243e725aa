"""Figures of a transient or a series: curves, sensitivities, programmes, and the first and last surface."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from kmcgen.analysis.results import SLIGHT, beyond_noise
from kmcgen.analysis.transient_result import Film
from kmcgen.model.core import ELECTRONS, POTENTIAL
from kmcgen.study.figures import style
from kmcgen.study.figures.courses import (
    TIME,
    Course,
    adsorbate_colours,
    courses,
    draw_course,
    is_ramp,
    places,
    traced,
)
from kmcgen.study.figures.scene import ONE, Kind, Scene, Section, only_if
from kmcgen.study.figures.surface import draw_surface
from kmcgen.study.storage.dataset import settings_of
from kmcgen.study.storage.summary import label_of
from kmcgen.study.storage.transient_series import is_mean_field

_AXES = {
    TIME: ("$t$ / s", "time"),
    "T": ("$T$ / K", "the temperature"),
    POTENTIAL: (style.POTENTIAL_LABEL, "U"),
}
_IN_A_REPORT = 4  # subjects of one figure
_LONGEST_KEY = 16
_VISIBLE = 0.02  # of the largest value of its kind


def _drawn_runs(scene: Scene) -> list[tuple[dict[str, float], xr.Dataset]]:
    return [(values, run) for values, run in scene.runs if run.sizes[TIME]]


def _how_found(run: xr.Dataset) -> str:
    return "From the rate equations" if is_mean_field(run) else "Bands are one standard error"


@dataclass(frozen=True)
class _Curves:
    """Of one run, every curve in its colour; of a series, one curve for each run."""

    variable: str
    against: str
    what: str
    can_be_drawn: Callable[[xr.Dataset], bool] = lambda _: True

    def _of(self, run: xr.Dataset) -> dict[str, Course]:
        if self.variable == "current" and "current" not in run:  # the model has no area
            return {"": tofs[ELECTRONS]} if ELECTRONS in (tofs := courses(run, "tof")) else {}
        return courses(run, self.variable)

    def subjects(self, scene: Scene) -> Mapping[str, bool]:
        runs = [run for _, run in _drawn_runs(scene)]
        names = list(dict.fromkeys(name for run in runs for name in self._of(run)))
        if not names or not all(map(self.can_be_drawn, runs)):
            return {}
        return {name: n < _IN_A_REPORT for n, name in enumerate(names)} if scene.varied else ONE

    def _lines(self, scene: Scene, subject: str) -> Iterator[tuple[xr.Dataset, Course, Any, str]]:
        runs = _drawn_runs(scene)
        if not scene.varied:
            colours = {"tof": style.GAS_COLOURS, "coverage": style.SURFACE_COLOURS}.get(
                self.variable, ("black",)
            )
            for (name, course), colour in zip(self._of(scene.run).items(), colours, strict=False):
                yield scene.run, course, colour, style.plain(name)
            return
        shades = matplotlib.colormaps["viridis"](np.linspace(0, 0.85, len(runs)))
        for (values, run), colour in zip(runs, shades, strict=True):
            if subject in (own := self._of(run)):
                changing = {n: v for n, v in values.items() if len({each[n] for each, _ in scene.runs}) > 1}
                yield run, own[subject], colour, label_of(changing, scene.units).replace("$", r"\$")

    def _label(self, scene: Scene, subject: str) -> str:
        of = f" of {style.plain(subject)}" * bool(subject)
        if self.variable == "current":
            return style.CURRENT_LABEL if "current" in scene.run else style.rate_label("electrons", scene.per)
        return (
            style.rate_label(f"TOF{of}", scene.per) if self.variable == "tof" else style.COVERAGE_LABEL + of
        )

    def draw(self, panel: Axes, scene: Scene, subject: str) -> str:
        key, has_mean_field = [], False
        for rank, (run, course, colour, label) in enumerate(self._lines(scene, subject)):
            x = places(run, self.against, is_mean=self.variable != "coverage")
            key += draw_course(panel, x, course, colour, label, rank)[: bool(label)]
            has_mean_field |= course.mean_field is not None
        panel.margins(x=0)
        panel.set(xlabel=_AXES[self.against][0], ylabel=self._label(scene, subject))
        if self.variable == "current":
            panel.axhline(0, color="black", linewidth=0.6, zorder=-1000)
        key = key[:: 1 + len(key) // _LONGEST_KEY] + [style.line_entry("mean field", "--")] * has_mean_field
        style.add_key(panel, key)
        of, more = f" of {subject}" * bool(subject), ". results.csv also has any curve that is not drawn"
        caption = f"{self.what}{of} against {_AXES[self.against][1]}. {_how_found(scene.run)}"
        return caption + more * (self.variable != "current")

    def kind(self, name: str, section: Section) -> Kind:
        return Kind(name, section, self.subjects, self.draw, 1)


@dataclass(frozen=True)
class _Responses:
    """The sensitivities of one TOF, where that TOF is large enough to be seen."""

    variable: str

    def _of(self, scene: Scene, tof: str) -> dict[str, Course]:
        run = scene.run[[self.variable, f"{self.variable}_error", "tof"]].sel(observable=tof)
        found, is_seen = (
            courses(run, self.variable),
            abs(run["tof"].values) > _VISIBLE * abs(run["tof"].values).max(),
        )
        if self.variable == "drc":
            found = {
                name: own._replace(value=np.where(is_seen, own.value, np.nan)) for name, own in found.items()
            }
        else:
            found = {name: own for name, own in found.items() if scene.units.get(name) == "eV"}
        sizes = {name: np.nan_to_num(beyond_noise(own.value, own.error)).max() for name, own in found.items()}
        least = SLIGHT if self.variable == "drc" else _VISIBLE * max(sizes.values(), default=0)
        return {name: found[name] for name in sorted(sizes, key=lambda n: -sizes[n]) if sizes[name] > least}

    def subjects(self, scene: Scene) -> Mapping[str, bool]:
        names = [
            tof for tof in courses(scene.run, "tof") if self.variable in scene.run and self._of(scene, tof)
        ]
        return {name: n < _IN_A_REPORT for n, name in enumerate(names)}

    def draw(self, panel: Axes, scene: Scene, tof: str) -> str:
        against, is_drc, key = "T" if is_ramp(scene.run) else TIME, self.variable == "drc", []
        x = places(scene.run, against, is_mean=True)
        shown = zip(self._of(scene, tof).items(), style.PAIR_COLOURS, strict=False)
        for rank, ((name, course), colour) in enumerate(shown):
            key += draw_course(panel, x, course, colour, style.plain(name), rank)
        panel.axhline(0, color="black", linewidth=0.6, zorder=-1000)
        slope = style.rate_label(r"$\partial$ TOF / $\partial E$", scene.per) + " and eV"
        panel.set(xlabel=_AXES[against][0], ylabel=style.DRC_LABEL if is_drc else slope)
        panel.set_xlim(*(sorted(x[[0, -1]]) if len(x) > 1 else ()))
        style.add_key(panel, key)
        what = "The degree of rate control of each step over" if is_drc else "How each energy changes"
        return f"{what} the TOF of {tof}. {_how_found(scene.run)}; what is lost in the noise is left out"


def _programme(panel: Axes, scene: Scene, name: str) -> str:
    times, values = traced(scene.run, name)
    panel.plot(times, values, color="black")
    panel.set(xlabel="$t$ / s", ylabel=scene.label(name), xlim=(0, times[-1]))
    return f"The programme of {name}"


def _surface(frame: int) -> Callable[[Axes, Scene, str], str]:
    def draw(panel: Axes, scene: Scene, _: str) -> str:
        run = scene.run
        film = Film(scene.model, tuple(settings_of(run)["size"]), run["frame"].values, run["surface"].values)
        draw_surface(panel, film, frame, adsorbate_colours(run))
        return f"The surface of one replica at {film.times[frame]:.4g} s"

    return draw


def _is_polarised(run: xr.Dataset) -> bool:
    return POTENTIAL in run["programmed"]


_has_film = only_if(lambda scene: scene.run.sizes["frame"])
_SLOPES, _CONTROL = _Responses("tof_slope"), _Responses("drc")
OF_TRANSIENTS = (
    _Curves("current", POTENTIAL, "Voltammogram: the current", _is_polarised).kind(
        "voltammogram", Section.FINDING
    ),
    _Curves("current", TIME, "The current").kind("current", Section.FINDING),
    _Curves("tof", "T", "TPD spectrum: the TOF", is_ramp).kind("tof_against_T", Section.FINDING),
    _Curves("tof", TIME, "The TOF").kind("tof", Section.FINDING),
    Kind(
        "programme", Section.FINDING, lambda s: dict.fromkeys(settings_of(s.run)["program"], True), _programme
    ),
    _Curves("coverage", POTENTIAL, "The coverage", _is_polarised).kind("coverage_against_U", Section.SURFACE),
    _Curves("coverage", "T", "The coverage", is_ramp).kind("coverage_against_T", Section.SURFACE),
    _Curves("coverage", TIME, "The coverage").kind("coverage", Section.SURFACE),
    Kind("surface_first", Section.SURFACE, _has_film, _surface(0)),
    Kind("surface_last", Section.SURFACE, _has_film, _surface(-1)),
    Kind("slopes", Section.SENSITIVITIES, _SLOPES.subjects, _SLOPES.draw),
    Kind("drc", Section.SENSITIVITIES, _CONTROL.subjects, _CONTROL.draw),
)
