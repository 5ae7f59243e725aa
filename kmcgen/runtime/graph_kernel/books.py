"""The graph kernel's side of the seam, and the numbers that it is given."""

from functools import cached_property, partial

import numpy as np

from kmcgen.common.arrays import Floats
from kmcgen.compiler.graph_kernel.plan import GraphPlan, plan_graph_kernel
from kmcgen.compiler.tree_plan import rounded_for_exact_sums
from kmcgen.model.core import Model
from kmcgen.model.graphs.barriers import barriers_of, environment_rates
from kmcgen.model.network import Environment, Size
from kmcgen.model.rates import FASTEST_RATE, Overrides
from kmcgen.model.steps import step_of_process
from kmcgen.runtime.kernels.books import SlotBooks
from kmcgen.runtime.kernels.slots import Slots

_LARGEST_EXPONENT = 340.0


class GraphSlots(Slots):
    plan: GraphPlan

    @cached_property
    def rates(self) -> Floats:
        return np.ones(self.plan.n_slots)

    @property
    def own_values(self) -> Floats:
        plan, inputs = self.plan, self.plan.input_values(self.parameters)
        strongest = np.max(plan.matches_of_places @ np.abs(inputs[: plan.n_energies]), initial=0)
        inputs[: plan.n_energies] = rounded_for_exact_sums(inputs[: plan.n_energies], strongest)
        return np.concatenate([self.constants, barriers_of(plan.layout, self.parameters).shares, inputs])

    @cached_property
    def fastest(self) -> Floats:
        """With all the instances that may act on one molecule."""
        plan, barriers = self.plan, barriers_of(self.plan.layout, self.parameters)
        sizes = np.abs(barriers.energies[plan.energies]) * ~np.isin(
            plan.energies, plan.layout.graph.forbidden
        )
        reach, channels = plan.most_made @ sizes, np.arange(len(plan.channels))
        lowest = np.min([barriers.rise(channels, excess) for excess in (-reach, 0 * reach, reach)], axis=0)
        ways = [
            np.bincount(
                c.needed.ravel() % len(plan.layout.places), np.repeat(c.weight, c.needed.shape[1]), 1
            ).max()
            for c in plan.layout.channels
        ]
        return np.minimum(
            self.constants * ways * np.exp(np.minimum(-lowest, _LARGEST_EXPONENT)), FASTEST_RATE
        )


class GraphBooks(SlotBooks):
    step_cost = 30

    slots: GraphSlots

    def __init__(self, model: Model, size: Size, overrides: Overrides, step_factors: Floats) -> None:
        super().__init__(GraphSlots(plan_graph_kernel(model, size), overrides, step_factors), size)

    def independent_patterns(self, patterns: Floats, most: int) -> tuple[int, ...]:
        """Random surfaces would hold broken molecules, so it is left to the fit to drop what is redundant."""
        return tuple(self.slots.plan.feature_candidates(patterns)[:most])

    def weights_in(self, environments: list[Environment]) -> Floats:
        steps = np.array([step_of_process(self.slots.model)[process] for process, _ in environments])
        return self.weights_from_rates(
            steps, partial(environment_rates, self.slots.plan.layout, environments)
        )
