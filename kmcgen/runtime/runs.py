"""Plain runs, by steps or by time, cut into batches for their errors."""

from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np

from kmcgen.common.arrays import Arrays
from kmcgen.common.stopping import if_stopped
from kmcgen.runtime.averages import RunResult, averages, current_of, unsampled_averages
from kmcgen.runtime.site_sums import SpatialRecorder, spatial_of, spatial_of_frozen
from kmcgen.runtime.spatial import Spatial
from kmcgen.runtime.statistics import Sums
from kmcgen.runtime.trajectory import Trajectory, stack

BATCHES = 32  # an error from so many is itself good to 13%
_FEWEST_BATCHES = 4  # of a run that is cut short
_STEPS_FOR_AN_ERROR = 320  # ten steps to a batch


def one_replica(batches: list[Arrays]) -> Sums:
    return {name: values[None] for name, values in stack(batches).items()}


def run_steps(trajectory: Trajectory, steps: int, *, spatial: bool = False) -> RunResult:
    n = BATCHES if steps >= _STEPS_FOR_AN_ERROR else 1
    ends = [steps * number // n for number in range(n + 1)]
    batches: list[Arrays] = []
    recorder = SpatialRecorder(trajectory, -(-steps // n)) if spatial else None

    def so_far(_: None) -> RunResult | None:
        return _result(trajectory, one_replica(batches)) if len(batches) >= _FEWEST_BATCHES else None

    with if_stopped(so_far):
        for start, end in pairwise(ends):
            batches.append(trajectory.batch_of_steps(end - start, recorder))
    return _result(trajectory, one_replica(batches))


def run_time(trajectory: Trajectory, duration: Fraction) -> RunResult:
    start = trajectory.clock
    ends = [start + duration * number / BATCHES for number in range(1, BATCHES + 1)]
    result = _result(trajectory, one_replica([trajectory.batch_until(end) for end in ends]))
    # Time passes on a frozen lattice too, and other parameters may wake it.
    trajectory.clock = start + duration
    return result


def _instant(trajectory: Trajectory) -> dict[str, Any]:
    """The values of the present state, which have no error if it is the last one."""
    conditions, present = trajectory.conditions, trajectory.kernel.present()
    return unsampled_averages(
        conditions,
        present["made"] / conditions.cells,
        present["occupancy"] / conditions.coverage_sites,
        present["expected"] / conditions.cells,
        0.0 if trajectory.frozen else None,
    )


def _spatial(trajectory: Trajectory, batches: Sums) -> Spatial | None:
    if trajectory.frozen:
        return spatial_of_frozen(trajectory.conditions, trajectory.kernel.occupants())
    return spatial_of(trajectory.conditions, batches) if batches["time"].any() else None


def _result(trajectory: Trajectory, batches: Sums) -> RunResult:
    events = batches["events"].sum(axis=(0, 1)).tolist()
    time, frozen = float(np.sum(batches["time"])), trajectory.frozen
    names = (process.name for process in trajectory.conditions.model.active)
    found = _instant(trajectory) if frozen or not time else averages(trajectory.conditions, batches)
    return RunResult(
        **found,
        current=current_of(trajectory.conditions, found["tof"], "cell"),
        kmc_steps=sum(events),
        events=dict(zip(names, events, strict=True)),
        time=time,
        end_time=float(trajectory.clock),
        frozen=frozen,
        spatial=_spatial(trajectory, batches) if "site_times" in batches else None,
        batches={name: own for name, own in batches.items() if not name.startswith("site_")},
    )
