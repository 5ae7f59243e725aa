"""The sampler of the regression estimator: block sums, streamed into moment matrices.

Level j pairs each block of B * 2**j steps with the window of two blocks that it starts.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kmcgen.analysis.sampling.ensemble import Batches
from kmcgen.analysis.sampling.tasks import BatchStream
from kmcgen.common.arrays import Arrays, Floats
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.seam import BlockDesign, Blocks
from kmcgen.runtime.trajectory import Trajectory

LEVELS = 13  # windows of up to 8,192 blocks: 4e6 steps and more, which few runs can afford
WINDOW_BLOCKS = 2  # the fewest in which every score sees a whole block; reading boxes makes blocks dear
# The moments cost the square of these for each block, and the fit their cube for each batch.
_MOST_CONTROLS = 128
_MOST_PATTERNS = 64
_MOST_BOXES = 32  # each also costs a reading
# In the moments of one level and batch; all levels of a run then hold 250 MB at most. Only a model of
# very many steps gets fewer controls and features by this, and there each explains little.
_MOST_NUMBERS = 36_000
_EVENTS_FOR_A_CONTROL = 100  # a coefficient from fewer adds more noise than it takes out
_CHANGES_FOR_A_FEATURE = 30  # likewise


def whitening(gram: Floats, least: float) -> Floats:
    """A basis of the combinations that varied often enough; that drops the null space too."""
    sizes, vectors = np.linalg.eigh(gram)
    kept = sizes > max(least, 1e-12 * sizes.max(initial=0))
    return np.asarray(vectors[:, kept] / np.sqrt(sizes[kept]))


def control_basis(score_gram: Floats) -> Floats:
    return whitening(score_gram, _EVENTS_FOR_A_CONTROL)


def feature_basis(change_gram: Floats) -> Floats:
    return whitening(change_gram, _CHANGES_FOR_A_FEATURE)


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


class Room(NamedTuple):
    """The most that a regression may have of each."""

    controls: int
    patterns: int
    boxes: int

    @staticmethod
    def of(conditions: Conditions) -> "Room":
        directions, n_tofs = conditions.directions, len(conditions.model.tof_names)
        for share in np.linspace(1, 1 / 16, 31):
            controls, patterns, boxes = (
                int(share * n) for n in (_MOST_CONTROLS, _MOST_PATTERNS, _MOST_BOXES)
            )
            controls = min(controls, len(directions) - len(directions.sampled))
            c = Columns(n_tofs, patterns + boxes, len(directions), controls)
            if (c.width - c.blocks) * c.summed.stop + c.blocks**2 <= _MOST_NUMBERS:
                break
        return Room(controls, patterns, boxes)


def activity(conditions: Conditions, pilot: Batches) -> Floats:
    """The events of each direction; -1 where its score is only sampled, and so is no control variate."""
    events = np.asarray(conditions.directions.strength @ pilot["fired"].sum(axis=(0, 1)))
    events[list(conditions.directions.sampled)] = -1
    return events


@dataclass(frozen=True)
class BlockSampler:
    design: BlockDesign
    n_tofs: int
    # Box features span many decades, so they are taken from a typical value, in units of a typical change.
    box_centres: Floats = field(default_factory=lambda: np.zeros(0))
    box_scales: Floats = field(default_factory=lambda: np.zeros(0))
    warm_up: int = 0
    usual_block: int = 0  # where the design's is shorter: a window of less must outlast the TOF's memory

    @staticmethod
    def designed(conditions: Conditions, pilot: Batches, block_steps: int) -> "BlockSampler":
        order = tuple(np.argsort(-activity(conditions, pilot), kind="stable").tolist())
        room = Room.of(conditions)
        patterns = conditions.books.independent_patterns(pilot["patterns"].sum(axis=(0, 1)), room.patterns)
        design = BlockDesign(block_steps, patterns, order, room.controls)
        return BlockSampler(design, len(conditions.model.tof_names))

    @cached_property
    def columns(self) -> Columns:
        design = self.design
        return Columns(
            self.n_tofs, len(design.patterns) + len(design.boxes), len(design.order), design.n_controls
        )

    def window(self, level: int) -> int:
        return WINDOW_BLOCKS * self.design.steps << level

    def _rows(self, blocks: Blocks) -> Floats:
        c = self.columns
        rows = np.empty((len(blocks.time), c.width))
        rows[:, c.made], rows[:, c.time], rows[:, c.scores] = blocks.made, blocks.time, blocks.scores
        features = np.hstack([blocks.patterns, (blocks.boxes - self.box_centres) / self.box_scales])
        rows[:, c.features] = features[:-1]
        np.subtract(features[1:], features[:-1], out=rows[:, c.change])
        rows[:, c.blocks] = 1
        return rows

    def batches(self, trajectory: Trajectory, steps: int, carried: Arrays) -> BatchStream:
        sums: Arrays = {}
        recorder = trajectory.kernel.blocks(
            self.design, lambda blocks: self._add(self._rows(blocks), sums, carried)
        )
        while True:
            sums.clear()
            yield sums | trajectory.batch_of_steps(steps, recorder, self.design.steps)

    def _add(self, rows: Floats, sums: Arrays, waiting: Arrays) -> None:
        """Rows wait, from task to task, until the blocks that complete their window arrive.

        A level that no window of this batch reaches has no sums at all, which spares memory and disk.
        """
        c = self.columns

        def add(name: str, left: Floats, right: Floats) -> None:
            sums[name] = sums.get(name, 0) + left.T @ right

        add("score_gram", rows[:, c.controls], rows[:, c.controls])
        add("change_gram", rows[:, c.change], rows[:, c.change])
        add("feature_gram", rows[:, c.features], rows[:, c.features])
        add("totals", rows[:, [c.blocks]], rows)
        for level in range(LEVELS):
            if str(level) in waiting:
                rows = np.concatenate([waiting[str(level)], rows])
            n = max(len(rows) - 1, 0) // 2 * 2
            waiting[str(level)] = rows[n:].copy()
            if n == 0:
                break
            windows = rows[:n] + rows[1 : n + 1]
            add(f"moments_{level}", rows[:n, c.blocks :], windows[:, c.summed])
            # Covariances under a flat-topped lag window, which is free of a 1/M bias.
            add(f"gram_{level}", rows[:n, : c.blocks], windows[:, : c.blocks] + rows[1 : n + 1, : c.blocks])
            windows[::2, c.features] = rows[:n:2, c.features]
            rows = windows[::2]
