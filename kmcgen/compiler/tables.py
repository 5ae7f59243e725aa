"""Integer tables, as the Fortran declares them. All count from 0."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]


def integer_kind(largest: int) -> str:
    return next(f"int{bits}" for bits in (8, 16, 32, 64) if largest < 2 ** (bits - 1))


@dataclass(frozen=True)
class Table:
    name: str
    meaning: str
    values: tuple[int, ...]

    @property
    def kind(self) -> str:
        return integer_kind(max(map(abs, self.values)))

    @property
    def literals(self) -> list[str]:
        return [f"{value}_int64" if abs(value) >= 2**31 else str(value) for value in self.values]


def table(name: str, meaning: str, values: Sequence[int] | Integers) -> Table:
    # An empty table would only earn compiler warnings about loops that never run.
    return Table(name, meaning, tuple(np.ravel(values).astype(int).tolist()) or (0,))


def starts(rows: Sequence[Sequence[object]], first: int = 0) -> list[int]:
    return list(accumulate(map(len, rows), initial=first))
