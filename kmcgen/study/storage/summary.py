"""One line for each point of a study, for the terminal and for the report."""

import math
from dataclasses import dataclass

import numpy as np
import xarray as xr

from kmcgen.analysis.results import ranked_names, stands_out
from kmcgen.runtime.statistics import Estimate
from kmcgen.study.storage.dataset import sweep_dims
from kmcgen.study.storage.states import further_states


@dataclass(frozen=True)
class PointSummary:
    values: dict[str, float]
    tof: dict[str, Estimate]
    largest_drc: dict[str, Estimate]
    verdict: str
    notes: tuple[str, ...]
    further_states: tuple["PointSummary", ...] = ()

    @property
    def label(self) -> str:
        return ", ".join(f"{name} = {value:.4g}" for name, value in self.values.items())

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


def _estimates(point: xr.Dataset, variable: str, dim: str) -> dict[str, Estimate]:
    rows = zip(point[dim].values, point[variable].values, point[f"{variable}_error"].values, strict=True)
    return {str(name): Estimate.of(value, error) for name, value, error in rows}


def _summary(point: xr.Dataset, dims: tuple[str, ...]) -> PointSummary:
    drc = _estimates(point, "drc", "pair") if "drc" in point else {}
    others = (_summary(state, dims) for state in further_states(point))
    return PointSummary(
        {dim: float(point[dim]) for dim in dims},
        _estimates(point, "tof", "observable"),
        {name: drc[name] for name in ranked_names(drc)[:1] if stands_out(drc[name])},
        str(point["verdict"].item()),
        tuple(str(point["notes"].item()).splitlines()),
        tuple(others),
    )


def point_summaries(dataset: xr.Dataset) -> list[PointSummary]:
    dims = sweep_dims(dataset)
    places = (dict(zip(dims, index, strict=True)) for index in np.ndindex(dataset["verdict"].shape))
    return [_summary(dataset.isel(place), dims) for place in places]
