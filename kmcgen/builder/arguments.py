"""Checks of what users pass to the builder."""

import inspect
import math
import operator
import os
from collections.abc import Iterable, Mapping, Sequence

from kmcgen.errors import ModelError, Source, excerpt


def shell_numbers(shell: int | Sequence[int]) -> list[int]:
    try:
        return [operator.index(n) for n in (shell if isinstance(shell, Iterable) else [shell])]
    except TypeError:
        raise ModelError(f"shells are whole numbers from 1, not {shell!r}") from None


def finite(what: str, value: float | str) -> float:
    try:
        if math.isfinite(number := float(value)):
            return number
    except (TypeError, ValueError):
        pass
    raise ModelError(f"{what} must be a number, not {excerpt(str(value))}")


def transfer_coefficient(transfer: float) -> float:
    if not 0 <= (share := finite("transfer", transfer)) <= 1:
        raise ModelError(f"a transfer coefficient lies between 0 and 1, and {share:g} does not")
    return share


def tof_weights(tof: str | Mapping[str, float] | None) -> dict[str, float]:
    try:
        weights = {tof: 1.0} if isinstance(tof, str) else dict(tof or {})
        if isinstance(tof, list | tuple | set) and any(isinstance(item, str) for item in tof):
            raise TypeError  # dict() would take 'H2' for the name H and the weight 2
    except (TypeError, ValueError):
        weights = {"": 1.0}
    if not all(isinstance(name, str) and name for name in weights):
        raise ModelError("tof= takes a name, or names with their weights, as in {'CO2': 1, 'CO': -1}")
    return {name: finite(f"the weight of the TOF {name}", weight) for name, weight in weights.items()}


def caller() -> Source:
    """The user's line that has called the builder."""
    frame = inspect.currentframe()
    while frame and os.path.dirname(frame.f_code.co_filename) == os.path.dirname(__file__):
        frame = frame.f_back
    return Source(frame.f_code.co_filename, frame.f_lineno) if frame else Source()
