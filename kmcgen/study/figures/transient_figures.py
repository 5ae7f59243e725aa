"""Figures of a transient: its curves, its programme, and its first and last surface."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from kmcgen.analysis.transient_result import Film
from kmcgen.common.arrays import Floats
from kmcgen.model.names import by_adsorbate
from kmcgen.model.programmes import Formula, Table
from kmcgen.model.rates import Rates
from kmcgen.study.figures import style
from kmcgen.study.figures.scene import Kind, Scene, Section, only_if
from kmcgen.study.figures.surface import draw_surface
from kmcgen.study.storage.dataset import model_of, settings_of

Series = Mapping[str, Floats]
_BAND = "Bands are one standard error. results.csv also has any curve that is too small to be drawn"


def _series(dataset: xr.Dataset, variable: str) -> Series:
    """Coverages are those of whole molecules."""
    columns = dict(
        zip(
            dataset[dataset[variable].dims[1]].values.tolist(),
            np.nan_to_num(dataset[variable].values.T),
            strict=True,
        )
    )
    return by_adsorbate(model_of(dataset), columns) if variable.startswith("coverage") else columns


def _coloured(series: Series, colours: tuple[str, ...]) -> dict[str, str]:
    """The largest, as far as there are colours."""
    sizes = {name: np.abs(own).max() for name, own in series.items()}
    return dict(
        zip((name for name in sorted(sizes, key=lambda n: -sizes[n]) if sizes[name]), colours, strict=False)
    )


def adsorbate_colours(dataset: xr.Dataset) -> dict[str, str]:
    return _coloured(_series(dataset, "coverage"), style.SURFACE_COLOURS)


def _middles(ends: Floats) -> Floats:
    """Of equal intervals, whose first start is not listed."""
    return ends - np.diff(ends, prepend=2 * ends[0] - ends[1] if len(ends) > 1 else 0) / 2


def _temperatures(scene: Scene) -> Floats | None:
    """Where they only rise, or only fall."""
    if "T" not in scene.dataset["programmed"]:
        return None
    values = scene.dataset["programme"].sel(programmed="T").values
    return values if len(values) > 1 and abs(np.sign(np.diff(values)).sum()) == len(values) - 1 else None


def _curves(variable: str, *, against_temperature: bool) -> Callable[[Axes, Scene, str], str]:
    def draw(panel: Axes, scene: Scene, _: str) -> str:
        temperatures, is_tof, key = _temperatures(scene), variable == "tof", []
        x = temperatures if against_temperature and temperatures is not None else scene.dataset["time"].values
        x = _middles(x) if is_tof else x
        series, errors = _series(scene.dataset, variable), _series(scene.dataset, f"{variable}_error")
        for rank, (name, colour) in enumerate(
            _coloured(series, style.GAS_COLOURS if is_tof else style.SURFACE_COLOURS).items()
        ):
            y, marker = series[name], "." if len(x) < 20 else ""
            key += panel.plot(x, y, color=colour, marker=marker, zorder=-rank, label=style.plain(name))
            panel.fill_between(
                x, y - errors[name], y + errors[name], color=colour, alpha=0.25, lw=0, zorder=-rank
            )
        panel.margins(x=0)
        panel.set(ylabel=style.rate_label("TOF", scene.per) if is_tof else style.COVERAGE_LABEL)
        panel.set(xlabel="$T$ / K" if against_temperature else "$t$ / s")
        style.add_key(panel, key)
        what = "Coverages" if not is_tof else "TPD spectrum: TOFs" if against_temperature else "TOFs"
        return f"{what} against {'the temperature' if against_temperature else 'time'}. {_BAND}"

    return draw


def _traced(written: Mapping[str, Any], rates: Rates, duration: float) -> tuple[Floats, Floats]:
    """A programme, also between the times that are reported."""
    programme = Formula(**written) if "text" in written else Table(**written)
    corners = np.array(list(programme.corners(duration, rates.value)))[:, None] + [
        -1e-12 * duration,
        1e-12 * duration,
    ]
    times = np.unique(np.clip(np.append(corners, np.linspace(0, duration, 2001)), 0, duration))
    return times, np.array([programme.value(time, rates.value) for time in times.tolist()])


def _programme(panel: Axes, scene: Scene, name: str) -> str:
    settings, duration = settings_of(scene.dataset), float(scene.dataset["time"][-1])
    panel.plot(
        *_traced(settings["program"][name], Rates(scene.model, settings["set"]), duration), color="black"
    )
    panel.set(xlabel="$t$ / s", ylabel=scene.label(name), xlim=(0, duration))
    return f"The programme of {name}"


def _surface(frame: int) -> Callable[[Axes, Scene, str], str]:
    def draw(panel: Axes, scene: Scene, _: str) -> str:
        dataset = scene.dataset
        film = Film(
            scene.model,
            tuple(settings_of(dataset)["size"]),
            dataset["frame"].values,
            dataset["surface"].values,
        )
        draw_surface(panel, film, frame, adsorbate_colours(dataset))
        return f"The surface of one replica at {film.times[frame]:.4g} s"

    return draw


def _kinds(variable: str, section: Section) -> tuple[Kind, Kind]:
    def is_ramped(scene: Scene) -> bool:
        return bool(_series(scene.dataset, variable)) and _temperatures(scene) is not None

    return (
        Kind(
            f"{variable}_against_T", section, only_if(is_ramped), _curves(variable, against_temperature=True)
        ),
        Kind(
            variable,
            section,
            only_if(lambda s: _series(s.dataset, variable)),
            _curves(variable, against_temperature=False),
        ),
    )


OF_TRANSIENTS = (
    *_kinds("tof", Section.FINDING),
    Kind(
        "programme",
        Section.FINDING,
        lambda s: dict.fromkeys(settings_of(s.dataset)["program"], True),
        _programme,
    ),
    *_kinds("coverage", Section.SURFACE),
    Kind("surface_first", Section.SURFACE, only_if(lambda _: True), _surface(0)),
    Kind("surface_last", Section.SURFACE, only_if(lambda _: True), _surface(-1)),
)
