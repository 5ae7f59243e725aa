"""The list kernel's side of `seam.Books`."""

from collections.abc import Hashable

import numpy as np

from kmcgen.arrays import Floats
from kmcgen.model.core import Model
from kmcgen.model.rates import Overrides
from kmcgen.model.size import Size
from kmcgen.model.steps import rate_law, step_of_process, steps
from kmcgen.runtime.list_kernel.directions import directions_and_weights
from kmcgen.runtime.list_kernel.facade import require_memory
from kmcgen.runtime.list_kernel.features import independent_tallies
from kmcgen.runtime.list_kernel.kernel import ListKernel
from kmcgen.runtime.list_kernel.slots import Slots
from kmcgen.runtime.seam import Directions, Environment, Kernel


class ListBooks:
    def __init__(self, model: Model, size: Size, overrides: Overrides, step_factors: Floats) -> None:
        self._model, self._size = model, size
        self.slots = Slots(model, overrides, step_factors)

    def kernel(self) -> Kernel:
        return ListKernel(self.slots, self._size)

    def load_into(self, kernel: Kernel) -> None:
        assert isinstance(kernel, ListKernel)
        kernel.set_slots(self.slots)

    def check_rates(self) -> None:
        _ = self.slots.rates

    def check_memory(self) -> None:
        require_memory(self.slots.plan, self._size)

    @property
    def directions(self) -> Directions:
        return directions_and_weights(self._model, self.slots.overrides)[0]

    @property
    def fastest_rates(self) -> Floats:
        fastest = np.zeros(len(steps(self._model)))
        np.maximum.at(fastest, self.slots.plan.slot_step, self.slots.rates)
        return fastest

    @property
    def irf_bytes_per_step(self) -> int:
        return 4 * self.slots.plan.n_classes + 12

    def can_make(self, tof: int) -> bool:
        return bool(self.slots.plan.slot_tof[tof].any())

    def information_of_one_visit(self, wait: float) -> Floats:
        return np.max(self.slots.weights**2 * np.minimum(self.slots.rates * wait, 1), axis=1)

    def independent_patterns(self, patterns: Floats, most: int) -> tuple[int, ...]:
        return independent_tallies(self._model, patterns, most)

    def weights_in(self, environments: list[Environment]) -> Floats:
        model, plan = self._model, self.slots.plan

        def identity(process: int, counters: Hashable) -> Hashable:
            return step_of_process(model)[process], rate_law(model.active[process]), counters

        channels = [plan.classes.channels[number] for number in plan.slot_channel]
        slots = {identity(c.process, c.counters): slot for slot, c in enumerate(channels)}
        return self.slots.weights[:, [slots[identity(*environment)] for environment in environments]]
