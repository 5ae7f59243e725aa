"""The errors of parameters, as users give them: patterns with a sigma each, and a covariance matrix."""

import os
import re
from collections.abc import Collection, Mapping, Sequence
from difflib import get_close_matches
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from kmcgen.builder.arguments import finite
from kmcgen.common.arrays import Floats
from kmcgen.common.safe_writing import PathLike
from kmcgen.errors import KmcgenError, Source, excerpt, unknown, warn
from kmcgen.model.expression import literal, plain_minus
from kmcgen.tables.csv_table import Row, read_numbers, read_rows
from kmcgen.tables.text import plain_spaces, read_text

CovarianceLike = PathLike | tuple[Sequence[str], ArrayLike] | None
_ROUNDING = 2e-3  # of correlations that were typed to three digits
_NUMBER = re.compile(r"\W?[0-9.,]*[0-9][.,]?([eEdD]\W?[0-9]+)?")


def _cells(line: str) -> list[str]:
    """Roughly: enough to find the headings and the labels of rows. NumPy's '#' may stand before them."""
    cells = re.split("[,;|\t]" if re.search("[,;|\t]", line) else " ", line.strip().removeprefix("#"))
    return [bare for cell in cells if (bare := cell.strip(' "'))]


def _parameter(word: str, known: Sequence[str]) -> str | None:
    """In any letter case, if only one fits."""
    alike = [word] if word in known else [name for name in known if name.lower() == word.lower()]
    return alike[0] if len(alike) == 1 else None


def _count_of_parameters(cells: list[str], known: Sequence[str]) -> int:
    return sum(bool(_parameter(cell, known)) for cell in cells)


def _headings(lines: list[str], known: Sequence[str]) -> tuple[int, list[str]]:
    """The line number and cells of the line that names most parameters, of those just above numbers."""
    found, above = list[tuple[int, list[str]]](), list[tuple[int, list[str]]]()
    for number, line in enumerate(lines, 1):
        cells, is_comment = _cells(line), line.lstrip().startswith("#")
        if not is_comment and any(literal(plain_minus(cell)) is not None for cell in cells):
            found, above = found + above, []
        elif cells:
            above = [*above * is_comment, (number, cells)]
    return max(reversed(found), key=lambda item: _count_of_parameters(item[1], known), default=(1, []))


def _refuse_units(path: Path, lines: list[str], number: int, known: Sequence[str]) -> None:
    """Line `number` stands just above the numbers. Units are not skipped, since they may be meV."""
    above = next(filter(None, map(_cells, reversed(lines[: number - 1]))), [])
    if 2 * _count_of_parameters(above, known) >= len(above) > 0:
        raise KmcgenError(
            Source(str(path), number).locate(
                "this row under the headings holds no numbers. If it holds units, remove it, and give the "
                "covariance in the parameters' own units, such as eV squared"
            )
        )


def _check_order(rows: list[Row], columns: list[list[str]], names: list[str], known: Sequence[str]) -> None:
    """Of the `columns` that may label the rows, that which names most parameters does."""
    labels = max(columns, key=lambda column: _count_of_parameters(column, known), default=[])
    if _count_of_parameters(labels, known):
        for row, label, name in zip(rows, labels, names, strict=False):
            if not _parameter(label, known):
                raise row.fault(f"this row is labelled with the {unknown('parameter', label, known)}")
            if _parameter(label, known) != name:
                raise row.fault(f"its rows are {', '.join(labels)}; put them in the order of its columns")
        return
    for labels in columns:
        alike = [name for label in labels for name in get_close_matches(label, names, 1, 0.4)]
        if alike != names and sorted(alike) == sorted(names):
            cause = f"its rows seem to be {', '.join(alike)}, but are read in the order of its columns"
            warn(rows[0].source.locate(f"{cause}; label them with the parameters' names"))
            return


