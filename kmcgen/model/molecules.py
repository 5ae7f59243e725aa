"""Which sites of a surface belong to one molecule."""

import numpy as np

from kmcgen.common.arrays import Counts, Occupants
from kmcgen.model.chemistry import large_molecules, most_dentates
from kmcgen.model.core import Model
from kmcgen.model.lattice import moved_to
from kmcgen.model.lowering import network_of
from kmcgen.model.network import Size


def first_sites(model: Model, size: Size, occupants: Occupants) -> Counts:
    """For each site, the first site of the molecule on it. That is the site itself for a small one."""
    occupants, sites = occupants.ravel(), np.arange(occupants.size)
    if most_dentates(model) > 1:
        first = occupants // model.occupants // most_dentates(model) - 1
        return np.where(first < 0, sites, first)
    for molecule in large_molecules(model):
        for shape in network_of(model).shapes(size, molecule):
            rows = moved_to(model, size, shape.sites)
            species = np.tile(shape.species, (len(rows) // max(len(shape.sites), 1), 1))
            rows = rows[(occupants[rows] == species).all(axis=1)]
            sites[rows] = rows[:, :1]
    return sites
