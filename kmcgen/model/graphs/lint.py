"""Warnings about the patterns of a model on a graph."""

from collections.abc import Iterator

import numpy as np

from kmcgen.model.graphs.box import Box
from kmcgen.model.graphs.layout import Layout
from kmcgen.model.graphs.matching import matches
from kmcgen.model.graphs.places import fixed_molecules
from kmcgen.model.graphs.records import Graph
from kmcgen.model.graphs.structure import roomy_box
from kmcgen.model.graphs.surfaces import scaled_count
from kmcgen.model.rates import Rates

_NOWHERE = "fits nowhere on this lattice, so it {}; check its site types, links and angles"
_LONG_LINK = 3  # times the usual length
_HIGH_BARRIER = 15  # eV; stronger than any bond, and common in kJ/mol


def _wrapped(graph: Graph, box: Box) -> Iterator[str]:
    patterns = [("step", r.name, r.figure, r.before, r.source) for r in graph.reactions]
    patterns += [("cluster", c.name, c.figure, c.state, c.source) for c in graph.clusters]
    counts = [[len(matches(own, *pattern[2:])) for own in (box, roomy_box(graph))] for pattern in patterns]
    if changed := [(p, n) for p, n in zip(patterns, counts, strict=True) if n[0] != n[1]]:
        (kind, name, *_), (here, there) = changed[0]
        yield (
            f"on {box.size[0]}x{box.size[1]} cells, {len(changed)} pattern(s) wrap round the lattice, which "
            f"changes the model: {kind} {name!r} fits a cell {here} times, and {there} times on a larger one"
        )


def _angles_across_the_edge(graph: Graph) -> Iterator[str]:
    lattice, figures = (
        graph.lattice,
        [item.figure for items in (graph.clusters, graph.reactions) for item in items],
    )
    if not np.linalg.det(lattice.vectors) and any(figure.angles or figure.orientations for figure in figures):
        lengths = np.linalg.norm(np.subtract(*lattice.positions[lattice.links[:, :2].T]), axis=1)
        if len(lengths) and lengths.max() > _LONG_LINK * np.median(lengths):
            yield "some links seem to cross the lattice's edge; angles there need the box as cell_vectors"


def _seeds_at_this_size(graph: Graph, box: Box) -> Iterator[str]:
    if box.size == graph.lattice.repeat:
        return
    if graph.random_seeds:
        counts = (
            f"{seed.count} {seed.species} to {scaled_count(graph, seed, box.cells)}"
            for seed in graph.random_seeds
        )
        yield f"seed_multiple is scaled to this size, and rounded: {', '.join(counts)}"
    if graph.fixed_seeds:
        yield "seed_on_sites is not repeated at this size: its molecules stay, and their coverage changes"


def lattice_remarks(graph: Graph, size: tuple[int, ...]) -> Iterator[str]:
    """What makes the results those of another model than was probably meant. Every study says these."""
    box = Box(graph.lattice, size)
    yield from (*graph.left_out, *_wrapped(graph, box), *_angles_across_the_edge(graph))
    yield from _seeds_at_this_size(graph, box)


def _stuck_seeds(layout: Layout) -> Iterator[str]:
    graph, places = layout.graph, layout.places
    movable = np.unique(
        np.concatenate([channel.leaving.ravel() for channel in layout.channels]) % len(places)
    )
    for species, (name, dentates) in enumerate(graph.dentates):
        if dentates > 1 and species in places.species[movable]:
            held = places.at(species, fixed_molecules(graph, layout.box, name)) % len(places)
            seeds = [seed for seed in graph.fixed_seeds if seed.species == name]
            for number in np.flatnonzero(~np.isin(held, movable))[:1]:
                yield seeds[number].source.locate(f"no step fits this {name}, so it stays; check its sites")


def _odd_numbers(graph: Graph, rates: Rates) -> Iterator[str]:
    for reaction in graph.reactions:
        if graph.boltzmann and not 0 <= reaction.proximity <= 1:
            yield reaction.source.locate(f"step {reaction.name!r} has a prox_factor outside 0 to 1")
        if rates.energy(reaction.barrier, reaction.source) > _HIGH_BARRIER:
            yield reaction.source.locate(
                f"step {reaction.name!r} has a barrier above {_HIGH_BARRIER} eV; is it in eV?"
            )


def pattern_remarks(layout: Layout, rates: Rates) -> Iterator[str]:
    graph, box, terms = layout.graph, layout.box, layout.terms
    yield from (*_stuck_seeds(layout), *_odd_numbers(graph, rates))
    for number, cluster in enumerate(graph.clusters):
        subject, weights = f"cluster {cluster.name!r}", np.unique(terms.weight[terms.cluster == number])
        if not len(matches(box, cluster.figure, cluster.state, cluster.source)):
            yield cluster.source.locate(f"{subject} {_NOWHERE.format('adds no energy')}")
        elif cluster.state and not len(weights):
            yield cluster.source.locate(
                f"{subject} adds no energy: no step or seed puts its molecules on such sites"
            )
        elif (weights != cluster.multiplicity).any() and not cluster.figure.placements:
            ways = " or ".join(map(str, weights))
            shares = " or ".join(f"{weight / cluster.multiplicity:.3g}" for weight in weights)
            yield cluster.source.locate(
                f"{subject} has graph_multiplicity {cluster.multiplicity:g}, but by its symmetry it fits the "
                f"same molecules {ways} time(s), so they get {shares} times its energy, as in Zacros"
            )
    for reaction in graph.reactions:
        if not len(matches(box, reaction.figure, reaction.before, reaction.source)):
            yield reaction.source.locate(f"step {reaction.name!r} {_NOWHERE.format('never fires')}")
