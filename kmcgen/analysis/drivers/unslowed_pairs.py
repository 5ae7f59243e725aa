"""Remarks on a rung's factors: which fast pairs were spared, and which were slowed past a rival."""

import numpy as np

from kmcgen.analysis.drivers.reading import Reading
from kmcgen.analysis.products import wanted_tofs
from kmcgen.analysis.results import stands_out
from kmcgen.analysis.sampling.stiffness import slow_events, traffic
from kmcgen.analysis.sampling.tuner import SEPARATION
from kmcgen.analysis.settings import Settings
from kmcgen.model.conversions import stoichiometry
from kmcgen.model.lowering import base_rates
from kmcgen.model.pairs import pairs
from kmcgen.model.steps import step_of_process
from kmcgen.runtime.conditions import Conditions

_STEPS_TO_TUNE = 10**6  # of the whole budget, for each replica; an eighth at most goes to tuning


def overtaken_pair(user: Conditions, settings: Settings, rung: Reading) -> tuple[str, str] | None:
    """A slowed pair, and a busy step of one of its species that now outruns it, as it never does unslowed.

    The bias can then rest on a shoulder, and go on changing far above the last rung.
    """
    model, constants = (
        user.model,
        list(base_rates(user.rates, user.size).values()),
    )
    step, changes = np.array(step_of_process(model)), stoichiometry(model)
    is_adsorbate = np.array(model.species_names) != model.default_species
    by_pair = []
    for pair in pairs(model):
        own = np.isin(step, pair.steps)
        by_pair.append(
            (max(np.compress(own, constants)), np.abs(changes[own]).any(axis=(0, 1)) & is_adsorbate)
        )
    net = np.array([flow.net for flow in traffic(user, rung.fired, settings.replicas)])
    for busy in np.flatnonzero((rung.factors == 1) & (net > net.max() / 10)):
        for n in np.flatnonzero(rung.factors < 1):
            (fast, species), (rival, its_species) = by_pair[n], by_pair[busy]
            if fast * rung.factors[n] < rival < fast / 10 and np.any(species & its_species):
                return pairs(model)[n].name, pairs(model)[busy].name
    return None


def _why_left_fast(user: Conditions, settings: Settings, rung: Reading, pair: str) -> str:
    if settings.max_steps < _STEPS_TO_TUNE * settings.replicas:
        return "--max-steps leaves too little to find its factor"
    found = (rung.response(tof).get(("drc", pair)) for tof in wanted_tofs(user, settings.tof))
    if any(drc and stands_out(drc) for drc in found):
        return "it has control over the rate"
    return "it seemed to matter, or to be slow, in the short runs that chose the factors"


def spared_pairs(user: Conditions, settings: Settings, rung: Reading, tof: int | None) -> dict[str, str]:
    """Of the pairs that are not slowed, those with a twentieth of their events that far outrun the TOF."""
    model, spared = user.model, {}
    made = np.abs(rung.tofs[tof]) * user.cells * rung.seconds if tof is not None else 0
    flows = traffic(user, rung.fired, settings.replicas)
    unslowed = sum(flow.events for flow, factor in zip(flows, rung.factors, strict=True) if factor == 1)
    slow = max(1, slow_events(flows, rung.factors))
    for n, flow in enumerate(flows):
        if (
            rung.factors[n] < 1
            or not flow.can_be_judged
            or flow.events < max(unslowed / 20, SEPARATION * made)
        ):
            continue
        if not pairs(model)[n].backward:
            reason = "it has no reverse"
        elif not flow.slowable:
            reason = "its processes count differently towards a TOF"
        elif not flow.equilibrated:
            reason = f"it is not in equilibrium: {flow.net / flow.events:.0%} of its events are net flow"
        elif flow.events > 2 * SEPARATION * slow:
            reason = _why_left_fast(user, settings, rung, flow.pair.name)
        else:
            reason = f"it fires only {flow.events / slow:.0f} times for each slow event"
        spared[flow.pair.name] = reason
    return spared
