"""One line for each point of a study, for the terminal and for the report."""

import math
from dataclasses import dataclass

import numpy as np
import xarray as xr

from kmcgen.runtime.statistics import Estimate
from kmcgen.study.storage.dataset import sweep_dims


@dataclass(frozen=True)
class PointSummary:
    values: dict[str, float]
    tof: dict[str, Estimate]
    largest_drc: dict[str, Estimate]
    verdict: str
    notes: tuple[str, ...]

    @property
    def label(self) -> str:
        return ", ".join(f"{name} = {value:.4g}" for name, value in self.values.items())

    def cells(self) -> list[str]:
        return [
            *(f"{value:.4g}" for value in self.values.values()),
            *("" if math.isnan(tof.value) else str(tof) for tof in self.tof.values()),
            "".join(f"{name} ({drc})" for name, drc in self.largest_drc.items()),
            self.verdict,
        ]


def _estimates(point: xr.Dataset, variable: str, dim: str) -> dict[str, Estimate]:
    rows = zip(point[dim].values, point[variable].values, point[f"{variable}_error"].values, strict=True)
    return {str(name): Estimate.of(value, error) for name, value, error in rows}


def point_summaries(dataset: xr.Dataset) -> list[PointSummary]:
    dims = sweep_dims(dataset)
    summaries = []
    for index in np.ndindex(dataset["verdict"].shape):
        point = dataset.isel(dict(zip(dims, index, strict=True)))
        drc = _estimates(point, "drc", "pair") if "drc" in point else {}
        known = [name for name in drc if math.isfinite(drc[name].value)]
        largest = sorted(known, key=lambda name: -abs(drc[name].value))[:1]
        summaries.append(
            PointSummary(
                {dim: float(point[dim]) for dim in dims},
                _estimates(point, "tof", "observable"),
                {name: drc[name] for name in largest},
                str(point["verdict"].item()),
                tuple(str(point["notes"].item()).splitlines()),
            )
        )
    return summaries
