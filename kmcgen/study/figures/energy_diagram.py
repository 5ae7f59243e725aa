"""The free-energy diagram of the main route to the product, with each state's degree of control."""

import math
from collections import Counter
from dataclasses import dataclass, field

import xarray as xr
from matplotlib.axes import Axes

from kmcgen.errors import ModelError
from kmcgen.model.core import ELECTRONS, Level, Model, Profile
from kmcgen.model.observables import tof_number
from kmcgen.model.pairs import pairs
from kmcgen.model.parameters import pressures
from kmcgen.model.rates import Rates
from kmcgen.model.steps import step_names, steps
from kmcgen.runtime.statistics import Estimate
from kmcgen.study.figures import style
from kmcgen.study.figures.scene import Kind, Scene, Section, only_if
from kmcgen.study.storage.dataset import settings_of

_MOST_STEPS = 24
_HALF_WIDTH = 0.3  # of a level


@dataclass(frozen=True)
class _Flow:
    """A step in the direction of its net rate."""

    pair: str
    before: tuple[Level, ...]
    after: tuple[Level, ...]
    top: str
    rate: float
    made: float  # of the TOF, by one event

    def adsorbates(self, side: tuple[Level, ...]) -> Counter[str]:
        return Counter(name for name, _ in side if "@" in name)

    @property
    def uses(self) -> Counter[str]:
        return self.adsorbates(self.before) - self.adsorbates(self.after)

    @property
    def gives(self) -> Counter[str]:
        return self.adsorbates(self.after) - self.adsorbates(self.before)


def _flow(model: Model, point: xr.Dataset, profile: Profile) -> _Flow | None:
    if profile.step not in step_names(model):
        return None
    number = step_names(model).index(profile.step)
    pair = next(pair for pair in pairs(model) if number in pair.steps)
    net = float(point["net_rate"].sel(pair=pair.name)) * (1 if number in pair.forward else -1)
    counts = dict(model.active[steps(model)[number].processes[0]].tof_count)
    tof = settings_of(point)["tof"] or model.tof_names[tof_number(model, None)]
    # A cathode's product is the electrons that it takes up.
    is_cathodic = tof == ELECTRONS and float(point["tof"].loc[tof]) < 0
    made = counts.get(tof, 0.0) * math.copysign(1, net) * (-1 if is_cathodic else 1)
    ends = (profile.before, profile.after)[:: 1 if net > 0 else -1]
    return _Flow(pair.name, ends[0], ends[1], profile.top, abs(net), made) if abs(net) > 0 else None


@dataclass
class _Route:
    """Each adsorbate comes from its largest source, and what is left over goes to its largest sink."""

    flows: list[_Flow]
    taken: list[_Flow] = field(default_factory=list)
    held: Counter[str] = field(default_factory=Counter)

    def take(self, flow: _Flow, waiting: tuple[_Flow, ...] = ()) -> None:
        for name in flow.uses.elements():
            sources = [other for other in self.flows if other.gives[name] and other not in (*waiting, flow)]
            if not self.held[name] and sources and len(self.taken) + len(waiting) < _MOST_STEPS:
                self.take(max(sources, key=lambda other: other.rate * other.gives[name]), (*waiting, flow))
            self.held[name] = max(self.held[name] - 1, 0)
        self.held += flow.gives
        self.taken.append(flow)

    def close(self) -> None:
        """It may take a second turnover, as for the other atom of O2. If none closes it, it stays open."""
        shortest = len(self.taken)
        while (left := list(self.held.elements())) and len(self.taken) < _MOST_STEPS:
            if not (sinks := [flow for flow in self.flows if flow.uses[left[0]]]):
                break
            self.take(max(sinks, key=lambda flow: flow.rate))
        if self.held.total():
            del self.taken[shortest:]


def _control(point: xr.Dataset, variable: str, name: str) -> str:
    if variable not in point or name not in point[point[variable].dims[0]]:
        return ""
    own = Estimate.of(*(float(point[key].loc[name]) for key in (variable, f"{variable}_error")))
    error = f" ± {own.error:.2f}" if own.error and own.error >= 0.005 else ""
    return (
        f"\n{round(own.value, 2) + 0.0:.2f}{error}".replace("-", "\N{MINUS SIGN}")
        if math.isfinite(own.value)
        else ""
    )


