"""A transient, read at the times of measurements."""

from collections.abc import Sequence

import numpy as np

from kmcgen.analysis.transient_result import Curve, TransientResult
from kmcgen.common.arrays import Floats
from kmcgen.fitting.quantities import COVERAGE, Quantity
from kmcgen.formats.measurements import Measurement

_POINTS, _COARSE_POINTS = (40, 200), (24, 60)  # the least and the most
_INSTANT = 1e-3  # of an interval


def interval_ends(rows: Sequence[Measurement], *, is_coarse: bool) -> list[float]:
    """Half of them are spread evenly in time, and half as the measurements are."""
    times = np.unique([0, *(row.time or 0 for row in rows)])
    count, (least, most) = len(times) - 1, _COARSE_POINTS if is_coarse else _POINTS
    is_even = np.diff(times).max() < 2 * np.diff(times).min()
    count = min(count * max(-(-least // count), 1 if is_even else 3), most)
    shares = (times / times[-1] + np.linspace(0, 1, len(times))) / 2
    ends = np.interp(np.arange(1, count + 1) / count, shares, times).tolist()
    return [ends[0] * _INSTANT] * any(row.time == 0 for row in rows) + ends


def _weights(ends: Floats, rows: Sequence[Measurement], degree: int, *, is_mean: bool) -> Floats:
    """(row, interval), by a spline through the amounts made; or through coverages, which hold at the ends."""
    from scipy.interpolate import make_interp_spline

    if is_mean:
        amounts = np.tri(len(ends) + 1, len(ends), -1) * np.diff(ends, prepend=0)
        integral = make_interp_spline(np.append(0, ends), amounts, degree)
    else:
        integral = make_interp_spline(ends, np.eye(len(ends)), degree).antiderivative()
    return np.array(
        [
            (integral(row.time) - integral((row.time or 0) - row.duration)) / row.duration
            if row.duration
            else integral(row.time, 1)
            for row in rows
        ]
    )


def read_at(
    result: TransientResult, rows: Sequence[Measurement], quantities: Sequence[Quantity], names: Sequence[str]
) -> Floats:
    """(row, value and then slopes, value and error). A slope that the result lacks is NaN."""
    found, ends = np.full((len(rows), 1 + len(names), 2), np.nan), np.array(result.times)
    for quantity in set(quantities):
        numbers, is_mean = (
            [n for n, own in enumerate(quantities) if own == quantity],
            quantity.kind != COVERAGE,
        )
        weights, other = (_weights(ends, [rows[n] for n in numbers], k, is_mean=is_mean) for k in (3, 5))
        slopes = (result.slopes if is_mean else result.coverage_slopes).get(quantity.name, {})
        curves: list[Curve | None] = [(result.tof if is_mean else result.coverage)[quantity.name]]
        for column, curve in enumerate([*curves, *map(slopes.get, names)]):
            if curve:
                values, errors = np.transpose([(own.value, own.error or 0) for own in curve])
                # How far a second spline differs is the error of reading between the points.
                variances = weights**2 @ errors**2 + (column == 0) * ((weights - other) @ values) ** 2
                found[numbers, column] = np.column_stack([weights @ values, np.sqrt(variances)])
    return found
