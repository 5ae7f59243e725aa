"""Figures of where on the surface things are, and where they happen."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm, Normalize

from kmcgen.analysis.transient_result import Film
from kmcgen.common.arrays import Floats
from kmcgen.model.groups import group_signs, members_of
from kmcgen.model.names import VACANCY, molecule_label
from kmcgen.runtime.spatial import SiteValues, Spatial
from kmcgen.runtime.statistics import Estimates
from kmcgen.study.figures import style
from kmcgen.study.figures.bars import rows_of_bars
from kmcgen.study.figures.scene import Kind, Scene, Section
from kmcgen.study.figures.shown import REACTION
from kmcgen.study.figures.substrate import EDGE, atom_radius, draw_views, line_width
from kmcgen.study.figures.views import Key, View, front_and_back, outline

_MOST_MAPS = 2  # of controlling steps, and of adsorbates
_MOST_TYPES = 14
_PER_SITE = "s$^{-1}$ per site"


def spatial_of(scene: Scene) -> Spatial:
    assert scene.spatial is not None
    return scene.spatial


def snapshots_of(scene: Scene) -> Film:
    surfaces = spatial_of(scene).snapshots
    return Film(scene.model, scene.conditions.size, np.zeros(len(surfaces)), surfaces)


def species_of_molecule(scene: Scene, molecule: str) -> list[int]:
    return [n for n in range(len(scene.model.species)) if molecule_label(scene.model, n) == molecule]


def _summed(parts: list[Estimates], signs: list[float] | None = None) -> Estimates:
    """The errors are added as they are, which can only be too much."""
    values = np.array(signs or [1] * len(parts)) @ [own.value for own in parts]
    return Estimates(values, np.sum([own.error for own in parts], axis=0))


def _held(scene: Scene, values: SiteValues, molecule: str) -> Estimates:
    return _summed(
        [values.occupancy[scene.model.species_names[n]] for n in species_of_molecule(scene, molecule)]
    )


def molecules(scene: Scene, most: int = _MOST_MAPS) -> dict[str, bool]:
    """Those that were ever there, the commonest first."""
    if scene.spatial is None:
        return {}
    names = dict.fromkeys(molecule_label(scene.model, n) for n in range(len(scene.model.species)))
    sizes = {name: _held(scene, scene.spatial, name).value.sum() for name in names if name != VACANCY}
    ranked = sorted((name for name in sizes if sizes[name] > 0), key=lambda name: -sizes[name])
    return {name: n < most and sizes[name] > 0.01 * sizes[ranked[0]] for n, name in enumerate(ranked)}


def _rate(scene: Scene, values: SiteValues, name: str) -> tuple[Estimates, str]:
    """Of a TOF, a group or a step; and what to call it."""
    groups = {group.name: group for group in scene.conditions.groups}
    if name in values.production:
        return values.production[name], f"{name} made"
    if name in groups:
        signs = group_signs(scene.model, (groups[name],))[:, 0]
        parts = [values.net_events[own] for own in members_of(scene.model, groups[name])]
        return _summed(parts, signs[signs != 0].tolist()), f"net rate of {name}"
    if name in values.net_events and values.net_events[name].value.any():
        return values.net_events[name], f"net rate of {name}"
    return values.events[name], f"events of {name}"


def _reactions(scene: Scene) -> Mapping[str, bool]:
    if (found := scene.spatial) is None:
        return {}
    shown = [*[scene.tof] * bool(scene.tof), *scene.controlling[:_MOST_MAPS]]
    steps = sorted(found.events, key=lambda name: -found.events[name].value.sum())
    every = [*shown, *found.production, *(group.name for group in scene.conditions.groups), *steps]
    rates = {name: _rate(scene, found, name)[0].value for name in every}
    # A controlling step that is the only source of the product has the same picture.
    repeats = [name for name in shown[1:] if np.allclose(rates[name], rates[shown[0]], rtol=1e-3, atol=0)]
    return {name: name in (shown or steps[:1]) and name not in repeats for name in rates if rates[name].any()}


def _draw_values(panel: Axes, scene: Scene, values: Estimates, label: str, colours: str) -> str:
    """Returns a remark on the noise."""
    film, is_possible = snapshots_of(scene), (values.value != 0) | (values.error != 0)
    key, atom, known = Key.of(film, {}), atom_radius(film), values.value[is_possible]
    clear = values.value[np.abs(values.value) > 3 * values.error]
    most, norm = np.abs(clear if len(clear) else known).max(), Normalize(0, max(known.max(), 1e-300))
    if (clear if len(clear) else known).min() < -0.05 * most or known.max() <= 0:
        norm, colours = Normalize(-most, most), "RdBu_r"
    elif style.spans_decades(clear):
        norm = LogNorm(max(clear[clear > 0].min(), 1e-5 * most), most)
    shown = np.maximum(values.value, norm.vmin or 0) if isinstance(norm, LogNorm) else values.value

    def draw_sites(view: View, shift: Floats) -> None:
        radii = np.fmax(view.radii, 0.5 * atom) if atom else view.radii
        corners = [
            point + shift + radius * outline(shape * (not atom))
            for point, radius, shape in zip(
                view.points, radii, key.shape_of[view.sites].tolist(), strict=True
            )
        ]
        own, width = is_possible[view.sites], 0.3 if atom else line_width(view)
        if not atom:
            idle = [corners[n] for n in np.flatnonzero(~own)]
            panel.add_collection(
                PolyCollection(idle, facecolors="none", edgecolors="#c8c8c8", linewidths=width)
            )
        active = [corners[n] for n in np.flatnonzero(own)]
        dots = PolyCollection(
            active, array=shown[view.sites[own]], cmap=colours, norm=norm, edgecolors=EDGE, linewidths=width
        )
        panel.add_collection(dots)

    draw_views(panel, film, front_and_back(film), draw_sites)
    panel.figure.colorbar(panel.collections[-1], ax=panel, label=label, shrink=0.8)
    if not len(clear):
        panel.set_title("no single site stands out of its noise", loc="left", fontsize="medium")
        return ". No single site stands out of its noise"
    top = np.abs(values.value) >= most / 2
    noise = np.median(values.error[top] / np.abs(values.value[top]))
    return f". The largest values are known to about {noise:.0%}" * bool(noise >= 0.005)


def _activity(panel: Axes, scene: Scene, name: str) -> str:
    values, what = _rate(scene, spatial_of(scene), name)
    remark = _draw_values(panel, scene, values, f"{style.plain(what)} / {_PER_SITE}", "YlOrRd")
    return (
        f"Where it happens: {what} on each site. An event is shared among the sites that it changes{remark}"
    )


def _occupancy(panel: Axes, scene: Scene, molecule: str) -> str:
    values = _held(scene, spatial_of(scene), molecule)
    remark = _draw_values(panel, scene, values, f"occupancy by {style.plain(molecule)}", "YlGnBu")
    return f"The share of the time for which each site holds {molecule}{remark}"


def _by_site_type(panel: Axes, scene: Scene, name: str) -> str:
    types = spatial_of(scene).by_site_type
    values, what = _rate(scene, types, name)
    totals = np.nan_to_num(values.value) * types.sites
    rows = [n for n in np.argsort(-np.abs(totals), kind="stable").tolist() if totals[n]][:_MOST_TYPES]
    colour = scene.colours["observable"].get(name) or scene.colours[REACTION].get(name, style.GREY)
    panel.barh(range(len(rows)), values.value[rows], xerr=values.error[rows], color=colour, capsize=2)
    rows_of_bars(panel, [f"{style.plain(types.names[n])} ({types.sites[n]} sites)" for n in rows], 0.3)
    panel.axvline(0, color="black", linewidth=0.6)
    panel.set_xlabel(f"{style.plain(what)} / {_PER_SITE}")
    if abs(totals.sum()) > 0.1 * np.abs(totals).sum():
        beside = panel.secondary_yaxis("right")
        beside.set_yticks(range(len(rows)), [f"{round(100 * totals[n] / totals.sum())}%" for n in rows])
        beside.set_ylabel("of the whole")
    return f"By type of site and coordination: {what} on the mean site, and the share of all such sites"


def _several_types(scene: Scene) -> Mapping[str, bool]:
    """A chart of one bar is left out of the report."""
    return {
        name: is_shown and len(np.flatnonzero(np.nan_to_num(_rate(scene, types, name)[0].value))) > 1
        for types in ([scene.spatial.by_site_type] if scene.spatial else [])
        for name, is_shown in _reactions(scene).items()
    }


SITES = (
    Kind("activity", Section.SURFACE, _reactions, _activity),
    Kind("site_types", Section.SURFACE, _several_types, _by_site_type),
    Kind("occupancy", Section.SURFACE, molecules, _occupancy),
)
