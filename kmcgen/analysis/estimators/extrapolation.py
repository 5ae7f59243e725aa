"""From the rungs of a ladder to the model without slowing.

The bias of a quantity is taken to fall as a power of the slowing: in proportion to it for steps in series,
and more slowly where diffusion or several pairs are at work. Neither the power nor the size is known. So the
line is fitted for each of many, and the fits are averaged by how well they explain the rungs. Their spread
is in the error. Precise rungs settle both; noisy ones leave the size to what the TOFs have shown.
"""

from dataclasses import dataclass

import numpy as np

from kmcgen.common.arrays import Floats

RUNG_RATIO = 4.0  # of the slowing on one rung to that on the next
# The ways in which a bias may fall: its power, the share by which it may leave that law from one rung to
# the next, and the odds. Steps in series have a power of 1, and syngas 0.55 to 0.8. The last way is that of
# two causes with opposite signs, which turn a quantity round; about one random network in twenty has it.
_POWERS, _BENDS, _WAY_ODDS = np.array(
    [(1, 0.1, 4), (0.85, 0.1, 4), (0.7, 0.1, 4), (0.55, 0.1, 4), (0.4, 0.1, 4), (0.4, 1, 1)]
).T
_USUAL_POWER = 0.7
_LOG_SIZES = np.arange(-15, 9.1, 0.75)  # against the size that is expected
_SIZE_LOG_ODDS = np.minimum(0.7 * _LOG_SIZES, -3 * _LOG_SIZES)  # far smaller is common, and far larger rare
_EXPECTED = 2  # times the TOFs' relative bias is expected of any quantity; syngas's DRCs had up to 1.3
_LEAST_BIAS_OF_A_RATE = 0.05  # a minor product had 15% where the main ones had 0.3%
_NONLINEAR = 0.2  # a relative bias at which terms of the second order are as large as the first
_HAS_MOVED = 0.6  # of the TOFs' bias; a quantity that has shown so much is not standing still
_ROUNDING = 1e-10
_AT_ONCE = 500
_RESOLVED = 0.25  # a relative error up to which a reciprocal is nearly linear


@dataclass(frozen=True)
class Extrapolated:
    """By quantity."""

    value: Floats
    error: Floats
    unknown_bias: Floats  # the part of the error that is not the rungs' noise
    bias_error: Floats  # on the last rung
    biases: Floats  # (rung, quantity)

    @staticmethod
    def of_rows(rows: Floats) -> "Extrapolated":
        return Extrapolated(rows[0], rows[1], rows[2], rows[3], rows[4:])

    @property
    def bias(self) -> Floats:
        return self.biases[-1]


def _expected(overall: float) -> float:
    return _EXPECTED * min(overall, 1)


def _fit(scales: Floats, values: Floats, errors: Floats, overall: float, has_moved: np.ndarray) -> Floats:
    """The fields of `Extrapolated`, as rows. Values are (quantity, rung), in units of the expected bias."""
    above = np.log(scales.max() / scales) / np.log(RUNG_RATIO)
    shapes = RUNG_RATIO ** (-_POWERS[:, None] * above)
    biases = (
        shapes[:, :, None]
        * shapes[:, None, :]
        * (1 + np.multiply.outer(_BENDS**2, np.minimum.outer(above, above)))
    )
    biases = (np.exp(2 * _LOG_SIZES)[:, None, None, None] * biases).reshape(-1, *biases.shape[1:])
    # Where the model as a whole is far off, a quantity may stand still between two rungs by chance. So one
    # whose own bias seems small gets a term of the second order on each rung.
    level = overall * RUNG_RATIO ** (-_USUAL_POWER * above)
    second_order = np.fmin(level, 1) * np.fmin(1, level / _NONLINEAR) / max(_expected(overall), _ROUNDING)
    chance = np.fmax(second_order**2 - np.einsum("hii->hi", biases), 0) * ~has_moved[:, None, None]
    covariance = biases + chance[..., None] * np.equal.outer(scales, scales)
    covariance = covariance * (1 + _ROUNDING * np.eye(len(scales)))  # keeps it regular where rungs are exact
    of_biases, last = covariance, covariance[:, :, -1]
    covariance = covariance + errors[:, None, :, None] ** 2 * np.eye(len(scales))
    inverse, data = np.linalg.inv(covariance), values[:, None, :]

    pull = inverse.sum(axis=-1)
    variance = 1 / pull.sum(axis=-1)
    weights = pull * variance[..., None]
    limit = np.sum(weights * data, axis=-1)
    misses = data - limit[..., None]
    pulled = np.einsum("qhij,qhj->qhi", inverse, misses)
    by_rung = np.einsum("qhij,qhj->iqh", of_biases, pulled)
    known = np.einsum("qhi,qhij,qhj->qh", last, inverse, last) - np.sum(last * pull, axis=-1) ** 2 * variance

    log_odds = np.add.outer(_SIZE_LOG_ODDS, np.log(_WAY_ODDS)).ravel()
    misfit = np.linalg.slogdet(covariance)[1] - np.log(variance) + np.sum(misses * pulled, axis=-1)
    odds = np.exp((log_odds - misfit / 2) - np.max(log_odds - misfit / 2, axis=1, keepdims=True))
    odds /= odds.sum(axis=1, keepdims=True)

    def averaged(means: Floats, variances: Floats) -> tuple[Floats, Floats]:
        mean = np.sum(odds * means, axis=1)
        return mean, np.sqrt(np.sum(odds * (np.fmax(variances, 0) + (means - mean[:, None]) ** 2), axis=1))

    value, error = averaged(limit, variance)
    noise = np.sum((np.einsum("qh,qhi->qi", odds, weights) * errors) ** 2, axis=1)
    unknown, bias_error = (
        np.sqrt(np.fmax(error**2 - noise, 0)),
        averaged(by_rung[-1], last[..., -1] - known)[1],
    )
    return np.array([value, error, unknown, bias_error, *np.sum(odds * by_rung, axis=-1)])


