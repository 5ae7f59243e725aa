"""The atoms of a slab or a particle, and where its sites rest on them."""

import json
import re
from contextlib import suppress
from itertools import product

import numpy as np

from kmcgen.common.arrays import Counts, Floats
from kmcgen.model.core import Model
from kmcgen.model.lattice import cell_of

_ATOMS_UNDER = {"top": 1, "bridge": 2, "shortbridge": 2, "longbridge": 2, "fourfold": 4}  # others have three


def atom_positions(model: Model) -> Floats | None:
    """Of one cell; None unless the lattice was made from atoms."""
    if model.graph and (drawing := dict(model.annotations).get("representation")):
        with suppress(ValueError, TypeError):
            return np.array(json.loads(drawing[drawing.index("[[") : -1]), dtype=float).reshape(-1, 3)
    return None


def substrate_of(model: Model) -> tuple[Counts, Floats] | None:
    """The same atoms, with their atomic numbers first."""
    from ase.data import atomic_numbers

    if (positions := atom_positions(model)) is None:
        return None
    symbols = re.findall(r"'(\w+)'", dict(model.annotations)["representation"].partition("[[")[0])
    numbers = [atomic_numbers[symbol] for symbol in symbols if symbol in atomic_numbers]
    return (np.array(numbers), positions) if len(numbers) == len(positions) else None


def site_kinds(model: Model) -> np.ndarray:
    """For each site of a lattice from atoms, its name without elements and coordination numbers."""
    return np.array([label.partition("_")[0] for label in model.site_labels])[cell_of(model).site_type]


def resting_positions(model: Model) -> Floats:
    """Of a cell's sites. They are drawn above their atoms, which would stretch distances over an edge."""
    from scipy.spatial import KDTree

    cell, atoms = cell_of(model), atom_positions(model)
    if atoms is None or len(atoms) < max(_ATOMS_UNDER.values()) * (not cell.is_periodic):
        return cell.positions
    shifts = np.array(list(product([-1, 0, 1] if cell.is_periodic else [0], repeat=2))) @ cell.vectors[:2]
    images = (shifts[:, None] + atoms).reshape(-1, 3)
    nearest = images[KDTree(images).query(cell.positions, max(_ATOMS_UNDER.values()))[1]]
    counts = np.array([_ATOMS_UNDER.get(kind, 3) for kind in site_kinds(model)])
    return np.asarray(nearest.cumsum(axis=1)[np.arange(len(counts)), counts - 1] / counts[:, None])
