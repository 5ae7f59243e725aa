"""Recognising fast, equilibrated pairs from event counts."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from kmcgen.analysis.products import watched_tofs
from kmcgen.common.arrays import Floats
from kmcgen.model.chemistry import counts_every_gas
from kmcgen.model.conversions import stoichiometry
from kmcgen.model.core import ELECTRONS, Model
from kmcgen.model.electrons import electrons_for_each
from kmcgen.model.observables import tof_weights
from kmcgen.model.pairs import Pair, pairs
from kmcgen.model.steps import step_of_process, steps
from kmcgen.runtime.conditions import Conditions

_EVENTS_TO_JUDGE = 200  # the chance imbalance of so many, 7%, is just below _BALANCE
_BALANCE = 0.1  # the share of its events that may be net flow in an equilibrated pair
# The next two are for the cheapest kernel. One with dearer steps is slowed sooner.
_STEPS_TO_NOTICE = 10**6  # a twentieth of a second, and enough to count _PRODUCT_SHARE
_PRODUCT_SHARE = 3e-6  # of all events; with less, a TOF to 1% takes over 3e9 steps
_FAST_SHARE = 0.99  # of all events; with less, slowing could gain a factor of 100 at most


@dataclass(frozen=True)
class Traffic:
    pair: Pair
    events: float
    net: float  # what the coverages cannot have absorbed
    slowable: bool

    @property
    def can_be_judged(self) -> bool:
        """Whether it has fired often enough to tell an equilibrium from a net flow."""
        return self.events >= _EVENTS_TO_JUDGE

    @property
    def equilibrated(self) -> bool:
        return self.slowable and self.can_be_judged and self.net <= _BALANCE * self.events

    @property
    def driven(self) -> bool:
        return not self.slowable or (self.can_be_judged and not self.equilibrated)


def slow_events(flows: list[Traffic], factors: Floats) -> float:
    """Those that fast pairs must outrun. A reversible pair counts in full only if it is shown to be driven.

    A large network has many pairs that are too rare to judge, and together they would pass for chemistry.
    Nor is a pair driven that is out of balance only because it was slowed.
    """
    return sum(
        flow.events if flow.driven and factor == 1 else flow.net
        for flow, factor in zip(flows, factors, strict=True)
    )


@lru_cache(maxsize=16)
def _tof_weights(model: Model) -> list[Floats]:
    """For each step: (TOF, its processes)."""
    return [tof_weights(model)[list(step.processes)].T for step in steps(model)]


@lru_cache(maxsize=16)
def gross_counts(model: Model) -> list[Floats | None]:
    """For each pair: what an event in either direction adds to each TOF, beside the net rate.

    None where it cannot be slowed: without a reverse, or if the processes of a side count differently.
    """
    weights, counts = _tof_weights(model), list[Floats | None]()
    for pair in pairs(model):
        sides = [np.hstack([weights[n] for n in side]) for side in (pair.forward, pair.backward) if side]
        is_even = len(sides) == 2 and all(np.all(side == side[:, :1]) for side in sides)
        counts.append((sides[0][:, 0] + sides[1][:, 0]) / 2 if is_even else None)
    return counts


@lru_cache(maxsize=16)
def _only_moves(model: Model) -> list[bool]:
    """By pair: it changes no coverage, so nothing keeps its two directions from drifting apart by chance."""
    changes, step = stoichiometry(model), np.array(step_of_process(model))
    return [not changes[np.isin(step, pair.steps)].any() for pair in pairs(model)]


def traffic(conditions: Conditions, events: Floats, trajectories: int) -> list[Traffic]:
    """From the events of each step, summed over some trajectories."""
    flows, model, counts = [], conditions.model, events.astype(float).tolist()
    for pair, gross, only_moves in zip(pairs(model), gross_counts(model), _only_moves(model), strict=True):
        forward, backward, total = (
            sum(counts[step] for step in side) for side in (pair.forward, pair.backward, pair.steps)
        )
        storage = min(max(conditions.sites * trajectories, 4 * total**0.5 * only_moves), _BALANCE * total)
        flows.append(Traffic(pair, total, max(abs(forward - backward) - storage, 0), gross is not None))
    return flows


@lru_cache(maxsize=16)
def _mean_weights(model: Model) -> tuple[Floats, Floats]:
    """(step, TOF): what an event adds to each TOF, with its sign and without."""
    weights = _tof_weights(model)
    return np.array([own.mean(axis=1) for own in weights]), np.array(
        [abs(own).mean(axis=1) for own in weights]
    )


def products(
    conditions: Conditions, fired: Floats, flows: list[Traffic], *, as_plain_events: bool = False
) -> Floats:
    """The events of each TOF, leaving out those that a fast reverse takes back.

    What is left of those is as noisy as all of them, so `as_plain_events` counts it for less.
    """
    signed, unsigned = _mean_weights(conditions.model)
    is_net = np.zeros(signed.shape, dtype=bool)
    for flow, gross in zip(flows, gross_counts(conditions.model), strict=True):
        if flow.equilibrated and gross is not None:
            is_net[list(flow.pair.steps)] = gross == 0
    net = np.maximum(np.abs(fired @ (signed * is_net)) - conditions.sites, 0)
    if as_plain_events:
        net = net**2 / np.fmax(fired @ (unsigned * is_net), 1)
    return np.asarray(net + fired @ (unsigned * ~is_net))


class StiffError(Exception):
    """Ends a plain run, so that one with slowing can take its place. Its text is the note for the user."""


def steps_to_notice(conditions: Conditions) -> int:
    return _STEPS_TO_NOTICE // conditions.books.step_cost


def stiffness(
    conditions: Conditions,
    fired: Floats,
    tof: str | None,
    trajectories: int = 1,
    *,
    is_creeping: bool = False,
    is_transient: bool = False,
) -> str | None:
    """The evidence in words, if nearly all steps go to equilibrated pairs and next to no product is seen.

    Products do not help a surface that `is_creeping` towards a steady state far beyond the run. A transient
    needs no TOF, since its coverages are worth following.
    """
    total, has_a_goal = float(fired.sum()), is_transient or conditions.model.tof_names
    if total < steps_to_notice(conditions) or not has_a_goal or conditions.factors:
        return None
    flows = traffic(conditions, fired, trajectories)
    fast = sorted((flow for flow in flows if flow.equilibrated), key=lambda flow: -flow.events)
    share = sum(flow.events for flow in fast) / total
    model, watched = conditions.model, watched_tofs(conditions, tof)
    if tof and ELECTRONS in model.tof_names and not is_transient and not electrons_for_each(model, tof):
        watched += watched_tofs(conditions, ELECTRONS)
    wanted = products(conditions, fired, flows, as_plain_events=not is_transient)[watched]
    # Some gases of a Zacros model are only traces, and nobody has asked for them.
    made = (max if counts_every_gas(conditions.model) else min)(wanted.tolist(), default=np.inf)
    is_productive = made > _PRODUCT_SHARE * conditions.books.step_cost * total
    if share < _FAST_SHARE or (is_productive and not is_creeping):
        return None
    names = ", ".join(flow.pair.name for flow in fast[:5])
    rest = (
        "the surface changes too slowly to be followed"
        if is_productive
        else f"{products(conditions, fired, flows)[watched[wanted.tolist().index(made)]]:.0f} gave a product"
    )
    return f"{share:.2%} of {total:.2g} events went to fast, equilibrated steps ({names}), and {rest}"


def slow_or_warn(evidence: str, may_accelerate: bool) -> str:
    """Raises `StiffError` where slowing is allowed. Otherwise it gives the warning."""
    if may_accelerate:
        raise StiffError(
            f"the model is stiff: {evidence}. So such steps are slowed, and the results are corrected for "
            "that; --no-accelerate forbids it"
        )
    return f"{evidence}; --accelerate slows such steps, and reports the bias"