def extrapolate(
    scales: Floats, values: Floats, errors: Floats, sizes: Floats, overall: float, moved: Floats | float = 0
) -> Extrapolated:
    """`scales` is each rung's slowing. On the first, some TOF is off by a factor of 1 + `overall`.

    Values and errors are (quantity, rung). Where one is not finite, that rung says nothing of the quantity.
    A quantity has `moved` by a factor of 1 plus so much along the rungs.
    """
    is_known = np.isfinite(values) & np.isfinite(errors)
    centre = np.nan_to_num(values[np.arange(len(values)), np.where(is_known, errors, np.inf).argmin(axis=1)])
    spread = np.where(is_known, np.abs(values - centre[:, None]) + errors, 0).max(axis=1)
    is_exact = (spread <= _ROUNDING * np.abs(centre)) & (is_known.sum(axis=1) > 1)
    unit = np.fmax(
        _expected(overall) * sizes, 1e-3 * np.where(is_known, errors, np.inf).min(axis=1, initial=1e300)
    )
    unit = np.where(unit > 0, unit, np.fmax(spread, 1e-300))[:, None]
    with np.errstate(invalid="ignore", over="ignore"):
        shifted = np.where(is_known, (values - centre[:, None]) / unit, 0)
        noise = np.where(is_known, np.clip(errors / unit, _ROUNDING, 1e12), 1e12)
    has_moved = np.broadcast_to(moved > _HAS_MOVED * overall, len(values))
    parts = [
        _fit(scales, shifted[n : n + _AT_ONCE], noise[n : n + _AT_ONCE], overall, has_moved[n : n + _AT_ONCE])
        for n in range(0, len(values), _AT_ONCE)
    ]
    with np.errstate(over="ignore"):  # what no rung knows has an infinite error
        rows = np.hstack([np.zeros((4 + len(scales), 0)), *parts]) * (unit[:, 0] * ~is_exact)
    rows[0] = np.where(is_known.any(axis=1), centre + rows[0], values[:, -1])
    # A bound, or an allowance for a window, is the same on every rung, and does not average out.
    rows[1] = np.fmax(rows[1], np.where(is_known, errors, np.inf).min(axis=1))
    return Extrapolated.of_rows(rows)


def extrapolate_rates(scales: Floats, values: Floats, errors: Floats, overall: float) -> Extrapolated:
    """A rate that slowing lowers goes by its reciprocal, since steps in series add up as resistances do.

    One that it raises goes by its logarithm, and one that is not resolved from zero as it is.
    """
    sizes, sign, overall = np.abs(values), np.sign(values[:, -1]), max(overall, _LEAST_BIAS_OF_A_RATE)
    plain = extrapolate(scales, values, errors, np.nan_to_num(sizes).max(axis=1), overall)
    is_resolved = (errors < _RESOLVED * sizes) & (values * sign[:, None] > 0)
    is_signed = is_resolved.sum(axis=1) >= min(max(len(scales) - 1, 2), len(scales))
    known = np.where(is_resolved, sizes, np.nan)
    first, last = (
        known[np.arange(len(known)), n] for n in (is_resolved.argmax(1), -1 - is_resolved[:, ::-1].argmax(1))
    )
    is_lowered = last > first

    def bent(rates: Floats) -> Floats:
        return np.where(is_lowered, -last / rates.T, np.log(rates.T / last)).T

    with np.errstate(all="ignore"):
        # A noisy rung is taken along the tangent at the last one that is resolved.
        tangent = (values * sign[:, None] / last[:, None] - 1) - is_lowered[:, None]
        slopes = np.where(
            is_resolved, np.where(is_lowered, last / known.T**2, 1 / known.T).T, 1 / last[:, None]
        )
        units = np.where(is_lowered, last / first, 1)
        found = extrapolate(
            scales,
            np.where(is_resolved, bent(known), tangent),
            errors * slopes,
            units,
            overall,
            np.fmax(last / first, first / last) - 1,
        )
        value, on_rungs = (
            np.where(is_lowered, -last / y, last * np.exp(y))
            for y in (found.value, found.value + found.biases)
        )
        slope, slope_on_last = (np.where(is_lowered, y**2 / last, y) for y in (value, on_rungs[-1]))
        is_sound = is_signed & (value > 0) & (found.error * slope < _RESOLVED * value)
        unbent = [sign * value, found.error * slope, found.unknown_bias * slope]
        unbent += [found.bias_error * slope_on_last, *(sign * (on_rungs - value))]
    # A reciprocal that may be 0 leaves the rate without an upper bound.
    open_ended = np.abs(plain.value) * (is_signed & is_lowered)
    otherwise = [plain.value, np.hypot(plain.error, open_ended), np.hypot(plain.unknown_bias, open_ended)]
    otherwise += [np.hypot(plain.bias_error, open_ended), *plain.biases]
    return Extrapolated.of_rows(np.where(is_sound, unbent, otherwise))
