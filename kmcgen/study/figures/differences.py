"""The difference between two sweeps."""

import numpy as np
import xarray as xr

from kmcgen.common.arrays import Floats
from kmcgen.errors import KmcgenError
from kmcgen.study.figures.scene import Scene
from kmcgen.study.storage.dataset import is_transient, settings_of, sweep_dims
from kmcgen.study.storage.draws import is_uncertainty


def comparable(dataset: xr.Dataset, other: xr.Dataset) -> xr.Dataset:
    """The other sweep, with its points in the order of the first."""
    if any(is_transient(own) or is_uncertainty(own) or own["verdict"].size < 2 for own in (dataset, other)):
        raise KmcgenError("--minus compares two sweeps, each of several points")
    dims = sweep_dims(dataset)
    if set(dims) != set(sweep_dims(other)):
        raise KmcgenError(
            f"--minus needs a sweep over {', '.join(dims)}, and not over {', '.join(sweep_dims(other))}"
        )
    places = {}
    for dim in dims:
        is_same = np.isclose(dataset[dim].values[:, None], other[dim].values, rtol=1e-9, atol=0)
        if not is_same.any(axis=1).all():
            lacking = dataset[dim].values[~is_same.any(axis=1)][0]
            raise KmcgenError(
                f"the file of --minus has no point at {dim} = {lacking:g}; sweep the same values"
            )
        places[dim] = is_same.argmax(axis=1)
    if (per := settings_of(other)["per"]) != settings_of(dataset)["per"]:
        raise KmcgenError(f"the file of --minus has its TOFs per {per}; make both with the same --per")
    return other[["tof", "tof_error", "verdict", "converged"]].isel(places).transpose(*dims, ...)


def difference(scene: Scene, name: str, free: int) -> tuple[list[xr.Dataset], Floats, Floats]:
    """Both cuts, and the difference of a TOF with its error, as of independent runs."""
    assert scene.minus is not None
    if name not in scene.minus["observable"]:
        raise KmcgenError(f"the file of --minus has no TOF {name}")
    cuts = [scene.cut(own, free) for own in (scene.dataset, scene.minus)]
    (own, other), errors = (
        [cut[key].sel(observable=name).values for cut in cuts] for key in ("tof", "tof_error")
    )
    return cuts, own - other, np.hypot(*errors)
