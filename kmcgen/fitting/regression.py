"""Ridge regression of energies on counts of clusters, with errors from cross-validation.

Rows are structures, with everything per site. The zero of energy and the one-body terms come first, and have
no penalty.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kmcgen.analysis.estimators.courses import for_few_replicas
from kmcgen.common.arrays import Floats

_NO_PENALTY = 1e4  # a column that is so much larger is hardly held back
_PENALTIES = np.logspace(-10, 1, 34)
_UNSEEN = 0.1  # eV; the error of what the structures say nothing of
_LOOSE = 0.3  # eV
_ROUNDING = 1e-9  # eV
_SAME = 1e-7  # of the largest singular value


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _split_by_rank(matrix: Floats) -> tuple[Floats, Floats]:
    """The directions of its columns' space that it determines, and the rest; each as rows."""
    _, sizes, directions = np.linalg.svd(
        np.vstack([matrix, np.zeros((max(len(matrix.T) - len(matrix), 0), len(matrix.T)))]),
        full_matrices=False,
    )
    is_seen = sizes > _SAME * sizes.max(initial=0)
    return directions[is_seen], directions[~is_seen]


@dataclass(frozen=True)
class Design:
    counts: Floats  # (structure, column)
    energies: Floats
    free: int  # the first columns
    sizes: Floats  # that the other terms are expected to have, relative to each other
    scatter: Floats  # likewise, of the structures' errors
    # Values that a model brings may come from these very structures, so they must count for little.
    is_held_loosely: bool = False

    @cached_property
    def scales(self) -> Floats:
        return np.append(np.full(self.free, _NO_PENALTY), self.sizes)


@dataclass(frozen=True)
class Regression:
    design: Design
    values: Floats
    left_out: Floats  # each structure's energy, as a fit without it gives it
    penalty: float

    @staticmethod
    def of(design: Design) -> "Regression":
        """With the penalty that predicts best; or with that of a wide prior."""
        if not design.is_held_loosely:
            return Regression._best_of(design, _PENALTIES)
        noise = Regression._best_of(design, _PENALTIES[:1]).noise
        return Regression._best_of(design, np.fmax([(noise / _LOOSE) ** 2], _PENALTIES[0]))

    @staticmethod
    def _best_of(design: Design, penalties: Floats) -> "Regression":
        from sklearn.linear_model import Ridge, RidgeCV

        # The fit is of what the free columns leave, which keeps the digits of energies of thousands of eV.
        rough = np.linalg.lstsq(design.counts[:, : design.free], design.energies, rcond=_SAME)[0]
        base = design.counts[:, : design.free] @ rough
        x, y = (
            design.counts * design.scales / design.scatter[:, None],
            (design.energies - base) / design.scatter,
        )
        search = RidgeCV(
            penalties,
            fit_intercept=False,
            scoring="neg_mean_squared_error",
            gcv_mode="svd",
            store_cv_results=True,
        )
        is_telling = can_be_left_out(design)
        errors = search.fit(x, y).cv_results_ - y[:, None]
        best = int(
            np.nanargmin(np.mean(errors[is_telling] ** 2, axis=0) * (1 - 1e-6) ** np.arange(len(penalties)))
        )
        values = Ridge(penalties[best], fit_intercept=False, solver="svd").fit(x, y).coef_ * design.scales
        values[: design.free] += rough
        left_out = np.where(is_telling, design.energies + errors[:, best] * design.scatter, np.nan)
        return Regression(design, values, left_out, float(penalties[best]))

    @property
    def misses(self) -> Floats:
        """Of the structures that can be left out."""
        return (self.left_out - self.design.energies)[np.isfinite(self.left_out)]

    @property
    def weighted_misses(self) -> Floats:
        return self.misses / self.design.scatter[np.isfinite(self.left_out)]

    @property
    def cv_error(self) -> float:
        return _rms(self.misses)

    @cached_property
    def _shape(self) -> Floats:
        """The covariance of what the structures determine, for a scatter of 1."""
        design = self.design
        x = design.counts * design.scales / design.scatter[:, None]
        seen = np.linalg.qr((_split_by_rank(design.counts)[0] * design.scales).T)[0]
        _, sizes, directions = np.linalg.svd(x @ seen, full_matrices=False)
        root = design.scales[:, None] * (seen @ directions.T) / np.sqrt(sizes**2 + self.penalty)
        return np.asarray(root @ root.T)

    @cached_property
    def noise(self) -> float:
        """The factor on `scatter` with which the left-out structures are predicted as well as is said."""
        design, is_known = self.design, np.isfinite(self.left_out)
        x = design.counts / design.scatter[:, None]
        leverage = np.clip(np.sum(x @ self._shape * x, axis=1), 0, 1 - 1e-9)
        widening = for_few_replicas(1 + max(round(len(x) - leverage.sum()), 1))
        return widening * _rms(self.weighted_misses * np.sqrt(1 - leverage[is_known])) + _ROUNDING

    @cached_property
    def unseen(self) -> Floats:
        """Rows: the combinations of columns that no structure tells from zero."""
        return _split_by_rank(self.design.counts)[1]

    @cached_property
    def covariance(self) -> Floats:
        return np.asarray(self.noise**2 * self._shape + _UNSEEN**2 * self.unseen.T @ self.unseen)

    def predicted(self, counts: Floats, scatter: Floats) -> tuple[Floats, Floats]:
        """With their errors."""
        variances = np.sum(counts @ self.covariance * counts, axis=1) + (self.noise * scatter) ** 2
        return counts @ self.values, np.sqrt(np.fmax(variances, 0))

    def confounded(self) -> Iterator[list[int]]:
        """Each group of columns that the structures cannot tell apart."""
        from scipy.sparse.csgraph import connected_components

        is_tied = np.abs(self.unseen.T @ self.unseen) > 1e-6
        group = connected_components(is_tied, directed=False)[1]
        for number in np.unique(group[is_tied.diagonal()]):
            yield np.flatnonzero(group == number).tolist()


def can_be_left_out(design: Design) -> np.ndarray:
    """A structure cannot if it alone fixes a free column, as the only one with some adsorbate does."""
    free = design.counts[:, : design.free]
    return np.asarray(np.sum(free * np.linalg.pinv(free, _SAME).T, axis=1) < 1 - 1e-6)
