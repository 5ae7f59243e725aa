"""The network of a model on a graph."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import combinations

import numpy as np

from kmcgen.common.arrays import Counts, Floats, Occupants
from kmcgen.common.rows import row_keys
from kmcgen.model.chemistry import large_molecules, tails
from kmcgen.model.core import Model
from kmcgen.model.expression import literal
from kmcgen.model.graphs.barriers import barriers_of, thermal_energy
from kmcgen.model.graphs.box import Box
from kmcgen.model.graphs.layout import Layout, layout_of
from kmcgen.model.graphs.lint import lattice_remarks, pattern_remarks
from kmcgen.model.graphs.matching import matches_of
from kmcgen.model.graphs.records import Graph
from kmcgen.model.graphs.recount import GraphRecount
from kmcgen.model.graphs.states import reachable_on_graph
from kmcgen.model.graphs.structure import Event as Placed
from kmcgen.model.graphs.structure import placed_changes, reverse_steps, roomy_box, typings, undone
from kmcgen.model.graphs.surfaces import own_seeds
from kmcgen.model.lattice import site_types, spots_at
from kmcgen.model.laws import FORBIDDEN
from kmcgen.model.network import (
    Chain,
    Conversion,
    Event,
    Instance,
    Links,
    Molecule,
    Network,
    Seeds,
    Shape,
    Size,
    Term,
)
from kmcgen.model.rates import Rates
from kmcgen.model.steps import step_of_process, steps
from kmcgen.model.validate import rate_constants


class GraphNetwork(Network):
    headings = ("matches in a cell", "at zero coverage")

    def __init__(self, model: Model, graph: Graph) -> None:
        super().__init__(model)
        self.graph, self.is_in_ev, self.has_clusters = graph, bool(graph.boltzmann), bool(graph.clusters)
        self.interactions = {
            n: own.energy
            for n, own in enumerate(graph.clusters)
            if len(own.state) > 1 and own.energy != FORBIDDEN
        }
        self.energy_texts = {item.energy for items in (graph.gases, graph.clusters) for item in items}
        self.energy_texts |= {text for own in graph.reactions for text in (own.barrier, *(own.limits or ()))}
        self.energy_texts.discard(FORBIDDEN)
        self.sources, self.walls = [cluster.source for cluster in graph.clusters], graph.forbidden
        self.processes = tuple(
            replace(
                process,
                bep=reaction.proximity if sign > 0 else 1 - reaction.proximity,
                barriers=reaction.limits,
            )
            for process, (reaction, sign) in zip(model.active, graph.steps, strict=True)
        )

    def _conversions(self) -> Iterator[Conversion]:
        number = self.graph.species.index
        for process, step in enumerate(self.graph.steps):
            old, new = step.states
            before, after = ({site: number(name) for name, own in one for site in own} for one in (old, new))
            for names, share in typings(self.graph, step.reaction):
                need = {n: (self.model.site_labels.index(names[n]), frozenset({before[n]})) for n in before}
                changes = [(*need[n], after[n]) for n in before if before[n] != after[n]]
                heads, gone = (
                    [need[own.sites[0]] for own in old],
                    [need[m.sites[0]] for m in old if m not in new],
                )
                brought = [(need[m.sites[0]][0], number(m.species)) for m in new if m not in old]
                yield Conversion(process, share, list(need.values()), changes, heads, gone, brought)

    @cached_property
    def conversions(self) -> tuple[Conversion, ...]:  # type: ignore[override]
        return tuple(self._conversions())

    @cached_property
    def events(self) -> tuple[tuple[Event, ...], ...]:  # type: ignore[override]
        found = []
        for reaction, sign in self.graph.steps:
            ways = ((event, undone(event))[::sign] for _, event in placed_changes(reaction))
            found.append(tuple(Event(done, done, back) for done, back in ways))
        return tuple(found)

    def links(self) -> Links:
        step, links = step_of_process(self.model), Links({}, [set() for _ in steps(self.model)])
        for first, reverse in reverse_steps(self.graph):
            links.join(step[first], step[reverse], True)
        by_change: dict[Placed, list[tuple[int, Placed]]] = {}
        for number, (reaction, sign) in zip(step, self.graph.steps, strict=True):
            for own in placed_changes(reaction):
                change, event = own if sign > 0 else map(undone, own)
                by_change.setdefault(change, []).append((number, event))
        for change, doers in by_change.items():
            for a, event in doers:
                links.rivals[a] |= {b for b, _ in doers if b != a}
                for b, other in by_change.get(undone(change), ()):
                    links.join(a, b, other == undone(event))
        return links

    def changes_energy(self, process: int) -> bool:
        before, after = map(set, self.graph.steps[process].states)
        finite = (own for n, own in enumerate(self.graph.clusters) if n not in self.graph.forbidden)
        interacting = {molecule.species for cluster in finite for molecule in cluster.state}
        return any(molecule.species in interacting for molecule in before ^ after)

    def has_whole_constant(self, process: int) -> bool:
        """A process has its prefactor alone, and only the barriers of a reversible reaction cancel."""
        own = self.graph.steps[process].reaction
        return own.ratio is not None or not (self.is_in_ev or own.gases or literal(own.barrier) != 0)

    def gas_energies(self, rates: Rates) -> dict[str, float]:
        graph = self.graph
        return {g.name: rates.energy(g.energy, g.source) / thermal_energy(graph, rates) for g in graph.gases}

    def instance_counts(self, size: Size) -> list[int]:
        layout = layout_of(self.model, size)
        return list(map(int, np.bincount(layout.process, [own.weight.sum() for own in layout.channels])))

    def base_rates(self, rates: Rates, size: Size) -> dict[str, float]:
        names, layout = rate_constants(rates), layout_of(self.model, size)
        largest = np.zeros(len(names))
        np.maximum.at(largest, layout.process, barriers_of(layout, rates).constants)
        return dict(zip(names, largest.tolist(), strict=True))

    def recount(self, rates: Rates, size: Size, occupants: Occupants) -> GraphRecount:
        return GraphRecount(rates, size, occupants)

    def chain(self, rates: Rates, size: Size, start: Occupants) -> Chain:
        return reachable_on_graph(rates, size, start)

    @property
    def roomy_size(self) -> Size:
        return roomy_box(self.graph).size

    @property
    def _roomy(self) -> Layout:
        return layout_of(self.model, self.roomy_size)

    @cached_property
    def _kinds(self) -> Counts:
        """Of each place: a number for its species with the types of its sites."""
        places = self._roomy.places
        return row_keys(
            np.column_stack([places.species, site_types(self.model)[places.sites % places.box.n_sites]])
        )

    def _listed(self, rows: Counts, weights: Counts) -> Iterator[tuple[float, tuple[Molecule, ...]]]:
        """Rows of places as molecules. Where only their kinds matter, one stands for all that are like it."""
        places = self._roomy.places
        if not (self.walls or tails(self.model)):
            keys = row_keys(self._kinds[rows % len(places)])
            _, first, same = np.unique(keys, return_index=True, return_inverse=True)
            rows, weights = rows[first], np.bincount(same, weights)
        sites = places.sites_of(rows)
        spots, most = spots_at(self.model, self.roomy_size, sites.ravel()), sites.shape[-1]
        molecules = [
            tuple(
                (spot, int(places.species[place]))
                for spot in spots[n * most : n * most + places.dentates[place]]
            )
            for n, place in enumerate(rows.ravel() % len(places))
        ]
        for n, weight in enumerate(weights.tolist()):
            yield weight, tuple(molecules[n * rows.shape[1] : (n + 1) * rows.shape[1]])

    def instances(self) -> Iterator[Instance]:
        for number, channel in enumerate(self._roomy.channels):
            a, b = channel.leaving.shape[1], channel.needed.shape[1]
            rows = np.hstack([channel.needed, channel.arriving])
            for copies, own in self._listed(rows, channel.weight) if len(rows) else ():
                yield Instance(channel.process, number, copies, own[a:b], own[:a], own[b:])

    def terms(self) -> Iterator[Term]:
        terms = self._roomy.terms
        for cluster in np.unique(terms.cluster).tolist():
            weights = terms.weight[terms.cluster == cluster]
            rows = terms.members[terms.cluster[terms.owner] == cluster].reshape(len(weights), -1)
            yield from (Term(cluster, *own) for own in self._listed(rows, weights))

    def energies(self, rates: Rates) -> Floats:
        return barriers_of(self._roomy, rates).energies

    def whole_energies(self, rates: Rates) -> Floats:
        return self.energies(rates) * [cluster.multiplicity for cluster in self.graph.clusters]

    def rises(self, rates: Rates, process: Counts, channel: Counts, excess: Floats) -> Floats:
        return barriers_of(self._roomy, rates).rise(channel, excess)

    def mean_rates(
        self, rates: Rates, process: Counts, channel: Counts, change: Floats, coverages: Floats
    ) -> Floats:
        return barriers_of(self._roomy, rates).rates(channel, change)

    def shapes(self, size: Size, molecule: str) -> Iterator[Shape]:
        parts, box = large_molecules(self.model)[molecule], Box(self.graph.lattice, size)
        if not parts.tails:
            places, dentates = layout_of(self.model, size).places, dict(self.graph.dentates)[molecule]
            sites = places.sites[places.species == parts.heads[0], :dentates]
            yield Shape(sites, 0 * sites + parts.heads[0])
        for reaction in self.graph.reactions if parts.tails else ():
            for state in (reaction.before, reaction.after):
                held = {sites[0]: self.graph.species.index(species) for species, sites in state}
                heads, others = ([site for site in held if held[site] in own] for own in parts)
                # A step with two such molecules does not say whose tail is whose.
                for head in heads if others else ():
                    for own in combinations(others, len(others) // len(heads)):
                        sites = matches_of(box, reaction)[:, [head, *own]]
                        sites = box.moved(sites, box.n_sites, sites[:, :1] // box.n_sites, -1)
                        species = np.array([held[site] for site in (head, *own)])
                        yield Shape(sites, 0 * sites + species, len(heads) == 1)

    def seeds(self, size: Size) -> Iterator[Seeds]:
        return own_seeds(self.graph, Box(self.graph.lattice, size))

    def seeded_coverage(self) -> dict[str, float]:
        labels, types = self.model.site_labels, site_types(self.model)
        fixed = ((seed.species, site % len(types)) for seed in self.graph.fixed_seeds for site in seed.sites)
        sites = np.bincount(types) * np.prod(self.graph.lattice.repeat)
        found: dict[str, float] = {}
        for seed in self.graph.random_seeds:
            for wanted in seed.figure.types if seed.count else ():
                fitting = [n for n, label in enumerate(labels) if wanted in (None, label)]
                for name in (f"{seed.species}@{labels[n]}" for n in fitting):
                    found[name] = found.get(name, 0) + seed.count / sites[fitting].sum()
        return found | {name: found.get(name, 0) for name in (f"{s}@{labels[types[n]]}" for s, n in fixed)}

    def notes(self, size: Size) -> Iterator[str]:
        return lattice_remarks(self.graph, size)

    def doubts(self, rates: Rates, size: Size) -> Iterator[str]:
        return pattern_remarks(layout_of(self.model, size), rates)
