"""The one place that touches the f90wrap module. Arrays are copied in and out, never shared."""

import importlib.util
import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kmcgen.common import limits
from kmcgen.common.arrays import Counts, Floats, Occupants
from kmcgen.compiler.cache import built_kernel
from kmcgen.compiler.constants import BURST
from kmcgen.compiler.kernel_plan import STREAM_WORDS, KernelPlan
from kmcgen.errors import BuildError, KmcgenError
from kmcgen.model.lowering import recount
from kmcgen.model.network import Size
from kmcgen.model.rates import Rates
from kmcgen.model.size import format_size
from kmcgen.model.steps import event_kinds
from kmcgen.runtime.boxes import BoxGrid
from kmcgen.runtime.seam import Status


@dataclass(frozen=True)
class SparseMatrix:
    row: NDArray[np.int32]
    column: NDArray[np.int32]
    weight: Floats


def _import(name: str, path: Path) -> Any:
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    assert spec.loader is not None
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    sys.modules[name] = module
    return module


def _module(plan: KernelPlan) -> Any:
    folder = built_kernel(plan)
    name = folder.name
    if name not in sys.modules:
        try:
            _import(f"_{name}", folder / f"_{name}.so")
            _import(name, folder / f"{name}.py")
        except ImportError as error:
            raise BuildError(
                f"cannot load the built kernel: {error}; delete {folder}, "
                "or set KMCGEN_CACHE to a folder from which programs may run"
            ) from None
    return sys.modules[name].kmc_api


def require_memory(plan: KernelPlan, size: Size) -> None:
    needed = plan.lattice_bytes(math.prod(size))
    if needed > limits.LATTICE_BYTES:
        raise KmcgenError(
            f"{format_size(size)} cells would need {needed >> 30} GB, and the limit is "
            f"{limits.LATTICE_BYTES >> 30} GB; use a smaller lattice"
        )


