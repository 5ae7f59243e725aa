"""Checks of the numbers that users pass, on the command line or in Python."""

import math
import numbers
import re
from collections.abc import Sized
from decimal import Decimal

from kmcgen.errors import KmcgenError, excerpt


def whole_number(name: str, value: float | str, minimum: int = 0, maximum: int | None = None) -> int:
    """Counts may be given as 1e7. No integer passes through a float, which would round it."""
    try:
        if isinstance(value, str):
            number = Decimal(value)
        else:
            number = Decimal(int(value) if isinstance(value, numbers.Integral) else float(value))
        if minimum <= number <= (maximum or 2**63 - 1) and number == int(number):
            return int(number)
    except (TypeError, ValueError, ArithmeticError):
        pass
    raise KmcgenError(
        f"{name} must be a whole number from {minimum} to {maximum or '9e18'}, not {excerpt(str(value))}"
    )


def positive_number(name: str, value: float | str) -> float:
    try:
        if 0 < float(value) < math.inf:
            return float(value)
    except (TypeError, ValueError):
        pass
    raise KmcgenError(f"{name} must be a positive number, not {excerpt(str(value))}")


def switch(name: str, value: object) -> bool:
    """An option that is on or off. Any text would count as on, even "no"."""
    if isinstance(value, Sized) or value not in (None, False, True):
        raise KmcgenError(f"{name} takes True or False, not {excerpt(str(value))}")
    return bool(value)


def split_assignments(text: str) -> list[str]:
    """Each of several NAME=VALUE, which commas, semicolons or spaces part. A value may have those too."""
    return re.split(r"[,;\s]+(?=[^\W\d][\w@*]*\s*=)", text)
