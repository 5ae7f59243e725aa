"""The curves of one transient as they are drawn: what they are, where on the axis, and in which colour."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from kmcgen.analysis.estimators.peaks import is_one_way
from kmcgen.common.arrays import Floats
from kmcgen.model.names import by_adsorbate
from kmcgen.model.programmes import Formula, Table
from kmcgen.model.rates import Rates
from kmcgen.study.figures import style
from kmcgen.study.storage.dataset import model_of, settings_of
from kmcgen.study.storage.transient_series import MEANFIELD_PREFIX

TIME = "time"


class Course(NamedTuple):
    value: Floats
    error: Floats
    mean_field: Floats | None = None


def _columns(run: xr.Dataset, variable: str) -> Mapping[str, Floats]:
    """Coverages are those of whole molecules."""
    if variable not in run:
        return {}
    if run[variable].ndim == 1:
        return {"": run[variable].values}
    columns = dict(zip(run[run[variable].dims[1]].values.tolist(), run[variable].values.T, strict=True))
    return by_adsorbate(model_of(run), columns) if "coverage" in variable else columns


def courses(run: xr.Dataset, variable: str) -> dict[str, Course]:
    """Those that are not 0 throughout, the largest first."""
    values, errors, beside = (
        _columns(run, name) for name in (variable, f"{variable}_error", MEANFIELD_PREFIX + variable)
    )
    sizes = {name: np.abs(np.nan_to_num(own)).max(initial=0) for name, own in values.items()}
    names = sorted((name for name in sizes if sizes[name]), key=lambda name: -sizes[name])
    return {name: Course(values[name], np.nan_to_num(errors[name]), beside.get(name)) for name in names}


def adsorbate_colours(run: xr.Dataset) -> dict[str, str]:
    return dict(zip(courses(run, "coverage"), style.SURFACE_COLOURS, strict=False))


def _programme(run: xr.Dataset, name: str) -> tuple[Formula | Table, Rates]:
    settings = settings_of(run)
    written: dict[str, Any] = settings["program"][name]
    return Formula(**written) if "text" in written else Table(**written), Rates(
        model_of(run), settings["set"]
    )


def traced(run: xr.Dataset, name: str) -> tuple[Floats, Floats]:
    """A programme, also between the times that are reported."""
    (programme, rates), duration = _programme(run, name), float(run[TIME][-1])
    corners = np.add.outer(
        list(programme.corners(duration, rates.value)), [-1e-12 * duration, 1e-12 * duration]
    )
    times = np.unique(np.clip(np.append(corners, np.linspace(0, duration, 2001)), 0, duration))
    return times, np.array([programme.value(time, rates.value) for time in times.tolist()])


def places(run: xr.Dataset, against: str, *, is_mean: bool) -> Floats:
    """The time, or a programmed parameter. A mean over an interval stands at its middle."""
    times = run[TIME].values - is_mean * np.diff(run[TIME].values, prepend=0) / 2
    if against == TIME:
        return np.asarray(times)
    programme, rates = _programme(run, against)
    return np.array([programme.value(time, rates.value) for time in times.tolist()])


def is_ramp(run: xr.Dataset) -> bool:
    return "T" in run["programmed"] and is_one_way(run["programme"].sel(programmed="T").values)


def draw_course(panel: Axes, x: Floats, course: Course, colour: Any, label: str, rank: int) -> list[Line2D]:
    """With its band, and with the rate equations as a dashed line."""
    y, error, look = course.value, course.error, {"color": colour, "zorder": -rank}
    key = panel.plot(x, y, marker="." if len(x) < 20 else "", label=label, **look)
    panel.fill_between(x, y - error, y + error, alpha=0.25, lw=0, **look)
    if course.mean_field is not None:
        panel.plot(x, course.mean_field, "--", linewidth=1.1, **look)
    return key
