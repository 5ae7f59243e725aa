"""The search of a fit: Gauss-Newton steps in a trust region, rough ones first. It runs nothing itself."""

from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from kmcgen.common.arrays import Floats
from kmcgen.errors import KmcgenError
from kmcgen.fitting.misfit import Comparison, Data, Misfit, Predictions, Prior

# The trust region bounds the change of any ln k.
_FIRST_RADIUS, _LARGEST_RADIUS, _SMALLEST_RADIUS = 3.0, 12.0, 1e-3
_SLOPES_HOLD = 0.5  # up to this change, the slopes of a transient are not found anew
_NUDGE = 1e-4  # of a prior's error
_MOST_ROUGH, _MOST_PRECISE = 30, 10  # evaluations; without noise they are cheap, and five times as many
_FAR = 4  # times the cost that chance explains; a rough search that ends there may be on a plateau
_DRAWS, _RESTARTS = 8, 2  # from the prior, for each of up to four parameters; and searches from the best
_SETTLED = 1e-3  # the squared length of a last step without noise, in errors


class Effort(NamedTuple):
    is_rough: bool = False
    keeps_slopes: bool = False  # where they would cost a run of their own
    has_quieter_slopes: bool = False
    has_slopes: bool = True


class Simulator(Protocol):
    is_noisy: bool
    runs: int

    def predict(self, point: Floats, effort: Effort) -> Predictions: ...

    def log_rates(self, point: Floats) -> Floats:
        """NaN for a rate of 0. Both methods raise `KmcgenError` where the model cannot run."""


class Progress(NamedTuple):
    """The best values so far are the misfit's point plus the step."""

    misfit: Misfit
    step: Floats
    is_converged: bool


def _change(log_rates: Callable[[Floats], Floats], point: Floats, step: Floats) -> Floats:
    """Of each ln k; infinite where the model cannot run."""
    try:
        return np.nan_to_num(log_rates(point + step) - log_rates(point))
    except KmcgenError:
        return np.full(len(log_rates(point)), np.inf)


def slopes_of_log_rates(simulator: Simulator, point: Floats, prior: Prior) -> Floats:
    """(rate, parameter)."""
    sizes = _NUDGE * np.sqrt(np.diag(prior.covariance))
    columns = []
    for nudge, size in zip(np.diag(sizes), sizes, strict=True):
        up = _change(simulator.log_rates, point, nudge)
        columns.append((up if np.isfinite(up).all() else -_change(simulator.log_rates, point, -nudge)) / size)
    return np.nan_to_num(np.transpose(columns), posinf=0, neginf=0)


