"""The reactions that carry the flux at one point, each in the direction in which it runs."""

from collections import Counter
from dataclasses import dataclass, replace

from kmcgen.analysis.results import stands_out
from kmcgen.model.chemistry import GAS
from kmcgen.model.equations import equations
from kmcgen.model.groups import members_of
from kmcgen.runtime.statistics import Estimate
from kmcgen.study.figures.scene import Scene
from kmcgen.study.figures.shown import CONTROL
from kmcgen.study.storage.summary import estimates_of

_MOST_REACTIONS = 24
_MINOR = 0.01  # of the largest flux
_OF_THE_TOF = 0.1  # a pathway with this share of the TOF is no minor one
_HUB = 5  # reactions; the arrows of an adsorbate in so many would cross all others


@dataclass(frozen=True)
class Reaction:
    """Steps with one equation are one reaction."""

    steps: tuple[str, ...]  # by their flux
    flux: float
    reactants: tuple[str, ...]
    products: tuple[str, ...]
    control: tuple[str, Estimate] | None  # the controlling step or group among them
    taken: tuple[str, ...] = ()  # hubs, which are named and have no arrow
    given: tuple[str, ...] = ()


def _by_equation(scene: Scene) -> list[Reaction]:
    drc, nets = estimates_of(scene.here, CONTROL), estimates_of(scene.here, "net_rate")
    groups = {group.name: members_of(scene.model, group) for group in scene.conditions.groups}
    controls = {step: name for name in reversed(scene.controlling) for step in groups.get(name, [name])}
    flows: dict[tuple[tuple[str, ...], ...], dict[str, float]] = {}
    for name, equation in equations(scene.model).items():
        if name in nets and (stands_out(nets[name]) or (name in controls and name in scene.controlling)):
            before = (*equation.reactants, *(tof + GAS for tof, n in equation.counted if n < 0))
            after = (*equation.products, *(tof + GAS for tof, n in equation.counted if n > 0))
            sides = tuple(sorted(before)), tuple(sorted(after))
            flows.setdefault(tuple(sorted(sides)), {})[name] = nets[name].value * (
                1 if sides[0] < sides[1] else -1
            )
    found = []
    for ends, own in flows.items():
        steps, flux = tuple(sorted(own, key=lambda name: -abs(own[name]))), sum(own.values())
        control = min(
            (controls[name] for name in steps if name in controls), key=scene.controlling.index, default=None
        )
        before, after = ends[:: 1 if flux > 0 else -1]
        if before != after:
            found.append(
                Reaction(steps, abs(flux), before, after, (control, drc[control]) if control else None)
            )
    return sorted(found, key=lambda reaction: -reaction.flux)


def _without_hubs(reactions: list[Reaction]) -> list[Reaction]:
    uses = Counter(name for own in reactions for name in {*own.reactants, *own.products})

    def parted(side: tuple[str, ...]) -> tuple[tuple[str, ...], tuple[str, ...]]:
        kept = min(side, key=uses.__getitem__, default="")
        hubs = {name for name in side if uses[name] >= _HUB and name != kept and len(reactions) > 2 * _HUB}
        return tuple(name for name in side if name not in hubs), tuple(name for name in side if name in hubs)

    found = []
    for own in reactions:
        (reactants, taken), (products, given) = parted(own.reactants), parted(own.products)
        found.append(replace(own, reactants=reactants, products=products, taken=taken, given=given))
    return found


def main_reactions(scene: Scene) -> tuple[list[Reaction], list[Reaction]]:
    """Those that are drawn, and those with less flux."""
    if not (every := _by_equation(scene)):
        return [], []
    tof = abs(float(scene.here["tof"].loc[scene.tof])) if scene.tof else 0
    floor = min(_MINOR * every[0].flux, _OF_THE_TOF * tof or float("inf"))
    main = [own for n, own in enumerate(every) if own.control or (n < _MOST_REACTIONS and own.flux >= floor)]
    return _without_hubs(main), [own for own in every if own not in main]
