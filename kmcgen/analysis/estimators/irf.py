"""The paper's second stage: the integrated response function of all steps in one run."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from kmcgen import limits
from kmcgen.analysis.estimators.gradient import direct_part
from kmcgen.analysis.estimators.tac import TOP_LEVEL, filling_steps, tree_batches
from kmcgen.analysis.sampling.tasks import BatchStream
from kmcgen.compiler.list_kernel.plan import Plan
from kmcgen.runtime.averages import production
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.list_kernel.directions import directions
from kmcgen.runtime.list_kernel.facade import Floats
from kmcgen.runtime.statistics import Sampled, Sums, jackknife
from kmcgen.runtime.trajectory import Arrays, Trajectory


def longest_level(plan: Plan) -> int:
    """The IRF remembers the class sizes of the last M steps, within a limit on memory."""
    affordable = limits.IRF_HISTORY_BYTES // (4 * plan.n_classes + 12)
    return min(TOP_LEVEL, affordable.bit_length() - 1)


@dataclass(frozen=True)
class IrfSampler:
    tof: int
    centre: float
    levels: tuple[int, ...]  # ascending; M = 2**level

    @property
    def warm_up(self) -> int:
        return filling_steps(self.levels[-1])

    @property
    def windows(self) -> tuple[int, ...]:
        return tuple(1 << level for level in self.levels)

    def batches(self, trajectory: Trajectory, steps: int, carried: Arrays) -> BatchStream:
        kernel = trajectory.kernel
        kernel.start_trees(self.tof, self.centre, self.levels[-1], history=True)
        shape = (len(self.levels) + 1, 2, kernel.plan.n_classes + kernel.n_slots)
        return tree_batches(
            trajectory, "irf", shape, partial(kernel.run_irf, self.levels), self.warm_up, steps
        )


def irf_values(conditions: Conditions, sampler: IrfSampler, sums: Sums) -> Floats:
    """The DRS: (subset, window, direction)."""
    made = production(conditions, sums)[:, sampler.tof, None, None]
    shift = made / sums["time"][:, None, None] - sampler.centre
    centred = sums["irf"][:, :, 0] - shift * sums["irf"][:, :, 1]
    expected = conditions.expected_events(centred)
    fired = centred[..., conditions.plan.n_classes :]
    by_slot = fired[:, 1:] - expected[:, 1:] - expected[:, :1]
    indirect = by_slot @ directions(conditions).of_slots.T / made
    return np.asarray(direct_part(conditions, sums)[:, [sampler.tof]] + indirect)


def irf_scan(conditions: Conditions, sampler: IrfSampler, batches: Sums) -> Sampled:
    needed = {name: batches[name] for name in ("exposure", "time", "irf")}
    return jackknife(lambda sums: irf_values(conditions, sampler, sums), needed)
