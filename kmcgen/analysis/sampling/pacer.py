"""Slowing the fast pairs of one replica of a transient, by factors that follow its programme and surface.

The replica runs in short **windows**. After each, every fast pair is given the factor with which it would
have fired `separation` times for each slow event. docs/transients.md says what counts as one.
"""

import math
from functools import lru_cache

import numpy as np

from kmcgen.analysis.sampling.stiffness import gross_counts
from kmcgen.analysis.sampling.tuner import LARGEST_CHANGE, SMALLEST_FACTOR
from kmcgen.common.arrays import Arrays, Floats
from kmcgen.model.core import Model
from kmcgen.model.pairs import pair_signs, pairs
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.statistics import FEW_EVENTS

_FOR_AN_E_FOLD = 1 / 4  # events for each site: the most that an isotherm takes up as ln K rises by 1
_LEAST_SITES = 100  # a smaller lattice is paced as this one, or a whole run might be one window
_CHANCE = 3  # standard deviations of a net flow that may be noise
_CAUTIOUS_RISE = 4  # of the factor of a pair that was hardly seen; a leap would let it take all steps


@lru_cache(maxsize=4)
def _pair_tables(model: Model) -> tuple[Floats, np.ndarray, Floats]:
    """(step, pair) membership; which pairs can be slowed; and (pair, TOF) what each of their events adds."""
    members, gross = np.zeros_like(pair_signs(model)), gross_counts(model)
    for number, pair in enumerate(pairs(model)):
        members[list(pair.steps), number] = 1
    counts = [np.zeros(len(model.tof_names)) if own is None else own for own in gross]
    return members, np.array([own is not None for own in gross]), np.reshape(counts, (len(gross), -1))


def _imbalance(net: Floats, events: Floats) -> Floats:
    """The share of a pair's events that is net flow for certain."""
    return np.fmax(np.abs(net) - _CHANCE * np.sqrt(events), 0) / np.fmax(events, 1)


class Pacer:
    """All that it knows is in `state`, so that a replica can go on in another task."""

    def __init__(
        self, conditions: Conditions, separation: float, first_seconds: float, state: Arrays
    ) -> None:
        """The surface is to have followed its start, or a jump of the programme, after `first_seconds`."""
        self._members, self._can_be_slowed, self._gross = _pair_tables(conditions.model)
        self._signs, self._separation = pair_signs(conditions.model), separation
        self._sites, self._first_seconds = max(conditions.sites, _LEAST_SITES), first_seconds
        # New rates cost a kernel about as much as one step for each site.
        self._events = max(FEW_EVENTS * separation, conditions.sites)
        self.state = state
        if not state:
            state["smallest"] = np.ones(len(self._can_be_slowed))
            self.begin_anew()

    def begin_anew(self) -> None:
        """After a jump, nothing is known of which pairs are in equilibrium."""
        none = np.zeros(len(self._can_be_slowed))
        self.state |= {"factors": none + 1, "net": none, "events": none, "age": np.array(self._first_seconds)}
        self._open_window(self._first_seconds)

    def _open_window(self, seconds: float) -> None:
        self.state |= {"fired": np.zeros(len(self._members)), "window": np.array([seconds, 0.0, 0.0, 0.0])}

    @property
    def step_factors(self) -> Floats:
        return np.asarray(self._members @ self.state["factors"])

    def unseen_products(self, expected: Floats) -> Floats:
        """Where a TOF counts the gross rate of a slowed pair, each event stands for 1/f of them."""
        return np.asarray(expected @ self._members * (1 / self.state["factors"] - 1) @ self._gross)

    def left_of_window(self) -> tuple[int, float, float]:
        """In steps, in seconds, and in the change of ln k by the programme."""
        length, seconds, moved, _ = self.state["window"].tolist()
        steps = self._events * (2 + np.count_nonzero(self.state["factors"] < 1)) / 2
        return min(math.ceil(steps - self.state["fired"].sum()), 2**30), length - seconds, 1 - moved

    def learn(self, fired: Floats, seconds: float, of_rates: float, of_equilibria: float) -> None:
        """From the events of each step in so many seconds, and what the programme has changed in them."""
        state = self.state
        state["fired"] = state["fired"] + fired
        state["window"] = state["window"] + (0, seconds, of_rates, of_equilibria)
        steps, left, change = self.left_of_window()
        if steps <= 0 or left <= 1e-9 * state["window"][0] or change <= 0:
            self._retune()

    def _retune(self) -> None:
        state, (length, seconds, _, of_equilibria) = self.state, self.state["window"].tolist()
        events, net = state["fired"] @ self._members, state["fired"] @ self._signs
        # A net flow of one event in `separation` stands out of the noise only after so many events.
        kept = np.exp(-events / (2 * _CHANCE * self._separation) ** 2)
        state["events"], state["net"] = kept * state["events"] + events, kept * state["net"] + net
        imbalance = np.fmax(_imbalance(net, events), _imbalance(state["net"], state["events"]))
        e_folds = of_equilibria + math.log1p(seconds / float(state["age"]))
        slow = events @ np.where(self._can_be_slowed, imbalance, 1) + _FOR_AN_E_FOLD * self._sites * e_folds
        wanted, is_seen = max(self._separation * slow, 1e-300), events >= FEW_EVENTS
        change = np.clip(wanted / np.fmax(events, 1e-300), 1 / LARGEST_CHANGE, LARGEST_CHANGE)
        change = np.where(is_seen, change, np.clip(change, 1, _CAUTIOUS_RISE))
        factors = np.where(self._can_be_slowed, np.clip(state["factors"] * change, SMALLEST_FACTOR, 1), 1)
        state |= {"factors": factors, "smallest": np.fmin(state["smallest"], factors)}
        state["age"] = state["age"] + seconds
        self._open_window(self._events * seconds / wanted if seconds else length)