@dataclass
class Search:
    simulator: Simulator
    data: Data
    prior: Prior
    radius: float = _FIRST_RADIUS

    def _misfit(self, point: Floats, found: Predictions, *, is_rough: bool) -> Misfit:
        comparison = Comparison.at(self.data, found, is_rough=is_rough)
        return Misfit(point, found, comparison, self.prior, self.simulator.runs)

    def _distance(self, point: Floats, step: Floats) -> float:
        return float(np.abs(_change(self.simulator.log_rates, point, step)).max(initial=0))

    def _trusted_step(self, misfit: Misfit) -> tuple[Floats, bool]:
        """And whether it is the whole Gauss-Newton step."""
        if self._distance(misfit.point, step := misfit.step()) <= self.radius:
            return step, True
        slopes = slopes_of_log_rates(self.simulator, misfit.point, self.prior)
        metric = np.diag(np.max(slopes**2, axis=0)) + 1e-6 * self.prior.precision
        for damping in np.logspace(-4, 30, 137):
            if np.abs(slopes @ step).max() <= self.radius:
                break
            step = misfit.step(damping * metric)
        while self._distance(misfit.point, step) > self.radius * 1.1 and step.any():
            step = step * 0.7
        return step, False

    def _is_settled(self, misfit: Misfit, step: Floats) -> bool:
        """A last step within the errors is taken on trust. Where nothing fits, steps scatter more."""
        length = step @ misfit.information @ step / np.fmax(np.mean(misfit.residuals_after(step) ** 2), 1)
        if not self.simulator.is_noisy and not misfit.comparison.is_rough:
            return bool(length < _SETTLED)
        return bool(length < len(step) * (1 + 4 * misfit.comparison.noise_share.mean()))

    def _stage(self, point: Floats, effort: Effort) -> Iterator[Progress]:
        is_rough, of_slopes, self.radius = effort.is_rough, point, _FIRST_RADIUS
        misfit = self._misfit(point, self.simulator.predict(point, effort), is_rough=is_rough)
        for _ in range(_MOST_ROUGH if is_rough else _MOST_PRECISE * (1 if self.simulator.is_noisy else 5)):
            step, is_whole = self._trusted_step(misfit)
            is_settled = is_whole and self._is_settled(misfit, step)
            yield Progress(misfit, step * is_settled, is_settled and not is_rough)
            if is_settled or self.radius < _SMALLEST_RADIUS:
                return
            trial = misfit.point + step
            keeps_slopes = not is_rough and self._distance(of_slopes, trial - of_slopes) < _SLOPES_HOLD
            of_slopes, allowed = of_slopes if keeps_slopes else trial, misfit.cost(misfit.point, misfit.found)
            try:
                found = self.simulator.predict(trial, effort._replace(keeps_slopes=keeps_slopes))
                is_better = misfit.cost(trial, found) < allowed + 2 * misfit.noise_of_cost
            except KmcgenError:
                is_better = False
            if is_better:
                misfit = self._misfit(trial, found, is_rough=is_rough)
                self.radius = min(self.radius * (1 if is_whole else 2), _LARGEST_RADIUS)
            else:
                self.radius = min(self.radius, self._distance(misfit.point, step)) / 3

    def _rough_cost(self, point: Floats, found: Predictions) -> float:
        """By one measure for all points."""
        exact = Predictions(self.data.values, 0 * found.errors, found.slopes, found.slope_noise)
        return self._misfit(point, exact, is_rough=True).cost(point, found)

    def _other_starts(self, to_beat: float) -> list[Floats]:
        """The best of some even draws from the prior."""
        from scipy.stats import qmc

        count, costs = len(self.prior.centre), []
        even = qmc.Sobol(count, seed=0).random(_DRAWS * 2 ** min((count - 1).bit_length(), 2))
        variances, axes = np.linalg.eigh(self.prior.covariance)
        for point in self.prior.centre + (3 * even - 1.5) @ (axes * np.sqrt(np.fmax(variances, 0))).T:
            with suppress(KmcgenError):
                found = self.simulator.predict(point, Effort(is_rough=True, has_slopes=False))
                costs.append((self._rough_cost(point, found), point))
        best = sorted(costs, key=lambda own: own[0])[:_RESTARTS]
        return [point for cost, point in best if cost < _FAR * to_beat]

    def _roughly(self, start: Floats) -> Generator[Progress, None, Floats]:
        """From other starts as well, if this one leads to a poor fit."""
        ends: list[tuple[float, Floats]] = []
        for point in (starts := [start]):
            for last in self._stage(point, Effort(is_rough=True)):
                yield last
            ends.append(
                (self._rough_cost(last.misfit.point, last.misfit.found), last.misfit.point + last.step)
            )
            if ends[-1][0] < _FAR * (self.data.features + len(point) + 2):
                return ends[-1][1]
            starts += self._other_starts(ends[0][0]) if point is start else []
        return min(ends, key=lambda own: own[0])[1]

    def progress(self, start: Floats) -> Iterator[Progress]:
        """After each evaluation."""
        start = yield from self._roughly(start)
        for effort in (Effort(), Effort(has_quieter_slopes=True)):
            for last in self._stage(start, effort):
                yield last
            start = last.misfit.point + last.step
            if not (last.is_converged and last.misfit.is_limited_by_noise):
                return
