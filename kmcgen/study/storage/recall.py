"""The result of a single point, from its dataset: the reverse of `record_point`."""

import math
from typing import Any

import numpy as np
import xarray as xr

from kmcgen.analysis.findings import put_together
from kmcgen.analysis.results import (
    Sensitivity,
    SensitivityResult,
    Verdict,
    WindowScan,
    judged,
)
from kmcgen.model.core import Model
from kmcgen.model.rates import Rates
from kmcgen.model.steps import step_names
from kmcgen.runtime.averages import Acceleration, LadderRung, Poisoning, RunResult
from kmcgen.runtime.statistics import Estimate
from kmcgen.study.storage.dataset import STATE, finished, settings_of
from kmcgen.study.storage.quantities import RESPONSES
from kmcgen.study.storage.spatial import recalled_spatial
from kmcgen.study.storage.states import states_of


def _whole(number: float) -> int | None:
    return int(number) if math.isfinite(number) else None


def _records(point: xr.Dataset, name: str) -> dict[Any, Any]:
    """By the labels of the variable's one dimension, or under None. Blank sensitivities are left out."""
    if name not in point.data_vars:
        return {}
    fields = ("error", "method", "verdict", "steps_needed", "bound", "window")
    columns = {f: point[f"{name}_{f}"].values.ravel().tolist() for f in fields if f"{name}_{f}" in point}
    labels = point[point[name].dims[0]].values.tolist() if point[name].dims else [None]
    records: dict[Any, Estimate] = {}
    for n, (label, value) in enumerate(zip(labels, point[name].values.ravel(), strict=True)):
        row = {field: column[n] for field, column in columns.items()}
        estimate = Estimate.of(value, row["error"])
        if "method" not in row:
            records[label] = estimate
        elif row["method"]:
            verdict, window = Verdict(row["verdict"]), _whole(row.get("window", math.nan))
            records[label] = Sensitivity(
                estimate.value, estimate.error, row["method"], verdict == Verdict.CONVERGED, verdict,
                _whole(row["steps_needed"]), row.get("bound"), window,
            )  # fmt: skip
    return records


def _scan(point: xr.Dataset, name: str) -> WindowScan:
    known = {window: item for window, item in _records(point, name).items() if not math.isnan(item.value)}
    return WindowScan(tuple(known), tuple(known.values()))


def _response(point: xr.Dataset, prefix: str) -> dict[str, Any]:
    found = {key: (_records(point, prefix + name), dims) for key, (name, _, _, dims, _) in RESPONSES.items()}
    return {key: records if dims else records.get(None) for key, (records, dims) in found.items()}


def _averages(point: xr.Dataset) -> dict[str, Any]:
    acceleration, poisoning = None, None
    if "poisoning" in point and (species := point["poisoning_species"].item()):
        poisoning = Poisoning(
            species, Estimate.of(float(point["poisoning"]), float(point["poisoning_error"]))
        )
    if "factor" in point and point["factor"].notnull().any():
        has_log = "ladder_bound" in point and bool(point["ladder_bound"].notnull())
        factors = zip(point["step"].values.tolist(), point["factor"].values.tolist(), strict=True)
        acceleration = Acceleration(
            {step: factor for step, factor in sorted(factors) if factor != 1},
            _records(point, "bias")[None],
            float(point["ladder_bound"]) if has_log else settings_of(point)["bias_bound"],
            bool(point["within_bound"] == 1),
            {
                pair: reason
                for pair, reason in zip(point["pair"].values, point["spared_reason"].values, strict=True)
                if reason
            },
            tuple(
                LadderRung(float(rung["rung_slowing"]), int(rung["rung_steps"]), _records(rung, "rung_tof"))
                for rung in (
                    point.sel(rung=n) for n in point["rung"].values[point["rung_steps"].notnull().values]
                )
            ),
            tuple(point["ladder_decisions"].item().splitlines()) if has_log else (),
        )
    return {
        "tof": _records(point, "tof"),
        "coverage": _records(point, "coverage"),
        "step_rates": _records(point, "step_rate"),
        "net_rates": _records(point, "net_rate"),
        "group_rates": _records(point, "group_rate"),
        "shares": _records(point, "selectivity"),
        "per": settings_of(point)["per"],
        "spatial": recalled_spatial(point),
        "kmc_steps": int(point["kmc_steps"]),
        "acceleration": acceleration,
        "notes": tuple(point["notes"].item().splitlines()),
        "poisoning": poisoning,
        "frozen": point["verdict"].item() == "frozen" or bool(poisoning and point["poisoning_frozen"] == 1),
    }


def recalled_run(point: xr.Dataset) -> RunResult:
    events = zip(point["process"].values.tolist(), map(int, point["events"].values), strict=True)
    times = {name: float(point[name]) for name in ("time", "end_time")}
    return RunResult(**_averages(point), **times, events=dict(events), batches={})  # type: ignore[arg-type]


def recalled_sensitivity(point: xr.Dataset, model: Model) -> SensitivityResult:
    observable = settings_of(point)["tof"]
    of_tofs, of_shares = {observable: _response(point, "")}, {}
    for name in point["observable"].values.tolist() if "tof_drs" in point else ():
        one = point.sel(observable=name)
        if name != observable and (response := _response(one, "tof_"))["drs"]:
            of_tofs[name] = response
        if (response := _response(one, "selectivity_"))["drs"]:
            of_shares[name] = _records(one, "selectivity")[None], response
    found = put_together(Rates(model, settings_of(point)["set"]), observable, of_tofs, of_shares)
    if not found["drs"]:
        found |= {"pairs": {}, "energies": ()}
    found |= judged(Verdict(point["verdict"].item())) | {"steps_needed": _whole(float(point["steps_needed"]))}
    scans = {
        step: _scan(point[["drs_scan", "drs_scan_error"]].sel(step=step), "drs_scan")
        for step in step_names(model)
    }
    view = states_of(point)
    numbers = [] if view is None else np.flatnonzero(finished(view)).tolist()
    states = tuple(recalled_sensitivity(view.isel({STATE: n}), model) for n in numbers if view is not None)
    return SensitivityResult(
        states=states or None,
        **_averages(point),
        **found,
        tac=_records(point, "tac")[None],
        tac_scan=_scan(point, "tac_scan"),
        drs_scan={step: scan for step, scan in scans.items() if scan.windows},
    )
