"""A user's own table of G(T), for `mu_<gas>`."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from kmcgen.errors import ModelError, excerpt, warn
from kmcgen.model.core import GasTable, Model
from kmcgen.model.thermochemistry import gas_spellings
from kmcgen.tables.csv_table import THOUSANDS, read_numbers, read_rows

_COLUMNS = {"gas": (), "T_K": ("temperature_K",), "G_eV": ()}


def checked_table(gas: str, rows: Iterable[Sequence[float]]) -> GasTable:
    table = tuple(sorted((float(temperature), float(energy)) for temperature, energy in rows))
    finite = all(math.isfinite(value) for row in table for value in row)
    if not table or not finite or len({row[0] for row in table}) < len(table):
        raise ModelError(f"the table of {gas} needs one finite G for each T")
    return table


def read_gas_tables(path: Path) -> dict[str, GasTable]:
    rows = read_rows(path, _COLUMNS)
    tables: dict[str, dict[float, float]] = {}
    for row, (temperature, energy) in zip(rows, read_numbers(rows, ("T_K", "G_eV")), strict=True):
        if temperature < 10 and THOUSANDS.fullmatch(row.cells["T_K"]):
            raise row.fault(f"T_K is {row.cells['T_K']}, which may have a thousands mark; write it without")
        if temperature < 0:
            raise row.fault(f"T_K is {temperature:g}; give temperatures in kelvin")
        gas = next((name for name in gas_spellings(row.cells["gas"]) if name in tables), row.cells["gas"])
        if tables.setdefault(gas, {}).setdefault(temperature, energy) != energy:
            raise row.fault(f"{gas} has another G at {temperature:g} K further up; keep one")
    return {gas: checked_table(gas, table.items()) for gas, table in tables.items()}


def with_gas_tables(model: Model, path: Path) -> Model:
    new = read_gas_tables(path)
    texts = [*(p.value for p in model.parameters), *(f"{p.rate} {p.otf_rate}" for p in model.processes)]
    needed = {
        name for text in texts for gas in re.findall(r"\bmu_(\w+)", text) for name in gas_spellings(gas)
    }
    if unused := [gas for gas in new if gas not in needed]:
        warn(f"{path}: no rate uses mu_<gas> of {excerpt(', '.join(unused))}, so those rows have no effect")
    kept = {gas: table for gas, table in model.gas_tables if not new.keys() & set(gas_spellings(gas))}
    return replace(model, gas_tables=tuple((kept | new).items()))
