"""Checks of the numbers that users pass, on the command line or in Python."""

import math

from kmcgen.errors import KmcgenError, excerpt


def whole_number(name: str, value: float | str, minimum: int = 0) -> int:
    """Counts may be given as 1e7."""
    try:
        number = value if isinstance(value, int) else float(value)
        whole = int(value) if isinstance(value, str) and value.isdigit() else int(number)
        if float(whole) == float(number) and minimum <= whole < 2**63:
            return whole
    except (TypeError, ValueError, OverflowError):
        pass
    raise KmcgenError(f"{name} must be a whole number from {minimum} to 9e18, not {excerpt(str(value))}")


def positive_number(name: str, value: float | str) -> float:
    try:
        if 0 < float(value) < math.inf:
            return float(value)
    except (TypeError, ValueError):
        pass
    raise KmcgenError(f"{name} must be a positive number, not {excerpt(str(value))}")
