"""A cluster expansion from layers and their energies: the choice of terms, the fit, and what to beware of."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kmcgen.common.arrays import Floats
from kmcgen.errors import KmcgenError, listed
from kmcgen.fitting.regression import Design, Regression, can_be_left_out
from kmcgen.fitting.terms import Terms
from kmcgen.runtime.statistics import Estimate
from kmcgen.structures.layers import Layer

_EXACT = 1e-6  # eV a site; a smaller miss is rounding
_LEAST_TO_LEAVE_OUT = 3
_OUTLIER = 8  # times the usual miss
_SAME_ENERGY = 1e-3  # eV a site
_UNLIKE = 0.02  # eV a site, between two structures that have one layer
_MOST_UNKNOWNS = 0.6  # for each structure; among larger sets, some would predict well by chance
_FEW, _SPARE = 2, 10  # structures for each term, and beyond those


def _simplest_of_the_best(fits: list[Regression]) -> int:
    """That with the fewest terms, of those that predict as well as the best, to within chance."""
    squares = np.array([own.weighted_misses**2 for own in fits])
    excess = squares - squares[squares.mean(axis=1).argmin()]
    chance = excess.std(axis=1) / np.sqrt(excess.shape[1])
    good = [n for n, own in enumerate(fits) if excess[n].mean() <= chance[n] or own.cv_error < _EXACT]
    return min(good, key=lambda n: (len(fits[n].values), squares[n].mean()))


@dataclass(frozen=True)
class Expansion:
    """Layers with an energy are fitted; those with NaN are only predicted. Regressions are per site."""

    layers: Sequence[Layer]
    energies: Floats
    sites: Floats
    terms: Terms

    @cached_property
    def _is_fitted(self) -> np.ndarray:
        return np.isfinite(self.energies)

    @cached_property
    def _amounts(self) -> list[dict[str, float]]:
        return [
            {f"the substrate {name}": n for name, n in own.substrate.items()} | dict(own.adsorbates)
            for own in self.layers
        ]

    @cached_property
    def _free_names(self) -> list[str]:
        return sorted({name for n in np.flatnonzero(self._is_fitted) for name in self._amounts[n]})

    @cached_property
    def _free(self) -> Floats:
        return np.array([[own.get(name, 0) for name in self._free_names] for own in self._amounts], float)

    @cached_property
    def _scatter(self) -> Floats:
        """What an expansion misses is taken to add up by chance, from molecule to molecule."""
        scatter = np.sqrt([1 + len(own.molecules) for own in self.layers]) / self.sites
        return np.asarray(scatter / np.median(scatter[self._is_fitted]))

    def _counts(self, chosen: np.ndarray) -> Floats:
        return np.hstack([self._free, self.terms.counts[:, chosen]]) / self.sites[:, None]

    @cached_property
    def _group(self) -> np.ndarray:
        """By fitted layer. Repeats count once, or one would give away the other in cross-validation."""
        rows = self._is_fitted
        keys = self._counts(np.ones(len(self.terms.names), dtype=bool))[rows]
        if not self.terms.proposed:  # a few terms do not tell all layers apart
            keys = np.column_stack([keys, np.round(self.energies[rows] / self.sites[rows] / _SAME_ENERGY)])
        return np.unique(keys.round(6) + 0.0, axis=0, return_inverse=True)[1].ravel()

    @cached_property
    def _unexplained(self) -> Floats:
        """By fitted layer: its energy per site, less what the model's clusters give already."""
        return np.asarray((self.energies - self.terms.given) / self.sites)[self._is_fitted]

    def _design(self, chosen: np.ndarray) -> Design:
        rows, first = self._is_fitted, np.unique(self._group, return_index=True)[1]
        return Design(
            self._counts(chosen)[rows][first],
            np.bincount(self._group, self._unexplained) / np.bincount(self._group),
            len(self._free_names), self.terms.sizes[chosen], self._scatter[rows][first],
            is_held_loosely=not self.terms.proposed,
        )  # fmt: skip

    @cached_property
    def _best(self) -> tuple[np.ndarray, Regression]:
        choices = self.terms.choices()
        if can_be_left_out(self._design(choices[0])).sum() < _LEAST_TO_LEAVE_OUT:
            raise KmcgenError(
                f"{self._group.max() + 1} different structures are too few, since "
                f"{len(self._free_names)} go to "
                f"{listed(self._free_names)}; cross-validation needs {_LEAST_TO_LEAVE_OUT} more at least"
            )
        most = _MOST_UNKNOWNS * (self._group.max() + 1)
        choices = choices[:1] + [
            own for own in choices[1:] if np.linalg.matrix_rank(self._design(own).counts) <= most
        ]
        fits = [Regression.of(self._design(own)) for own in choices]
        best = _simplest_of_the_best(fits)
        return choices[best], fits[best]

    @property
    def regression(self) -> Regression:
        return self._best[1]

    @cached_property
    def _columns(self) -> list[str]:
        return [*self._free_names, *np.array(self.terms.names)[self._best[0]].tolist()]

    @cached_property
    def _unseen(self) -> list[str]:
        is_seen = np.count_nonzero(self.regression.design.counts, axis=0)
        return [name for name, seen in zip(self._columns, is_seen, strict=True) if not seen]

    @cached_property
    def _kept(self) -> list[int]:
        """The columns of the terms. A proposal that no structure has is dropped."""
        columns = range(len(self._free_names), len(self._columns))
        return [n for n in columns if not self.terms.proposed or self._columns[n] not in self._unseen]

    def _estimate(self, column: int, centre: float) -> Estimate:
        own = self.regression
        return Estimate.of(centre + own.values[column], np.sqrt(own.covariance[column, column]))

    @property
    def values(self) -> dict[str, Estimate]:
        centres = dict(zip(self.terms.names, self.terms.centres, strict=True))
        return {self._columns[n]: self._estimate(n, centres[self._columns[n]]) for n in self._kept}

    @property
    def covariance(self) -> Floats:
        return self.regression.covariance[np.ix_(self._kept, self._kept)]

    @cached_property
    def one_body(self) -> dict[str, Estimate]:
        rows, adsorbates = self._is_fitted, {name for own in self.layers for name in own.adsorbates}
        given = np.linalg.lstsq(self._free[rows], self.terms.of_lone_molecules[rows], rcond=None)[0]
        return {
            own: self._estimate(n, given[n]) for n, own in enumerate(self._free_names) if own in adsorbates
        }

    @cached_property
    def predicted(self) -> list[Estimate]:
        """Of every layer's cell."""
        values, errors = self.regression.predicted(self._counts(self._best[0]), self._scatter)
        return list(map(Estimate.of, values * self.sites + self.terms.given, errors * self.sites))

    @property
    def substrates(self) -> Floats:
        """The energy of each fitted layer's cell without its molecules."""
        is_bare = [name not in self.one_body for name in self._free_names]
        return np.asarray(self._free[self._is_fitted] * is_bare @ self.regression.values[: len(is_bare)])

    def why_not_predicted(self, number: int) -> str | None:
        new = [name for name in self._amounts[number] if name not in self._free_names]
        return f"no fitted structure has {listed(new)}" if new else None

    @property
    def cross_validated(self) -> Floats:
        """Of the fitted layers' cells."""
        rows = self._is_fitted
        return np.asarray(self.regression.left_out[self._group] * self.sites[rows] + self.terms.given[rows])

    def notes(self, names: Sequence[str]) -> Iterator[str]:
        """`names` are those of the fitted layers."""
        own, left = self.regression, self._unexplained
        if unlike := np.flatnonzero(np.abs(left - own.design.energies[self._group]) > _UNLIKE / 2).tolist():
            yield (
                f"{listed([names[n] for n in unlike], 5)} have the same clusters as others, but another "
                "energy, and the mean is taken; if they are steps of a relaxation, give only its last"
            )
        names = [names[n] for n in np.unique(self._group, return_index=True)[1]]
        if self._unseen:
            fate = "are left out" if self.terms.proposed else "keep their values"
            yield f"no structure has {listed(self._unseen)}, so they {fate}; add structures that have them"
        for group in (group for group in own.confounded() if len(group) > 1):
            yield (
                f"the structures cannot tell {listed([self._columns[n] for n in group])} apart, and fix only "
                "their combination; add larger cells, or other coverages"
            )
        misses = np.abs(own.left_out - own.design.energies)
        usual = 1.5 * np.nanmedian(relative := misses / own.design.scatter)
        if far := np.flatnonzero((relative > _OUTLIER * usual) & (misses > 100 * _EXACT)).tolist():
            worst = [
                f"{names[n]} ({1000 * misses[n]:.0f} meV a site)"
                for n in sorted(far, key=lambda n: -relative[n])
            ]
            yield (
                f"the fit misses {listed(worst, 5)} by far more than the rest; check whether they have "
                "converged"
            )
        if len(names) < _FEW * len(self._columns) + _SPARE and own.cv_error > _EXACT:
            yield (
                f"{len(names)} different structures are few for {len(self._columns)} unknowns, so the errors "
                "may be too "
                "small; add structures"
            )
