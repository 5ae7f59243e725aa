"""Recognising fast, equilibrated pairs from event counts."""

from dataclasses import dataclass

import numpy as np

from kmcgen.model.pairs import Pair, pairs
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.list_kernel.facade import Floats

_EVENTS_TO_JUDGE = 200
_BALANCE = 0.1
STEPS_TO_NOTICE = 10**6


@dataclass(frozen=True)
class Traffic:
    pair: Pair
    events: float
    net: float  # what the coverages cannot have absorbed
    slowable: bool  # it has a reverse, and no TOF counts its gross rate

    @property
    def equilibrated(self) -> bool:
        return self.slowable and self.events >= _EVENTS_TO_JUDGE and self.net <= _BALANCE * self.events


def traffic(conditions: Conditions, fired: Floats, trajectories: int) -> list[Traffic]:
    """From the events of each slot, summed over some trajectories."""
    plan = conditions.plan
    events = conditions.by_step(fired)
    flows = []
    for pair in pairs(conditions.model):
        sides = (pair.forward, pair.backward)
        forward, backward = (float(events[list(side)].sum()) for side in sides)
        weights = [plan.slot_tof[:, np.isin(plan.slot_step, side)] for side in sides]
        signed = np.concatenate([weights[0], -weights[1]], axis=1)
        total = float(events[list(pair.steps)].sum())
        storage = min(conditions.sites * trajectories, _BALANCE * total)
        net = max(abs(forward - backward) - storage, 0)
        slowable = bool(pair.backward) and bool(np.all(signed == signed[:, :1]))
        flows.append(Traffic(pair, total, net, slowable))
    return flows


def products(conditions: Conditions, fired: Floats, flows: list[Traffic]) -> Floats:
    """The events of each TOF, leaving out those that a fast reverse undoes."""
    fast = [step for flow in flows if flow.equilibrated for step in flow.pair.steps]
    counted = conditions.plan.slot_tof * fired
    is_fast = np.isin(conditions.plan.slot_step, fast)
    net = np.abs(counted[:, is_fast].sum(axis=1)) - conditions.sites
    return np.asarray(np.abs(counted[:, ~is_fast]).sum(axis=1) + np.maximum(net, 0))


def stiffness_hint(conditions: Conditions, fired: Floats, trajectories: int = 1) -> str | None:
    """A warning, if nearly all steps go to equilibrated pairs and next to no product is seen."""
    steps = float(fired.sum())
    if steps < STEPS_TO_NOTICE or not conditions.model.tof_names or conditions.factors:
        return None
    flows = traffic(conditions, fired, trajectories)
    fast = sorted((flow for flow in flows if flow.equilibrated), key=lambda flow: -flow.events)
    share = sum(flow.events for flow in fast) / steps
    made = products(conditions, fired, flows).min()
    if share < 0.99 or made > 3e-6 * steps:
        return None
    names = ", ".join(flow.pair.name for flow in fast[:5])
    return (
        f"{share:.2%} of {steps:.2g} steps went to fast, equilibrated pairs ({names}), and "
        f"{made:.0f} gave a product; --accelerate slows such pairs, and reports the bias"
    )
