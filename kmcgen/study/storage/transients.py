"""A transient as a result file, and back."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from kmcgen.analysis.settings import Settings
from kmcgen.analysis.transient_result import Film, TransientResult
from kmcgen.common.safe_writing import PathLike
from kmcgen.common.stopping import Interrupted
from kmcgen.common.version import code_identity
from kmcgen.errors import KmcgenError, warn
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.statistics import Estimate
from kmcgen.study.storage.dataset import TRANSIENT, attributes, model_of, settings_of
from kmcgen.study.storage.journal import Journal
from kmcgen.study.storage.output import open_file
from kmcgen.study.storage.quantities import RATE

_SERIES = (
    ("tof", "observable", "turnover frequency, over the interval that ends here", RATE),
    ("coverage", "occupation", "coverage", "1"),
)


def _dataset(result: TransientResult, attrs: Mapping[str, Any], max_steps: int) -> xr.Dataset:
    def table(series: Mapping[str, Any], read: Callable[[Any], Any]) -> np.ndarray:
        return np.reshape(
            [[read(item) for item in one] for one in series.values()], (-1, len(result.times))
        ).T

    variables: dict[str, Any] = {}
    coords: dict[str, Any] = {
        "time": ("time", list(result.times), {"units": "s"}),
        "frame": ("frame", result.film.times, {"units": "s"}),
        "programmed": np.array(list(result.programmes), dtype=object),
    }
    for name, dim, meaning, units in _SERIES:
        series, units = getattr(result, name), units.format(per=result.per)
        coords[dim] = np.array(list(series), dtype=object)
        variables[name] = (
            ("time", dim),
            table(series, lambda e: e.value),
            {"long_name": meaning, "units": units},
        )
        about_error = {"long_name": f"{meaning}: standard error", "units": units}
        variables[f"{name}_error"] = (("time", dim), table(series, lambda e: e.error), about_error)
    variables["programme"] = (("time", "programmed"), table(result.programmes, float))
    variables["surface"] = (
        ("frame", "site"),
        result.film.occupants,
        {"long_name": "occupants of the first replica"},
    )
    variables |= {"kmc_steps": result.kmc_steps, "max_steps": max_steps, "complete": result.complete}
    for name, text in (("notes", "\n".join(result.notes)), ("made_by", code_identity())):
        variables[name] = np.array(text, dtype=object)
    return xr.Dataset(variables, coords, dict(attrs))


def dataset_of_transient(result: TransientResult) -> xr.Dataset:
    """Of one that has only just been returned."""
    if not result.times:
        raise KmcgenError("this transient was stopped before its first time, so there is nothing to draw")
    assert result.study is not None
    return _dataset(result, transient_attributes(*result.study), 0).assign(finished_replicas=result.replicas)


def transient_attributes(
    conditions: Conditions, settings: Settings, job: Mapping[str, Any]
) -> dict[str, Any]:
    return attributes(
        conditions, {}, {"kind": TRANSIENT, "seed": settings.seed, "replicas": settings.replicas, **job}
    )


def recalled_transient(dataset: xr.Dataset) -> TransientResult:
    settings = settings_of(dataset)
    series = {
        name: {
            label: tuple(map(Estimate.of, dataset[name].values[:, n], dataset[f"{name}_error"].values[:, n]))
            for n, label in enumerate(dataset[dim].values.tolist())
        }
        for name, dim, _, _ in _SERIES
    }
    programmes = zip(
        dataset["programmed"].values.tolist(), dataset["programme"].values.T.tolist(), strict=True
    )
    model = model_of(dataset)
    return TransientResult(
        times=tuple(dataset["time"].values.tolist()),
        tof=series["tof"],
        coverage=series["coverage"],
        programmes={name: tuple(values) for name, values in programmes},
        replicas=int(dataset.get("finished_replicas", settings["replicas"])),
        kmc_steps=int(dataset["kmc_steps"]),
        complete=bool(dataset["complete"]),
        rate_error=settings["rate_error"] * bool(settings["program"]),
        per=settings["per"],
        notes=tuple(dataset["notes"].item().splitlines()),
        film=Film(model, tuple(settings["size"]), dataset["frame"].values, dataset["surface"].values),
    )


def stored_or_computed_transient(
    path: PathLike,
    conditions: Conditions,
    settings: Settings,
    job: Mapping[str, Any],
    compute: Callable[[Journal], TransientResult],
) -> TransientResult:
    attrs = transient_attributes(conditions, settings, job)
    with open_file(path, xr.Dataset(attrs=attrs), conditions, settings) as output:
        stored = output.dataset
        if "complete" in stored and (stored["complete"] or stored["max_steps"] >= settings.max_steps):
            if (maker := stored["made_by"].item()) != code_identity():
                warn(
                    f"the stored result is from kmcgen {maker}, and this is {code_identity()}; it "
                    "stays as it is"
                )
            output.save_table()
            return replace(recalled_transient(stored), study=(conditions, settings, job))
        output.journal.warn_of_other_code()
        try:
            result = compute(output.journal)
        except Interrupted as stop:
            known = stop.so_far()
            if known.times and ("complete" not in stored or stored["kmc_steps"] < known.kmc_steps):
                # With no budget to its name, it is taken up again by any later call.
                output.dataset = _dataset(known, attrs, 0).assign(finished_replicas=known.replicas)
                output.save()
            raise
        output.dataset = _dataset(result, attrs, settings.max_steps)
        output.save()
        return result
