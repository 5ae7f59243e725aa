"""Choosing the regression's control variates and box features, from a short run that serves nothing else.

They are taken one at a time. Each is the candidate that best foretells what the ones before it leave
unexplained of the product to come. Since the choice has its own run, it cannot bias the estimates.
"""

from dataclasses import dataclass, replace

import numpy as np

from kmcgen.analysis.estimators.moments import BlockSampler, control_basis, feature_basis, whitening
from kmcgen.analysis.sampling.tasks import BatchStream
from kmcgen.common.arrays import Arrays, Counts, Floats
from kmcgen.runtime.seam import BlockDesign, Blocks
from kmcgen.runtime.trajectory import Trajectory

SURVEY_BLOCKS = 256  # of each replica; the choice improves with their length, and hardly with their number
_LEAST_CHANGES = 10  # with fewer, a feature would be chosen for one chance event
_FEW_BOXES = 20  # are taken on any evidence, since the run will be far longer than the survey
_CLEAR_EVIDENCE = 3.0  # standard errors, for any more; about the best that chance gives


@dataclass(frozen=True)
class SurveySampler:
    """Its one batch holds every block. That is no sum, so it is never merged."""

    design: BlockDesign
    n_scores: int  # so many of the first directions may become control variates
    warm_up: int = 0

    def batches(self, trajectory: Trajectory, steps: int, carried: Arrays) -> BatchStream:
        parts: list[Blocks] = []
        trajectory.batch_of_steps(
            steps, trajectory.kernel.blocks(self.design, parts.append), self.design.steps
        )
        features = [np.hstack([part.patterns, part.boxes])[min(n, 1) :] for n, part in enumerate(parts)]
        yield {
            "made": np.concatenate([part.made for part in parts]),
            "time": np.concatenate([part.time for part in parts]),
            "scores": np.concatenate([part.scores[:, : self.n_scores] for part in parts]),
            "features": np.concatenate(features).astype(np.float32),
        }


def _forward_selection(
    surplus: Floats,
    instruments: Floats,
    regressors: Floats,
    levels: Floats,
    changes: Floats,
    few: int,
    most: int,
) -> list[int]:
    """Columns of `levels` and `changes`, to go with those that the regression has already.

    The first `few` are taken on any evidence.
    """
    transform = whitening(instruments.T @ instruments, 0)
    basis, regressors = instruments @ transform, regressors @ transform
    whole = np.sum(levels**2, axis=0)
    levels = levels - basis @ (basis.T @ levels)
    chosen: list[int] = []
    while len(chosen) < most:
        fit = np.linalg.lstsq(basis.T @ regressors, basis.T @ surplus, rcond=1e-10)[0]
        left = surplus - regressors @ fit
        # A TOF that is explained to rounding has nothing to say.
        spread = np.sqrt(np.mean(left**2, axis=0) + 1e-10 * np.mean(surplus**2, axis=0))
        novelty = np.sum(levels**2, axis=0)
        evidence = np.max((levels.T @ (left / spread)) ** 2, axis=1) / np.maximum(novelty, 1e-300)
        evidence[novelty <= 1e-6 * whole] = 0
        best = int(np.argmax(evidence))
        if evidence[best] <= (1e-3 if len(chosen) < few else _CLEAR_EVIDENCE**2):
            break
        chosen.append(best)
        new = levels[:, [best]] / np.sqrt(novelty[best])
        basis, levels = np.hstack([basis, new]), levels - new @ (new.T @ levels)
        regressors = np.hstack([regressors, changes[:, [best]] / np.sqrt(whole[best])])
    return chosen


class Survey:
    """The blocks of a survey, from the batches of its `SurveySampler`."""

    def __init__(self, design: BlockDesign, replicas: list[Arrays]) -> None:
        made, time, self._scores = (
            np.concatenate([rows[name] for rows in replicas]) for name in ("made", "time", "scores")
        )
        levels = np.concatenate([rows["features"][:-1] for rows in replicas]).astype(float)
        self._changes = np.concatenate([np.diff(rows["features"].astype(float), axis=0) for rows in replicas])
        self._design, self._centres = design, levels.mean(axis=0)
        self._levels = levels - self._centres
        surplus = (made - time[:, None] * made.sum(axis=0) / max(time.sum(), 1e-300))[:, made.any(axis=0)]
        surplus = surplus[:, surplus.any(axis=0)]
        self._surplus = surplus / np.abs(surplus).max(axis=0)

    def _known(self, controls: list[int]) -> tuple[Floats, Floats]:
        """The instruments and the regressors, with the local patterns and these controls."""
        n, scores = len(self._design.patterns), self._scores[:, controls]
        scores = scores @ control_basis(scores.T @ scores)
        local = feature_basis(self._changes[:, :n].T @ self._changes[:, :n])
        return np.hstack([self._levels[:, :n] @ local, scores]), np.hstack(
            [self._changes[:, :n] @ local, scores]
        )

    def _best_controls(self) -> list[int]:
        """Places in the design's order. A slow step in control makes far more noise than a busy hop."""
        room, chosen = self._design.n_controls, list[int]()
        candidates = np.flatnonzero(np.sum(self._scores**2, axis=0) >= _LEAST_CHANGES)
        if self._surplus.size and candidates.max(initial=0) >= room:
            scores = self._scores[:, candidates]
            chosen = candidates[
                _forward_selection(self._surplus, *self._known([]), scores, scores, room, room)
            ].tolist()
        return list(dict.fromkeys([*chosen, *range(room)]))[:room]

    def _best_boxes(self, controls: list[int], most: int) -> Counts:
        """Columns of the features."""
        n = len(self._design.patterns)
        candidates = n + np.flatnonzero(np.count_nonzero(self._changes[:, n:], axis=0) >= _LEAST_CHANGES)
        if not self._surplus.size or not candidates.size:
            return candidates[:0]
        levels, changes = self._levels[:, candidates], self._changes[:, candidates]
        return candidates[
            _forward_selection(self._surplus, *self._known(controls), levels, changes, _FEW_BOXES, most)
        ]

    def applied_to(self, sampler: BlockSampler, most_boxes: int) -> BlockSampler:
        """The sampler with the best controls and boxes."""
        surveyed, controls = self._design, self._best_controls()
        chosen = self._best_boxes(controls, most_boxes)
        design = replace(
            sampler.design,
            order=tuple(dict.fromkeys([*(surveyed.order[n] for n in controls), *surveyed.order])),
            channels=surveyed.channels,
            boxes=tuple(surveyed.boxes[k - len(surveyed.patterns)] for k in chosen),
        )
        scales = np.sqrt(np.mean(self._changes[:, chosen] ** 2, axis=0))
        return replace(sampler, design=design, box_centres=self._centres[chosen], box_scales=scales)
