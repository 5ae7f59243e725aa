"""Standard errors from batches: a jackknife that allows for correlation between batches."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kmcgen.common.arrays import Floats, unknown_as_nan

Sums = Mapping[str, np.ndarray]  # additive over batches

_DISAGREEMENT = 3  # standard errors
FEW_EVENTS = 30  # with fewer, many batches have none, and their scatter is no measure of the error


@dataclass(frozen=True)
class Estimate:
    """A value and one standard error. The error is None where there is none."""

    value: float
    error: float | None

    @staticmethod
    def of(value: float, error: float) -> "Estimate":
        return Estimate(float(value), float(error) if math.isfinite(error) else None)

    def __str__(self) -> str:
        if not self.error or not math.isfinite(self.value):
            return f"{self.value:.6g}"
        digits = 1 - math.floor(math.log10(self.error))
        value = round(self.value, digits) + 0.0
        if 1e-4 <= max(abs(value), self.error) < 1e6 and digits <= 8:
            return " ± ".join(f"{x:.{max(digits, 0)}f}" for x in (value, round(self.error, digits)))
        if not value:
            return f"0 ± {self.error:.1e}"
        precision = min(max(digits + math.floor(math.log10(abs(value))), 0), 8)
        return f"{value:.{precision}e} ± {self.error:.1e}"

    def times(self, factor: float) -> "Estimate":
        return Estimate(self.value * factor, self.error and self.error * abs(factor))


class Estimates(Sequence[Estimate]):
    """Many estimates. It reads as a list of them, and has their `value` and `error` as arrays."""

    def __init__(self, value: Floats, error: Floats) -> None:
        self.value, self.error = value, error

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, index: Any) -> Any:
        value, error = self.value[index], self.error[index]
        return Estimates(value, error) if np.ndim(value) else Estimate.of(value, error)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)

    def __repr__(self) -> str:
        return f"Estimates(value={self.value!r}, error={self.error!r})"


def pooled(one: Estimate, other: Estimate) -> Estimate:
    """Two independent estimates of one number, weighted by their errors, which discord widens."""
    if one.error is None or other.error is None:
        return other if one.error is None else one
    both, gap = math.hypot(one.error, other.error), other.value - one.value
    if not one.error or not other.error:  # a run that saw no change knows no more than the other
        return one if one.error else other
    weight = (one.error / both) ** 2
    if abs(gap) > _DISAGREEMENT * both:  # then one of the errors is wrong, and nothing says which
        return Estimate(one.value + gap / 2, abs(gap) / 2)
    return Estimate(one.value + weight * gap, one.error * (other.error / both) * max(1, abs(gap) / both))


def standard_error(deviations: Floats) -> Floats:
    """From each batch's deviation from the mean: (replica, batch, ...).

    Batches that are shorter than some slow mode are correlated. Their autocorrelation is summed for
    as long as it stands out of its own noise, so replicas that disagree widen the error too.
    """
    n = deviations.shape[0] * deviations.shape[1]
    if n < 2:
        return np.full(deviations.shape[2:], np.nan)
    power = np.sum(deviations**2, axis=(0, 1))
    correlation_time = np.ones_like(power)
    significant = power > 0
    for lag in range(1, deviations.shape[1]):
        product = np.sum(deviations[:, lag:] * deviations[:, :-lag], axis=(0, 1))
        significant = significant & (product > power / math.sqrt(n))
        if not np.any(significant):
            break
        correlation_time += 2 * np.where(significant, product, 0) / np.where(significant, power, 1)
    correlation_time = np.minimum(correlation_time, n / 2)
    return np.sqrt(power * correlation_time / (n * (n - correlation_time)))


@dataclass(frozen=True)
class Sampled:
    """Values with their jackknife pseudo-values, so that any sum of them has a right error."""

    value: Floats
    deviations: Floats  # (replica, batch, *value.shape)
    unseen: Floats | None = None  # (source, *value.shape): independent errors that no batch can show

    @property
    def missed(self) -> Floats:
        """The part of the error that does not come from the batches."""
        return np.zeros_like(self.value) if self.unseen is None else np.hypot.reduce(self.unseen, initial=0)

    @property
    def error(self) -> Floats:
        scatter = standard_error(self.deviations)
        return scatter if self.unseen is None else np.hypot(scatter, self.missed)

    def linear(self, transform: Callable[[Floats], Floats]) -> "Sampled":
        """Apply a linear map that acts on the trailing axes."""
        unseen = None if self.unseen is None else transform(self.unseen)
        return Sampled(transform(self.value), transform(self.deviations), unseen)

    def at(self, *index: int | slice | np.ndarray) -> "Sampled":
        unseen = None if self.unseen is None else self.unseen[(slice(None), *index)]
        return Sampled(self.value[index], self.deviations[(slice(None), slice(None), *index)], unseen)

    def estimates(self, names: tuple[str, ...]) -> dict[str, Estimate]:
        rows = zip(names, self.value, self.error, strict=True)
        return {name: Estimate.of(value, error) for name, value, error in rows}


def certain(value: Floats) -> Sampled:
    return Sampled(value, np.zeros((1, 2, len(value))))


def totals(batches: Sums) -> dict[str, np.ndarray]:
    return {name: values.sum(axis=(0, 1)) for name, values in batches.items()}


def jackknife(estimator: Callable[[Sums], Floats], batches: Sums, *, unbiased: bool = False) -> Sampled:
    """`batches` are (replica, batch, ...). The estimator gets sums with one leading axis.

    A fit to its own data has a bias that falls as 1/length, which `unbiased` takes off.
    """
    shape = next(iter(batches.values())).shape[:2]
    n = math.prod(shape)
    subsets = {}
    for name, values in batches.items():
        flat = values.reshape(n, *values.shape[2:])
        total = flat.sum(axis=0, keepdims=True)
        subsets[name] = np.repeat(total, n + 1, axis=0)
        subsets[name][1:] -= flat
    with unknown_as_nan():
        estimates = estimator(subsets)
        deviations = (n - 1) * (estimates[1:].mean(axis=0) - estimates[1:])
        bias = np.nan_to_num((n - 1) * (estimates[1:].mean(axis=0) - estimates[0])) if unbiased else 0
    return Sampled(estimates[0] - bias, deviations.reshape(shape + estimates.shape[1:]))


def ratio(amounts: Floats, durations: Floats) -> Sampled:
    """Time averages, from amounts (replica, batch, quantity) and durations (replica, batch)."""
    sums = {"amount": amounts, "duration": durations[..., None]}
    return jackknife(lambda s: s["amount"] / s["duration"], sums)
