"""Where each site is drawn, how large, and in what shape and colour. Pictures and movies share it."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import cycle

import numpy as np
from matplotlib.colors import is_color_like, to_hex
from scipy.spatial import KDTree

from kmcgen.analysis.transient_result import Film, TransientResult
from kmcgen.common.arrays import Counts, Floats
from kmcgen.errors import KmcgenError
from kmcgen.model.chemistry import without_type
from kmcgen.model.core import Model
from kmcgen.model.lattice import cell_of, lattice_positions, site_types, species_of
from kmcgen.model.names import VACANCY, molecule_label, molecules_of_adsorbates
from kmcgen.runtime.simulation import Simulation, trajectory_of
from kmcgen.study.figures import style

_FILL = 0.48  # of the distance to the nearest dot, so that no two overlap
_FACING = 0.55  # every direction has this cosine, or more, to one of the six views
_OBLIQUE = np.array([0.82, 0.42, 0.39])
_SIDES = {"from +z": (0, 1, 2, 1), "from +x": (1, 2, 0, 1), "from +y": (0, 2, 1, 1)}
_SIDES |= {name.replace("+", "\N{MINUS SIGN}"): (*axes[:3], -1) for name, axes in _SIDES.items()}
# Corners, the angle of the first, and the share of the radius that every second one has.
_SHAPES = (
    (24, 0, 1), (4, 45, 1), (3, 90, 1), (3, 270, 1), (4, 0, 1), (6, 0, 1), (10, 90, 0.55), (8, 0, 0.5),
    (5, 90, 1), (8, 45, 0.5), (3, 0, 1), (3, 180, 1), (12, 90, 0.6), (5, 270, 1), (6, 90, 1), (6, 90, 0.35),
    (6, 270, 0.35), (10, 270, 0.55), (16, 0, 0.7), (4, 90, 0.5), (4, 0, 0.5),
)  # fmt: skip


def film_of(source: Simulation | TransientResult) -> Film:
    if isinstance(source, TransientResult):
        if not len(source.film.times):
            raise KmcgenError("this transient has run no kMC, so it has no surface to show")
        return source.film
    if not isinstance(source, Simulation):
        raise KmcgenError(
            "only a Simulation, or the result of a transient, has a surface to show; of a series, "
            "take one of its .runs"
        )
    return Film(
        source.model, source.size, np.array([source.time]), trajectory_of(source).kernel.occupants()[None]
    )


def outline(shape: int) -> Floats:
    """(corner, xy), within a circle of radius 1. Shapes repeat where there are more types."""
    corners, first, dent = _SHAPES[shape % len(_SHAPES)]
    angles = np.radians(first) + 2 * np.pi * np.arange(corners) / corners
    return (
        np.column_stack([np.cos(angles), np.sin(angles)]) * np.where(np.arange(corners) % 2, dent, 1)[:, None]
    )


@dataclass(frozen=True)
class View:
    title: str
    axes: str  # the names of the two
    sites: Counts
    points: Floats  # (site, 2)
    radii: Floats
    basis: Floats  # (3, xyz): to the right, up, and towards the eye

    @staticmethod
    def of(title: str, axes: str, sites: Counts, points: Floats, depth: Floats, basis: Floats) -> "View":
        """Of sites on one spot, the nearest is shown."""
        order = np.argsort(-depth, kind="stable")
        shown = order[np.unique(np.round(points[order], 3), axis=0, return_index=True)[1]]
        gaps = np.nan_to_num(KDTree(points[shown]).query(points[shown], 2)[0][:, 1], posinf=1)
        title = title or "the uppermost site of each spot" * (len(shown) < len(sites))
        return View(title, axes, sites[shown], points[shown], _FILL * np.fmin(gaps, np.median(gaps)), basis)


def is_particle(model: Model) -> bool:
    widths = np.ptp(cell_of(model).positions, axis=0)
    return not cell_of(model).is_periodic and bool(widths[2] > 0.4 * widths.max())


def _side(model: Model, title: str, axes: str, basis: Floats, facing: float) -> list[View]:
    """Of a particle; none if no site faces that way."""
    positions = cell_of(model).positions
    widths, outward = np.fmax(np.ptp(positions, axis=0), 1e-9), positions - positions.mean(axis=0)
    outward /= np.fmax(np.linalg.norm(outward / widths, axis=1), 1e-9)[:, None] * widths
    seen = np.flatnonzero(outward @ basis[2] >= facing)
    turned = positions[seen] @ basis.T
    return [View.of(title, axes, seen, turned[:, :2], turned[:, 2], basis)] if len(seen) else []


def front_and_back(film: Film) -> list[View]:
    """Of a particle, from a direction that shows several facets. Any other surface has its one view."""
    if not is_particle(film.model):
        return views(film)
    towards = _OBLIQUE / np.linalg.norm(_OBLIQUE)
    right = np.cross([0, 0, 1], towards) / np.hypot(*towards[:2])
    basis = np.array([right, np.cross(towards, right), towards])
    return _side(film.model, "front", "", basis, 0) + _side(
        film.model, "back", "", basis * np.c_[[-1, 1, -1]], 0
    )


def views(film: Film) -> list[View]:
    """One from above; of a particle, six."""
    if is_particle(film.model):
        return [
            view
            for title, (a, b, towards, sign) in _SIDES.items()
            for view in _side(
                film.model,
                title,
                "xyz"[a] + "xyz"[b],
                np.eye(3)[[a, b, towards]] * np.c_[[1, 1, sign]],
                _FACING,
            )
        ]
    positions = lattice_positions(film.model, film.size)
    sites = np.arange(len(positions))
    # Layers share their spots, so those that exist most of the time come first.
    exists = (species_of(film.model, film.occupants) != film.model.null_species).mean(axis=0)
    return [View.of("", "xy", sites, positions[:, :2], positions[:, 2] + 1e6 * exists, np.eye(3))]


@dataclass(frozen=True)
class Key:
    """A colour tells the species, and a shape the site's type."""

    colours: dict[str, str]
    shapes: list[str]
    colour_of: Counts  # (frame, site); -1 where there is no site
    shape_of: Counts  # (site)

    @staticmethod
    def of(film: Film, of_adsorbates: Mapping[str, str]) -> "Key":
        """A molecule keeps the colour that its main coverage has in other figures."""
        model, held = film.model, species_of(film.model, film.occupants)
        plain = [molecule_label(model, number) for number in range(len(model.species))]
        types = [without_type(model, name)[1] for name in model.species_names]
        molecule_of, used = molecules_of_adsorbates(model), dict[str, str]()
        for label, colour in of_adsorbates.items():
            used.setdefault(molecule_of[label], colour)
        free = [colour for colour in style.SURFACE_COLOURS if colour not in used.values()]
        spare, colours = cycle(free + list(style.GAS_COLOURS)), dict[str, str]()
        # What is there comes first, so that it has the distinct colours.
        for number in np.argsort(~np.isin(np.arange(len(plain)), held), kind="stable").tolist():
            if (name := plain[number]) not in colours:
                given = model.species[number].color
                usual = given if is_color_like(given) else "white" if name == VACANCY else ""
                colours[name] = used.get(name) or to_hex(usual or next(spare))
        site, first = np.tile(site_types(model), int(np.prod(film.size))), held[0]
        found, where = np.unique(site * (len(plain) + 1) + first, return_inverse=True)
        names = [
            " ".join(filter(None, (model.site_labels[label], (*types, None)[species])))
            for label, species in (divmod(number, len(plain) + 1) for number in found.tolist())
        ]
        shapes = list(dict.fromkeys(names))
        colour_of = np.array([*(list(colours).index(name) for name in plain), -1])[held]
        return Key(colours, shapes, colour_of, np.array([shapes.index(name) for name in names])[where])
