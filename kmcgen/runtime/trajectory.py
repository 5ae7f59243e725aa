"""A kernel with its conditions and its clock: the machinery under Simulation and the samplers."""

import hashlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from fractions import Fraction

import numpy as np

from kmcgen.errors import KmcgenError, warn
from kmcgen.runtime.conditions import Conditions, initial_occupants, stream_state
from kmcgen.runtime.list_kernel.facade import Floats, Kernel, Status

Arrays = dict[str, np.ndarray]


def stack(batches: list[Arrays]) -> Arrays:
    return {name: np.stack([batch[name] for batch in batches]) for name in batches[0]}


class Trajectory:
    def __init__(self, conditions: Conditions) -> None:
        self.kernel = Kernel(conditions.plan, conditions.size)
        self.set_conditions(conditions)
        # Exact, because a float clock stalls once t + dt rounds to t.
        self.clock = Fraction(0)
        self._watchers: list[Callable[[], None]] = []
        self._fired = self.kernel.fired()

    def set_conditions(self, conditions: Conditions) -> None:
        self.kernel.set_rates(conditions.slot_rates)
        self.conditions = conditions

    def start(self, seed: int, stream: tuple[int, ...], coverage: Mapping[str, float] | None) -> None:
        coverage = dict(self.conditions.model.initial_coverage) if coverage is None else coverage
        self.kernel.set_lattice(initial_occupants(self.conditions, coverage, seed, stream), None)
        self.kernel.start_stream(stream_state(seed, stream))
        self.clock, self._fired = Fraction(0), self.kernel.fired()

    @property
    def frozen(self) -> bool:
        return not self.conditions.expected_events(self.kernel.tallies()).any()

    def coverage(self) -> dict[str, float]:
        conditions = self.conditions
        fractions = self.kernel.tallies()[conditions.plan.coverage_tallies] / conditions.cells
        return dict(zip(conditions.model.coverage_names, fractions.tolist(), strict=True))

    @contextmanager
    def watched(self, watcher: Callable[[], None]) -> Iterator[None]:
        """Call `watcher` many times a second while the trajectory runs."""
        self._watchers.append(watcher)
        try:
            yield
        finally:
            self._watchers.pop()

    def drive(self, steps: int, run: Callable[[int], Status], granule: int = 1) -> Status:
        """Call `run` on short stretches, until `steps` are done or it stops."""
        chunk = max(self.kernel.chunk, granule)
        for done in range(0, steps, chunk):
            if (status := run(min(chunk, steps - done))) != Status.OK:
                return status
            for watcher in self._watchers:
                watcher()
        return Status.OK

    def close_batch(self, settled: Floats | float = 0.0) -> Arrays:
        """The sums since the last batch; `settled` are those that a sampler has taken already."""
        sums, events = self.kernel.collect()
        sums += settled
        self.clock += Fraction(sums[-1])
        before, self._fired = self._fired, self.kernel.fired()
        fired = self._fired - before
        return {"exposure": sums[:-1], "time": sums[-1], "events": events, "fired": fired}

    def batch_of_steps(self, steps: int) -> Arrays:
        try:
            self.drive(steps, self.kernel.run)
        finally:  # also on Ctrl-C, so that the clock stays in step with the lattice
            batch = self.close_batch()
        return batch

    def batch_until(self, end: Fraction) -> Arrays:
        horizon = float(end - self.clock)
        try:
            self.drive(2**62, lambda chunk: self.kernel.run(chunk, horizon))
        finally:
            batch = self.close_batch()
        return batch

    def _layout(self) -> np.ndarray:
        """Identifies the numbering of instances and slots, which a later release may change."""
        plan = self.conditions.plan
        tables = (plan.classes.class_of_key, plan.slot_channel, np.array(plan.classes.menu))
        digest = hashlib.sha256(b"".join(table.astype("<i8").tobytes() for table in tables))
        return np.array(digest.hexdigest())

    def state(self) -> Arrays:
        """All that the future of the trajectory depends on."""
        return {
            "occupants": self.kernel.occupants(),
            "order": self.kernel.order(),
            "counters": self.kernel.counters(),
            "clock": np.array(str(self.clock)),
            "layout": self._layout(),
        }

    def resume(self, state: Mapping[str, np.ndarray]) -> None:
        conditions, kernel = self.conditions, self.kernel
        occupants, order = state["occupants"], state["order"].astype(np.int32)
        counters = state["counters"].astype(np.int64)
        same_layout = state["layout"] == self._layout()
        sound = occupants.shape == (conditions.sites,) and counters[:4].any() and counters[4] >= 0
        sound = sound and occupants.min() >= 0 and occupants.max() < conditions.model.occupants
        if sound and same_layout:
            instances = np.arange(conditions.cells * conditions.plan.n_groups)
            sound = counters.shape == kernel.counters().shape
            sound = sound and np.array_equal(np.sort(order), instances)
        if not sound:
            raise KmcgenError("the saved state does not fit its model and lattice")
        kernel.set_lattice(occupants.astype(np.int8), order if same_layout else None)
        if same_layout:
            kernel.set_counters(counters)
        else:
            warn("saved by another release: the run goes on from the same state, but not bit for bit")
            kernel.start_stream(counters[:4], int(counters[4]))
        self.clock, self._fired = Fraction(str(state["clock"])), kernel.fired()