def _draw(panel: Axes, route: list[_Flow], rates: Rates, scene: Scene) -> None:
    point = scene.here

    def energy(side: tuple[Level, ...]) -> float:
        return sum(rates.energy(text, rates.model.source) for _, text in side)

    style.resize(panel, 4.6, max(7, 1.05 * len(route) + 1.5))
    level, path = 0.0, [(-_HALF_WIDTH, 0.0), (_HALF_WIDTH, 0.0)]
    panel.hlines(0, -_HALF_WIDTH, _HALF_WIDTH, color="black", linewidth=2.5)

    def mark(x: float, y: float, text: str, colour: str, offset: int) -> None:
        panel.hlines(y, x - _HALF_WIDTH, x + _HALF_WIDTH, color=colour, linewidth=2.5)
        place = {
            "xytext": (0, offset),
            "textcoords": "offset points",
            "va": "bottom" if offset > 0 else "top",
        }
        panel.annotate(text, (x, y), ha="center", fontsize="x-small", **place)  # type: ignore[arg-type]
        path.extend([(x - _HALF_WIDTH, y), (x + _HALF_WIDTH, y)])

    for number, flow in enumerate(route):
        if flow.top:
            top = level + rates.energy(flow.top, rates.model.source) - energy(flow.before)
            colour = scene.colours["step"].get(flow.pair, style.GREY)
            mark(2 * number + 1, top, style.plain(flow.pair) + _control(point, "drc", flow.pair), colour, 4)
        change = energy(flow.after) - energy(flow.before)
        if not flow.top:
            text = style.plain(flow.pair) + _control(point, "drc", flow.pair)
            place = (2 * number + 1, level + max(change, 0))
            panel.annotate(
                text, place, (0, 4), textcoords="offset points", ha="center", va="bottom", fontsize="x-small"
            )
        level += change
        new = [
            f"{count} " * (count > 1)
            + style.plain(name.partition("@")[0])
            + "*"
            + _control(point, "thermodynamic_drc", name)
            for name, count in flow.gives.items()
        ]
        new += [style.plain(name) for name, _ in flow.after if "@" not in name]
        mark(2 * number + 2, level, "\n".join(new), "black", -5)
    panel.plot(*zip(*path, strict=True), color=style.GREY, linewidth=0.8, zorder=0)
    panel.margins(x=0.03, y=0.2)
    panel.set(xticks=[], xlabel="reaction coordinate", ylabel="$G$ / eV")


def _main_route(scene: Scene) -> list[_Flow]:
    """Empty unless the product comes from a step that was made from energies."""
    model = scene.model
    flows = [
        flow for profile in model.profiles if model.tof_names and (flow := _flow(model, scene.here, profile))
    ]
    if not (productive := [flow for flow in flows if flow.made > 0]):
        return []
    route = _Route(flows)
    route.take(max(productive, key=lambda flow: flow.rate * flow.made))
    route.close()
    return route.taken


def _energy_diagram(panel: Axes, scene: Scene, _: str) -> str:
    rates, route = scene.conditions.rates, _main_route(scene)
    caption = (
        "Free energies along the route with the most flux, at these pressures and without interactions. "
        "Above: each step's DRC. Below: what has just formed, with its thermodynamic DRC"
    )
    try:
        for _, text in (
            level for flow in route for level in (*flow.before, *flow.after, ("", flow.top or "0"))
        ):
            rates.energy(text, rates.model.source)
    except ModelError:  # a gas at no pressure is infinitely far down
        absent = {name: 1 for name in pressures(rates) if not rates.value(name)}
        caption += f". {', '.join(absent)} is 0, and is drawn at 1 bar"
        rates = Rates(rates.model, rates.overrides | absent)
    _draw(panel, route, rates, scene)
    return caption


ENERGY_DIAGRAM = Kind("energy_diagram", Section.MECHANISM, only_if(_main_route), _energy_diagram)
