"""Adding interactions whose copies are listed site by site, as a fit has found them, to a finished model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from kmcgen.builder.draft import IN_EV
from kmcgen.builder.geometry import LAYER
from kmcgen.builder.merging import added_to_graph, added_to_processes
from kmcgen.builder.reopening import reopened
from kmcgen.model.core import Cluster, Condition, Coord, Model, Parameter
from kmcgen.model.graphs.records import Figure, GraphCluster, Molecule

Member = tuple[int, int, int, int]  # a species, a site of the cell, and the two steps to its cell
Copies = Sequence[tuple[Member, ...]]  # those of one cell; all have the same species in the same order


def with_listed_clusters(model: Model, terms: Mapping[str, Copies], energies: Mapping[str, float]) -> Model:
    """Each term's name becomes a parameter, with its energy in eV."""
    draft, names = reopened(model), model.species_names
    draft.parameters |= {name: Parameter(name, repr(float(energies.get(name, 0)))) for name in terms}
    if model.graph is None:
        clusters = [
            Cluster(
                tuple(
                    Condition(Coord(model.site_labels[site], LAYER, (i, j, 0)), (names[species],))
                    for species, site, i, j in copy
                ),
                name + IN_EV,
            )
            for name, copies in terms.items()
            for copy in copies
        ]
        return added_to_processes(draft, model, (), clusters)
    listed = tuple(
        GraphCluster(
            name,
            Figure(
                (None,) * len(copies[0]), placements=tuple(tuple(own[1:] for own in copy) for copy in copies)
            ),
            tuple(Molecule(names[own[0]], (n,)) for n, own in enumerate(copies[0])),
            name + IN_EV,
        )
        for name, copies in terms.items()
    )
    added = replace(model.graph, reactions=(), clusters=listed)
    return added_to_graph(draft, model, added, model.initial_coverage)
