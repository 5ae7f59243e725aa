"""Figures of how the adsorbates are ordered."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize

from kmcgen.analysis.estimators.order import StructureFactor, island_sizes, structure_factor
from kmcgen.model.chemistry import molecule_names
from kmcgen.model.lattice import site_types
from kmcgen.model.names import VACANCY, molecule_label
from kmcgen.runtime.correlations import correlation_names, molecules_of
from kmcgen.runtime.spatial import Correlation
from kmcgen.study.figures import style
from kmcgen.study.figures.scene import Kind, Scene, Section
from kmcgen.study.figures.shown import MOLECULE
from kmcgen.study.figures.sites import molecules, snapshots_of, spatial_of, species_of_molecule
from kmcgen.study.figures.views import Key, is_particle

_MOST_MOLECULES = 3  # whose correlations with each other are drawn
_KNOWN = 0.3  # the largest error of a g that is worth a point
_MEETS = 0.1  # a g above which two molecules are neighbours at that distance


def _correlations(scene: Scene) -> dict[tuple[str, str], Correlation]:
    """By the labels of the two molecules."""
    model, found = scene.model, spatial_of(scene).correlation
    labels = [molecule_label(model, molecule_names(model).index(name)) for name in molecules_of(model)[0]]
    return {
        (labels[a], labels[b]): found[name]
        for name, (a, b) in correlation_names(model).items()
        if name in found
    }


def _is_known(own: Correlation) -> np.ndarray:
    return np.asarray(own.g.error < _KNOWN * np.fmax(own.g.value, 1))


def _main_correlations(scene: Scene, molecule: str) -> dict[tuple[str, str], Correlation]:
    """Among the main adsorbates; or those of one with each of them."""
    main = [name for name, is_main in molecules(scene, _MOST_MOLECULES).items() if is_main]
    return {
        pair: own
        for pair, own in _correlations(scene).items()
        if set(pair) <= {*main, molecule}
        and molecule in (*pair, "")
        and VACANCY not in pair
        and _is_known(own).any()
    }


def _correlated(scene: Scene) -> Mapping[str, bool]:
    names = ["", *molecules(scene)] if scene.spatial else []
    return {name: not name for name in names if _main_correlations(scene, name)}


def _correlation(panel: Axes, scene: Scene, molecule: str) -> str:
    key, values = [], []
    for ((a, b), own), colour in zip(
        _main_correlations(scene, molecule).items(), style.PAIR_COLOURS, strict=False
    ):
        x, g = np.array(own.distance)[_is_known(own)], own.g[_is_known(own)]
        label = f"{style.plain(a)}\N{EN DASH}{style.plain(b)}"
        panel.errorbar(x, g.value, g.error, fmt="none", color=colour, linewidth=0.8)
        key += panel.plot(x, g.value, "o-", color=colour, ms=4, linewidth=1, label=label)
        values += list(g.value)
    panel.axhline(1, color="black", linewidth=0.6, zorder=0)
    if max(values) > 20:
        panel.set_yscale("symlog", linthresh=1)
        panel.set_ylim(bottom=0)
    panel.set(xlabel="distance / Å", ylabel="pair correlation $g$")
    style.add_key(panel, key)
    return "Pair correlations. They are 1 for independent sites; a large molecule counts on each of its sites"


def _held(scene: Scene, molecule: str) -> np.ndarray:
    return np.isin(spatial_of(scene).snapshots, species_of_molecule(scene, molecule))


def _in_snapshots(scene: Scene) -> dict[str, bool]:
    """The molecules that can be neighbours, and of which a snapshot has several."""
    own = _correlations(scene) if scene.spatial else {}
    names = [
        name for name in molecules(scene) if (name, name) in own and _held(scene, name).sum(axis=1).max() > 1
    ]
    return {name: not n for n, name in enumerate(names)}


def _structure_factor(panel: Axes, scene: Scene, molecule: str) -> str:
    held, spacing = _held(scene, molecule), _correlations(scene)[molecule, molecule].distance[0]
    found, label = (
        structure_factor(scene.model, scene.conditions.size, held, spacing),
        f"$S(q)$ of {style.plain(molecule)}",
    )
    if len(found.orders[1]) == 1:
        q = found.orders[0] * np.linalg.norm(found.vectors[0])
        panel.plot(q[q > 0], found.values[q > 0, 0], color="black", linewidth=1.2)
        panel.set(xlabel="$q$ / Å$^{-1}$", ylabel=label, xlim=(0, q.max()), ylim=(0, None))
    else:
        corners = np.meshgrid(*(np.append(own, own[-1] + 1) - 0.5 for own in found.orders), indexing="ij")
        x, y = np.moveaxis(np.stack(corners, axis=-1) @ found.vectors, -1, 0)
        usual, most = np.median(found.values), max(found.values.max(), 1e-12)
        floor = max(usual / 3, 1e-4 * most)
        norm = LogNorm(floor, most) if most > 10 * usual else Normalize(0, most)
        mesh = panel.pcolormesh(
            x, y, np.fmax(found.values, norm.vmin or 0), norm=norm, cmap="magma", rasterized=True
        )
        panel.figure.colorbar(mesh, ax=panel, label=label)
        reach = _inner_radius(found)
        panel.set(
            xlabel="$q_x$ / Å$^{-1}$",
            ylabel="$q_y$ / Å$^{-1}$",
            aspect="equal",
            xlim=(-reach, reach),
            ylim=(-reach, reach),
        )
        style.resize(panel, 4.9, 6.2)
    return (
        f"The structure factor of {molecule}, from {len(held)} snapshots. Ordered layers give sharp spots, "
        "as in LEED, and islands a halo round the centre. The substrate's own spots are left out"
    )


def _inner_radius(found: StructureFactor) -> float:
    """Of the circle that the grid of waves covers."""
    edges = np.linalg.norm(np.linalg.pinv(found.vectors), axis=0)
    return float(min((own[-1] + 0.5) / length for own, length in zip(found.orders, edges, strict=True)))


def _islands(panel: Axes, scene: Scene, molecule: str) -> str:
    held, own = _held(scene, molecule), _correlations(scene)[molecule, molecule]
    distance = own.distance[int(np.argmax(own.g.value > _MEETS))]
    sizes = island_sizes(scene.model, scene.conditions.size, held, distance)
    is_wide = sizes.max() > 30
    edges = (
        np.unique(np.geomspace(1, sizes.max() + 1, 16).round()) if is_wide else np.arange(1, sizes.max() + 2)
    )
    shares = 100 * np.histogram(sizes, edges - 0.5, weights=sizes)[0] / sizes.sum()
    colour = Key.of(snapshots_of(scene), scene.colours[MOLECULE]).colours[molecule]
    panel.bar(edges[:-1] - 0.5, shares, np.diff(edges), align="edge", color=colour, edgecolor="white")
    panel.set(xlabel="size of the island / sites", ylabel=f"share of all {style.plain(molecule)} / %")
    if is_wide:
        panel.set_xscale("log")
    else:
        panel.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    return (
        f"Islands of {molecule}, from {len(held)} snapshots. Sites up to {distance:.3g} Å apart join; "
        f"the mean island has {sizes.mean():.3g} sites"
    )


def _on_a_plane(scene: Scene) -> dict[str, bool]:
    """A layer without a gap has only the spots of its substrate."""
    if scene.spatial is None or is_particle(scene.model) or scene.model.dimension > 2:
        return {}
    types = np.tile(site_types(scene.model), scene.conditions.cells)
    return {
        name: is_shown
        for name, is_shown in _in_snapshots(scene).items()
        for held in [_held(scene, name)]
        if not held[:, np.isin(types, types[held.any(axis=0)])].all()
    }


ORDER = (
    Kind("correlation", Section.SURFACE, _correlated, _correlation),
    Kind("structure_factor", Section.SURFACE, _on_a_plane, _structure_factor),
    Kind("islands", Section.SURFACE, _in_snapshots, _islands),
)
