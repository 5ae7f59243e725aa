"""Results as CSV and JSON."""

import csv
import io
import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from kmcgen.common.safe_writing import PathLike, write_keeping_foreign
from kmcgen.errors import KmcgenError
from kmcgen.runtime.averages import to_plain
from kmcgen.study.storage.dataset import PENDING, is_transient, quantities_of, settings_of, sweep_dims
from kmcgen.study.storage.quantities import MEANFIELD
from kmcgen.study.storage.result_file import in_present_format
from kmcgen.study.storage.spatial import ESTIMATED
from kmcgen.study.storage.states import further_states
from kmcgen.study.storage.transient_series import MEANFIELD_PREFIX, runs_of
from kmcgen.study.storage.transients import CURVES

TABLE_SUFFIXES = (".csv", ".json")
_FIELDS = ("value", "error", "method", "verdict", "bound")


def _cell(value: object) -> object:
    if isinstance(value, str):
        # A spreadsheet would run text that starts like a formula.
        return "'" + value if value.startswith(("=", "+", "-", "@", "\t", "\r")) else value
    return "" if isinstance(value, float) and np.isnan(value) else value


def _rows(dataset: xr.Dataset, state: int) -> Iterator[list[object]]:
    dims, verdicts, makers = sweep_dims(dataset), dataset["verdict"].values, dataset["made_by"].values
    for quantity in [*quantities_of(dataset), *(own for own in MEANFIELD if own.name in dataset)]:
        if "value" not in quantity.fields:
            continue
        labels, units = (
            [dataset[dim].values.tolist() for dim in dims + quantity.dims],
            quantity.units_per(settings_of(dataset)["per"]),
        )
        arrays = {field: dataset[quantity.variable(field)].values for field in quantity.fields}
        is_sparse = bool({"window", "rung"} & set(quantity.dims)) or quantity.name in ("spared", "poisoning")
        for index in np.ndindex(arrays["value"].shape):
            row, point = {field: array.item(index) for field, array in arrays.items()}, index[: len(dims)]
            if (is_sparse and np.isnan(row["value"])) or (state > 1 and verdicts[point] == PENDING):
                continue
            row["verdict"] = "" if quantity in MEANFIELD else row.get("verdict") or verdicts[point]
            where = [values[position] for values, position in zip(labels, index, strict=True)]
            name = " / ".join(map(str, where[len(dims) :])) or row.get("species", "")
            # A script that knows nothing of states must not take their rows for the point's own.
            kind = quantity.name if state == 1 else f"state_{state}_{quantity.name}"
            yield [
                *where[: len(dims)],
                kind,
                name,
                units,
                *(row.get(f, "") for f in _FIELDS),
                makers[point],
            ]


def _spatial_rows(dataset: xr.Dataset) -> Iterator[list[object]]:
    """Without what cannot be there, which is exactly 0."""
    swept, verdicts, makers = len(sweep_dims(dataset)), dataset["verdict"].values, dataset["made_by"].values
    for name in (name for name in ESTIMATED if settings_of(dataset)["spatial"] and name in dataset.data_vars):
        values, errors = dataset[name].values, dataset[f"{name}_error"].values
        labels, units = (
            [dataset[dim].values.tolist() for dim in dataset[name].dims],
            dataset[name].attrs["units"],
        )
        for index in map(
            tuple,
            np.argwhere(np.isfinite(values) & ((values != 0) | (errors != 0) | (name == "correlation"))),
        ):
            where, point = [own[n] for own, n in zip(labels, index, strict=True)], index[:swept]
            cells = [values.item(index), errors.item(index), "", verdicts[point], "", makers[point]]
            yield [*where[:swept], name, " / ".join(map(str, where[swept:])), units, *cells]


def _columns_in_time(values: dict[str, float], run: xr.Dataset) -> dict[str, np.ndarray]:
    columns = {name: np.full(run.sizes["time"], value) for name, value in values.items()}
    columns = {
        f"varied {n}" if n in ("time", *run["programmed"].values) else n: v for n, v in columns.items()
    }
    columns["time"] = run["time"].values
    columns |= dict(zip(run["programmed"].values.tolist(), run["programme"].values.T, strict=True))
    for name in (name for own in CURVES for name in (own, MEANFIELD_PREFIX + own) if name in run):
        labels = [run[dim].values.tolist() for dim in run[name].dims[1:]]
        for index in np.ndindex(run[name].shape[1:]):
            whose = " / ".join(own[n] for own, n in zip(labels, index, strict=True))
            for variable in (own for own in (name, f"{name}_error") if own in run):
                columns[f"{variable} {whose}".strip()] = run[variable].values[(slice(None), *index)]
    return columns


def _rows_in_time(dataset: xr.Dataset) -> Iterator[list[object]]:
    """One row for each time, as a plotting program wants it. The runs of a series follow one another."""
    runs = [_columns_in_time(values, run) for values, run in runs_of(dataset)]
    yield (names := list[object](dict.fromkeys(name for run in runs for name in run)))
    for run in runs:
        yield from np.column_stack([run.get(str(name), np.nan * run["time"]) for name in names]).tolist()


def to_csv(dataset: xr.Dataset) -> str:
    """One row for each number: the point, the quantity, whose it is, and how far to trust it."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    if is_transient(dataset):
        writer.writerows(map(_cell, row) for row in _rows_in_time(dataset))
        return text.getvalue()
    writer.writerow(map(_cell, [*sweep_dims(dataset), "quantity", "name", "units", *_FIELDS, "made_by"]))
    for number, state in enumerate([dataset, *further_states(dataset)], 1):
        writer.writerows(map(_cell, row) for row in _rows(state, number))
    writer.writerows(map(_cell, row) for row in _spatial_rows(dataset))
    for (sample, n), value in np.ndenumerate(dataset["drawn"].values) if "drawn" in dataset else ():
        row = [dataset["sample"].values[sample], "drawn", dataset["uncertain"].values[n], "", value]
        writer.writerow(map(_cell, row + [""] * len(_FIELDS)))
    return text.getvalue()


def table_text(dataset: xr.Dataset, path: PathLike) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in TABLE_SUFFIXES:
        raise KmcgenError(f"cannot export to {path}: the name must end in .csv or .json")
    if suffix == ".csv":
        return to_csv(dataset)
    return json.dumps(
        to_plain(dataset.drop_dims(["frame"] * is_transient(dataset)).to_dict()), allow_nan=False
    )


def export_results(dataset: xr.Dataset, path: PathLike) -> None:
    """Write `.csv`, or `.json` in the layout of `xarray.Dataset.to_dict`."""
    write_keeping_foreign(path, table_text(in_present_format(dataset), path))
