"""A model laid out on a lattice of a given size: the places, terms and instances of one cell."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from kmcgen.common import limits
from kmcgen.common.arrays import Counts
from kmcgen.common.rows import row_keys
from kmcgen.errors import ModelError
from kmcgen.model.core import Model
from kmcgen.model.graphs.box import Box
from kmcgen.model.graphs.matching import matches_of
from kmcgen.model.graphs.places import Places, find_places
from kmcgen.model.graphs.records import DirectedStep, Graph, Molecule, Reaction, State
from kmcgen.model.graphs.terms import Terms, find_terms


@dataclass(frozen=True, eq=False)
class Instances:
    """Those of one step that have one reaction energy at zero coverage. Each row holds places."""

    process: int
    leaving: Counts
    arriving: Counts
    watching: Counts  # they must be there, and stay
    weight: Counts  # the matches that make the same event
    zero_coverage: Counts  # the matches of each cluster that it makes on an otherwise empty lattice

    @property
    def needed(self) -> Counts:
        return np.hstack([self.leaving, self.watching])

    @property
    def changed(self) -> Counts:
        return np.hstack([self.leaving, self.arriving])

    @property
    def event_places(self) -> Counts:
        """Where an event counts: on what it brings, or else on all that it needs."""
        return self.arriving if self.arriving.shape[1] else self.needed

    @property
    def signs(self) -> Counts:
        """Of the columns of `changed`."""
        return np.repeat([-1, 1], [self.leaving.shape[1], self.arriving.shape[1]])


@dataclass(frozen=True, eq=False)
class Layout:
    graph: Graph
    places: Places
    terms: Terms
    channels: tuple[Instances, ...]  # every step has at least one, though it may be empty

    @property
    def box(self) -> Box:
        return self.places.box

    @cached_property
    def process(self) -> Counts:
        """Of each channel."""
        return np.array([channel.process for channel in self.channels])

    @cached_property
    def zero_coverage(self) -> Counts:
        """(channel, cluster)."""
        return np.array([channel.zero_coverage for channel in self.channels])


def _on_empty_lattice(terms: Terms, state: State, rows: Counts) -> Any:
    """(match, cluster): the matches of clusters that the adsorbates of a state add to an empty lattice."""
    vacancy = terms.places.names[0]
    adsorbates = tuple(molecule for molecule in state if molecule.species != vacancy)
    covered = tuple(Molecule(vacancy, (site,)) for molecule in adsorbates for site in molecule.sites)
    return terms.matches_made(
        terms.places.of_state(adsorbates + covered, rows),
        np.repeat([1, -1], [len(adsorbates), len(covered)]),
        lambda found: terms.adsorbates[found % max(len(terms), 1)],
    )


def _by_reaction_energy(graph: Graph, terms: Terms, reaction: Reaction) -> Iterator[tuple[Counts, Counts]]:
    """The matches of a reaction, in groups that make the same clusters at zero coverage."""
    rows = matches_of(terms.places.box, reaction)
    if not len(rows):
        yield rows, 0 * terms.bare_matches
        return
    made = _on_empty_lattice(terms, reaction.after, rows) - _on_empty_lattice(terms, reaction.before, rows)
    # What is forbidden is left to each instance, so that it is no part of a rate constant.
    is_finite = ~np.isin(np.arange(len(graph.clusters)), graph.forbidden)
    keys = row_keys(made[:, np.setdiff1d(made.indices, graph.forbidden).astype(int)].toarray())
    for key, first in zip(*np.unique(keys, return_index=True), strict=True):
        yield rows[keys == key], made[[first]].toarray()[0] * is_finite


def _instances(places: Places, process: int, step: DirectedStep, rows: Counts, made: Counts) -> Instances:
    before, after = map(set, step.states)
    parts = (before - after, after - before, before & after)
    groups = [places.of_state(tuple(sorted(part)), rows) for part in parts]
    (leaving, arriving, watching), weight = places.box.up_to_translation(groups, len(places))
    return Instances(process, leaving, arriving, watching, weight, step.sign * made)


@lru_cache(maxsize=4)
def laid_out(graph: Graph, size: tuple[int, ...]) -> Layout:
    places = find_places(graph, Box(graph.lattice, size))
    terms, channels = find_terms(graph, places), list[Instances]()
    groups: list[tuple[Counts, Counts]] = []
    for process, step in enumerate(graph.steps):
        if step.sign > 0:
            groups = list(_by_reaction_energy(graph, terms, step.reaction))
        channels += [_instances(places, process, step, rows, made) for rows, made in groups]
        if len(channels) > limits.GRAPH_CHANNELS:
            raise ModelError(
                step.reaction.source.locate(
                    f"up to here, the steps have over {limits.GRAPH_CHANNELS} different rate constants at "
                    "zero coverage; give them site types, or use fewer steps"
                )
            )
    return Layout(graph, places, terms, tuple(channels))


@lru_cache(maxsize=8)
def layout_of(model: Model, size: tuple[int, ...]) -> Layout:
    assert model.graph is not None
    return laid_out(model.graph, size)
