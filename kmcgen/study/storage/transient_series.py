"""A series of transients as one dataset, and back. One transient is a series without any axis.

A series has a further dimension for each name that is varied. Runs that lack some times, frames or labels are
filled up with blanks. Where kMC and the rate equations share a file, the latter's curves are `meanfield_*`.
"""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from kmcgen.analysis.transient_result import TransientResult
from kmcgen.study.storage.dataset import Axes, sweep_dims
from kmcgen.study.storage.transients import (
    Study,
    dataset_of_transient,
    transient_attributes,
)

MEANFIELD_PREFIX = "meanfield_"
_BESIDE = ("tof", "coverage", "current")
_LAYOUT = "layout"  # of each run of a series, as JSON: its settings, and what it has of each dimension
_LABELLED = ("observable", "occupation", "programmed", "parameter", "pair", "energy")
_OF_EACH_RUN = ("size", "set", "time", "program")


def series_attributes(axes: Axes, studies: Sequence[Study]) -> dict[str, Any]:
    """Those of the first run, and what tells the others from it."""
    attrs = transient_attributes(*studies[0])
    if not axes:
        return attrs
    each = [json.loads(transient_attributes(*own)["settings"]) for own in studies]
    settings = each[0] | {
        "vary": list(axes.items()),
        "runs": [{k: own[k] for k in _OF_EACH_RUN} for own in each],
    }
    return attrs | {"settings": json.dumps(settings)}


def _stacked(runs: list[xr.Dataset], axes: Axes, attrs: Mapping[str, Any]) -> xr.Dataset:
    labels = {
        dim: list(
            dict.fromkeys(label for run in runs if dim in run.coords for label in run[dim].values.tolist())
        )
        for dim in _LABELLED
        if any(dim in run.coords for run in runs)
    }
    longest = max(runs, key=lambda run: run.sizes["time"])
    has_one_time = len({own["time"] for own in json.loads(attrs["settings"])["runs"]}) == 1
    taken = {name for run in runs for name in (*run.variables, *run.dims)} | {
        _LAYOUT,
        "interval",
        "frame_time",
    }
    dims, shape = (
        [f"parameter_{name}" if name in taken else name for name in axes],
        tuple(map(len, axes.values())),
    )
    bare = [
        run.assign(frame_time=run["frame"].variable, end=run["time"].variable).drop_vars(["frame", "time"])
        for run in runs
    ]
    sizes = {dim: max(run.sizes.get(dim, 0) for run in bare) for run in bare for dim in run.dims}
    sizes |= {dim: len(own) for dim, own in labels.items()}
    variables = {}
    for name, like in {name: own for run in bare for name, own in run.data_vars.items()}.items():
        blank = {"f": np.nan, "O": "", "b": False}.get(like.dtype.kind, -1)
        values = np.full((len(runs), *(sizes[dim] for dim in like.dims)), blank, dtype=like.dtype)
        for number, run in enumerate(bare):
            if name in run:
                places = [
                    [labels[dim].index(n) for n in run[dim].values]
                    if dim in labels
                    else range(run.sizes[dim])
                    for dim in map(str, like.dims)
                ]
                index: Any = (number, *np.ix_(*places))
                values[index] = run[name].values[()]
        variables[name] = xr.Variable(
            [*dims, *like.dims], values.reshape(shape + values.shape[1:]), like.attrs
        )
    layouts = [
        {
            "variables": list(run.data_vars),
            "sizes": {dim: size for dim, size in run.sizes.items() if dim not in labels},
            "labels": {dim: run[dim].values.tolist() for dim in labels if dim in run.coords},
            "parameters": run.attrs["parameters"],
        }
        for run in runs
    ]
    variables[_LAYOUT] = xr.Variable(
        dims, np.array(list(map(json.dumps, layouts)), dtype=object).reshape(shape)
    )
    coords: dict[str, Any] = {dim: np.array(own, dtype=object) for dim, own in labels.items()}
    coords |= {dim: np.array(values) for dim, values in zip(dims, axes.values(), strict=True)}
    ends = variables.pop("end")
    dataset = xr.Dataset(variables, coords, dict(attrs))
    if has_one_time:
        return dataset.assign_coords(time=longest["time"].variable)
    return dataset.assign_coords(end=ends).rename_dims(time="interval").rename(end="time")


def runs_of(dataset: xr.Dataset) -> list[tuple[dict[str, float], xr.Dataset]]:
    """Each run of a file with its values, as the file of that run alone would have it."""
    settings, runs = json.loads(dataset.attrs["settings"]), []
    if _LAYOUT not in dataset:
        return [({}, dataset)]
    dims, each = sweep_dims(dataset), settings.pop("runs")
    for number, point in enumerate(np.ndindex(dataset[_LAYOUT].shape)):
        run = dataset.isel(dict(zip(dims, point, strict=True)), drop=True)
        run, layout = run.swap_dims(interval="time") if "interval" in run.dims else run, run[_LAYOUT].item()
        layout = json.loads(layout)
        run = run.assign_coords(frame=run["frame_time"])[[*layout["variables"]]].sel(layout["labels"])
        run = run.isel({dim: slice(size) for dim, size in layout["sizes"].items()})
        own = {
            "settings": json.dumps(settings | each[number] | {"vary": []}),
            "parameters": layout["parameters"],
        }
        values = {name: axis[n] for (name, axis), n in zip(settings["vary"], point, strict=True)}
        runs.append((values, run.assign_attrs(own, size=each[number]["size"])))
    return runs


def dataset_of_runs(axes: Axes, results: Sequence[TransientResult]) -> xr.Dataset:
    """Of results that have only just been returned."""
    studies = [own.study for own in results if own.study]
    return as_one_dataset(
        [dataset_of_transient(own) for own in results], axes, series_attributes(axes, studies)
    )


def as_one_dataset(runs: list[xr.Dataset], axes: Axes, attrs: Mapping[str, Any]) -> xr.Dataset:
    return _stacked(runs, axes, attrs) if axes else runs[0]


def is_mean_field(run: xr.Dataset) -> bool:
    return "finished_replicas" in run and not run["finished_replicas"] and bool(run.sizes["time"])


def with_mean_field(run: xr.Dataset, other: xr.Dataset | None) -> xr.Dataset:
    """A run of kMC, with the curves of the rate equations if the other has any."""
    if other is None:
        return run
    prefix = "" if is_mean_field(other) else MEANFIELD_PREFIX
    names = [name for name in _BESIDE if prefix + name in other]
    return run.assign(
        {MEANFIELD_PREFIX + name: other[prefix + name].reindex(time=run["time"]) for name in names}
    )
