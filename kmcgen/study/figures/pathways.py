"""The reactions that carry the flux at one point, each in the direction in which it runs."""

import math
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from kmcgen.analysis.results import stands_out
from kmcgen.common.arrays import Floats
from kmcgen.model.chemistry import GAS
from kmcgen.model.equations import equations
from kmcgen.model.groups import members_of
from kmcgen.runtime.statistics import Estimate
from kmcgen.study.figures.scene import Scene
from kmcgen.study.figures.shown import CONTROL
from kmcgen.study.storage.summary import estimates_of

Ends = tuple[tuple[str, ...], tuple[str, ...]]  # the two sides of an equation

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


def _balanced(changes: Floats, fluxes: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """The nearest fluxes under which nothing piles up, and their errors. `changes` is (adsorbate, flux)."""
    scaled = changes * errors
    norms = np.linalg.norm(scaled, axis=1, keepdims=True)
    scaled, excess = (own / np.where(norms > 0, norms, 1) for own in (scaled, changes @ fluxes[:, None]))
    inverse = np.linalg.pinv(scaled)
    left = np.fmax(1 - np.diag(inverse @ scaled), 0)
    return fluxes - errors * (inverse @ excess)[:, 0], errors * np.sqrt(left)


def _resolved(ends: list[Ends], counted: list[Estimate]) -> list[float]:
    """Each flux; or 0 where it is not known.

    The net rate of a fast step is often lost in its noise, which would cut its pathway. The slower steps
    before and after it then tell it.
    """
    held = sorted({name for own in ends for side in own for name in side if not name.endswith(GAS)})
    changes = np.array([[after.count(name) - before.count(name) for before, after in ends] for name in held])
    fluxes, errors = np.array([(own.value, own.error or 0) for own in counted]).T
    balanced = map(Estimate, *_balanced(changes.reshape(len(held), len(ends)), fluxes, errors))
    return [
        own.value
        if stands_out(own)
        else told.value * (stands_out(told) and not stands_out(Estimate(told.value - own.value, own.error)))
        for own, told in zip(counted, balanced, strict=True)
    ]


def _flows(scene: Scene) -> dict[Ends, dict[str, Estimate]]:
    """For each equation, the net rates of its steps from its first side to its second."""
    nets, flows = estimates_of(scene.here, "net_rate"), dict[Ends, dict[str, Estimate]]()
    for name, equation in equations(scene.model).items():
        before = tuple(sorted([*equation.reactants, *(tof + GAS for tof, n in equation.counted if n < 0)]))
        after = tuple(sorted([*equation.products, *(tof + GAS for tof, n in equation.counted if n > 0)]))
        if name in nets and before != after and np.isfinite(nets[name].value) and nets[name].value:
            own = flows.setdefault((min(before, after), max(before, after)), {})
            own[name] = nets[name].times(1 if before < after else -1)
    return flows


def _by_equation(scene: Scene) -> list[Reaction]:
    if not (flows := _flows(scene)):
        return []
    drc, found = estimates_of(scene.here, CONTROL), []
    groups = {group.name: members_of(scene.model, group) for group in scene.conditions.groups}
    controls = {step: name for name in reversed(scene.controlling) for step in groups.get(name, [name])}
    counted = [
        Estimate(sum(net.value for net in nets), math.hypot(*(net.error or 0 for net in nets)))
        for nets in (own.values() for own in flows.values())
    ]
    for (ends, own), total, flux in zip(flows.items(), counted, _resolved(list(flows), counted), strict=True):
        steps = tuple(sorted(own, key=lambda name: -abs(own[name].value)))
        control = min(
            (controls[name] for name in steps if name in controls), key=scene.controlling.index, default=None
        )
        if flux := flux or total.value * bool(control):
            before, after = ends[:: 1 if flux > 0 else -1]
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
