"""The errors of parameters, as users give them: patterns with a sigma each, and a covariance matrix."""

import os
import re
from collections.abc import Collection, Mapping, Sequence
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from kmcgen.arrays import Floats
from kmcgen.builder.arguments import finite
from kmcgen.errors import KmcgenError, unknown
from kmcgen.safe_writing import PathLike
from kmcgen.tables.csv_table import read_numbers, read_rows
from kmcgen.tables.text import read_text

CovarianceLike = PathLike | tuple[Sequence[str], ArrayLike] | None
_ROUNDING = 2e-3  # of correlations that were typed to three digits


def _read(path: Path, known: Sequence[str]) -> tuple[list[str], Floats]:
    """Rows may be labelled, and NumPy's '#' may stand before the headings."""
    lines = [re.findall(r"[^\s,;|\"#]+", line) for line in read_text(path).splitlines()]
    headed = [n for n, words in enumerate(lines) if words and words[-1] in known]
    if not headed:
        raise KmcgenError(
            f"{path}: head each column with the name of a parameter, such as {known[0] if known else 'E_CO'}"
        )
    names, labels = (
        lines[headed[0]],
        [words[0] for words in lines[headed[0] + 1 :] if words and words[0] in known],
    )
    names = names[1:] if labels and names[0] not in known else names
    if labels and labels != names:
        raise KmcgenError(f"{path}: its rows are {', '.join(labels)}; put them in the order of its columns")
    return names, np.array(read_numbers(read_rows(path, dict.fromkeys(names, ())), names))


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
) -> tuple[list[str], Floats]:
    """A later pattern wins, and a sigma of 0 leaves a parameter out. `derived` ones match only by name."""
    if not isinstance(sigma, Mapping | None):
        raise KmcgenError("sigma= takes errors by name or pattern, as in {'E_*': 0.1}")
    (names, matrix), sigmas = _checked(covariance, known), dict[str, float]()
    for pattern, given in (sigma or {}).items():
        if not (
            fitting := [
                name
                for name in known
                if name == pattern or (name not in derived and fnmatchcase(name, pattern))
            ]
        ):
            raise KmcgenError(f"--sigma: {unknown('parameter', pattern, known)}")
        if (value := finite(f"the sigma of {pattern}", given)) < 0:
            raise KmcgenError(f"the sigma of {pattern} cannot be negative")
        sigmas |= dict.fromkeys(fitting, value)
    sigmas = {name: value for name, value in sigmas.items() if value}
    for name in set(names) & set(sigmas):
        raise KmcgenError(f"{name} has both a sigma and a covariance; take it out with --sigma {name}=0")
    if not names and not sigmas:
        raise KmcgenError("say what is uncertain, with --sigma NAME=0.1 or --covariance FILE")
    whole = np.diag([0.0] * len(names) + [value**2 for value in sigmas.values()])
    whole[: len(names), : len(names)] = matrix
    return [*names, *sigmas], whole
