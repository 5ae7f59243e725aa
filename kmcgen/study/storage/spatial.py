"""Spatial results in a dataset, and back. They are kept as arrays, since there is a value for every site."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from kmcgen.model.neighbours import shells_of, site_classes
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.correlations import correlation_names
from kmcgen.runtime.site_sums import snapshot_count
from kmcgen.runtime.spatial import Correlation, SiteTypes, Spatial
from kmcgen.runtime.statistics import Estimates

# For each field of `SiteValues`: the dimension of its names, its meaning and its unit.
_FIELDS = {
    "occupancy": ("species", "share of the time for which a species is there", "1"),
    "events": ("step", "events of a step", "1/s"),
    "net_events": ("pair", "events of a step, less those of its reverse", "1/s"),
    "production": ("observable", "what the events add to a TOF", "1/s"),
}
ESTIMATED = {
    f"{where}_{key}": ((dim, where), f"{meaning}, {phrase}", units)
    for where, phrase in (("site", "on each site"), ("site_type", "on the mean site of a type"))
    for key, (dim, meaning, units) in _FIELDS.items()
} | {"correlation": (("species_pair", "distance"), "pair correlation g", "1")}
_OTHERS = (
    "species",
    "site",
    "site_type",
    "coordination",
    "species_pair",
    "distance",
    "snapshot",
    "snapshots",
)
SPATIAL_NAMES = (*ESTIMATED, *(f"{name}_error" for name in ESTIMATED), *_OTHERS, "site_count")


def add_spatial_variables(dataset: xr.Dataset, conditions: Conditions) -> None:
    model, swept = conditions.model, dataset["verdict"].dims
    classes = site_classes(model)
    labels = {
        "species": model.species_names,
        "site_type": classes.values(),
        "species_pair": correlation_names(model),
    }
    dataset.coords.update({dim: np.array(list(names), dtype=object) for dim, names in labels.items()})
    dataset.coords["site"] = np.arange(conditions.sites)
    dataset.coords["coordination"] = ("site_type", [own.coordination for own in classes])
    dataset.coords["distance"] = ("distance", shells_of(model, conditions.size).distances, {"units": "Å"})
    sizes = {**dataset.sizes, "snapshot": snapshot_count(conditions.sites)}

    def blank(dims: tuple[str, ...], fill: Any, **attrs: str) -> xr.Variable:
        return xr.Variable((*swept, *dims), np.full([sizes[dim] for dim in (*swept, *dims)], fill), attrs)

    variables = {
        name + suffix: blank(dims, np.nan, long_name=meaning + words, units=units)
        for name, (dims, meaning, units) in ESTIMATED.items()
        for suffix, words in (("", ""), ("_error", ": standard error"))
    }
    variables["site_count"] = blank(("site_type",), 0, long_name="sites of each type; 0 without a result")
    variables["snapshots"] = blank(("snapshot", "site"), np.int8(0), long_name="species at random instants")
    dataset.update(variables)


def _rows(dataset: xr.Dataset, found: Spatial) -> Iterator[tuple[str, tuple[Any, ...], Estimates]]:
    for where, values in (("site", found), ("site_type", found.by_site_type)):
        for key, (dim, _, _) in _FIELDS.items():
            for number, label in enumerate(dataset[dim].values.tolist()):
                yield f"{where}_{key}", (number,), getattr(values, key)[label]
    for number, label in enumerate(dataset["species_pair"].values.tolist()):
        if own := found.correlation.get(label):
            yield (
                "correlation",
                (number, np.searchsorted(dataset["distance"].values, np.array(own.distance) - 1e-6)),
                own.g,
            )


def record_spatial(dataset: xr.Dataset, point: tuple[int, ...], found: Spatial | None) -> None:
    if "snapshots" not in dataset.data_vars:
        return
    arrays = {name: (dataset[name].values, dataset[f"{name}_error"].values) for name in ESTIMATED}
    for values, errors in arrays.values():
        values[point] = errors[point] = np.nan
    dataset["site_count"].values[point] = found.by_site_type.sites if found else 0
    dataset["snapshots"].values[point] = found.snapshots if found else 0
    for name, index, own in _rows(dataset, found) if found else ():
        arrays[name][0][point + index], arrays[name][1][point + index] = own.value, own.error


def recalled_spatial(point: xr.Dataset) -> Spatial | None:
    if "snapshots" not in point.data_vars or not point["site_count"].any():
        return None

    def rows(name: str) -> dict[str, Estimates]:
        labels = point[point[name].dims[0]].values.tolist()
        return dict(
            zip(labels, map(Estimates, point[name].values, point[f"{name}_error"].values), strict=True)
        )

    of_sites, of_types = ({key: rows(f"{where}_{key}") for key in _FIELDS} for where in ("site", "site_type"))
    names, coordination, sites = (
        tuple(point[name].values.tolist()) for name in ("site_type", "coordination", "site_count")
    )
    return Spatial(
        **of_sites,
        correlation={
            name: Correlation(tuple(point["distance"].values[is_known].tolist()), own[is_known])
            for name, own in rows("correlation").items()
            if (is_known := np.isfinite(own.value)).any()
        },
        by_site_type=SiteTypes(**of_types, names=names, coordination=coordination, sites=sites),
        snapshots=point["snapshots"].values,
    )
