"""The sampler of the regression estimator: block sums, streamed into moment matrices.

Level j pairs each block of B * 2**j steps with the window of four blocks that it starts.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kmcgen.analysis.sampling.ensemble import Batches
from kmcgen.analysis.sampling.tasks import BatchStream
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.list_kernel.directions import directions
from kmcgen.runtime.list_kernel.facade import Floats, SparseMatrix, Status
from kmcgen.runtime.list_kernel.features import choose_features
from kmcgen.runtime.trajectory import Arrays, Trajectory

LEVELS = 13
WINDOW_BLOCKS = 4
_MOST_CONTROLS = 128


@dataclass(frozen=True)
class Columns:
    """The columns of a block's row. Those in `summed` add up over blocks."""

    n_tofs: int
    n_features: int
    n_directions: int
    n_controls: int

    @cached_property
    def made(self) -> slice:
        return slice(0, self.n_tofs)

    @cached_property
    def time(self) -> int:
        return self.n_tofs

    @cached_property
    def change(self) -> slice:
        return slice(self.time + 1, self.time + 1 + self.n_features)

    @cached_property
    def blocks(self) -> int:
        """Counts the smallest blocks, and so serves as the constant of the regression."""
        return int(self.change.stop)

    @cached_property
    def controls(self) -> slice:
        return slice(self.blocks + 1, self.blocks + 1 + self.n_controls)

    @cached_property
    def scores(self) -> slice:
        return slice(self.blocks + 1, self.blocks + 1 + self.n_directions)

    @cached_property
    def features(self) -> slice:
        """At the block's start."""
        return slice(self.scores.stop, self.scores.stop + self.n_features)

    @cached_property
    def summed(self) -> slice:
        return slice(0, self.controls.stop)

    @cached_property
    def width(self) -> int:
        return int(self.features.stop)


@dataclass(frozen=True)
class BlockSampler:
    block_steps: int
    features: tuple[int, ...]  # tallies
    order: tuple[int, ...]  # of the directions in a row; the first ones serve as controls
    scores: Floats  # (direction in that order, slot)
    n_tofs: int
    warm_up: int = 0

    @staticmethod
    def designed(conditions: Conditions, pilot: Batches, block_steps: int) -> "BlockSampler":
        of_slots = directions(conditions).of_slots
        order = np.argsort(-(of_slots**2 @ pilot["fired"].sum(axis=(0, 1))), kind="stable")
        features = choose_features(conditions, pilot["exposure"].sum(axis=(0, 1)))
        n_tofs = len(conditions.model.tof_names)
        return BlockSampler(block_steps, features, tuple(order.tolist()), of_slots[order], n_tofs)

    @cached_property
    def columns(self) -> Columns:
        n = len(self.order)
        return Columns(self.n_tofs, len(self.features), n, min(n, _MOST_CONTROLS))

    def window(self, level: int) -> int:
        return WINDOW_BLOCKS * self.block_steps << level

    def _projection(self, conditions: Conditions) -> SparseMatrix:
        """From the kernel's exposures, tallies, events and duration to a row."""
        plan, columns = conditions.plan, self.columns
        n_tallies, n_slots = plan.n_tallies, len(plan.slot_class)
        dense = np.zeros((columns.width, 2 * n_tallies + n_slots + 1))
        for rows, weights in ((columns.made, plan.slot_tof), (columns.scores, -self.scores)):
            np.add.at(dense[rows].T, plan.slot_class, (weights * conditions.slot_rates).T)
        dense[columns.scores, 2 * n_tallies : -1] = self.scores
        dense[columns.time, -1] = 1
        for row, tally in enumerate(self.features, columns.change.start):
            dense[row, n_tallies + tally] = 1
        # By source, so that neighbouring entries seldom add to the same row.
        source, target = np.nonzero(dense.T)
        return SparseMatrix(target.astype("i4"), source.astype("i4"), dense[target, source])

    def _dwell_maps(self, conditions: Conditions) -> tuple[Floats, Floats]:
        """Rows: the direction, or TOF, that fired. Columns: R dt, dt, and w dt of each control."""
        plan, c = conditions.plan, self.columns
        weights = np.concatenate(
            [plan.slot_tof, np.zeros_like(plan.slot_tof[:1]), self.scores[: c.n_controls]]
        )
        expected = np.zeros((plan.n_classes + 1, len(weights)))
        np.add.at(expected, plan.slot_class, (weights * conditions.slot_rates).T)
        expected[-1, c.time] = 1
        return np.concatenate([self.scores, plan.slot_tof]), expected

    def batches(self, trajectory: Trajectory, steps: int, carried: Arrays) -> BatchStream:
        kernel, columns = trajectory.kernel, self.columns
        projection = self._projection(trajectory.conditions)
        features = list(self.features)
        by_fired, expected = self._dwell_maps(trajectory.conditions)
        sums: Arrays = {}
        settled = np.zeros(trajectory.conditions.plan.n_tallies + 1)

        def run(chunk: int) -> Status:
            rows = np.empty((chunk // self.block_steps, columns.width))
            before = kernel.tallies()[features]
            status = kernel.run_blocks(self.block_steps, projection, rows, settled)
            rows[0, columns.features] = before
            rows[1:, columns.features] = rows[:-1, columns.change]
            rows[:, columns.change] -= rows[:, columns.features]
            rows[:, columns.blocks] = 1
            self._add(rows, sums, carried)
            return status

        while True:
            sums, settled[:] = self._empty_sums(), 0
            trajectory.drive(steps, run, granule=self.block_steps)
            dwell, sums["dt_squared"] = kernel.collect_dwell()
            sums["dwell"] = by_fired @ (dwell @ expected)
            yield sums | trajectory.close_batch(settled)

    def _empty_sums(self) -> Arrays:
        c = self.columns
        sums = {
            "score_gram": np.zeros((c.n_controls, c.n_controls)),
            "change_gram": np.zeros((c.n_features, c.n_features)),
        }
        for level in range(LEVELS):
            sums[f"moments_{level}"] = np.zeros((c.width - c.blocks, c.summed.stop))
            sums[f"gram_{level}"] = np.zeros((c.blocks, c.blocks))
        return sums

    def _add(self, rows: Floats, sums: Arrays, waiting: Arrays) -> None:
        """Rows wait, from task to task, until the blocks that complete their window arrive."""
        c = self.columns
        sums["score_gram"] += rows[:, c.controls].T @ rows[:, c.controls]
        sums["change_gram"] += rows[:, c.change].T @ rows[:, c.change]
        for level in range(LEVELS):
            if str(level) in waiting:
                rows = np.concatenate([waiting[str(level)], rows])
            n = max(len(rows) - (WINDOW_BLOCKS - 1), 0) // 2 * 2
            waiting[str(level)] = rows[n:].copy()
            if n == 0:
                break
            twos = rows[: n + 2] + rows[1 : n + 3]
            windows = twos[:n] + twos[2:]
            sums[f"moments_{level}"] += rows[:n, c.blocks :].T @ windows[:, c.summed]
            # Covariances under a flat-topped lag window, which is free of a 1/M bias.
            ahead = windows[::2, : c.blocks] + twos[2::2, : c.blocks]
            sums[f"gram_{level}"] += twos[:n:2, : c.blocks].T @ ahead
            twos[:n:2, c.features] = rows[:n:2, c.features]
            rows = twos[:n:2]
