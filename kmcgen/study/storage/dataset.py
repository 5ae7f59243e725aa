"""Results as an xarray Dataset: making one, reading its attributes, and recording a point in it."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from kmcgen.analysis.results import is_poisoned
from kmcgen.common.version import __version__, code_identity
from kmcgen.formats.model_files import from_xml, to_xml
from kmcgen.model.core import Model
from kmcgen.model.energies import adsorbate_weights
from kmcgen.model.groups import step_groups
from kmcgen.model.pairs import Pair, pairs
from kmcgen.model.parameters import pressures
from kmcgen.model.steps import step_names
from kmcgen.runtime.averages import Averages
from kmcgen.runtime.conditions import Conditions
from kmcgen.study.storage.quantities import ESTIMATE, OPTIONAL, RUNGS, Quantity, usual_quantities
from kmcgen.study.storage.spatial import SPATIAL_NAMES, add_spatial_variables

FORMAT_VERSION = 4
PENDING, FAILED = "pending", "failed"
TRANSIENT = "transient"  # a kind of study whose variables are in transients.py
STATE = "state_number"
SIZE = "size"  # the axis of a sweep over the cells in each direction
SURFACE = "last_surface"  # packed, for the report's picture
_WINDOWS = 25  # scans are stored for M = 2**0 ... 2**24
# What a file was made with, if its settings do not say.
_USUAL_TERMS = {"group": {}, "products": [], "per": "cell", "spatial": False}

Axes = Mapping[str, tuple[float, ...]]
Point = tuple[int, ...]
_BLANKS: dict[str, object] = {
    "method": "",
    "verdict": "",
    "converged": False,
    "reason": "",
    "species": "",
    "decisions": "",
}
_PER_POINT: dict[str, object] = {
    "verdict": PENDING, "converged": False, "notes": "", "kmc_steps": 0, "tol": np.nan, "max_steps": 0,
    "made_by": "",
}  # fmt: skip


def varied_parameters(model: Model, names: Iterable[str]) -> list[str]:
    """Without `size`, which is that of the lattice unless the model has such a parameter."""
    return [name for name in names if name != SIZE or any(own.name == SIZE for own in model.parameters)]


def settings_of(dataset: xr.Dataset) -> dict[str, Any]:
    return _USUAL_TERMS | json.loads(dataset.attrs["settings"])


_parsed = lru_cache(maxsize=4)(from_xml)


def model_of(dataset: xr.Dataset) -> Model:
    return _parsed(dataset.attrs["model"])


def groups_of(dataset: xr.Dataset) -> tuple[Pair, ...]:
    return step_groups(model_of(dataset), settings_of(dataset)["group"])


def quantities_of(dataset: xr.Dataset) -> list[Quantity]:
    always = usual_quantities(settings_of(dataset), dataset.sizes["observable"])
    gained = (
        own
        for group in OPTIONAL.values()
        for own in group
        if own.variable(own.fields[0]) in dataset.data_vars
    )
    return list({own.name: own for own in (*always, *gained)}.values())


def make_room_for(dataset: xr.Dataset, result: Averages | str) -> None:
    """Add the variables that only some results need. One whose name a swept parameter has is left out."""
    for field, group in OPTIONAL.items():
        own = [q for q in group if not {*q.dims, *map(q.variable, q.fields)} & set(sweep_dims(dataset))]
        if getattr(result, field, None):
            if any("rung" in quantity.dims for quantity in own):
                dataset.coords["rung"] = np.arange(1, RUNGS + 1)
            add_blank_variables(dataset, own)


def sweep_dims(dataset: xr.Dataset) -> tuple[str, ...]:
    return tuple(map(str, dataset["verdict" if "verdict" in dataset else "complete"].dims))


def finished(dataset: xr.Dataset) -> np.ndarray:
    """Which points have a result."""
    return np.asarray(~np.isin(dataset["verdict"].values, (PENDING, FAILED)))


def add_blank_variables(dataset: xr.Dataset, quantities: Sequence[Quantity] | None = None) -> None:
    """Every variable of the study's kind, or of these quantities, that is not there yet."""
    new, swept = {}, sweep_dims(dataset)
    for quantity in quantities_of(dataset) if quantities is None else quantities:
        dims = swept + quantity.dims
        for field in quantity.fields:
            if quantity.variable(field) not in dataset.variables:
                meaning = quantity.meaning + {"value": "", "error": ": standard error"}.get(
                    field, f": {field}"
                )
                units = (
                    {"units": quantity.units_per(settings_of(dataset)["per"])} if field in ESTIMATE else {}
                )
                values = _filled(tuple(dataset.sizes[dim] for dim in dims), _BLANKS.get(field, np.nan))
                new[quantity.variable(field)] = xr.Variable(dims, values, {"long_name": meaning} | units)
    dataset.update(new)  # at once, since each update copies the whole


def _filled(shape: tuple[int, ...], fill: object) -> np.ndarray:
    return np.full(shape, fill, dtype=object if isinstance(fill, str) else None)


