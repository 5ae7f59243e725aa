"""Choosing the factors that slow fast pairs, from counts of events alone."""

import math

import numpy as np

from kmcgen.analysis.sampling.stiffness import slow_events, traffic
from kmcgen.common.arrays import Floats
from kmcgen.model.pairs import pairs
from kmcgen.runtime.conditions import Conditions

SEPARATION = 20  # events of a slowed pair for each slow event, before anything is known of the bias
SMALLEST_FACTOR = 1e-30  # beyond any physical separation; it stops a pair that never meets a slow step
LARGEST_CHANGE = 30  # of a factor in one round; the surface must keep up with the change
_SETTLED = 3  # factors that change less than this only follow the noise of the counts


def first_round_steps(conditions: Conditions) -> int:
    return max(2**14, 20 * conditions.sites)


class Tuner:
    """Brings the fast pairs down to a fixed multiple of the slow events, tier after tier.

    A slowed pair that carries a net flow counts towards the slow events itself, so it is sped up
    again when the surface changes and it leaves equilibrium. No factor goes below its `floor`.
    """

    def __init__(
        self,
        user: Conditions,
        factors: Floats | None = None,
        floor: Floats | float = 0.0,
        separation: float = SEPARATION,
    ) -> None:
        self.factors = np.ones(len(pairs(user.model))) if factors is None else factors
        self._user, self._floor, self._separation = user, np.fmax(floor, SMALLEST_FACTOR), separation
        self._quiet_rounds, self.slow_events = 0, 0.0

    @property
    def is_quiet(self) -> bool:
        return self._quiet_rounds >= 2

    def learn(self, fired: Floats, replicas: int = 1) -> None:
        """From the events of each step in a round at the present factors."""
        flows = traffic(self._user, fired, replicas)
        slow = slow_events(flows, self.factors)
        change = np.array([self._separation * max(slow, 1) / max(flow.events, 1) for flow in flows])
        change = np.clip(change, 1 / LARGEST_CHANGE, LARGEST_CHANGE)
        change = np.where([flow.equilibrated for flow in flows], change, np.maximum(change, 1))
        # A pair may be silent only because its molecule is rare. A leap would let the next one eat the run.
        is_seen = np.array([flow.can_be_judged for flow in flows])
        factors = np.clip(
            self.factors * np.where(is_seen, change, np.minimum(change, _SETTLED)), self._floor, 1
        )
        moved = np.abs(np.log(factors / self.factors))[is_seen].max(initial=0)
        self._quiet_rounds = self._quiet_rounds + 1 if moved < math.log(_SETTLED) else 0
        self.slow_events += slow
        self.factors = factors
