"""The rates of many stairs of a programme in one table, which a kernel climbs without returning to Python."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from kmcgen.common.arrays import Arrays, Floats
from kmcgen.compiler.kernel_plan import KernelPlan
from kmcgen.model.rates import Rates
from kmcgen.model.steps import step_of_process
from kmcgen.runtime.kernels.facade import Facade
from kmcgen.runtime.kernels.slots import Slots, without_slowest


class _SumByStep:
    """Of the columns of a table, each of which belongs to one step."""

    def __init__(self, step: Sequence[int] | np.ndarray, n_steps: int) -> None:
        self._order, self._n_steps = np.argsort(step, kind="stable"), n_steps
        self._steps, self._starts = np.unique(np.asarray(step)[self._order], return_index=True)

    def __call__(self, table: np.ndarray, combine: np.ufunc = np.add) -> np.ndarray:
        sums = np.zeros((len(table), self._n_steps), dtype=table.dtype)
        sums[:, self._steps] = combine.reduceat(table[:, self._order], self._starts, axis=1)
        return sums


@lru_cache(maxsize=4)
def _sums_by_step(plan: KernelPlan) -> tuple[_SumByStep, _SumByStep]:
    """For slots, and for processes."""
    n_steps = len(plan.step_names)
    return _SumByStep(plan.slot_step, n_steps), _SumByStep(step_of_process(plan.model), n_steps)


class SlotFlight:
    def __init__(self, stairs: Sequence[Slots]) -> None:
        self._plan, self._tallies_are_rates = stairs[0].plan, stairs[0].tallies_are_rates
        self._values = np.array([own.values for own in stairs])
        self._overrides = [own.overrides for own in stairs]
        self._of_slots, self._of_processes = _sums_by_step(self._plan)
        self.constants = self._of_slots(self._values, np.maximum)
        self.bytes = self._values.nbytes + self.constants.nbytes

    def climb(
        self,
        facade: Facade,
        first: int,
        seconds: Floats,
        is_watched: np.ndarray,
        factors: Floats | None,
        steps: int,
    ) -> tuple[Arrays, int]:
        plan, values = self._plan, self._values[first : first + len(seconds)]
        running = len(plan.slot_step)
        if factors is not None:
            values = values.copy()
            values[:, :running] = without_slowest(values[:, :running] * factors[plan.slot_step])
        sums, events, tallies, finished = facade.run_stairs(
            values, seconds, is_watched, steps, lambda n: Rates(plan.model, dict(self._overrides[first + n]))
        )
        expected = sums[:, plan.slot_class[:running]]
        if not self._tallies_are_rates:
            expected *= values[: len(sums), :running]
        batches = {
            "time": sums[:, -1],
            "events": events,
            "fired": self._of_processes(events),
            "expected": self._of_slots(expected),
            "made": expected @ plan.slot_tof[:, :running].T,
            "occupancy": sums[:, plan.coverage_tallies],
            "held": tallies[:, plan.coverage_tallies],
        }
        return batches, finished
