"""Any result as a dataset, whether it is in a file or has only just been returned."""

import os

import xarray as xr

from kmcgen.analysis.settings import Settings
from kmcgen.analysis.transient_result import TransientResult, TransientSeries
from kmcgen.errors import KmcgenError
from kmcgen.runtime.averages import Averages, RunResult
from kmcgen.study.storage.dataset import empty_dataset
from kmcgen.study.storage.draws import UncertaintyResult
from kmcgen.study.storage.journal import Journal
from kmcgen.study.storage.output import Output
from kmcgen.study.storage.result_file import in_present_format, open_results
from kmcgen.study.storage.transient_series import dataset_of_runs

UNKNOWN = "unknown"


def _of_one_point(result: Averages) -> xr.Dataset:
    """A result does not keep its seed or its tolerance, so neither does this."""
    if result.conditions is None:
        raise KmcgenError("this is a stretch of a Simulation; for figures, use kmcgen.run or plot_lattice")
    tof = getattr(result, "observable", None) or None
    settings: dict[str, object] = {
        "kind": "run" if isinstance(result, RunResult) else "sensitivity",
        "tof": tof,
        "seed": UNKNOWN,
    }
    settings |= {"accelerate": False, "spatial": result.spatial is not None}
    settings |= {"replicas": max(len(getattr(result, "states", None) or ()), 1)}
    output = Output(
        empty_dataset(result.conditions, {}, settings), result.conditions, Settings(), Journal(None)
    )
    output.record((), result)
    return output.dataset


def as_dataset(results: object) -> xr.Dataset:
    if isinstance(results, UncertaintyResult):
        return results.dataset
    if isinstance(results, Averages):
        return _of_one_point(results)
    if isinstance(results, TransientResult | TransientSeries):
        axes, runs = (results.vary, results.runs) if isinstance(results, TransientSeries) else ({}, [results])
        if not any(run.times for run in runs):
            raise KmcgenError("this transient was stopped before its first time, so there is nothing to draw")
        return dataset_of_runs(axes, runs)
    if isinstance(results, xr.Dataset) and "settings" in results.attrs:
        return in_present_format(results)
    if isinstance(results, str | os.PathLike):
        return open_results(results)
    raise KmcgenError("figures are drawn from a result file, or from what a study has returned")
