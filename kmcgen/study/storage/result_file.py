"""Result files: NetCDF that is written whole or not at all, and never over foreign results."""

import io
import os
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from kmcgen.analysis.settings import Settings
from kmcgen.common.safe_writing import PathLike, write_atomically
from kmcgen.errors import KmcgenError, excerpt
from kmcgen.formats.model_files import stored_xml
from kmcgen.model.bystanders import with_bystanders
from kmcgen.model.energies import adsorbate_weights
from kmcgen.model.pairs import pairs
from kmcgen.model.rates import in_one_spelling
from kmcgen.model.shares import without_idle_shares
from kmcgen.model.steps import step_names, with_mirror_images_apart
from kmcgen.study.storage.dataset import (
    FORMAT_VERSION,
    SURFACE,
    add_blank_variables,
    finished,
    is_transient,
    model_of,
    settings_of,
    sweep_dims,
)
from kmcgen.study.storage.journal import result_file_of_table
from kmcgen.study.storage.quantities import RUNGS
from kmcgen.study.storage.states import complete_states

_ENGINE = "h5netcdf"
_WORTH_PACKING = 10_000  # numbers; the large variables of a map are mostly blank
_NEW_IN_4 = {"selectivity", "selectivity_error"}
_FORMER_BIAS_BOUND = 0.01  # the default of releases in which it did not follow the tolerance


def _encoding(variable: xr.DataArray) -> dict[str, Any]:
    is_large = variable.size > _WORTH_PACKING
    packing = {"zlib": True, "complevel": 1} if is_large else {}
    if variable.dtype.kind == "f" and variable.ndim and variable.size:
        return {"fletcher32": True, **packing}
    # Only text of a fixed width can be packed. xarray reads it back as text.
    return {"dtype": "S1", **packing} if is_large and variable.dtype.kind == "O" else packing


def write_results(dataset: xr.Dataset, path: PathLike) -> None:
    # In memory first: HDF5 itself does not survive a full disk gracefully.
    buffer = io.BytesIO()
    encoding = {name: _encoding(variable) for name, variable in dataset.items()}
    dataset.drop_encoding().to_netcdf(buffer, engine=_ENGINE, encoding=encoding)  # type: ignore[call-overload]
    write_atomically(path, buffer.getvalue())


def open_results(path: PathLike) -> xr.Dataset:
    """Read a result file of this or any earlier release into memory."""
    if os.path.splitext(path)[1].lower() in (".csv", ".json"):
        if not result_file_of_table(Path(path).resolve()).exists():
            raise KmcgenError(
                f"{path} is a table, and cannot be read without its work folder; give a .nc file"
            )
        path = result_file_of_table(Path(path).resolve())
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise KmcgenError(f"cannot read {path}: {error.strerror}") from None
    try:
        dataset = xr.load_dataset(io.BytesIO(content), engine=_ENGINE, decode_timedelta=False)
        version = int(dataset.attrs["format_version"])
        if version <= FORMAT_VERSION:
            settings_of(dataset)
    except (OSError, ValueError, KeyError, RuntimeError, TypeError):
        raise KmcgenError(
            f"{path} is not a whole kmcgen result file. If it was one, move it away and repeat "
            f"the command: finished work is kept in {Path(path).name}.work"
        ) from None
    if version > FORMAT_VERSION:
        raise KmcgenError(f"{path} was written by a newer kmcgen; upgrade to read it")
    # Text comes back with a fixed width, which would cut longer text short.
    dataset.update({name: v.astype(object) for name, v in dataset.variables.items() if v.dtype.kind == "U"})
    return in_present_format(dataset)


def in_present_format(dataset: xr.Dataset) -> xr.Dataset:
    """Also for a dataset that the user has opened with xarray."""
    version, dataset = dataset.attrs.get("format_version"), _with_its_own_steps(dataset)
    if version in (1, 2, 3) and not is_transient(dataset) and settings_of(dataset)["kind"] != "sensitivity":
        dataset = dataset.rename({name: f"parameter_{name}" for name in _NEW_IN_4 & set(sweep_dims(dataset))})
    if version == 3 and not is_transient(dataset):
        dataset = _with_blank_variables(dataset.copy())
    if version in (1, 2):
        dataset = _migrated_from_2(dataset)
    return _migrated_from_1(dataset) if version == 1 else dataset


def _with_blank_variables(dataset: xr.Dataset) -> xr.Dataset:
    """Before format 4, only a study of sensitivities had selectivities."""
    add_blank_variables(dataset)
    complete_states(dataset)
    return dataset.assign_attrs(format_version=FORMAT_VERSION)


