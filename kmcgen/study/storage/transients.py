"""One transient as a dataset, and back."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from kmcgen.analysis.settings import Settings
from kmcgen.analysis.transient_result import Curve, Film, Peak, Slowing, TransientResult, curves
from kmcgen.common.version import code_identity
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.statistics import Estimate
from kmcgen.study.storage.dataset import TRANSIENT, attributes, model_of, settings_of
from kmcgen.study.storage.quantities import RATE

Study = tuple[Conditions, Settings, Mapping[str, Any]]
# Each variable with the result's field, its further dimensions, its meaning and its unit.
CURVES = {
    "tof": ("tof", ("observable",), "turnover frequency, over the interval that ends here", RATE),
    "coverage": ("coverage", ("occupation",), "coverage", "1"),
    "tof_slope": ("slopes", ("observable", "parameter"), "d TOF / d parameter", RATE + "/(its unit)"),
    "drc": ("drc", ("observable", "pair"), "degree of rate control", "1"),
    "current": ("current", (), "current density", "mA/cm2"),
}
_MAY_BE_ADDED = ("only", "sensitivities")  # to a file; so they are kept beside its settings


def _labels(names: Any) -> np.ndarray:
    return np.array(list(names), dtype=object)


def _numbers(nested: Any) -> Any:
    """Estimates in mappings and sequences, as nested lists that end in a value and an error."""
    if isinstance(nested, Estimate):
        return [nested.value, np.nan if nested.error is None else nested.error]
    return [_numbers(own) for own in (nested.values() if isinstance(nested, Mapping) else nested)]


def _with_errors(
    name: str, dims: Sequence[str], both: np.ndarray, meaning: str, units: str
) -> dict[str, Any]:
    return {
        name: (dims, both[..., 0], {"long_name": meaning, "units": units}),
        f"{name}_error": (dims, both[..., 1], {"long_name": f"{meaning}: standard error", "units": units}),
    }


def _peaks(result: TransientResult) -> tuple[dict[str, Any], dict[str, Any]]:
    """Variables and coordinates. A TOF with fewer peaks has NaN for the rest."""
    energies = next((list(peak.shifts) for own in result.peaks.values() for peak in own), [])
    both = np.full((len(result.peaks), max(map(len, result.peaks.values())), 1 + len(energies), 2), np.nan)
    for rows, own in zip(both, result.peaks.values(), strict=True):
        for row, peak in zip(rows, own, strict=False):
            row[:] = _numbers([peak.temperature, *peak.shifts.values()])
    dims = ("observable", "peak", "energy")
    variables = _with_errors("peak_temperature", dims[:2], both[:, :, 0], "temperature of a peak", "K")
    if not energies:
        return variables, {}
    variables |= _with_errors("peak_shift", dims, both[:, :, 1:], "shift of a peak", "K/eV")
    return variables, {"energy": _labels(energies)}


def dataset_of_transient(result: TransientResult, max_steps: int = 0) -> xr.Dataset:
    """With no `max_steps` to its name, it is taken up again by any later call."""
    assert result.study is not None
    variables: dict[str, Any] = {}
    coords: dict[str, Any] = {
        "time": ("time", np.array(result.times, dtype=float), {"units": "s"}),
        "frame": ("frame", result.film.times, {"units": "s"}),
        "programmed": _labels(result.programmes),
    }
    for name, (field, dims, meaning, units) in CURVES.items():
        if (nested := getattr(result, field)) or name in ("tof", "coverage"):
            levels = [nested, *list(nested.values())[:1]] if dims else []
            coords |= {dim: _labels(own) for dim, own in zip(dims, levels, strict=False)}
            both = np.reshape(_numbers(nested), (*(len(coords[dim]) for dim in dims), len(result.times), 2))
            units = units.format(per=result.per)
            variables |= _with_errors(name, ("time", *dims), np.moveaxis(both, -2, 0), meaning, units)
    if result.peaks:
        of_peaks, energies = _peaks(result)
        variables, coords = variables | of_peaks, coords | energies
    programmes = np.reshape(list(result.programmes.values()), (len(result.programmes), len(result.times)))
    variables["programme"] = (("time", "programmed"), programmes.T)
    about = {"long_name": "occupants of the first replica"}
    variables["surface"] = (("frame", "site"), result.film.occupants, about)
    variables |= {"kmc_steps": result.kmc_steps, "max_steps": max_steps, "complete": result.complete}
    variables |= {"finished_replicas": result.replicas, "tol": result.study[1].tol}
    texts = {"notes": "\n".join(result.notes), "made_by": code_identity()}
    texts["slowing"] = json.dumps(result.acceleration and asdict(result.acceleration))
    texts["sensitivities"] = sensitivities_asked(result.study)
    variables |= {name: np.array(text, dtype=object) for name, text in texts.items()}
    return xr.Dataset(variables, coords, transient_attributes(*result.study))


def sensitivities_asked(study: Study) -> str:
    """As a file keeps it. It is empty if there are none."""
    _, settings, job = study
    return json.dumps({"only": job["only"], "tof": settings.tof}) if job["sensitivities"] else ""


def transient_attributes(
    conditions: Conditions, settings: Settings, job: Mapping[str, Any]
) -> dict[str, Any]:
    kept = {name: value for name, value in job.items() if name not in _MAY_BE_ADDED}
    return attributes(
        conditions, {}, {"kind": TRANSIENT, "seed": settings.seed, "replicas": settings.replicas, **kept}
    )


def _recalled_curves(dataset: xr.Dataset, name: str) -> dict[str, Curve]:
    values, errors = dataset[name], dataset[f"{name}_error"]
    return curves(tuple(dataset[values.dims[1]].values.tolist()), values.values, errors.values)


def _recalled_by_tof(dataset: xr.Dataset, name: str) -> dict[str, dict[str, Curve]]:
    if name not in dataset:
        return {}
    own = dataset[[name, f"{name}_error"]]
    return {tof: _recalled_curves(own.sel(observable=tof), name) for tof in own["observable"].values.tolist()}


def _recalled_peaks(dataset: xr.Dataset) -> dict[str, tuple[Peak, ...]]:
    def peak(tof: int, number: int) -> Peak:
        both = [dataset[name].values[tof, number] for name in ("peak_temperature", "peak_temperature_error")]
        if "peak_shift" not in dataset:
            return Peak(Estimate.of(*both))
        shifts = map(
            Estimate.of, *(dataset[n].values[tof, number] for n in ("peak_shift", "peak_shift_error"))
        )
        return Peak(Estimate.of(*both), dict(zip(dataset["energy"].values.tolist(), shifts, strict=True)))

    if "peak_temperature" not in dataset:
        return {}
    counts = np.isfinite(dataset["peak_temperature"].values).sum(axis=1)
    names = dataset["observable"].values.tolist()
    return {name: tuple(peak(tof, n) for n in range(counts[tof])) for tof, name in enumerate(names)}


def recalled_transient(dataset: xr.Dataset) -> TransientResult:
    settings = settings_of(dataset)
    replicas = int(dataset.get("finished_replicas", settings["replicas"]))
    programmes = zip(
        dataset["programmed"].values.tolist(), dataset["programme"].values.T.tolist(), strict=True
    )
    slowing = json.loads(dataset["slowing"].item()) if "slowing" in dataset else None
    return TransientResult(
        times=tuple(dataset["time"].values.tolist()),
        tof=_recalled_curves(dataset, "tof"),
        coverage=_recalled_curves(dataset, "coverage"),
        programmes={name: tuple(values) for name, values in programmes},
        replicas=replicas,
        kmc_steps=int(dataset["kmc_steps"]),
        complete=bool(dataset["complete"]),
        rate_error=settings["rate_error"] * bool(settings["program"] and replicas),
        per=settings["per"],
        notes=tuple(dataset["notes"].item().splitlines()),
        acceleration=slowing and Slowing(**slowing | {"separations": tuple(slowing["separations"])}),
        peaks=_recalled_peaks(dataset),
        slopes=_recalled_by_tof(dataset, "tof_slope"),
        drc=_recalled_by_tof(dataset, "drc"),
        film=Film(
            model_of(dataset), tuple(settings["size"]), dataset["frame"].values, dataset["surface"].values
        ),
    )
