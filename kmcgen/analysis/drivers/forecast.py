"""The bias at relaxed factors, foretold from a run in which it was larger, and easier to measure."""

import math
from dataclasses import dataclass, replace

import numpy as np

from kmcgen.analysis.estimators.sensitivities import Derivatives
from kmcgen.arrays import Floats
from kmcgen.runtime.statistics import Estimate

_FIRST_ORDER = 0.1  # the largest bias that is taken to fall as 1/factor
_LAW_ERROR = 0.5  # of that law, relative
_SIGMAS = 3  # a sound forecast fails one of the two tests once in 200 times


def _log_tof(derivatives: Derivatives) -> tuple[float, float]:
    rate = derivatives.rates.at(derivatives.tof)
    return math.log(abs(rate.value)), float(rate.error / abs(rate.value))


@dataclass(frozen=True)
class Forecast:
    bias: float
    error: float
    log_tof: float
    log_tof_error: float

    @staticmethod
    def of(earlier: Derivatives, old: Floats, new: Floats) -> "Forecast | None":
        """`old` and `new` are the factors of each pair."""
        slowing = earlier.slowing()
        left = np.divide(1 / new - 1, 1 / old - 1, out=np.zeros_like(old), where=old < 1)
        shares = np.array([earlier.gradient.along(weights)[0] for weights in slowing])
        if abs(shares.sum()) > _FIRST_ORDER or np.abs(shares).max() > _FIRST_ORDER:
            return None
        bias, error = earlier.gradient.along(left @ slowing)
        regained, regained_error = earlier.gradient.along((1 - left) @ slowing)
        log_tof, log_tof_error = _log_tof(earlier)
        return Forecast(
            bias,
            math.hypot(error, _LAW_ERROR * float(np.abs(shares) @ left)),
            log_tof + regained,
            math.hypot(log_tof_error, regained_error),
        )

    def applied(self, derivatives: Derivatives) -> Derivatives:
        """The derivatives with this bias, if their TOF and their own measure of it bear it out."""
        if derivatives.trouble:
            return derivatives
        log_tof, log_tof_error = _log_tof(derivatives)
        bias, error = derivatives.gradient.along(derivatives.slowing().sum(axis=0))
        borne_out = (
            log_tof_error <= derivatives.settings.bias_bound / 2
            and abs(log_tof - self.log_tof) <= _SIGMAS * math.hypot(log_tof_error, self.log_tof_error)
            and abs(bias - self.bias) <= _SIGMAS * math.hypot(error, self.error)
        )
        better = borne_out and self.error < error
        return replace(derivatives, foretold_bias=Estimate(self.bias, self.error)) if better else derivatives