def per_point_variables(dims: tuple[str, ...], shape: tuple[int, ...]) -> dict[str, xr.Variable]:
    return {name: xr.Variable(dims, _filled(shape, fill)) for name, fill in _PER_POINT.items()}


def _labels(conditions: Conditions) -> dict[str, np.ndarray]:
    model = conditions.model
    names = {
        "observable": model.tof_names,
        "occupation": model.coverage_names,
        "step": step_names(model),
        "pair": [pair.name for pair in pairs(model)],
        **({"group": [group.name for group in conditions.groups]} if conditions.groups else {}),
        "process": [process.name for process in model.active],
        "adsorbate": list(adsorbate_weights(model)),
        "pressure": pressures(conditions.rates),
        "parameter": list(conditions.rates.parameters()),
    }
    windows = 2 ** np.arange(_WINDOWS)
    return {dim: np.array(labels, dtype=object) for dim, labels in names.items()} | {
        "window": windows,
        "rung": np.arange(1, RUNGS + 1),
    }


def attributes(conditions: Conditions, axes: Axes, settings: Mapping[str, Any]) -> dict[str, Any]:
    names = step_names(conditions.model)
    terms = {
        "group": {own.name: [names[n] for n in own.forward] for own in conditions.groups},
        "products": list(conditions.products),
        "per": conditions.per,
    }
    study = {
        **{
            name: value
            for name, value in {**settings, **terms}.items()
            if (name, value) not in _USUAL_TERMS.items()
        },
        "size": conditions.size,
        "set": dict(conditions.overrides),
        "vary": list(axes.items()),
    }
    return {
        "format_version": FORMAT_VERSION,
        "kmcgen_version": __version__,
        "model_name": conditions.model.name,
        "model": to_xml(conditions.model),
        "size": list(conditions.size),
        "seed": settings["seed"],
        "parameters": json.dumps({k: v for k, v in conditions.rates.parameters().items() if k not in axes}),
        "settings": json.dumps(study),
    }


def is_transient(dataset: xr.Dataset) -> bool:
    return bool(settings_of(dataset)["kind"] == TRANSIENT)


def empty_dataset(conditions: Conditions, axes: Axes, settings: Mapping[str, Any]) -> xr.Dataset:
    """`settings` is what, with the model, fixes the numbers; a file is only added to if they match."""
    labels, about = _labels(conditions), xr.Dataset(attrs=attributes(conditions, axes, settings))
    quantities = usual_quantities(settings_of(about), len(labels["observable"]))
    taken = {
        *labels,
        *_PER_POINT,
        STATE,
        SURFACE,
        *SPATIAL_NAMES * settings_of(about)["spatial"],
        *(q.variable(field) for q in quantities for field in q.fields),
    }
    dims = tuple(f"parameter_{name}" if name in taken else name for name in axes)
    shape = tuple(map(len, axes.values()))
    variables = per_point_variables(dims, shape) | {SURFACE: xr.Variable(dims, _filled(shape, ""))}
    used = {dim for quantity in quantities for dim in quantity.dims}
    coords = {dim: labels[dim] for dim in labels if dim in used}
    coords |= {dim: np.array(values) for dim, values in zip(dims, axes.values(), strict=True)}
    dataset = xr.Dataset(variables, coords, about.attrs)
    add_blank_variables(dataset)
    if settings_of(dataset)["spatial"]:
        add_spatial_variables(dataset, conditions)
    return dataset


def _records(item: Any, labels: list[list[Any]]) -> Iterator[tuple[tuple[int, ...], Any]]:
    if not labels:
        yield (), item
        return
    for position, label in enumerate(labels[0]):
        for rest, record in _records(item.get(label) if item else None, labels[1:]):
            yield (position, *rest), record


def record_quantities(
    dataset: xr.Dataset, point: Point, result: Averages | str, quantities: Sequence[Quantity]
) -> None:
    for quantity in quantities:
        labels = [dataset[dim].values.tolist() for dim in quantity.dims]
        arrays = {field: dataset[quantity.variable(field)].values for field in quantity.fields}
        for index, record in _records(None if isinstance(result, str) else quantity.read(result), labels):
            for field, array in arrays.items():
                value = record if isinstance(record, int | float) else getattr(record, field, None)
                value = _BLANKS.get(field, np.nan) if value is None else value
                array[point + index] = str(value) if isinstance(value, str) else value


def record_point(dataset: xr.Dataset, point: Point, result: Averages | str) -> None:
    """Put in a result or, as text, the cause of a failure."""
    record_quantities(dataset, point, result, quantities_of(dataset))
    summary: dict[str, object] = {"verdict": FAILED, "notes": result, "converged": False, "kmc_steps": 0}
    if not isinstance(result, str):
        verdict = getattr(result, "verdict", "not judged")
        verdict = (
            "poisoned" if is_poisoned(result) else "frozen" if getattr(result, "frozen", False) else verdict
        )
        summary = {
            "verdict": str(verdict),
            "notes": "\n".join(result.notes),
            "converged": getattr(result, "converged", False),
            "kmc_steps": result.kmc_steps,
        }
    for name, value in (summary | {"made_by": code_identity()}).items():
        dataset[name].values[point] = value
