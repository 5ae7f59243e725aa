"""Warnings about the patterns of a model on a graph."""

from collections.abc import Iterator

import numpy as np

from kmcgen.model.graphs.layout import Layout
from kmcgen.model.graphs.matching import matches

_NOWHERE = "fits nowhere on this lattice, so it {}; check its site types, links and angles"


def pattern_remarks(layout: Layout) -> Iterator[str]:
    graph, box, terms = layout.graph, layout.box, layout.terms
    for number, cluster in enumerate(graph.clusters):
        subject, weights = f"cluster {cluster.name!r}", np.unique(terms.weight[terms.cluster == number])
        if not len(matches(box, cluster.figure, cluster.state, cluster.source)):
            yield cluster.source.locate(f"{subject} {_NOWHERE.format('adds no energy')}")
        elif cluster.state and not len(weights):
            yield cluster.source.locate(
                f"{subject} adds no energy: no step or seed puts its molecules on such sites"
            )
        elif (weights != cluster.multiplicity).any():
            ways = " or ".join(map(str, weights))
            shares = " or ".join(f"{weight / cluster.multiplicity:.3g}" for weight in weights)
            yield cluster.source.locate(
                f"{subject} has graph_multiplicity {cluster.multiplicity:g}, but by its symmetry it fits the "
                f"same molecules {ways} time(s), so they get {shares} times its energy, as in Zacros"
            )
    for reaction in graph.reactions:
        if not len(matches(box, reaction.figure, reaction.before, reaction.source)):
            yield reaction.source.locate(f"step {reaction.name!r} {_NOWHERE.format('never fires')}")
