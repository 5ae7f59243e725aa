"""A user's own table of G(T), for `mu_<gas>`."""

import csv
import math
from collections.abc import Iterable, Sequence
from pathlib import Path

from kmcgen.errors import ModelError, Source
from kmcgen.formats.text import read_text
from kmcgen.formats.values import number
from kmcgen.model.core import GasTable

_HEADER = ["gas", "t_k", "g_ev"]


def checked_table(gas: str, rows: Iterable[Sequence[float]]) -> GasTable:
    table = tuple(sorted((float(temperature), float(energy)) for temperature, energy in rows))
    finite = all(math.isfinite(value) for row in table for value in row)
    if not table or not finite or len({row[0] for row in table}) < len(table):
        raise ModelError(f"the table of {gas} needs one finite G for each T")
    return table


def read_gas_tables(path: Path) -> dict[str, GasTable]:
    lines = [
        (line_number, line)
        for line_number, line in enumerate(read_text(path).split("\n"), 1)
        if line.strip(" \t,;") and not line.startswith("#")
    ]
    header = lines[0][1] if lines else ""
    delimiter = max(",;\t", key=header.count)
    tables: dict[str, list[tuple[float, float]]] = {}
    for position, (line_number, line) in enumerate(lines or [(1, "")]):
        try:
            cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter), [])]
            if len(cells) != 3 or (position == 0 and [c.lower() for c in cells] != _HEADER):
                raise ModelError("a gas table has three columns, headed gas,T_K,G_eV")
            if position:
                tables.setdefault(cells[0], []).append((number(cells[1]), number(cells[2])))
        except (ModelError, csv.Error) as error:
            raise ModelError(Source(str(path), line_number).locate(str(error))) from None
    return {gas: checked_table(gas, rows) for gas, rows in tables.items()}
