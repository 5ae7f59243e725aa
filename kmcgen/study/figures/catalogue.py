"""Every figure by its name, and `plot`, which draws one."""

import math
from collections.abc import Mapping

import xarray as xr
from matplotlib.axes import Axes

from kmcgen.analysis.transient_result import TransientResult, TransientSeries
from kmcgen.builder.arguments import finite
from kmcgen.common.arguments import whole_number
from kmcgen.common.safe_writing import PathLike
from kmcgen.errors import KmcgenError, unknown, warn
from kmcgen.fitting.results import ClusterFit, ParameterFit
from kmcgen.runtime.averages import Averages
from kmcgen.study.figures import style
from kmcgen.study.figures.bars import BARS
from kmcgen.study.figures.curves import CURVES
from kmcgen.study.figures.diagnostics import DIAGNOSTICS
from kmcgen.study.figures.differences import comparable
from kmcgen.study.figures.draw_figures import OF_DRAWS
from kmcgen.study.figures.electrode import ELECTRODE
from kmcgen.study.figures.energy_diagram import ENERGY_DIAGRAM
from kmcgen.study.figures.fits import draw_fit
from kmcgen.study.figures.fluxes import FLUXES
from kmcgen.study.figures.maps import MAPS
from kmcgen.study.figures.network import NETWORK
from kmcgen.study.figures.order import ORDER
from kmcgen.study.figures.scene import Kind, Scene
from kmcgen.study.figures.sites import SITES
from kmcgen.study.figures.surface import SNAPSHOT
from kmcgen.study.figures.transient_figures import OF_TRANSIENTS
from kmcgen.study.storage.dataset import is_transient, sweep_dims
from kmcgen.study.storage.draws import UncertaintyResult, is_uncertainty
from kmcgen.study.storage.unsaved import as_dataset

Results = xr.Dataset | PathLike | Averages | TransientResult | TransientSeries | UncertaintyResult
OF_STEADY_STATES = (
    *MAPS,
    *ELECTRODE,
    *CURVES,
    *BARS,
    NETWORK,
    FLUXES,
    ENERGY_DIAGRAM,
    SNAPSHOT,
    *SITES,
    *ORDER,
    *DIAGNOSTICS,
)


def scene_of(results: Results, at: Mapping[str, float] | None, minus: Results | None) -> Scene:
    dataset = as_dataset(results)
    if not isinstance(at, Mapping | None):
        raise KmcgenError("at= takes values by parameter, as in {'p_CO': 1}")
    if at and ((is_transient(dataset) and not sweep_dims(dataset)) or is_uncertainty(dataset)):
        kind = "one transient" if is_transient(dataset) else "an uncertainty study"
        raise KmcgenError(f"--at picks a point of a sweep or of a series, and this is {kind}")
    values = {name: finite(f"the value of {name}", value) for name, value in (at or {}).items()}
    scene = Scene(dataset, values, None if minus is None else comparable(dataset, as_dataset(minus)))
    for name, index in scene.point.items():
        if name in values and not math.isclose(
            used := dataset[name].values[index], values[name], rel_tol=0.01
        ):
            warn(f"there is no result at {name} = {values[name]:g}; the nearest is shown, at {used:.4g}")
    if scene.minus is not None and scene.tof not in scene.minus["observable"]:
        raise KmcgenError(f"the file of --minus has no TOF {scene.tof}".strip())
    return scene


def kinds_of(scene: Scene) -> list[Kind]:
    """Those that this kind of study may have."""
    if is_transient(scene.dataset):
        return [kind._replace(free=kind.free * len(scene.varied)) for kind in OF_TRANSIENTS]
    if is_uncertainty(scene.dataset):
        return list(OF_DRAWS)
    return [kind for kind in OF_STEADY_STATES if kind.free <= len(scene.varied) * (scene.state == 1)]


def state_count(scene: Scene) -> int:
    """At its point."""
    if is_transient(scene.dataset) or is_uncertainty(scene.dataset):
        return 1
    return sum(bool(own["coverage"].isel(scene.point).count()) for own in scene.states)


def _why_not(scene: Scene, name: str) -> str:
    names = [kind.name for kind in kinds_of(scene) if kind.subjects(scene)]
    if name not in {kind.name for kind in (*OF_STEADY_STATES, *OF_TRANSIENTS, *OF_DRAWS)}:
        return unknown("figure", name, names)
    free = max((kind.free for kind in OF_STEADY_STATES if kind.name == name), default=0)
    is_spatial = name in {kind.name for kind in (*SITES, *ORDER)}
    lacking = ["spatial=True"] * (is_spatial and "snapshots" not in scene.dataset.data_vars)
    if free and (is_transient(scene.dataset) or free > len(scene.varied)):
        lacking.append(f"a sweep over {('a parameter', 'two parameters')[free - 1]}")
    lacking += ["minus="] * (name.startswith("difference") and scene.minus is None)
    takes = f", which takes {' and '.join(lacking)}" * bool(lacking)
    return f"these results have nothing for the figure {name}{takes}; they have {', '.join(names)}"


def _panel(ax: Axes | None) -> Axes:
    if ax is not None:
        return style.given_panel(ax)
    from matplotlib import pyplot

    return style.own_panel(pyplot.figure())


def plot(
    results: Results | ClusterFit | ParameterFit,
    name: str,
    *,
    of: str | None = None,
    at: Mapping[str, float] | None = None,
    minus: Results | None = None,
    state: int = 1,
    ax: Axes | None = None,
) -> Axes:
    """Draw one figure of the report into `ax`, or into a new pyplot figure, and return the axes.

    results: a result file, or what a study has returned.
    name: such as "ranking", "network" or "tof_map". One that these results lack is refused, with a list.
    of: the product, step, adsorbate or type of site, for a figure that shows one.
    at: the point of a sweep, or the cut through it.
    minus: a second sweep, for "difference" and "difference_map".
    state: which of several long-lived states, for a figure of one point.
    """
    if isinstance(results, ClusterFit | ParameterFit):
        if at or minus is not None or state != 1:
            raise KmcgenError("the figure of a fit takes no at=, minus= or state=")
        draw_fit(results, str(name), of, ax := _panel(ax))
        return ax
    scene, name = scene_of(results, at, minus), str(name)
    if (state := whole_number("state", state, 1, state_count(scene))) > 1:
        scene = scene.in_state(state)
    kind = next((kind for kind in kinds_of(scene) if kind.name == name), None)
    if kind is None or not (subjects := kind.subjects(scene)):
        raise KmcgenError(_why_not(scene, name))
    if minus is not None and not name.startswith("difference"):
        raise KmcgenError(f"minus= has no effect on {name}; ask for difference or difference_map")
    if at and set(at) <= set(scene.varied[: kind.free]):
        warn(f"at= has no effect on {name}, which has {' and '.join(at)} on its axes")
    if of is not None and of not in subjects:
        choices = [own for own in subjects if own]
        raise KmcgenError(
            unknown(f"subject of {name}", str(of), choices) if choices else f"{name} takes no of="
        )
    kind.draw(ax := _panel(ax), scene, next(iter(subjects)) if of is None else of)
    if where := scene.where(kind.free):
        style.add_conditions(ax, where)
    return ax
