"""The field kernel's side of the seam."""

import numpy as np

from kmcgen.common.arrays import Floats
from kmcgen.compiler.field_kernel.plan import plan_field_kernel
from kmcgen.model.bystanders import require_bystanders
from kmcgen.model.core import Model
from kmcgen.model.network import Environment, Size
from kmcgen.model.rates import Overrides, Rates
from kmcgen.model.steps import step_of_process
from kmcgen.runtime.field_kernel.slots import FieldSlots
from kmcgen.runtime.kernels.books import SlotBooks


class FieldBooks(SlotBooks):
    step_cost = 4

    def __init__(self, model: Model, size: Size, overrides: Overrides, step_factors: Floats) -> None:
        super().__init__(FieldSlots(plan_field_kernel(model), overrides, step_factors), size)

    def weights_in(self, environments: list[Environment]) -> Floats:
        model = require_bystanders(self.slots.model, "the exact solver")

        def rates_of(rates: Rates) -> Floats:
            return np.array(
                [rates.rate(model.active[process], dict(counts)) for process, counts in environments]
            )

        return self.weights_from_rates(
            np.array([step_of_process(model)[n] for n, _ in environments]), rates_of
        )
