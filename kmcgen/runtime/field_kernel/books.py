"""The field kernel's side of the seam."""

import numpy as np

from kmcgen.arrays import Floats
from kmcgen.compiler.field_kernel.plan import plan_field_kernel
from kmcgen.model.bystanders import require_bystanders
from kmcgen.model.core import Model
from kmcgen.model.rates import Overrides, Rates
from kmcgen.model.size import Size
from kmcgen.model.steps import step_of_process
from kmcgen.runtime.field_kernel.slots import FieldSlots
from kmcgen.runtime.kernels.books import SlotBooks
from kmcgen.runtime.kernels.directions import log_slopes
from kmcgen.runtime.seam import Environment


class FieldBooks(SlotBooks):
    def __init__(self, model: Model, size: Size, overrides: Overrides, step_factors: Floats) -> None:
        super().__init__(FieldSlots(plan_field_kernel(model), overrides, step_factors), size)

    def weights_in(self, environments: list[Environment]) -> Floats:
        """A parameter's own direction is what its steps leave of its slope."""
        model, directions = require_bystanders(self.slots.model, "the exact solver"), self.directions
        step = np.array([step_of_process(model)[process] for process, _ in environments])
        weights = (step == np.arange(len(directions))[:, None]).astype(float)

        def rates_of(rates: Rates) -> Floats:
            return np.array(
                [rates.rate(model.active[process], dict(counts)) for process, counts in environments]
            )

        for name, parts in directions.parameters.items():
            for own in directions.n_steps + np.flatnonzero(parts[directions.n_steps :]):
                weights[own] = (log_slopes(rates_of, self.slots.parameters, name) - parts[step]) / parts[own]
        return weights
