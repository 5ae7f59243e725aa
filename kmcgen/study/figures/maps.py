"""Maps over two swept parameters."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm, Normalize, SymLogNorm
from matplotlib.lines import Line2D

from kmcgen.model.names import adsorbate_labels
from kmcgen.study.figures import style
from kmcgen.study.figures.differences import difference
from kmcgen.study.figures.scene import Kind, Scene, Section, has, only_if
from kmcgen.study.figures.shown import ADSORBED, CONTROL, MOLECULE, REACTION
from kmcgen.study.storage.dataset import FAILED, PENDING, finished

_POISONED = "#dcdcdc"
_BARE = 0.01  # a coverage
_TRACE = 1e-3  # of the largest TOF of a point
_MOST_MAPS = 4  # of one kind, in a report


def _edges(values: np.ndarray) -> np.ndarray:
    onto_axis = style.parameter_scale(values).get_transform()
    centres = onto_axis.transform(values)
    return onto_axis.inverted().transform([centres[0], *(centres[1:] + centres[:-1]) / 2, centres[-1]])


def _cells(panel: Axes, scene: Scene, values: np.ndarray, **look: Any) -> Any:
    x, y = (scene.plane[name].values for name in scene.varied[:2])
    return panel.pcolormesh(_edges(x), _edges(y), np.ma.masked_invalid(values).T, **look)


def _marks(panel: Axes, scene: Scene, planes: Sequence[xr.Dataset] = (), **more: np.ndarray) -> list[Line2D]:
    """The axes, and a mark on each point that is not a plain result. Returns their key."""
    planes, names = planes or [scene.plane], scene.varied[:2]
    x, y = (scene.plane[name].values for name in names)
    style.resize(panel, 5)
    style.label_parameter_axis(panel, "x", scene.label(names[0]), x)
    style.label_parameter_axis(panel, "y", scene.label(names[1]), y)
    panel.spines[:].set_visible(True)
    verdicts = np.array([plane["verdict"].values for plane in planes])
    is_noisy = [finished(own) & ~own["converged"].values & ~style.is_poisoned(own) for own in planes]
    others = [finished(scene.cut(own, 2)) for own in scene.states[1:2]]
    key, size = [], np.clip(60 / max(len(x), len(y)), 2, 5.5)
    for label, where, marker, colour, face in (
        ("not converged", np.any(is_noisy, axis=0), "o", "black", "white"),
        ("poisoned", (verdicts == "poisoned").any(axis=0), style.marker_of("poisoned"), "black", "black"),
        ("failed", (verdicts == FAILED).any(axis=0), "x", "#cc0000", "none"),
        ("not run yet", (verdicts == PENDING).any(axis=0), "+", style.GREY, "none"),
        *(("has another state", own, "X", "white", "black") for own in others),
        *((name.replace("_", " "), own, "_", "black", "none") for name, own in more.items()),
    ):
        i, j = np.nonzero(where)
        if len(i):
            look: dict[str, Any] = {
                "marker": marker,
                "mec": colour,
                "mfc": face,
                "ms": size * (1.5 if marker in "Xx_" else 1),
                "mew": 2 if marker == "_" else 1,
            }
            key += panel.plot(x[i], y[j], linestyle="", clip_on=False, zorder=3, label=label, **look)
    return key


def _shade_poisoned(panel: Axes, scene: Scene) -> None:
    if (is_poisoned := style.is_poisoned(scene.plane)).any():
        _cells(panel, scene, np.where(is_poisoned, 0, np.nan), cmap=ListedColormap([_POISONED]))


def _heat_map(
    panel: Axes, scene: Scene, values: np.ndarray, label: str, usual: Normalize | None = None
) -> None:
    """Logarithmic where the values span decades. `usual` is the scale otherwise."""
    norm, ends = usual or Normalize(), "neither"
    if usual is None and style.spans_decades(values):
        lowest = max(np.nanmin(values[values > 0]), style.DECADES * np.nanmax(values))
        ends = "min" if np.nanmin(values) < lowest else ends
        norm, values = LogNorm(lowest, np.nanmax(values)), np.maximum(values, lowest / 2)
    panel.figure.colorbar(_cells(panel, scene, values, norm=norm), ax=panel, label=label, extend=ends)
    style.add_key(panel, _marks(panel, scene), is_above=True)


def _leaders(panel: Axes, scene: Scene, sizes: xr.DataArray, none: str, **more: np.ndarray) -> None:
    """Each point in the colour of its largest size. One without any stays white."""
    dim = str(sizes.dims[-1])
    names, colours, values = sizes[dim].values.tolist(), scene.colours[dim], sizes.fillna(0).values
    leader = np.where(values.max(axis=-1) > 0, values.argmax(axis=-1), np.nan)
    found = [names[int(n)] for n in np.unique(leader[np.isfinite(leader)])]
    fills = ListedColormap([colours.get(name, style.GREY) for name in names])
    _cells(panel, scene, leader, cmap=fills, vmin=-0.5, vmax=len(names) - 0.5)
    key = [
        style.key_entry(style.plain(name), colour, "s") for name, colour in colours.items() if name in found
    ]
    key += [style.key_entry("another", style.GREY, "s")] * bool(set(found) - set(colours))
    has_none = (
        np.isnan(leader) & finished(scene.plane) & ~(style.is_poisoned(scene.plane) & (dim == REACTION))
    )
    key += [style.key_entry(none, style.GREY, "s", hollow=True)] * bool(has_none.any())
    style.add_key(panel, key + _marks(panel, scene, (), **more))


def _control_map(panel: Axes, scene: Scene, _: str) -> str:
    plane = scene.plane
    _shade_poisoned(panel, scene)
    drc = plane[CONTROL].where(style.significant(plane, CONTROL) > 0, 0)
    is_in_the_way = (-drc.min(REACTION) > drc.max(REACTION)).values
    _leaders(panel, scene, abs(drc), "none stands out", negative_DRC=is_in_the_way)
    return f"The step with the most control over the TOF of {scene.tof}"


def _active(plane: xr.Dataset, variable: str, name: str) -> np.ndarray:
    return np.where(style.is_poisoned(plane), np.nan, plane[variable].sel(observable=name).values)


def _products(scene: Scene) -> dict[str, bool]:
    """Any TOF; the report has those that are more than a trace somewhere."""
    tofs = scene.plane["tof"]
    made = (tofs.where(style.significant(scene.plane, "tof") > 0) / abs(tofs).max("observable")).clip(min=0)
    sizes = style.largest(made, "observable")
    names = dict.fromkeys([scene.tof, *style.ranked(sizes)] if scene.tof else [])
    return {name: not n or (n < _MOST_MAPS and sizes.loc[name] > _TRACE) for n, name in enumerate(names)}


def _tof_map(panel: Axes, scene: Scene, name: str) -> str:
    tof = _active(scene.plane, "tof", name)
    is_used = bool(np.all(np.nan_to_num(tof) <= 0) and np.any(tof < 0))
    _shade_poisoned(panel, scene)
    what = style.plain(name) + " used" * is_used
    _heat_map(panel, scene, -tof if is_used else tof, style.rate_label(f"TOF of {what}", scene.per))
    return f"The turnover frequency of {name}"


def _selectivities(scene: Scene) -> dict[str, bool]:
    if not has(scene.plane, "selectivity"):
        return {}
    sizes, products = style.largest(scene.plane["selectivity"], "observable"), _products(scene)
    names = [name for name in products if sizes.loc[name] > 0]
    # Of two products, one map says all.
    return {name: products[name] and (len(names) > 2 or not n) for n, name in enumerate(names)}


def _selectivity_map(panel: Axes, scene: Scene, name: str) -> str:
    _shade_poisoned(panel, scene)
    shares = _active(scene.plane, "selectivity", name)
    scale = (
        None if np.nanmax(shares) < 0.1 or np.nanmin(shares) < 0 or np.nanmax(shares) > 1 else Normalize(0, 1)
    )
    _heat_map(panel, scene, shares, f"selectivity to {style.plain(name)}", scale)
    return f"The share of {name} among {', '.join(scene.conditions.products) or 'all products'}"


def _on_sites(scene: Scene) -> dict[str, list[str]]:
    """The adsorbates of each type of site."""
    found: dict[str, dict[str, None]] = {}
    for name, label in adsorbate_labels(scene.model).items():
        found.setdefault(name.rpartition("@")[2], {})[label] = None
    return {site: list(labels) for site, labels in found.items()}


def _covered(scene: Scene) -> dict[str, bool]:
    """Each type of site, and each adsorbate."""
    sizes = style.largest(scene.plane[ADSORBED], MOLECULE)
    by_site = {site: float(sizes.loc[labels].sum()) for site, labels in _on_sites(scene).items()}
    sites = sorted((site for site in by_site if by_site[site]), key=lambda site: -by_site[site])
    return {site: n < _MOST_MAPS for n, site in enumerate(sites)} | dict.fromkeys(style.ranked(sizes), False)


def _coverage_map(panel: Axes, scene: Scene, name: str) -> str:
    held = scene.plane[ADSORBED].sel({MOLECULE: _on_sites(scene).get(name, [name])}).values.sum(axis=-1)
    what = f"{name} sites" if name in _on_sites(scene) else name
    _heat_map(
        panel,
        scene,
        held,
        f"coverage of {style.plain(what)}",
        Normalize(0, 1) if np.nanmax(held) > 0.1 else None,
    )
    return f"The coverage of {what}"


def _adsorbate_subjects(scene: Scene) -> Mapping[str, bool]:
    """A report leaves out the types of site that only ever hold one."""
    sizes, held = style.largest(scene.plane[ADSORBED], MOLECULE), _on_sites(scene)
    sites = {
        site: is_shown and int((sizes.loc[held[site]] > 0).sum()) > 1
        for site, is_shown in _covered(scene).items()
        if site in held
    }
    return sites if len(sites) > 1 else {"": any(sites.values())} if sites else {}


def _adsorbate_map(panel: Axes, scene: Scene, site: str) -> str:
    held = scene.plane[ADSORBED].sel({MOLECULE: _on_sites(scene)[site]} if site else {})
    _leaders(panel, scene, held.where(held >= _BARE), f"each under {_BARE:.0%}")
    return "The dominant adsorbate" + f" on {site} sites" * bool(site)


def _difference_map(panel: Axes, scene: Scene, name: str) -> str:
    planes, change, error = difference(scene, name, 2)
    sizes = np.abs(change[np.abs(change) > 2 * error])
    most = max(np.nanmax(np.abs(change), initial=0), 1e-300)
    norm = Normalize(-most, most)
    if style.spans_decades(sizes):
        norm = SymLogNorm(10 ** np.ceil(np.log10(max(sizes.min(), 1e-4 * most))), vmin=-most, vmax=most)
    label = style.rate_label(f"difference in the TOF of {style.plain(name)}", scene.per)
    panel.figure.colorbar(_cells(panel, scene, change, norm=norm, cmap="RdBu_r"), ax=panel, label=label)
    style.add_key(
        panel, _marks(panel, scene, planes, within_two_errors=np.abs(change) <= 2 * error), is_above=True
    )
    return f"The TOF of {name}, less that in the other file; marks are for either file"


MAPS = (
    Kind("tof_map", Section.FINDING, _products, _tof_map, 2),
    Kind("selectivity_map", Section.FINDING, _selectivities, _selectivity_map, 2),
    Kind("control_map", Section.FINDING, only_if(lambda scene: has(scene.plane, CONTROL)), _control_map, 2),
    Kind(
        "difference_map",
        Section.FINDING,
        lambda s: {} if s.minus is None else _products(s),
        _difference_map,
        2,
    ),
    Kind("coverage_map", Section.SURFACE, _covered, _coverage_map, 2),
    Kind("adsorbate_map", Section.SURFACE, _adsorbate_subjects, _adsorbate_map, 2),
)
