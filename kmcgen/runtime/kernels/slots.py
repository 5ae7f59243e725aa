"""The rates of a kernel's slots, and the translation of its tallies into the model's terms."""

from abc import ABC, abstractmethod
from functools import cached_property, lru_cache

import numpy as np

from kmcgen.common.arrays import Arrays, Floats
from kmcgen.compiler.kernel_plan import KernelPlan
from kmcgen.model.rates import Overrides, Rates
from kmcgen.model.validate import rate_constants
from kmcgen.runtime.kernels.directions import Weights, directions_and_weights

# The square of a longer waiting time would overflow.
_SLOWEST_RATE = 1e-140


@lru_cache(maxsize=64)
def _unscaled_rates(plan: KernelPlan, overrides: Overrides) -> Floats:
    rates = Rates(plan.model, dict(overrides))
    rate_constants(rates)
    return plan.channel_rates(rates)[plan.slot_channel]


def without_slowest(rates: Floats) -> Floats:
    return np.where(rates < _SLOWEST_RATE, 0.0, rates)


class Slots(ABC):
    tallies_are_rates = True  # or else they count instances

    def __init__(self, plan: KernelPlan, overrides: Overrides, step_factors: Floats) -> None:
        self.plan, self.model, self.overrides = plan, plan.model, overrides
        self.parameters = Rates(plan.model, dict(overrides))
        self.step_factors = step_factors

    @property
    @abstractmethod
    def rates(self) -> Floats:
        """Of each slot, for each unit of its class's tally."""

    @property
    @abstractmethod
    def own_values(self) -> Floats:
        """In the order of the plan's `value_labels`."""

    @property
    @abstractmethod
    def fastest(self) -> Floats:
        """The highest rate of one instance in each slot that runs a channel."""

    @cached_property
    def constants(self) -> Floats:
        """The factor that all instances in a slot have in common."""
        unscaled = _unscaled_rates(self.plan, self.overrides)
        return without_slowest(unscaled * self.step_factors[self.plan.slot_step])

    @cached_property
    def values(self) -> Floats:
        """All that the Fortran is given. The `constants` come first."""
        return np.append(self.own_values, self.plan.producer_rates(self.rates))

    @property
    def weights(self) -> Weights:
        return directions_and_weights(self.plan, self.overrides)[1]

    def by_step(self, per_slot: np.ndarray) -> np.ndarray:
        totals = np.zeros(len(self.step_factors), dtype=per_slot.dtype)
        np.add.at(totals, self.plan.slot_step, per_slot[: len(self.plan.slot_step)])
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
