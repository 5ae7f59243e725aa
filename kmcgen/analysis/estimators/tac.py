"""The paper's first stage: the time-integrated autocorrelation c_R at every window M."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kmcgen.analysis.estimators.plateau import drifting, plateau_level, window_scan
from kmcgen.analysis.results import WindowScan
from kmcgen.analysis.sampling.tasks import BatchStream
from kmcgen.compiler.list_kernel.plan import BURST
from kmcgen.runtime.averages import production
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.list_kernel.facade import Floats, Status
from kmcgen.runtime.statistics import Estimate, Sums, jackknife
from kmcgen.runtime.trajectory import Arrays, Trajectory

TOP_LEVEL = 20
_PLATEAU_SLACK = 0.02
_RESOLVED = 0.2


def filling_steps(top_level: int) -> int:
    """Steps until the longest window is full."""
    return max(1 << top_level, BURST) + BURST


def tree_batches(
    trajectory: Trajectory,
    name: str,
    shape: tuple[int, ...],
    run: Callable[[int, Floats], Status],
    warm_up: int,
    steps: int,
) -> BatchStream:
    """Fill the trees that the kernel has started, then yield what `run` sums in each batch."""

    def batch(length: int) -> Arrays:
        sums = np.zeros(shape)
        trajectory.drive(length, lambda chunk: run(chunk, sums))
        return trajectory.close_batch() | {name: sums}

    try:
        batch(warm_up)
        while True:
            yield batch(steps)
    finally:
        trajectory.kernel.stop_trees()


@dataclass(frozen=True)
class TacSampler:
    tof: int
    centre: float  # a guess of <R>, so that centring afterwards does not cancel
    top_level: int = TOP_LEVEL

    @property
    def warm_up(self) -> int:
        return filling_steps(self.top_level)

    def batches(self, trajectory: Trajectory, steps: int, carried: Arrays) -> BatchStream:
        kernel = trajectory.kernel
        kernel.start_trees(self.tof, self.centre, self.top_level, history=False)
        return tree_batches(trajectory, "tac", (self.top_level + 1, 3), kernel.run_tac, self.warm_up, steps)


@dataclass(frozen=True)
class Tac:
    """`window` is the M that was read off the plateau, or None if there is no plateau."""

    value: Estimate
    window: int | None
    scan: WindowScan


def tac_values(conditions: Conditions, sampler: TacSampler, sums: Sums) -> Floats:
    time = sums["time"][..., None]
    shift = production(conditions, sums)[..., [sampler.tof]] / time - sampler.centre
    both_surplus, mixed, both_time = np.moveaxis(sums["tac"], -1, 0)
    return np.asarray(2 * (both_surplus - shift * mixed + shift**2 * both_time) / time)


def estimate_tac(conditions: Conditions, sampler: TacSampler, batches: Sums) -> Tac:
    needed = {name: batches[name] for name in ("exposure", "time", "tac")}
    sampled = jackknife(lambda sums: tac_values(conditions, sampler, sums), needed)
    column = sampled.linear(lambda values: values[..., None])
    level = plateau_level(drifting(column, _PLATEAU_SLACK * np.abs(column.value), rises_anyway=True)[:, 0])
    scan = window_scan(tuple(1 << n for n in range(sampler.top_level + 1)), sampled)
    # The slack can hide a last 2%, which one more doubling removes.
    value = scan.estimates[-1 if level is None else min(level + 1, sampler.top_level)]
    resolved = value.error is not None and value.error <= _RESOLVED * abs(value.value)
    return Tac(value, scan.windows[level] if level is not None and resolved else None, scan)
