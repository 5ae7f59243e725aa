"""Judging a stored point by another tolerance than the one it was run for."""

import numpy as np
import xarray as xr

from kmcgen.analysis.findings import by_error
from kmcgen.analysis.products import verdict_of_tofs
from kmcgen.analysis.results import RESOLVED, Verdict
from kmcgen.analysis.settings import Settings
from kmcgen.common.arrays import Floats
from kmcgen.model.core import Model
from kmcgen.runtime.statistics import FEW_EVENTS, Estimate
from kmcgen.study.storage.dataset import STATE, Point, quantities_of
from kmcgen.study.storage.states import states_of


def _excess(dataset: xr.Dataset, point: Point, name: str, settings: Settings) -> Floats:
    """The errors of a sensitivity, over those that the tolerance allows."""
    if name.endswith("slope"):  # it is judged as the sensitivity that it is made from
        source = name.replace("slope", "sensitivity")
        return np.where(dataset[source].values[point] != 0, _excess(dataset, point, source, settings), np.nan)
    if name.endswith("activation_energy") and "T" in dataset["parameter"]:  # it is the sensitivity to T
        of_all = _excess(dataset, point, name.replace("activation_energy", "sensitivity"), settings)
        return of_all[..., dataset["parameter"].values.tolist().index("T")]
    value, error = (np.asarray(dataset[key].values[point]) for key in (name, f"{name}_error"))
    return np.asarray(error / settings.allowed_error(value))


def _worst_excess(dataset: xr.Dataset, point: Point, model: Model, settings: Settings) -> float:
    if "drs" in dataset:
        return float(np.max([_excess(dataset, point, name, settings).max() for name in ("drs", "drc")]))
    values, errors = (dataset[key].values[point] for key in ("tof", "tof_error"))
    tofs = dict(zip(model.tof_names, map(Estimate.of, values, errors), strict=True))
    return verdict_of_tofs(model, settings, tofs, (values != 0) | (errors != 0))[1]


def _judge(dataset: xr.Dataset, point: Point, prefix: str, excess: Floats | float, old: Verdict) -> None:
    verdicts, meets = dataset[f"{prefix}verdict"].values[point], np.less_equal(excess, 1)
    in_question = ((verdicts == old) | ((verdicts == Verdict.BUDGET_SPENT) & ~meets)) & np.isfinite(excess)
    work = dataset["kmc_steps"].values[point]
    for index in map(tuple, np.argwhere(in_question)):
        for field, value in by_error(float(np.asarray(excess)[index]), work).items():
            if prefix + field in dataset:
                plain = str(value) if field == "verdict" else np.nan if value is None else value
                dataset[prefix + field].values[point + index] = plain


def _judge_point(dataset: xr.Dataset, point: Point, model: Model, settings: Settings, old: Verdict) -> None:
    for quantity in quantities_of(dataset):
        if "verdict" in quantity.fields:
            _judge(dataset, point, f"{quantity.name}_", _excess(dataset, point, quantity.name, settings), old)
    _judge(dataset, point, "", _worst_excess(dataset, point, model, settings), old)


def judge_anew(dataset: xr.Dataset, point: Point, model: Model, settings: Settings) -> None:
    """A looser tolerance can only pass what was too noisy, and a tighter one only fail what had passed."""
    old = Verdict.BUDGET_SPENT if settings.tol > dataset["tol"].values[point] else Verdict.CONVERGED
    _judge_point(dataset, point, model, settings, old)
    if (states := states_of(dataset)) is not None:
        for number in range(states.sizes[STATE]):
            _judge_point(states, (*point, number), model, settings, old)
    dataset["tol"].values[point] = settings.tol


def meets_looser(dataset: xr.Dataset, point: Point, model: Model, settings: Settings) -> bool:
    """Whether a point that fell short of its own tolerance meets this one."""
    open_bias = "within_bound" in dataset and dataset["within_bound"].values[point] == 0
    is_noisy = dataset["verdict"].values[point] == Verdict.BUDGET_SPENT
    return is_noisy and not open_bias and _worst_excess(dataset, point, model, settings) <= 1


def rest_on_few_events(dataset: xr.Dataset) -> np.ndarray:
    """Which points give a TOF as resolved, although their runs can hardly have made the product."""
    factors = dataset["factor"].fillna(1) if "factor" in dataset.data_vars else 1
    events_per_second = (dataset["step_rate"] * factors).sum("step")
    made = abs(dataset["tof"]) * dataset["kmc_steps"] / events_per_second.where(events_per_second > 0)
    is_claimed = dataset["tof_error"] < RESOLVED * abs(dataset["tof"])
    return np.asarray(((made < FEW_EVENTS) & is_claimed).any("observable"))
