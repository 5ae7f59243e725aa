"""The area of a model's cell."""

from contextlib import suppress

import numpy as np

from kmcgen.common.arrays import Floats
from kmcgen.model.core import Model
from kmcgen.model.lattice import cell_of
from kmcgen.model.substrate import atom_positions

_SHORTEST_PERIOD = 2.0  # Å; no crystal has a shorter one, so such a cell is in other units


def _area_between(a: Floats, b: Floats) -> float | None:
    is_in_angstrom = min(np.linalg.norm(a), np.linalg.norm(b)) >= _SHORTEST_PERIOD
    return float(np.linalg.norm(np.cross(a, b))) if is_in_angstrom else None


def _area_of_piece(positions: Floats) -> float | None:
    """From like sites, one in each cell. They are numbered along the second vector first."""
    offsets = positions - positions[0]
    if len(offsets) < 4 or np.ptp(offsets[:, 2]) > 1e-3:
        return None
    is_aside = np.linalg.norm(np.cross(offsets, offsets[1]), axis=1) > 1e-2
    cell = _area_between(offsets[is_aside][0], offsets[1]) if is_aside.any() else None
    return cell and cell * len(positions)


def _area_of_particle(atoms: Floats) -> float | None:
    """No more molecules strike a body than its convex hull. That is taken round the atoms' outsides."""
    from scipy.spatial import ConvexHull, KDTree, QhullError

    with suppress(ValueError, IndexError, QhullError):
        radius = np.median(KDTree(atoms).query(atoms, 2)[0][:, 1]) / 2
        directions = np.random.default_rng(0).normal(size=(500, 3))
        ball = radius * directions / np.linalg.norm(directions, axis=1, keepdims=True)
        return float(ConvexHull((atoms[ConvexHull(atoms).vertices, None] + ball).reshape(-1, 3)).area)
    return None


def cell_area(model: Model) -> float | None:
    """In square Å; for a cut piece or a particle, that of the whole. None where the model does not tell."""
    cell = cell_of(model)
    if cell.is_periodic:
        return _area_between(*cell.vectors[:2]) if model.dimension == 2 else None
    if (atoms := atom_positions(model)) is not None:
        return _area_of_particle(atoms)
    return _area_of_piece(cell.positions[cell.site_type == 0]) if cell.is_from_geometry else None
