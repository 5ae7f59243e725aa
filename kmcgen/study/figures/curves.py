"""Figures of quantities against one swept parameter."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from kmcgen.analysis.drivers.paper import SCREENING_BOUND
from kmcgen.analysis.results import SLIGHT
from kmcgen.common.arrays import Floats
from kmcgen.model.thermochemistry import BOLTZMANN_EV
from kmcgen.study.figures import style
from kmcgen.study.figures.differences import difference
from kmcgen.study.figures.scene import Kind, Scene, Section, has, only_if
from kmcgen.study.figures.shown import ADSORBED, CONTROL, MOLECULE

_LINEAR_RANGE = 4.0  # sensitivities beyond this put the axis on a symmetric logarithmic scale
_VISIBLE = 0.005  # of the largest value, on a linear axis


class Plot:
    """Curves with their error bands and markers. Its key has only what was drawn."""

    def __init__(
        self, panel: Axes, scene: Scene, *, logarithmic: bool = False, arrhenius: bool = False
    ) -> None:
        self.panel, self.line, self._scene, self._is_logarithmic = panel, scene.lines[0], scene, logarithmic
        axis = self.line[scene.varied[0]]
        self.x = 1000 / axis.values if arrhenius else axis.values
        self._label = "1000 K / $T$" if arrhenius else scene.label(str(axis.name))
        self.key, self._extras, self._values = list[Line2D](), dict[str, Line2D](), list[Floats]()
        self._methods = set[str]()
        self._least_tof = np.inf

    def _drawable(self, y: Floats) -> Floats:
        self._values.append(y := np.where(y > 0, y, np.nan) if self._is_logarithmic else y)
        return y

    def _dots(
        self,
        where: np.ndarray,
        y: Floats,
        marker: str,
        colour: str,
        *,
        is_sound: bool,
        size: float = 4.5,
        **look: Any,
    ) -> None:
        if where.any():
            face = colour if is_sound else "white"
            self.panel.plot(self.x[where], y[where], marker, color=colour, mfc=face, ms=size, **look)
            if not is_sound:
                self._extras["not converged"] = style.key_entry("not converged", marker="o", hollow=True)

    def curve(
        self, item: xr.Dataset, variable: str, colour: str, label: str, *, sign: int = 1, dashes: str = "-"
    ) -> None:
        is_poisoned = style.is_poisoned(item)
        # A poisoned surface's TOF has no place on a logarithmic scale, so it is marked on the axis.
        is_nil = is_poisoned & (self._is_logarithmic and variable == "tof")
        y = self._drawable(np.where(is_nil, np.nan, sign * item[variable].values))
        if variable in ("tof", "step_rate") and self._scene.tof:
            # A volcano's flank stays on the axis, however many decades it spans.
            tofs = np.abs(_active_tof(self._scene, self._scene.tof))[self.line["converged"].values]
            self._least_tof = tofs[tofs > 0].min(initial=np.inf)
        if is_nil.any():
            self._dots(is_nil, 0 * self.x, style.marker_of("poisoned"), "black", is_sound=True,
                       transform=self.panel.get_xaxis_transform(), gid="on the axis")  # fmt: skip
        if (is_poisoned & (is_nil | np.isfinite(y))).any():
            self._extras["poisoned"] = style.key_entry("poisoned", marker=style.marker_of("poisoned"))
        if not np.isfinite(y).any():
            return
        self.key += self.panel.plot(self.x, y, color=colour, linewidth=1.3, linestyle=dashes, label=label)
        if f"{variable}_error" in item:
            error = item[f"{variable}_error"].values
            self.panel.fill_between(self.x, y - error, y + error, color=colour, alpha=0.2, linewidth=0)
        is_judged = f"{variable}_method" in item
        sound = item[f"{variable}_converged" if is_judged else "converged"].values | is_poisoned
        methods = np.where(is_poisoned, "poisoned", item[f"{variable}_method"].values if is_judged else "")
        for method, good in sorted(
            {*zip(methods[np.isfinite(y)], sound[np.isfinite(y)].tolist(), strict=True)}
        ):
            where = (methods == method) & (sound == good) & np.isfinite(y)
            self._dots(where, y, style.marker_of(method), colour, is_sound=good)
            self._methods.add(method.split("+")[-1])
        if has(item, mean_field := f"meanfield_{variable}"):
            self.panel.plot(
                self.x, self._drawable(sign * item[mean_field].values), "--", color=colour, linewidth=1.1
            )
            self._extras["mean field"] = style.line_entry("mean field", "--")

    def further_state(self, item: xr.Dataset, variable: str, colour: str, sign: int = 1) -> None:
        """Crosses and a dotted line. On a logarithmic axis, a zero is drawn on the frame."""
        values = sign * item[variable].values
        off_scale = self._is_logarithmic & (values <= style.DECADES * np.nanmax(self._values, initial=0))
        y = self._drawable(np.where(off_scale, np.nan, values))
        error = item[f"{variable}_error"].values if f"{variable}_error" in item else None
        self.panel.errorbar(self.x, y, error, color=colour, linestyle=":", linewidth=1.3)
        sound = item[f"{variable}_converged" if f"{variable}_converged" in item else "converged"].values
        on_axis = {"transform": self.panel.get_xaxis_transform(), "gid": "on the axis"}
        for good in (True, False):
            self._dots((sound == good) & np.isfinite(y), y, "X", colour, is_sound=good, size=10, zorder=1)
            self._dots(
                (sound == good) & off_scale, 0 * self.x, "X", colour, is_sound=good, size=10, **on_axis
            )
        if np.isfinite(values).any():
            self._extras["another state"] = style.key_entry("another state", marker="X")

    def _end_at_the_data(self) -> None:
        """An error band may leave the frame; one noisy point would otherwise flatten all the curves."""
        known = np.concatenate([np.zeros(0), *self._values])
        if len(known := known[np.isfinite(known)]) and self._is_logarithmic:
            lowest = max(known.min(), min(style.DECADES * known.max(), self._least_tof))
            room = max(1.5, (known.max() / lowest) ** 0.03)
            self.panel.set(yscale="log", ylim=(lowest / room, room * known.max()))
        elif len(known) and np.ptp(known):
            low, high = self.panel.get_ylim()
            room = max(0.15 * np.ptp(known), 0.02 * np.abs(known).max())
            self.panel.set_ylim(max(low, known.min() - room), min(high, known.max() + room))
        low, high = self.panel.get_ylim()
        for dots in (own for own in self.panel.lines if own.get_linestyle() == "None"):
            # Markers at the ends of the axis are drawn whole; those below the scale are not drawn.
            y = np.asarray(dots.get_ydata())
            dots.set_ydata(y if dots.get_gid() else np.where(y < low, np.nan, y))
            dots.set_clip_on(False)

    def finish(self, label: str) -> None:
        style.label_parameter_axis(self.panel, "x", self._label, self.x)
        self._end_at_the_data()
        self.panel.set_ylabel(label)
        methods = sorted(self._methods - {"", "poisoned"})
        key = self.key + [style.key_entry(own, marker=style.marker_of(own)) for own in methods] * (
            len(methods) > 1
        )
        style.resize(self.panel, max(3.9, 0.21 * (len(key) + len(self._extras) + 2)))
        style.add_key(self.panel, [*key, *self._extras.values()])


def _shown(scene: Scene, variable: str, *, logarithmic: bool) -> tuple[list[str], float]:
    """The names that have a colour and matter, the largest first; and the largest size."""
    dim, judged = str(scene.lines[0][variable].dims[1]), f"{variable}_method" in scene.lines[0]
    each = [
        style.largest(style.significant(own, variable) if judged else own[variable], dim)
        for own in scene.lines
    ]
    sizes = xr.concat(each, "states").max("states")
    leading = [name for name in style.ranked(sizes) if name in scene.colours[dim]]
    floor = SLIGHT if judged else (style.DECADES if logarithmic else _VISIBLE) * float(sizes.max())
    return [name for name in leading if sizes.loc[name] > floor] or leading[:1], float(sizes.max())


def _is_used(scene: Scene, name: str) -> bool:
    """Whether it is a reactant, which a logarithmic axis shows by the rate at which it is used."""
    tof = np.nan_to_num(scene.lines[0]["tof"].sel(observable=name).values)
    return bool(-tof.min() > 20 * tof.max())


def _curves(plot: Plot, scene: Scene, variable: str, label: str, *, logarithmic: bool = False) -> str:
    """Returns a remark on the curves that are left out."""
    dim, (shown, largest) = str(plot.line[variable].dims[1]), _shown(scene, variable, logarithmic=logarithmic)
    for name in shown:
        colour, text = (
            scene.colours[dim][name],
            style.parameter_label(name) if dim == "pressure" else style.plain(name),
        )
        sign = -1 if variable == "tof" and _is_used(scene, name) else 1
        # In equilibrium a reverse would hide its partner.
        dashes = "-." if sign < 0 or (dim == "step" and name in scene.reverses) else "-"
        plot.curve(
            plot.line.sel({dim: name}),
            variable,
            colour,
            text + " used" * (sign < 0),
            sign=sign,
            dashes=dashes,
        )
        for state in scene.lines[1:]:
            plot.further_state(state.sel({dim: name}), variable, colour, sign)
    plot.finish(label)
    if f"{variable}_method" in plot.line:
        plot.panel.axhline(0, color="black", linewidth=0.6, zorder=0)
        if largest > _LINEAR_RANGE:
            _scale_beyond_one(plot.panel)
    left_out = int((style.largest(plot.line[variable], dim) > 0).sum()) - len(shown)
    return f"; results.csv has {left_out} more, which matter less" * (left_out > 0)


def _scale_beyond_one(panel: Axes) -> None:
    panel.set_yscale("symlog", linthresh=1, linscale=1)
    ticks = [s * m * 10**e for s in (-1, 1) for e in range(4) for m in (1, 2, 5)] + [0]
    ticks = [tick for tick in ticks if panel.get_ylim()[0] <= tick <= panel.get_ylim()[1]]
    panel.set_yticks(ticks, [f"{tick:g}".replace("-", "\N{MINUS SIGN}") for tick in ticks])
    panel.set_ylabel(panel.get_ylabel() + "\n(linear within ±1, logarithmic beyond)")


def _of(variable: str, label: str, caption: str) -> Callable[[Axes, Scene, str], str]:
    return lambda panel, scene, _: caption + _curves(Plot(panel, scene), scene, variable, label)


def _active_tof(scene: Scene, name: str) -> Floats:
    line = scene.lines[0]
    return np.where(style.is_poisoned(line), np.nan, line["tof"].sel(observable=name).values)


def _tofs(panel: Axes, scene: Scene, _: str) -> str:
    main = _active_tof(scene, scene.tof) * (-1 if _is_used(scene, scene.tof) else 1)
    is_wide = style.spans_decades(main) or (not np.any(main < 0) and style.is_logarithmic(main[main > 0]))
    plot = Plot(panel, scene, logarithmic=is_wide)
    return "Turnover frequencies" + _curves(
        plot, scene, "tof", style.rate_label("TOF", scene.per), logarithmic=is_wide
    )


def _arrhenius(panel: Axes, scene: Scene, _: str) -> str:
    plot, tof = Plot(panel, scene, logarithmic=True, arrhenius=True), np.abs(_active_tof(scene, scene.tof))
    made = tof > 0
    slope, offset = np.polyfit(plot.x[made], np.log(tof[made]), 1)
    energy, ends = -1000 * slope * BOLTZMANN_EV, plot.x[made][[0, -1]]
    label = rf"slope for {style.plain(scene.tof)}: $E_\mathrm{{app}}$ = {energy:.2f} eV"
    plot.key += panel.plot(
        ends, np.exp(offset + slope * ends), color="black", linewidth=0.9, zorder=0, label=label
    )
    remark = _curves(plot, scene, "tof", style.rate_label("TOF", scene.per), logarithmic=True)
    return (
        f"Arrhenius plot. The straight line through the points of {scene.tof} has an apparent activation "
        f"energy of {energy:.2f} eV{remark}"
    )


def _against_temperature(scene: Scene) -> bool:
    return scene.varied[0] == "T" and bool(scene.tof) and scene.dataset["T"].values.min() > 0


def _activation_energy(panel: Axes, scene: Scene, _: str) -> str:
    plot = Plot(panel, scene)
    plot.curve(plot.line, "activation_energy", scene.colours["observable"][scene.tof], style.plain(scene.tof))
    plot.finish(r"$E_\mathrm{app}$ / eV")
    return "The apparent activation energy at each T"


def _coverages(panel: Axes, scene: Scene, _: str) -> str:
    held = scene.lines[0][ADSORBED]
    is_wide = bool(held.max() < 0.1) and style.spans_decades(held.max(MOLECULE).values)
    plot = Plot(panel, scene, logarithmic=is_wide)
    return "Coverages, as shares of each type of site" + _curves(
        plot, scene, ADSORBED, style.COVERAGE_LABEL, logarithmic=is_wide
    )


def _step_rates(panel: Axes, scene: Scene, _: str) -> str:
    plot, label = Plot(panel, scene, logarithmic=True), style.rate_label("rate", scene.per)
    return "How often each step fires" + _curves(plot, scene, "step_rate", label, logarithmic=True)


def _bounds(panel: Axes, scene: Scene, _: str) -> str:
    remark = _curves(
        Plot(panel, scene, logarithmic=True),
        scene,
        "drs_bound",
        "bound on the indirect DRS",
        logarithmic=True,
    )
    panel.axhline(SCREENING_BOUND, color="black", linestyle=":", linewidth=1)
    panel.set_ylim(bottom=min(SCREENING_BOUND / 5, panel.get_ylim()[0]))
    return "Fisher bounds. A step below the dotted line cannot matter through the coverages" + remark


def _difference(panel: Axes, scene: Scene, name: str) -> str:
    (own, other), change, error = difference(scene, name, 1)
    dims, plot = own["verdict"].dims, Plot(panel, scene)
    is_sound = [cut["converged"].values | style.is_poisoned(cut) for cut in (own, other)]
    values = {
        "change": change,
        "change_error": error,
        "converged": np.all(is_sound, axis=0),
        "verdict": [""] * len(change),
    }
    item = xr.Dataset({key: (dims, column) for key, column in values.items()})
    plot.curve(item, "change", scene.colours["observable"].get(name, "black"), style.plain(name))
    panel.axhline(0, color="black", linewidth=0.6, zorder=0)
    plot.finish(style.rate_label("difference in the TOF", scene.per))
    return f"The TOF of {name}, less that in the other file"


def _compared(scene: Scene) -> dict[str, bool]:
    names = [scene.tof, *scene.dataset["observable"].values] if scene.tof and scene.minus is not None else []
    return {name: name == scene.tof for name in names}


def _with(variable: str) -> Callable[[Scene], Any]:
    return only_if(lambda scene: has(scene.lines[0], variable))


_DRS_LABEL = "degree of rate sensitivity"
CURVES = (
    Kind("tof", Section.FINDING, _with("tof"), _tofs, 1),
    Kind(
        "arrhenius",
        Section.FINDING,
        only_if(lambda s: _against_temperature(s) and np.sum(np.abs(_active_tof(s, s.tof)) > 0) > 1),
        _arrhenius,
        1,
    ),
    Kind(
        "selectivity",
        Section.FINDING,
        _with("selectivity"),
        _of("selectivity", "selectivity", "Selectivities"),
        1,
    ),
    Kind("difference", Section.FINDING, _compared, _difference, 1),
    Kind(
        "drc",
        Section.FINDING,
        _with(CONTROL),
        _of(CONTROL, style.DRC_LABEL, "Degree of rate control of each step with its reverse"),
        1,
    ),
    Kind("step_rates", Section.MECHANISM, _with("step_rate"), _step_rates, 1),
    Kind("coverage", Section.SURFACE, _with(ADSORBED), _coverages, 1),
    Kind(
        "reaction_orders",
        Section.SENSITIVITIES,
        _with("reaction_order"),
        _of("reaction_order", "reaction order", "Reaction orders, d ln TOF / d ln p"),
        1,
    ),
    Kind(
        "activation_energy",
        Section.SENSITIVITIES,
        only_if(lambda s: _against_temperature(s) and has(s.lines[0], "activation_energy")),
        _activation_energy,
        1,
    ),
    Kind(
        "drs",
        Section.SENSITIVITIES,
        _with("drs"),
        _of("drs", _DRS_LABEL, "Sensitivity to each direction alone"),
        1,
    ),
    Kind("bounds", Section.TRUST, _with("drs_bound"), _bounds, 1),
)
