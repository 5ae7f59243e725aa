"""The list kernel's side of the seam."""

from collections.abc import Hashable, Mapping

import numpy as np

from kmcgen.common.arrays import Arrays, Counts, Floats
from kmcgen.compiler.list_kernel.plan import ListPlan, plan_list_kernel
from kmcgen.errors import KmcgenError
from kmcgen.model.core import Model
from kmcgen.model.network import Environment, Size
from kmcgen.model.rates import Overrides
from kmcgen.model.steps import rate_law, step_of_process
from kmcgen.runtime.kernels.books import SlotBooks
from kmcgen.runtime.kernels.kernel import MISFIT, BuiltKernel
from kmcgen.runtime.kernels.slots import Slots
from kmcgen.runtime.seam import Kernel


class ListSlots(Slots):
    """All instances in a slot have one rate."""

    tallies_are_rates = False

    @property
    def rates(self) -> Floats:
        return self.constants

    own_values = fastest = rates


class ListKernel(BuiltKernel):
    """Its future also depends on the order of the instances in its lists."""

    @property
    def _instances(self) -> int:
        assert isinstance(self.slots.plan, ListPlan)
        return self.facade.cells * self.slots.plan.n_groups

    @property
    def _numbering(self) -> tuple[Counts, ...]:
        """A large lattice draws from its lists in another way."""
        is_large = self._instances >= ListPlan.large_lattice
        return *super()._numbering, np.ones(int(is_large), dtype=np.int64)

    def state(self) -> Arrays:
        return super().state() | {"order": self.facade.order(self._instances)}

    def resume(self, state: Mapping[str, np.ndarray]) -> None:
        order, same_layout = state["order"].astype(np.int32), state["layout"] == self._layout()
        if same_layout and not np.array_equal(np.sort(order), np.arange(self._instances)):
            raise KmcgenError(MISFIT)
        super().resume(state)
        if same_layout:
            self.facade.set_order(order)


class ListBooks(SlotBooks):
    def __init__(self, model: Model, size: Size, overrides: Overrides, step_factors: Floats) -> None:
        super().__init__(ListSlots(plan_list_kernel(model), overrides, step_factors), size)

    def kernel(self) -> Kernel:
        return ListKernel(self.slots, self.size)

    def weights_in(self, environments: list[Environment]) -> Floats:
        model, plan = self.slots.model, self.slots.plan

        def identity(process: int, counters: Hashable) -> Hashable:
            return step_of_process(model)[process], rate_law(model.active[process]), counters

        channels = [plan.channels[number] for number in plan.slot_channel]
        slots = {identity(c.process, c.counters): slot for slot, c in enumerate(channels)}
        return self.slots.weights.whole.toarray()[:, [slots[identity(*one)] for one in environments]]
