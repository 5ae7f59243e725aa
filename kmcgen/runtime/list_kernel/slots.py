"""The rates of the list kernel's slots, and the translation of its tallies into the model's terms."""

from functools import cached_property, lru_cache

import numpy as np

from kmcgen.arrays import Arrays, Floats
from kmcgen.compiler.list_kernel.plan import plan_kernel
from kmcgen.model.core import Model
from kmcgen.model.rates import Overrides, Rates
from kmcgen.model.validate import rate_constants
from kmcgen.runtime.list_kernel.directions import channel_rates, directions_and_weights

# The square of a longer waiting time would overflow.
_SLOWEST_RATE = 1e-140


@lru_cache(maxsize=64)
def _unscaled_slot_rates(model: Model, overrides: Overrides) -> Floats:
    rates, plan = Rates(model, dict(overrides)), plan_kernel(model)
    rate_constants(rates)
    return channel_rates(plan, rates)[plan.slot_channel]


class Slots:
    def __init__(self, model: Model, overrides: Overrides, step_factors: Floats) -> None:
        self.model, self.overrides, self.plan = model, overrides, plan_kernel(model)
        self._step_factors = step_factors

    @cached_property
    def rates(self) -> Floats:
        rates = _unscaled_slot_rates(self.model, self.overrides) * self._step_factors[self.plan.slot_step]
        return np.where(rates < _SLOWEST_RATE, 0.0, rates)

    @property
    def weights(self) -> Floats:
        """(direction, slot)."""
        return directions_and_weights(self.model, self.overrides)[1]

    def by_step(self, per_slot: np.ndarray) -> np.ndarray:
        totals = np.zeros(len(self._step_factors), dtype=per_slot.dtype)
        np.add.at(totals, self.plan.slot_step, per_slot)
        return totals

    def expected_events(self, exposure: Floats) -> Floats:
        """The sum of w dt for each slot, from the sum of tally * dt for each class."""
        return exposure[..., self.plan.slot_class] * self.rates

    def integrals(self, exposure: Floats) -> Arrays:
        expected = self.expected_events(exposure)
        return {
            "expected": self.by_step(expected),
            "made": self.plan.slot_tof @ expected,
            "occupancy": exposure[self.plan.coverage_tallies],
            "patterns": exposure,
        }

    def directed_integrals(self, exposure: Floats) -> Arrays:
        expected = self.expected_events(exposure)
        return {
            "direct": (self.plan.slot_tof * expected) @ self.weights.T,
            "information": self.weights**2 @ expected,
        }
