"""How far predictions are from measurements, and the Gauss-Newton step that this suggests."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kmcgen.common.arrays import Counts, Floats

_ROUGH = 0.03  # the relative error that a rough comparison adds to every row
_KNEE = 0.3  # of a curve's height; above that, a rough comparison is of logarithms
_FEATURES = 5  # the independent values that a whole spectrum is taken to have
_CHANCE = 3  # standard errors


@dataclass(frozen=True)
class Data:
    values: Floats
    errors: Floats
    scales: Floats  # (row, free scale): 1 where it applies
    spectra: Sequence[Counts]  # the rows of each rate that was followed in time, in their order

    @property
    def features(self) -> int:
        """The rows, as a rough comparison counts them."""
        return len(self.values) - sum(max(len(own) - _FEATURES, 0) for own in self.spectra)


class Predictions(NamedTuple):
    """By row, with the simulation's noise. Slopes are (row, parameter)."""

    values: Floats
    errors: Floats
    slopes: Floats
    slope_noise: Floats  # (row, parameter, parameter): their covariance


@dataclass(frozen=True)
class Prior:
    centre: Floats
    covariance: Floats

    @cached_property
    def precision(self) -> Floats:
        errors = np.sqrt(np.diag(self.covariance))
        scale = np.outer(errors, errors)
        return np.asarray(np.linalg.inv(self.covariance / scale + 1e-10 * np.eye(len(errors))) / scale)

    def cost(self, values: Floats) -> float:
        return float((values - self.centre) @ self.precision @ (values - self.centre))


def scale_factors(data: Data, found: Predictions, *, is_rough: bool) -> Floats:
    """By row: the factor with which its signal in arbitrary units fits best; else 1."""
    weights = np.sign(found.values) if is_rough else found.values / data.errors**2
    above, below = (weights * data.values) @ data.scales, (weights * found.values) @ data.scales
    if is_rough:
        above = np.copysign(np.abs(data.values) @ data.scales, above)
    return np.asarray(
        1 + data.scales @ (np.divide(above, below, out=np.ones_like(above), where=below > 0) - 1)
    )


@dataclass(frozen=True)
class Comparison:
    """A way to turn predictions into residuals. It stays the same while two points are compared.

    A precise one is of the values themselves. A rough one still leads the way where a TOF is decades off, or
    a peak lies beside the measured one: it takes logarithms, and sums a spectrum up along its time.
    """

    data: Data
    is_rough: bool
    knees: Floats  # below these, values are compared as they are
    errors: Floats  # of what is compared
    noise_share: Floats  # of their squares, that comes from the simulation

    @staticmethod
    def at(data: Data, found: Predictions, *, is_rough: bool) -> "Comparison":
        factors = scale_factors(data, found, is_rough=is_rough)
        noise = np.abs(factors) * found.errors
        if not is_rough:
            errors = np.hypot(data.errors, noise)
            return Comparison(data, False, 0 * errors, errors, (noise / errors) ** 2)
        measured, predicted = (np.abs(_summed(data, own)) for own in (data.values, factors * found.values))
        errors, noise = (np.sqrt(_summed(data, own**2)) for own in (data.errors, noise))
        height, reach, rows = measured.copy(), predicted.copy(), np.ones(len(errors))
        for own in data.spectra:
            height[own], reach[own], rows[own] = (
                height[own].max(),
                reach[own].max(),
                max(len(own) / _FEATURES, 1),
            )
        knees = np.where(
            measured > _CHANCE * errors,
            np.clip(reach, 1e-100 * height, _KNEE * height),
            np.fmax(height, errors),
        )
        errors, noise = errors / np.hypot(knees, measured), np.fmin(noise / np.hypot(knees, predicted), 1)
        whole = np.sqrt((errors**2 + noise**2 + _ROUGH**2) * rows)
        return Comparison(data, True, knees, whole, (noise / whole) ** 2)

    def residuals(self, found: Predictions) -> Floats:
        predicted = found.values * scale_factors(self.data, found, is_rough=self.is_rough)
        if not self.is_rough:
            return np.asarray((self.data.values - predicted) / self.errors)
        both = [np.arcsinh(_summed(self.data, own) / self.knees) for own in (self.data.values, predicted)]
        return np.asarray((both[0] - both[1]) / self.errors)

    def linearised(self, found: Predictions) -> tuple[Floats, Floats, Floats]:
        """The residuals' fall with each parameter, and with each ln scale; and the noise of the first."""
        factors = scale_factors(self.data, found, is_rough=self.is_rough)
        predicted, weights = found.values * factors, 1 / self.errors
        parts = [found.slopes * factors[:, None], self.data.scales * predicted[:, None]]
        noise = found.slope_noise * factors[:, None, None] ** 2
        if self.is_rough:
            parts, noise = [_summed(self.data, own) for own in parts], _summed(self.data, noise)
            weights = weights / np.hypot(self.knees, _summed(self.data, predicted))
        return (
            parts[0] * weights[:, None],
            parts[1] * weights[:, None],
            np.einsum("r,r,rpq->pq", weights, weights, noise),
        )


