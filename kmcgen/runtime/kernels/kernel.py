"""A built kernel's side of `seam.Kernel`."""

import hashlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from kmcgen.common.arrays import Arrays, Counts, Floats, Occupants
from kmcgen.errors import KmcgenError, warn
from kmcgen.model.network import Size
from kmcgen.runtime.kernels.facade import Facade
from kmcgen.runtime.kernels.flights import SlotFlight
from kmcgen.runtime.kernels.recorders import BlockRecorder, IrfRecorder, TacRecorder, collect_batch
from kmcgen.runtime.kernels.sites import SiteRecorder
from kmcgen.runtime.kernels.slots import Slots
from kmcgen.runtime.seam import NO_HORIZON, BlockDesign, Blocks, Flight, Recorder, Status

MISFIT = "the saved state does not fit its model and lattice"


class BuiltKernel:
    def __init__(self, slots: Slots, size: Size) -> None:
        self.facade = Facade(slots.plan, size)
        self.chunk = 2**13 if slots.plan.is_slow else 2**18
        self.set_slots(slots)

    def set_slots(self, slots: Slots) -> None:
        self.facade.set_rates(slots.values, slots.parameters)
        self.slots = slots

    def run(self, steps: int, horizon: float = NO_HORIZON) -> Status:
        return self.facade.run(steps, horizon)

    def climb(
        self,
        flight: Flight,
        first: int,
        seconds: Floats,
        is_watched: np.ndarray,
        factors: Floats | None,
        steps: int,
    ) -> tuple[Arrays, int]:
        assert isinstance(flight, SlotFlight)
        return flight.climb(self.facade, first, seconds, is_watched, factors, steps)

    def collect(self) -> Arrays:
        return collect_batch(self.facade, self.slots)

    def start_stream(self, stream: Counts) -> None:
        self.facade.start_stream(stream)

    def set_occupants(self, occupants: Occupants) -> None:
        self.facade.set_lattice(occupants)

    def occupants(self) -> Occupants:
        return self.facade.occupants()

    def steps(self) -> int:
        return self.facade.steps()

    def fired(self) -> Counts:
        return self.slots.by_step(self.facade.fired())

    def present(self) -> Arrays:
        return self.slots.integrals(self.facade.tallies())

    @property
    def _numbering(self) -> tuple[Counts, ...]:
        return self.slots.plan.numbering

    def _layout(self) -> np.ndarray:
        """Identifies the numbering of instances and slots, which a later release may change."""
        digest = hashlib.sha256(b"".join(table.astype("<i8").tobytes() for table in self._numbering))
        return np.array(digest.hexdigest())

    def state(self) -> Arrays:
        return {"occupants": self.occupants(), "counters": self.facade.counters(), "layout": self._layout()}

    def resume(self, state: Mapping[str, np.ndarray]) -> None:
        counters, same_layout = state["counters"].astype(np.int64), state["layout"] == self._layout()
        sound = counters[:4].any() and counters[4] >= 0
        if not sound or (same_layout and counters.shape != (self.slots.plan.n_counters,)):
            raise KmcgenError(MISFIT)
        self.set_occupants(state["occupants"])
        if same_layout:
            self.facade.set_counters(counters)
        else:
            warn("saved by another release: the run goes on from the same state, but not bit for bit")
            self.facade.start_stream(counters[:4], int(counters[4]))

    def blocks(self, design: BlockDesign, consume: Callable[[Blocks], None]) -> Recorder:
        return BlockRecorder(self.facade, self.slots, design, consume)

    def sites(self, stretch: int, consume: Callable[[Occupants, Floats], None]) -> Recorder:
        return SiteRecorder(self.facade, self.slots, stretch, consume)

    @contextmanager
    def tac(self, tof: int, centre: float, top_level: int) -> Iterator[Recorder]:
        self.facade.start_trees(tof, centre, top_level, history=False)
        try:
            yield TacRecorder(self.facade, self.slots, top_level)
        finally:
            self.facade.stop_trees()

    @contextmanager
    def irf(self, tof: int, centre: float, levels: tuple[int, ...]) -> Iterator[Recorder]:
        self.facade.start_trees(tof, centre, levels[-1], history=True)
        try:
            yield IrfRecorder(self.facade, self.slots, levels)
        finally:
            self.facade.stop_trees()
