"""One line for each point of a study, for the terminal and for the report."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from kmcgen.analysis.products import leading_tof
from kmcgen.analysis.results import ranked_names, stands_out
from kmcgen.model.core import Model
from kmcgen.model.groups import with_groups
from kmcgen.model.pairs import Pair
from kmcgen.model.parameters import roles
from kmcgen.model.rates import Rates
from kmcgen.runtime.statistics import Estimate
from kmcgen.study.storage.dataset import groups_of, model_of, settings_of, sweep_dims
from kmcgen.study.storage.states import further_states

_READ = ("tof", "drc", "group_drc", "verdict", "notes")


@dataclass(frozen=True)
class PointSummary:
    values: dict[str, float]
    tof: dict[str, Estimate]
    largest_drc: dict[str, Estimate]
    verdict: str
    notes: tuple[str, ...]
    further_states: tuple["PointSummary", ...] = ()
    label: str = field(default="", repr=False)  # its values, with their units

    def headings(self) -> list[str]:
        return [*self.values, *(f"TOF {name}" for name in self.tof), "largest DRC", "verdict"]

    def rows(self) -> list[tuple["PointSummary", list[str]]]:
        """The cells of each state."""
        states = [self, *self.further_states]
        labels = [f" (state {number})" if self.further_states else "" for number in range(1, len(states) + 1)]
        return [(state, state._cells(label)) for state, label in zip(states, labels, strict=True)]

    def _cells(self, state: str) -> list[str]:
        return [
            *(f"{value:.4g}" for value in self.values.values()),
            *("" if math.isnan(tof.value) else str(tof) for tof in self.tof.values()),
            "".join(f"{name} ({drc})" for name, drc in self.largest_drc.items()),
            self.verdict + state,
        ]


def main_tof(dataset: xr.Dataset) -> str:
    """The one that was analysed, if any was."""
    if analysed := settings_of(dataset)["tof"]:
        return str(analysed)
    tofs = dataset["tof"]
    made = {name: float(tofs.sel(observable=name).sum()) for name in dataset["observable"].values.tolist()}
    return leading_tof(model_of(dataset), made)


def parameter_units(dataset: xr.Dataset) -> dict[str, str]:
    """Also under the name that a swept parameter has as a dimension."""
    rates = Rates(model_of(dataset), settings_of(dataset)["set"])
    units = {name: role.value for name, role in roles(rates).items()}
    return {f"parameter_{name}": unit for name, unit in units.items()} | units


def label_of(values: Mapping[str, float], units: Mapping[str, str]) -> str:
    return ", ".join(f"{name} = {value:.4g} {units.get(name, '')}".strip() for name, value in values.items())


def estimates_of(point: xr.Dataset, variable: str) -> dict[str, Estimate]:
    """Of a variable with one dimension, or none if the file lacks it."""
    if variable not in point.data_vars:
        return {}
    names = point[point[variable].dims[0]].values.tolist()
    return dict(
        zip(names, map(Estimate.of, point[variable].values, point[f"{variable}_error"].values), strict=True)
    )


def _summary(
    point: xr.Dataset, dims: tuple[str, ...], units: Mapping[str, str], model: Model, groups: Sequence[Pair]
) -> PointSummary:
    drc = with_groups(model, groups, estimates_of(point, "drc"), estimates_of(point, "group_drc"))
    values = {dim: float(point[dim]) for dim in dims}
    return PointSummary(
        values,
        estimates_of(point, "tof"),
        {name: drc[name] for name in ranked_names(drc)[:1] if stands_out(drc[name])},
        str(point["verdict"].item()),
        tuple(str(point["notes"].item()).splitlines()),
        tuple(_summary(state, dims, units, model, groups) for state in further_states(point)),
        label_of(values, units),
    )


def point_summaries(dataset: xr.Dataset) -> list[PointSummary]:
    dims, units, model = sweep_dims(dataset), parameter_units(dataset), model_of(dataset)
    groups = groups_of(dataset)
    # Picking a point takes time for each variable, and there may be hundreds.
    read = {prefix + name + end for prefix in ("", "state_") for name in _READ for end in ("", "_error")}
    dataset = dataset[[name for name in dataset.data_vars if name in read]]
    places = (dict(zip(dims, index, strict=True)) for index in np.ndindex(dataset["verdict"].shape))
    return [_summary(dataset.isel(place), dims, units, model, groups) for place in places]