def _summed(data: Data, values: Floats) -> Floats:
    """Along each spectrum."""
    sums = values.copy()
    for rows in data.spectra:
        sums[rows] = values[rows].cumsum(axis=0)
    return sums


@dataclass(frozen=True)
class Misfit:
    """The least-squares problem at one point, linearised, and with the free scales taken out."""

    point: Floats
    found: Predictions
    comparison: Comparison
    prior: Prior
    runs: int  # whose noise is independent

    @cached_property
    def residuals(self) -> Floats:
        return self.comparison.residuals(self.found)

    @cached_property
    def _linearised(self) -> tuple[Floats, Floats, Floats]:
        return self.comparison.linearised(self.found)

    @cached_property
    def _by_scales(self) -> Floats:
        """(scale, row): how each ln scale answers to the residuals."""
        return np.asarray(np.linalg.pinv(self._linearised[1]))

    def _without_scales(self, rows: Floats) -> Floats:
        return np.asarray(rows - self._linearised[1] @ (self._by_scales @ rows))

    @cached_property
    def _cleaned(self) -> tuple[Floats, bool]:
        """Noise in the slopes would pass for information on combinations that the data cannot fix.

        So it is taken off, and a combination whose slopes do not stand out of it gets none. With the slopes
        comes whether quieter ones could have told more than the prior does.
        """
        from scipy.linalg import eigh

        slopes, noise = self._without_scales(self._linearised[0]), self._linearised[2]
        metric = noise + 1e-8 * np.diag(np.diag(noise)) + 1e-6 * self.prior.precision
        sizes, axes = eigh(slopes.T @ slopes, metric)
        by_chance = np.einsum("pk,pq,qk->k", axes, noise, axes)
        stands_out = sizes > by_chance * (1 + _CHANCE / np.sqrt(self.runs)) ** 2
        if self.comparison.is_rough:  # a wrong step costs little, and no step would be the end
            stands_out = sizes > by_chance
        kept = np.sqrt(np.where(stands_out, 1 - by_chance / np.fmax(sizes, 1e-300), 0))
        could_matter = sizes > np.einsum("pk,pq,qk->k", axes, self.prior.precision, axes)
        return slopes @ (axes * kept) @ axes.T @ metric, bool(np.any(could_matter & ~stands_out))

    @property
    def is_limited_by_noise(self) -> bool:
        return self._cleaned[1]

    @cached_property
    def information(self) -> Floats:
        return np.asarray(self._cleaned[0].T @ self._cleaned[0] + self.prior.precision)

    @cached_property
    def covariance(self) -> Floats:
        sizes = np.sqrt(np.diag(self.information))
        return np.asarray(np.linalg.inv(self.information / np.outer(sizes, sizes)) / np.outer(sizes, sizes))

    @property
    def whole_covariance(self) -> Floats:
        """A simulated spectrum's noise and bias last from one row to the next, and so average out less."""
        repeats = np.zeros(len(self.residuals))
        for rows in self.comparison.data.spectra:
            repeats[rows] = max(len(rows) / _FEATURES - 1, 0)
        answers = self.covariance @ self._cleaned[0].T
        return np.asarray(self.covariance + answers * (repeats * self.comparison.noise_share) @ answers.T)

    def step(self, damping: Floats | float = 0.0) -> Floats:
        pull = self._cleaned[0].T @ self.residuals + self.prior.precision @ (self.prior.centre - self.point)
        sizes = np.sqrt(np.diag(matrix := self.information + damping))
        return np.asarray(np.linalg.solve(matrix / np.outer(sizes, sizes), pull / sizes) / sizes)

    def cost(self, point: Floats, found: Predictions) -> float:
        """Of this point or another."""
        return float(np.sum(self.comparison.residuals(found) ** 2)) + self.prior.cost(point)

    @property
    def noise_of_cost(self) -> float:
        """The standard error of a difference of two costs."""
        share = self.comparison.noise_share
        return float(np.sqrt(8 * np.sum(self.residuals**2 * share) + 4 * np.sum(share**2)))

    def residuals_after(self, step: Floats) -> Floats:
        return self._without_scales(self.residuals) - self._cleaned[0] @ step

    @property
    def degrees_of_freedom(self) -> float:
        fixed_by_data = len(self.point) - np.trace(self.covariance @ self.prior.precision)
        return max(float(len(self.residuals) - len(self._by_scales) - fixed_by_data), 0)

    def log_scales_after(self, step: Floats) -> tuple[Floats, Floats]:
        """The change of each ln scale with this step, and its error."""
        by_parameter = self._by_scales @ self._linearised[0]
        variances = np.diag(
            self._by_scales @ self._by_scales.T + by_parameter @ self.covariance @ by_parameter.T
        )
        return self._by_scales @ self.residuals - by_parameter @ step, np.sqrt(variances)