def _read(path: Path, known: Sequence[str]) -> tuple[list[str], Floats]:
    """Rows may be labelled, and further columns may hold remarks."""
    lines = plain_spaces(read_text(path)).split("\n")
    number, headings = _headings(lines, known)
    here = Source(str(path), number).locate
    if not headings:
        example = known[0] if known else "E_CO"
        raise KmcgenError(f"{path}: head each column with the name of a parameter, such as {example}")
    if not _count_of_parameters(headings, known):
        _refuse_units(path, lines, number, known)
    read = {cell: () for cell in headings if _parameter(cell, known)} or {headings[-1]: ()}
    lower = [cell.lower() for cell in headings]
    others = {cell: () for cell in headings if cell not in read and lower.count(cell.lower()) == 1}
    rows = read_rows(path, read, others, titles=number - 1)
    names = {cell: name for cell in rows[0].cells if (name := _parameter(cell, known))}
    numeric = [
        cell
        for cell in headings
        if cell not in names and any(_NUMBER.fullmatch(row.cells.get(cell, "")) for row in rows)
    ]
    for cell in sorted(numeric, key=lambda cell: not get_close_matches(cell, known)):
        if len(names) < len(rows):
            raise KmcgenError(here(f"a column is headed with the {unknown('parameter', cell, known)}"))
        warn(here(f"the column {excerpt(cell)} is left out, since it is no parameter"))
    written = [_cells(lines[(row.source.line or 1) - 1]) for row in rows]
    columns = [[row.cells.get(cell, "") for row in rows] for cell in others]
    columns += [[cells[end] for cells in written] for end in (0, -1) if all(written)]  # may lack a heading
    _check_order(rows, columns, list(names.values()), known)
    return list(names.values()), np.array(read_numbers(rows, list(names)))


def _checked(given: CovarianceLike, known: Sequence[str]) -> tuple[list[str], Floats]:
    where = f"{given}: " if isinstance(given, str | os.PathLike) else ""
    try:
        names, matrix = (
            _read(Path(given), known)
            if isinstance(given, str | os.PathLike)
            else given or ((), np.zeros((0, 0)))
        )
        names, matrix = list(names), np.array(matrix, dtype=float)
    except (TypeError, ValueError):
        raise KmcgenError("covariance= takes a CSV file, or the names and their matrix") from None
    for name in names:
        if name not in known or names.count(name) > 1:
            raise KmcgenError(
                where + (f"{name} is there twice" if name in known else unknown("parameter", name, known))
            )
    if matrix.shape != (len(names),) * 2 or not np.isfinite(matrix).all() or np.any(np.diag(matrix) <= 0):
        raise KmcgenError(
            f"{where}the covariance needs one row for each of its {len(names)} names, and variances above 0"
        )
    correlation = matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
    if np.abs(correlation - correlation.T).max(initial=0) > _ROUNDING:
        raise KmcgenError(f"{where}the covariance is not symmetric; put its rows in the order of its columns")
    if np.linalg.eigvalsh(correlation).min(initial=0) < -_ROUNDING * len(names):
        raise KmcgenError(
            f"{where}this is no covariance, since some combination has a negative variance; check it"
        )
    return names, (matrix + matrix.T) / 2


def covariance_of(
    known: Sequence[str],
    sigma: Mapping[str, float | str] | None,
    covariance: CovarianceLike,
    derived: Collection[str] = (),
    flag: str = "sigma",
) -> tuple[list[str], Floats]:
    """A later pattern wins, and a sigma of 0 leaves a parameter out. `derived` ones match only by name."""
    if not isinstance(sigma, Mapping | None):
        raise KmcgenError(f"{flag}= takes errors by name or pattern, as in {{'E_*': 0.1}}")
    (names, matrix), sigmas = _checked(covariance, known), dict[str, float]()
    for pattern, given in (sigma or {}).items():
        if not (
            fitting := [
                name
                for name in known
                if name == pattern or (name not in derived and fnmatchcase(name, pattern))
            ]
        ):
            raise KmcgenError(f"--{flag}: {unknown('parameter', pattern, known)}")
        if (value := finite(f"the sigma of {pattern}", given)) < 0:
            raise KmcgenError(f"the sigma of {pattern} cannot be negative")
        sigmas |= dict.fromkeys(fitting, value)
    sigmas = {name: value for name, value in sigmas.items() if value}
    for name in set(names) & set(sigmas):
        raise KmcgenError(f"{name} has both a sigma and a covariance; take it out with --{flag} {name}=0")
    if not names and not sigmas:
        raise KmcgenError(f"say what is uncertain, with --{flag} NAME=0.1 or --covariance FILE")
    whole = np.diag([0.0] * len(names) + [value**2 for value in sigmas.values()])
    whole[: len(names), : len(names)] = matrix
    return [*names, *sigmas], whole
