"""What is the same in every kernel's side of `seam.Books`."""

from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from kmcgen.common.arrays import Counts, Floats
from kmcgen.model.network import Size
from kmcgen.model.rates import Rates
from kmcgen.runtime.kernels.directions import directions_and_weights
from kmcgen.runtime.kernels.facade import require_memory
from kmcgen.runtime.kernels.features import independent_tallies
from kmcgen.runtime.kernels.flights import SlotFlight
from kmcgen.runtime.kernels.kernel import BuiltKernel
from kmcgen.runtime.kernels.nudges import Nudge
from kmcgen.runtime.kernels.sites import reached_sites
from kmcgen.runtime.kernels.slots import Slots
from kmcgen.runtime.seam import Books, Directions, Flight, Kernel


class SlotBooks:
    step_cost = 1

    def __init__(self, slots: Slots, size: Size) -> None:
        self.slots, self.size = slots, size

    def kernel(self) -> Kernel:
        return BuiltKernel(self.slots, self.size)

    def load_into(self, kernel: Kernel) -> None:
        assert isinstance(kernel, BuiltKernel)
        kernel.set_slots(self.slots)

    def flight(self, stairs: Sequence[Books]) -> Flight:
        return SlotFlight([cast(SlotBooks, own).slots for own in stairs])

    def check_rates(self) -> None:
        _ = self.slots.values

    def check_memory(self) -> None:
        require_memory(self.slots.plan, self.size)

    @property
    def directions(self) -> Directions:
        return directions_and_weights(self.slots.plan, self.slots.overrides)[0]

    @property
    def fastest_rates(self) -> Floats:
        fastest = np.zeros(len(self.slots.step_factors))
        np.maximum.at(fastest, self.slots.plan.slot_step, self.slots.fastest)
        return fastest

    @property
    def rate_extremes(self) -> Floats:
        """Interactions slow an instance by at most the factor by which they could speed it up."""
        constants, fastest = self.slots.constants[: len(self.slots.fastest)], self.slots.fastest
        return np.concatenate([constants, fastest, constants * (constants / np.fmax(fastest, 1e-300))])

    @property
    def irf_bytes_per_step(self) -> int:
        plan = self.slots.plan
        return (8 if "real" in plan.tally_type else 4) * plan.n_classes + 8 * plan.n_inputs + 12

    @property
    def reached_sites(self) -> np.ndarray:
        return reached_sites(self.slots.plan, self.size)

    def can_make(self, tof: int) -> bool:
        return bool(self.slots.plan.slot_tof[tof].any())

    def information_of_one_visit(self, wait: float) -> Floats:
        slots, weights = self.slots, self.slots.weights
        chance = np.minimum(slots.fastest * wait, 1)
        information = weights.running_squared.multiply(chance).max(axis=1).toarray().ravel()
        sampled, steepest = list(self.directions.sampled), slots.plan.steepest_slopes(slots.parameters)
        through_inputs = np.abs(weights.of_inputs[sampled]) @ steepest[:, slots.plan.slot_channel]
        largest = np.abs(weights.running[sampled].toarray()) + through_inputs
        information[sampled] = np.max(largest**2 * chance, axis=1)
        return information

    def independent_patterns(self, patterns: Floats, most: int) -> tuple[int, ...]:
        return independent_tallies(self.slots.plan, patterns, most)

    def weights_from_rates(self, step: Counts, rates_of: Callable[[Rates], Floats]) -> Floats:
        """(direction, environment). A parameter's own direction is what its steps leave of its slope."""
        directions = self.directions
        weights = (step == np.arange(len(directions))[:, None]).astype(float)
        for name, parts in directions.parameters.items():
            for own in directions.n_steps + np.flatnonzero(parts[directions.n_steps :]):
                nudge = Nudge.of(self.slots.parameters, name, directions.sides.get(name, 0))
                weights[own] = (nudge.log_slopes(rates_of) - parts[step]) / parts[own]
        return weights
