"""The values that a sweep gives to a parameter."""

import re
from collections.abc import Iterable

import numpy as np

from kmcgen.common import limits
from kmcgen.common.arguments import whole_number
from kmcgen.errors import KmcgenError, excerpt, warn
from kmcgen.model.expression import literal, plain_minus
from kmcgen.tables.values import number

AxisLike = str | Iterable[float]

_FORMS = "write lin:0:1:11, log:0.05:50:16 or a list such as 1,2,5"


def _meant_range(text: str) -> str | None:
    """The right spelling of `400-600`, `400..600` or `400:600:5`."""
    ends = re.split(r"\s*(?::|\.\.+|\bto\b|(?<=[0-9.])\s*-)\s*", plain_minus(text).strip())
    if len(ends) not in (2, 3) or any(literal(end) is None for end in ends):
        return None
    first, second, *third = (float(literal(end) or 0) for end in ends)
    if third and 0 < second < first < third[0]:  # first:step:last
        return f"lin:{ends[0]}:{ends[2]}:{round((third[0] - first) / second) + 1}"
    return f"lin:{ends[0]}:{ends[1]}:{ends[2] if len(ends) == 3 and ends[2].isdigit() else 5}"


def _value(name: str, word: str) -> float:
    """Arithmetic is allowed, but is as likely a range in some other notation."""
    value = number(word)
    if literal(word) is None:
        if _meant_range(word) and value < 0:
            raise KmcgenError(f"{excerpt(word)} is not one number")
        warn(f"{excerpt(word)} is read as one value of {name}, {value:.6g}")
    return value


def _from_text(name: str, text: str) -> list[float]:
    if meant := _meant_range(text):
        raise KmcgenError(
            f"{excerpt(text)} is no range, but {name}={meant} is, with the number of points last"
        )
    kind, _, rest = text.strip().partition(":")
    if not rest or kind == "list":
        words = (rest or kind).strip("[]()").split(",")
        if "=" in text:
            raise KmcgenError("each parameter needs a --vary of its own")
        if any(re.fullmatch(r"0[0-9]+", word) for word in words[1:]):
            raise KmcgenError("a comma stands between values, and is no decimal point or thousands mark")
        if re.search(r"\d[xX\N{MULTIPLICATION SIGN}]\d", text):
            raise KmcgenError("each value is one number; a size is that of every direction, as in size=8,16")
        return [_value(name, word) for word in words]
    words = rest.split(":")
    if kind not in ("lin", "linear", "log") or len(words) != 3:
        raise KmcgenError(f"{excerpt(text)} is no range")
    first, last = _value(name, words[0]), _value(name, words[1])
    count = whole_number("the number of points", words[2], 1)
    if count == 1 and first != last:
        raise KmcgenError("a range needs two points or more")
    if count > limits.SWEEP_POINTS:
        raise KmcgenError(f"a sweep may have {limits.SWEEP_POINTS} points")
    if kind == "log" and not (min(first, last) > 0 or max(first, last) < 0):
        raise KmcgenError("a logarithmic range cannot reach zero")
    values = (np.geomspace if kind == "log" else np.linspace)(first, last, count)
    if kind != "log":
        values[np.abs(values) < 1e-14 * abs(last - first)] = 0
    # So that a point can be selected by the number that a person would type.
    return [float(f"{value:.12g}") for value in values]


def axis_values(name: str, axis: AxisLike) -> tuple[float, ...]:
    try:
        values = _from_text(name, axis) if isinstance(axis, str) else [float(value) for value in axis]
    except (KmcgenError, TypeError, ValueError) as error:
        raise KmcgenError(f"the values of {name}: {error}; {_FORMS}") from None
    if not values or len(set(values)) < len(values) or not np.isfinite(values).all():
        raise KmcgenError(f"the values of {name} must be finite, and differ from each other")
    return tuple(values)
