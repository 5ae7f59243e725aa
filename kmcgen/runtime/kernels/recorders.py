"""A kernel's samplers. The Fortran sums by class and slot; these turn that into directions."""

from collections.abc import Callable

import numpy as np

from kmcgen.arrays import Arrays, Floats
from kmcgen.model.steps import step_of_process
from kmcgen.runtime.boxes import box_grid
from kmcgen.runtime.kernels.facade import Facade, SparseMatrix
from kmcgen.runtime.kernels.slots import Slots
from kmcgen.runtime.seam import BlockDesign, Blocks, Status


def collect_batch(facade: Facade, slots: Slots, settled: Floats | float = 0.0) -> Arrays:
    """`settled` are the exposures and the time that a sampler has taken from the kernel already."""
    sums, events = facade.collect()
    sums += settled
    fired = np.bincount(step_of_process(slots.model), events).astype(np.int64)
    return {"time": sums[-1], "events": events, "fired": fired, **slots.integrals(sums[:-1])}


def _directed_batch(facade: Facade, slots: Slots, settled: Floats | float = 0.0) -> tuple[Arrays, Floats]:
    """And (direction, slot): the sum of each direction's weight over the slot's events."""
    batch, plan = collect_batch(facade, slots, settled), slots.plan
    running = len(plan.slot_step)
    expected = slots.expected_events(batch["patterns"])[:running]
    of_slots, of_inputs = np.split(slots.weights, [running], axis=1)
    weighed = made = of_slots * expected
    information = of_slots**2 @ expected
    if plan.n_inputs:
        events, probes, squares = facade.collect_slopes()
        mean_slopes = probes[:, :-1] / np.where(probes[:, -1:] > 0, probes[:, -1:], 1)
        weighed, made = weighed + of_inputs @ events.T, made + of_inputs @ mean_slopes.T * expected
        # It only serves in bounds, so the triangle inequality may stand in for the mixed terms.
        information = (np.sqrt(information) + np.abs(of_inputs) @ np.sqrt(squares)) ** 2
    return batch | {"direct": plan.slot_tof[:, :running] @ made.T, "information": information}, weighed


class TacRecorder:
    def __init__(self, facade: Facade, slots: Slots, top_level: int) -> None:
        self._facade, self._slots = facade, slots
        self._sums = np.zeros((top_level + 1, 3))

    def run(self, steps: int) -> Status:
        return self._facade.run_tac(steps, self._sums)

    def collect(self) -> Arrays:
        sums, self._sums = self._sums, np.zeros_like(self._sums)
        return _directed_batch(self._facade, self._slots)[0] | {"tac": sums}


class IrfRecorder:
    def __init__(self, facade: Facade, slots: Slots, levels: tuple[int, ...]) -> None:
        self._facade, self._slots, self._levels = facade, slots, levels
        self._sums = np.zeros((len(levels) + 1, 2, slots.plan.n_classes + facade.n_slots))

    def run(self, steps: int) -> Status:
        return self._facade.run_irf(self._levels, steps, self._sums)

    def collect(self) -> Arrays:
        sums, self._sums = self._sums, np.zeros_like(self._sums)
        expected, fired = self._slots.expected_events(sums), sums[..., self._slots.plan.n_classes :]
        by_slot = fired[1:] - expected[1:] - expected[:1]
        return _directed_batch(self._facade, self._slots)[0] | {"irf": by_slot @ self._slots.weights.T}


class BlockRecorder:
    def __init__(
        self, facade: Facade, slots: Slots, design: BlockDesign, consume: Callable[[Blocks], None]
    ) -> None:
        self._facade, self._slots, self._design, self._consume = facade, slots, design, consume
        self._scores = slots.weights[list(design.order)]
        self._settled = np.zeros(slots.plan.n_tallies + 1)
        # The columns of a block's row: made, time, scores, features.
        self._time = len(slots.plan.slot_tof)
        self._features = self._time + 1 + len(design.order)
        self._width = self._features + len(design.patterns)
        self._projection = self._row_from_books()
        grid = box_grid(slots.model, facade.size, design.channels) if design.boxes else None
        self._n_boxes = len(design.boxes)
        facade.set_boxes(grid, design.boxes)

    def _by_class(self, weights: Floats) -> Floats:
        """(class, row): what one instance adds in a second, given each row's weights of the slots."""
        rates = np.zeros((self._slots.plan.n_classes, len(weights)))
        np.add.at(rates, self._slots.plan.slot_class, (weights * self._slots.rates).T)
        return rates

    def _row_from_books(self) -> SparseMatrix:
        """From the kernel's exposures, tallies, events and duration to a row."""
        plan, scores = self._slots.plan, slice(self._time + 1, self._features)
        dense = np.zeros((2 * plan.n_tallies + self._facade.n_slots + 1, self._width))
        dense[: plan.n_classes, : self._time] = self._by_class(plan.slot_tof)
        dense[: plan.n_classes, scores] = -self._by_class(self._scores)
        dense[2 * plan.n_tallies : -1, scores] = self._scores.T
        dense[-1, self._time] = 1
        for column, tally in enumerate(self._design.patterns, self._features):
            dense[plan.n_tallies + tally, column] = 1
        # By source, so that neighbouring entries seldom add to the same column.
        source, target = np.nonzero(dense)
        return SparseMatrix(target.astype("i4"), source.astype("i4"), dense[source, target])

    def run(self, steps: int) -> Status:
        rows = np.empty((steps // self._design.steps + 1, self._width))
        rows[0, self._features :] = self._facade.tallies()[list(self._design.patterns)]
        boxes = np.zeros((len(rows), max(self._n_boxes, 1)))  # f90wrap cannot pass an empty array
        if self._n_boxes:
            self._facade.read_boxes(boxes[0])
        status = self._facade.run_blocks(
            self._design.steps, self._projection, rows[1:], self._settled, boxes[1:]
        )
        made, time, scores = (
            rows[1:, : self._time],
            rows[1:, self._time],
            rows[1:, self._time + 1 : self._features],
        )
        self._consume(Blocks(made, time, scores, rows[:, self._features :], boxes[:, : self._n_boxes]))
        return status

    def collect(self) -> Arrays:
        slots, controls = self._slots, self._scores[: self._design.n_controls]
        batch, weighed = _directed_batch(self._facade, slots, self._settled)
        self._settled[:] = 0
        dwell, batch["dt_squared"] = self._facade.collect_dwell()
        exposure, time = dwell[:, :-1], dwell[:, -1:]
        made, rates = (
            exposure @ self._by_class(w)[: exposure.shape[1]] for w in (slots.plan.slot_tof, controls)
        )
        by_slot = np.hstack([made, time, rates])
        batch["dwell"] = np.concatenate([self._scores, slots.plan.slot_tof]) @ by_slot
        batch["overlap"] = weighed[list(self._design.order)] @ controls[:, : weighed.shape[1]].T
        return batch