class Facade:
    def __init__(self, plan: KernelPlan, size: Size) -> None:
        require_memory(plan, size)
        self.plan, self.size = plan, size
        self.cells = math.prod(size)
        self.n_slots = plan.n_slots
        self._rates: Callable[[], Rates] | None = None  # only an error asks for them
        self._values = np.zeros(0)
        self._api = _module(plan)
        self._handle = self._api.simulation()
        self._call("create", np.array([*size, 1, 1][:3], dtype=np.int64))
        if (packed := plan.packed_tables) is not None:
            self._call("set_tables", packed)

    def _call(self, routine: str, *arguments: object) -> Status:
        returned = getattr(self._api, routine)(self._handle, *arguments)
        # The arrays that a routine has filled come back too, before its status.
        last = returned[-1] if isinstance(returned, tuple) else returned
        status = Status(last if isinstance(last, int) else 0)
        if status == Status.NO_MEMORY:
            raise KmcgenError("out of memory; use a smaller lattice, or fewer workers")
        if status == Status.BAD_RATE and self._rates:
            recount(self._rates(), self.size, self.occupants()).step_rates()  # names the step
            raise KmcgenError(
                "a rate is infinite or nearly so on the surface that was reached; check signs and units"
            )
        return status

    def set_lattice(self, occupants: Occupants) -> None:
        self._call("set_lattice", self.plan.load(occupants))

    def occupants(self) -> Occupants:
        surface = np.empty(self.cells * self.plan.n_sites, dtype=np.int32)
        self._call("get_lattice", surface)
        return self.plan.unload(surface)

    def order(self, instances: int) -> NDArray[np.int32]:
        order = np.empty(instances, dtype=np.int32)
        self._call("get_order", order)
        return order

    def set_order(self, order: NDArray[np.int32]) -> None:
        self._call("set_order", order)

    def tallies(self) -> Floats:
        tallies = np.empty(self.plan.n_tallies)
        self._call("get_tallies", tallies)
        return tallies

    def set_rates(self, values: Floats, rates: Rates) -> None:
        self._rates, self._values = lambda: rates, values
        self._call("set_rates", values)

    def counters(self) -> Counts:
        counters = np.empty(self.plan.n_counters, dtype=np.int64)
        self._call("get_counters", counters)
        return counters

    def set_counters(self, counters: Counts) -> None:
        self._call("set_counters", counters)

    def start_stream(self, stream: Counts, steps: int = 0) -> None:
        self.set_counters(
            np.concatenate([stream, [steps], np.zeros(self.n_slots + self.plan.own_counters, np.int64)])
        )

    def steps(self) -> int:
        return int(self.counters()[STREAM_WORDS])

    def fired(self) -> Counts:
        """The events of each slot since the start."""
        return self.counters()[STREAM_WORDS + 1 :][: self.n_slots]

    def run(self, steps: int, horizon: float) -> Status:
        return self._call("run", steps, horizon)

    def run_stairs(
        self,
        values: Floats,
        seconds: Floats,
        is_watched: np.ndarray,
        steps: int,
        rates: Callable[[int], Rates],
    ) -> tuple[Floats, Counts, Floats, int]:
        """By stair that it began: the sums and the events, as `collect` has them, and the tallies at its end.

        Last comes the number of stairs that it finished.
        """
        count, reached = len(seconds), np.zeros(2, dtype=np.int64)
        sums, tallies = np.empty((count, self.plan.n_tallies + 1)), np.zeros((count, self.plan.n_tallies))
        events = np.empty((count, len(self.plan.model.active)), dtype=np.int64)
        is_new = np.empty(count, dtype=np.int32)
        is_new[0], is_new[1:] = (
            not np.array_equal(values[0], self._values),
            (values[1:] != values[:-1]).any(1),
        )
        self._rates = lambda: rates(reached[0] - 1)
        outputs = (sums.T, events.T, tallies.T, reached)
        self._call("run_stairs", values.T, seconds, is_new, is_watched.astype(np.int32), steps, *outputs)
        begun, finished = reached.tolist()
        self._values = values[begun - 1]
        return sums[:begun], events[:begun], tallies[:begun], finished

    def collect(self) -> tuple[Floats, Counts]:
        """Since the last call: the exposures followed by the time, and each process's events."""
        sums = np.empty(self.plan.n_tallies + 1)
        events = np.empty(len(self.plan.model.active), dtype=np.int64)
        self._call("collect", sums, events)
        return sums, events

    def set_boxes(self, grid: BoxGrid | None, chosen: tuple[int, ...]) -> None:
        nothing = np.zeros(1, dtype=np.int32)
        grid = grid or BoxGrid((0, 0, 0), nothing, nothing, np.zeros(1))
        extent, wanted = np.array(grid.extent, np.int32), np.array(chosen or nothing, np.int32)
        self._call("set_boxes", extent, grid.bin, grid.first_column, grid.counted.ravel(), wanted)

    def read_boxes(self, sums: Floats) -> None:
        self._call("get_boxes", sums)

    def run_blocks(
        self, steps: int, matrix: SparseMatrix, blocks: Floats, sums: Floats, boxes: Floats
    ) -> Status:
        """Fill each row of `blocks` and of `boxes`, and add the exposures and the time to `sums`."""
        sparse = (matrix.row, matrix.column, matrix.weight)
        return self._call("run_blocks", steps, *sparse, blocks.T, sums, boxes.T)

    def start_dwell(self, classes: Counts) -> None:
        self._call("start_dwell", classes.astype(np.int32))

    def collect_dwell(self, n_classes: int) -> tuple[Floats, Floats]:
        """For the steps in which each slot fired, those classes' exposures and the time; then dt**2."""
        dwell, dt_squared = np.empty((self.n_slots, n_classes + 1)), np.empty(1)
        self._call("collect_dwell", dwell.T, dt_squared)
        return dwell, dt_squared

    def collect_slopes(self) -> tuple[Floats, Floats, Floats]:
        """The slopes of each channel's events; of its probes, with their weight last; all squares."""
        channels, inputs = len(self.plan.channels), self.plan.n_inputs
        sums = np.empty(channels * (2 * inputs + 1) + inputs)
        self._call("collect_slopes", sums)
        events, probes, squares = np.split(sums, [channels * inputs, len(sums) - inputs])
        return events.reshape(channels, inputs), probes.reshape(channels, inputs + 1), squares

    def start_trees(self, tof: int, centre: float, top_level: int, *, history: bool) -> None:
        self._call("start_trees", tof + 1, centre, top_level, int(history))

    def stop_trees(self) -> None:
        self._call("stop_trees")

    def run_tac(self, steps: int, sums: Floats) -> Status:
        return self._call("run_tac", steps // BURST, sums.T)

    def run_irf(self, levels: tuple[int, ...], steps: int, sums: Floats) -> Status:
        return self._call("run_irf", steps // BURST, np.array(levels, np.int32), sums.reshape(-1))

    def start_sites(self, kind_of: Counts, first: Counts, own: Counts, shift: Counts, near: Counts) -> None:
        """The arguments are those of `sites_type` in the Fortran."""
        # f90wrap cannot pass an empty array.
        tables = (first, kind_of, np.append(own, 0), np.append(shift, 0), near)
        self._call(
            "start_sites", *(table.astype(np.int32) for table in tables), len(event_kinds(self.plan.model))
        )

    def run_sites(self, lengths: Counts) -> tuple[Status, Occupants, Floats]:
        """With a frame of each stretch that it has ended, and their seconds. The last stretch stays open."""
        frames = np.empty((len(lengths), self.cells * self.plan.n_sites), dtype=np.int32)
        seconds = np.zeros(len(lengths))
        status = self._call("run_sites", lengths.astype(np.int32), frames.T, seconds)
        return status, frames[seconds > 0], seconds[seconds > 0]

    def collect_sites(self) -> tuple[Floats, Floats]:
        """(occupant, site) and (kind of event, site)."""
        model = self.plan.model
        sums = np.empty((self.cells * self.plan.n_sites, 1 + model.occupants + len(event_kinds(model))))
        self._call("collect_sites", sums.reshape(-1))
        return sums.T[1 : 1 + model.occupants], sums.T[1 + model.occupants :]
