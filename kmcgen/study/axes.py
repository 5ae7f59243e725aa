"""The values that a sweep gives to a parameter."""

from collections.abc import Iterable

import numpy as np

from kmcgen import limits
from kmcgen.arguments import whole_number
from kmcgen.errors import KmcgenError, excerpt
from kmcgen.formats.values import number

AxisLike = str | Iterable[float]

_FORMS = "write lin:0:1:11, log:0.05:50:16 or a list such as 1,2,5"


def _from_text(text: str) -> list[float]:
    kind, _, rest = text.strip().partition(":")
    if not rest or kind == "list":
        return [number(word) for word in (rest or kind).strip("[]()").split(",")]
    words = rest.split(":")
    if kind not in ("lin", "linear", "log") or len(words) != 3:
        raise KmcgenError(f"{excerpt(text)} is no range")
    first, last = number(words[0]), number(words[1])
    count = whole_number("the number of points", words[2], 1)
    if count > limits.SWEEP_POINTS:
        raise KmcgenError(f"a sweep may have {limits.SWEEP_POINTS} points")
    if kind == "log" and not (min(first, last) > 0 or max(first, last) < 0):
        raise KmcgenError("a logarithmic range cannot reach zero")
    values = (np.geomspace if kind == "log" else np.linspace)(first, last, count)
    # So that a point can be selected by the number that a person would type.
    return [float(f"{value:.12g}") for value in values]


def axis_values(name: str, axis: AxisLike) -> tuple[float, ...]:
    try:
        values = _from_text(axis) if isinstance(axis, str) else [float(value) for value in axis]
    except (KmcgenError, TypeError, ValueError) as error:
        raise KmcgenError(f"the values of {name}: {error}; {_FORMS}") from None
    if not values or len(set(values)) < len(values) or not np.isfinite(values).all():
        raise KmcgenError(f"the values of {name} must be finite, and differ from each other")
    return tuple(values)
