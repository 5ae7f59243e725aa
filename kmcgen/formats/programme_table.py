"""A programme as users give it: an expression in t, a CSV file, or rows of time and value."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from kmcgen.common.safe_writing import PathLike
from kmcgen.errors import KmcgenError, ModelError, Source
from kmcgen.model.programmes import TIME, Formula, Programme, Table
from kmcgen.model.rates import as_text
from kmcgen.tables.csv_table import read_numbers, read_rows

ProgrammeLike = str | float | PathLike | Sequence[Sequence[float]]
_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")


def _table(rows: list[tuple[float, float]], sources: list[Source]) -> Table:
    for (before, _), (time, _), source in zip(rows, rows[1:], sources[1:], strict=False):
        if time < before:
            raise ModelError(
                source.locate(f"the time {time:g} comes after {before:g}; sort the rows by time")
            )
    return Table(tuple(time for time, _ in rows), tuple(value for _, value in rows))


def _read(path: Path, name: str) -> tuple[list[tuple[float, float]], list[Source]]:
    """Headings are told apart without their case, so a parameter T needs a column `time`."""
    units = ("K", "bar", "eV", "1/s")
    times = ("time_s", "t_s", *["t"] * (name.lower() != TIME))
    rows = read_rows(path, {"time": times, name: [f"{name}_{unit}" for unit in units]})
    return [(time, value) for time, value in read_numbers(rows, ("time", name))], [row.source for row in rows]


def names_a_table(text: str) -> bool:
    return text.lower().endswith(_SUFFIXES)


def as_programme(name: str, given: ProgrammeLike) -> Programme:
    if isinstance(given, Path) or (isinstance(given, str) and names_a_table(given)):
        return _table(*_read(Path(given), name))
    if isinstance(given, str | int | float | np.number):
        return Formula(as_text(given))
    try:
        rows = np.array(given, dtype=float)
    except (TypeError, ValueError):
        rows = np.zeros(0)
    if rows.ndim != 2 or rows.shape[1] != 2 or not len(rows) or not np.isfinite(rows).all():
        raise KmcgenError(
            f"the programme of {name} must be text such as '300+5*t', a CSV file, or rows (t, value)"
        )
    return _table([(time, value) for time, value in rows.tolist()], [Source()] * len(rows))