def _with_its_own_steps(dataset: xr.Dataset) -> xr.Dataset:
    """In older files, the mirror images of a process with an `otf_rate` may be several steps."""
    if "otf_rate" not in dataset.attrs.get("model", "") or "step" not in dataset.dims:
        return dataset
    model = model_of(dataset)
    if set(dataset["step"].values.tolist()) <= set(step_names(model)):
        return dataset
    return dataset.assign_attrs(model=stored_xml(with_mirror_images_apart(model)))


def _migrated_from_2(dataset: xr.Dataset) -> xr.Dataset:
    """Formats 1 and 2 have no net rates, rungs, slopes or thermodynamic DRCs, so those stay blank."""
    new = {"made_by", "within_bound", "rung", "spared", "spared_reason", "net_rate", "net_rate_error"}
    new |= {
        "rung_slowing",
        "rung_steps",
        "rung_tof",
        "rung_tof_error",
        "slope",
        "adsorbate",
        "thermodynamic_drc",
        SURFACE,
    }
    dataset = dataset.rename({name: f"parameter_{name}" for name in new & set(sweep_dims(dataset))})
    if "pair" not in dataset.coords:
        names = [pair.name for pair in pairs(model_of(dataset))]
        dataset = dataset.assign_coords(pair=np.array(names, dtype=object))
    if "drs" in dataset:
        adsorbates = list(adsorbate_weights(model_of(dataset)))
        dataset = dataset.assign_coords(adsorbate=np.array(adsorbates, dtype=object))
    if settings_of(dataset)["accelerate"]:
        dataset = dataset.assign_coords(rung=np.arange(1, RUNGS + 1))
    dataset[SURFACE] = xr.full_like(dataset["notes"], "", dtype=object)
    return _with_blank_variables(dataset)


def _migrated_from_1(dataset: xr.Dataset) -> xr.Dataset:
    """Format 1 had one release for the whole file, and fewer variables; those stay blank."""
    dims, done = dataset["verdict"].dims, finished(dataset)
    dataset["made_by"] = xr.Variable(dims, np.where(done, dataset.attrs["kmcgen_version"], "").astype(object))
    if "within_bound" in dataset:
        doubted = np.char.find(dataset["notes"].values.astype(str), "is not shown to be within") >= 0
        dataset["within_bound"].values[...] = np.where(done, ~doubted, np.nan)
    return dataset


def _study(dataset: xr.Dataset) -> dict[str, Any]:
    """The settings, without a --set that gives a parameter the value that it has anyway."""
    settings = settings_of(dataset)
    values = {name: in_one_spelling(value) for name, value in settings["set"].items()}
    if values:
        own = {p.name: in_one_spelling(p.value) for p in model_of(dataset).parameters}
        values = {name: value for name, value in values.items() if value != own[name]}
    # A file from before an option existed was made as its default would make it.
    return asdict(Settings()) | settings | {"set": values}


def differences(old: xr.Dataset, new: xr.Dataset) -> Iterator[str]:
    if old.attrs["model"] != new.attrs["model"]:
        # Format 1 has interactions only as bystanders.
        models = [with_bystanders(m) or m for m in (without_idle_shares(model_of(own)) for own in (old, new))]
        parts = [n for n in models[0].__dataclass_fields__ if getattr(models[0], n) != getattr(models[1], n)]
        parts = [name for name in parts if name not in ("source", "annotations")]
        if parts == ["processes"] and models[0].processes == with_mirror_images_apart(models[1]).processes:
            yield "an earlier kmcgen took the mirror images of an otf_rate for several steps"
        elif parts:
            yield f"the model ({models[0].name!r} there) differs in its {', '.join(parts)}"
    was, now = _study(old), _study(new)
    if "may_accelerate" not in settings_of(old):
        # Such a file does not say whether its plain runs were by choice, nor whether its bound was.
        was["may_accelerate"] = now["may_accelerate"] or "factor" in old.data_vars
        if now["bias_bound"] is None and was["bias_bound"] == _FORMER_BIAS_BOUND:
            was["bias_bound"] = None
    for key in now:
        if key == "may_accelerate" and was[key] != now[key]:
            yield f"--no-accelerate is given {'here' if was[key] else 'there'} alone"
        elif was.get(key) != now[key] and not (key == "runs" and was.get("vary") != now["vary"]):
            yield f"{key} is {excerpt(str(was.get(key)))} there and {excerpt(str(now[key]))} here"


def existing_or(new: xr.Dataset, path: Path, shown: Path) -> xr.Dataset:
    """The results at `path` if there are any, provided that they are of the same study."""
    if not os.path.lexists(path):
        return new
    old = open_results(path)
    if changes := list(differences(old, new)):
        raise KmcgenError(
            f"{shown} holds another study, and was left as it is: {'; '.join(changes)}. "
            "Choose another file name"
        )
    return old
