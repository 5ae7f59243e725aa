"""Measurements as people tabulate them: a row for each value, with its error and its conditions."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kmcgen.common.arguments import split_assignments
from kmcgen.common.safe_writing import PathLike
from kmcgen.errors import KmcgenError, ModelError, Source, excerpt, unknown
from kmcgen.model.expression import literal
from kmcgen.tables.csv_table import Row, read_numbers, read_rows

MeasurementsLike = PathLike | Iterable[Mapping[str, Any]]
_NEEDED = {"quantity": (), "value": (), "error": ("sigma", "uncertainty", "standard error")}
_OPTIONAL = {
    "time": ("time_s",), "duration": ("duration_s",), "program": ("programme",), "cover": (), "scale": (),
}  # fmt: skip
_REMARKS = (
    "note",
    "notes",
    "comment",
    "remark",
    "source",
    "reference",
    "label",
    "id",
    "run",
    "date",
    "index",
    "row",
    "no",
    "#",
)


@dataclass(frozen=True)
class Measurement:
    """With a `time` it belongs to a transient. It is then the mean over the `duration` that ends there."""

    quantity: str
    value: float
    error: float
    conditions: dict[str, float]
    time: float | None
    duration: float
    program: str
    cover: str
    scale: str  # the name of a free factor, if it is in arbitrary units
    source: Source

    def assignments(self, column: str) -> dict[str, str]:
        """Of `program` or `cover`, such as `CO@top=0.3; O@top=0.1`."""
        text = getattr(self, column).strip("; ")
        parts = [own.partition("=") for own in split_assignments(text) if own]
        found = {name.strip(): value.strip() for name, _, value in parts}
        if len(found) < len(parts) or not all(found) or not all(found.values()):
            example = "T=300+5*t" if column == "program" else "CO@top=0.5"
            raise ModelError(self.source.locate(f"the {column} {excerpt(text)} must look like {example}"))
        return found


def _refuse_unread_numbers(rows: list[Row], known: list[str]) -> None:
    """A column of numbers may be a condition under another name, or in another unit."""
    if "t" in rows[0].cells and "t" not in known:
        raise ModelError(
            Source(rows[0].source.path).locate("a column is headed t; write time, or T for the temperature")
        )
    for heading in (own for own in rows[0].unread if own.strip().lower() not in _REMARKS):
        numbers = [literal(row.unread.get(heading, "").replace(",", ".")) for row in rows]
        counts_rows = not heading.strip() and numbers in ([*range(n, n + len(rows))] for n in (0, 1))
        if 2 * sum(own is not None for own in numbers) >= len(rows) and not counts_rows:
            raise ModelError(
                Source(rows[0].source.path).locate(
                    f"a column of numbers has the {unknown('heading', heading, known)}. Conditions are in K, "
                    "bar, V and s; head a column 'note' to leave it out"
                )
            )


def _rows_of_mappings(given: Any, known: list[str]) -> list[Row]:
    if hasattr(given, "columns"):
        given = given.reset_index(drop=not any(given.index.names)).to_dict("records")
    rows = list(given) if isinstance(given, Iterable) else []
    if not rows or not all(isinstance(own, Mapping) for own in rows):
        raise KmcgenError("the data must be a CSV file, a DataFrame, or a list with a dict for each row")

    def text(cell: object) -> str:
        if isinstance(cell, Mapping):
            return "; ".join(f"{name}={value}" for name, value in cell.items())
        return (
            "" if cell is None or (isinstance(cell, float | np.floating) and math.isnan(cell)) else str(cell)
        )

    found = [
        Row({name: text(cell) for name, cell in own.items()}, Source(f"row {number} of the data"))
        for number, own in enumerate(rows, 1)
    ]
    for row in found:
        for name in (name for name in row.cells if name not in (*known, *_REMARKS)):
            raise row.fault(unknown("column", str(name), known))
        for name in (name for name in _NEEDED if not row.cells.get(name)):
            raise row.fault(f"{name} is missing; every row needs a quantity, a value and an error")
    return found


def _measurement(row: Row, numbers: dict[str, float]) -> Measurement:
    value, error, time = numbers.pop("value"), numbers.pop("error"), numbers.pop("time", None)
    duration, texts = (
        numbers.pop("duration", 0),
        [row.cells.get(n, "") for n in ("program", "cover", "scale")],
    )
    error *= abs(value) / 100 if row.cells["error"].endswith("%") else 1
    if not error > 0:
        raise row.fault("the error must be above 0; give one standard error of the measurement")
    if time is None and (duration or texts[0]):
        raise row.fault("a row with a program or a duration needs a time, in a column headed 'time'")
    if time is not None and not 0 <= duration <= time * (1 + 1e-6):
        raise row.fault("the time must be 0 or more, and the duration no longer than that")
    return Measurement(
        row.cells["quantity"], value, error, numbers, time, duration, texts[0], texts[1], texts[2], row.source
    )


def read_measurements(given: MeasurementsLike, units: Mapping[str, str]) -> list[Measurement]:
    """`units` has each parameter that may head a column. An empty cell there means the model's value."""
    conditions = {
        n: [f"{n}_{unit}"] * bool(unit) for n, unit in units.items() if n not in _NEEDED | _OPTIONAL
    }
    known = [*_NEEDED, *_OPTIONAL, *conditions]
    if isinstance(given, str | os.PathLike):
        rows = read_rows(Path(given), _NEEDED, {"t": ()} | conditions | _OPTIONAL, _REMARKS)
        _refuse_unread_numbers(rows, known)
    else:
        rows = _rows_of_mappings(given, known)
    names = [
        "value",
        "error",
        *(n for n in ("time", "duration", *conditions) if any(n in r.cells for r in rows)),
    ]
    bare = [
        Row(
            {n: row.cells.get(n, "").removesuffix("%" * (n == "error")).strip() or "0" for n in names},
            row.source,
        )
        for row in rows
    ]
    found = []
    for row, numbers in zip(rows, read_numbers(bare, names), strict=True):
        if not np.isfinite(numbers).all():
            raise row.fault("a number is not finite; leave the row out")
        found.append(
            _measurement(row, {n: x for n, x in zip(names, numbers, strict=True) if row.cells.get(n)})
        )
    return found
