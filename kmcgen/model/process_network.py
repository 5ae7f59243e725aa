"""The network of a model that is written out as processes on a periodic cell."""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import product

import numpy as np

from kmcgen.common import limits
from kmcgen.common.arrays import Counts, Floats, Occupants
from kmcgen.errors import KmcgenError
from kmcgen.model.chemistry import large_molecules, tail_name, tails, without_type
from kmcgen.model.clusters import Member, energies, energy_change, terms, wall_of
from kmcgen.model.core import Model
from kmcgen.model.lattice import site_numbers
from kmcgen.model.laws import FORBIDDEN, slowed_by
from kmcgen.model.network import Chain, Conversion, Event, Instance, Links, Network, Shape, Size, Term
from kmcgen.model.patterns import add, negate, patterns
from kmcgen.model.rates import Rates
from kmcgen.model.recount import Recount, cluster_energies, process_rise
from kmcgen.model.reverses import change_with_spectators, process_links
from kmcgen.model.states import reachable_chain
from kmcgen.model.validate import rate_constants


class ProcessNetwork(Network):
    headings = ("processes", "rate constant")

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.processes, self.has_clusters = model.active, bool(model.clusters)
        first = {cluster.energy: cluster.source for cluster in reversed(model.clusters)}
        self.sources, self.energy_texts = [first[text] for text in energies(model)], set(first) - {FORBIDDEN}
        self.interactions = {n: text for n, text in enumerate(energies(model)) if text != FORBIDDEN}
        self.walls = [number for number, text in enumerate(energies(model)) if text == FORBIDDEN]
        self.energy_texts |= {text for process in model.active for text in process.barriers or ()}

    @cached_property
    def conversions(self) -> tuple[Conversion, ...]:  # type: ignore[override]
        found, of_tails = [], tails(self.model)
        for number, pattern in enumerate(patterns(self.model)):
            needs = [(spot.site, allowed) for spot, allowed in pattern.requires]
            changes = [(spot.site, pattern.before(spot), new) for spot, new in pattern.changes]
            heads = [(site, allowed) for site, allowed in needs if not allowed <= of_tails]
            gone, brought = [own[:2] for own in changes], [(site, new) for site, _, new in changes]
            found.append(Conversion(number, 1.0, needs, changes, heads, gone, brought))
        return tuple(found)

    @cached_property
    def events(self) -> tuple[tuple[Event, ...], ...]:  # type: ignore[override]
        null = self.model.null_species
        return tuple(
            (Event(own, *(change_with_spectators(own, null, undone=back) for back in (False, True))),)
            for own in (pattern.centred_on_change() for pattern in patterns(self.model))
        )

    def links(self) -> Links:
        return process_links(self.model)

    def changes_energy(self, process: int) -> bool:
        change = energy_change(self.model, patterns(self.model)[process])
        return any(wall_of(self.model) not in own for own in change.values())

    def instance_counts(self, size: Size) -> list[int]:
        return [1] * len(self.processes)

    def base_rates(self, rates: Rates, size: Size) -> dict[str, float]:
        return rate_constants(rates)

    def recount(self, rates: Rates, size: Size, occupants: Occupants) -> Recount:
        return Recount(rates, size, occupants)

    def chain(self, rates: Rates, size: Size, start: Occupants) -> Chain:
        return reachable_chain(rates, size, start)

    def instances(self) -> Iterator[Instance]:
        for process, pattern in enumerate(patterns(self.model)):
            changes = dict(pattern.changes)
            options = dict.fromkeys(changes, range(len(self.model.species))) | dict(pattern.requires)
            if math.prod(map(len, options.values())) > limits.PROCESSES:
                raise KmcgenError(
                    f"process {self.processes[process].name!r} has too many alternatives for rate equations"
                )
            for chosen in product(*options.values()):
                held = list(zip(options, chosen, strict=True))
                stays, leaves = (
                    tuple((own,) for own in held if (own[0] in changes) == goes) for goes in (0, 1)
                )
                yield Instance(process, 0, 1, stays, leaves, tuple((own,) for own in pattern.changes))

    def terms(self) -> Iterator[Term]:
        return (Term(own.energy, 1, tuple((one,) for one in own.members)) for own in terms(self.model))

    def energies(self, rates: Rates) -> Floats:
        return cluster_energies(rates)

    def rises(self, rates: Rates, process: Counts, channel: Counts, excess: Floats) -> Floats:
        return np.array(
            [process_rise(rates, self.processes[n], e) for n, e in zip(process, excess, strict=True)]
        )

    def mean_rates(
        self, rates: Rates, process: Counts, channel: Counts, change: Floats, coverages: Floats
    ) -> Floats:
        held, constants = coverages.reshape(len(self.model.sites), -1), []
        for own, pattern in zip(self.processes, patterns(self.model), strict=True):
            means = {name: float(sum(held[s.site, n] for s, n in fed)) for name, fed in pattern.counters}
            constants.append(rates.rate(own, means))
        rises = np.fmax(self.rises(rates, process, channel, change), -300) if self.has_clusters else 0
        return slowed_by(np.array(constants)[process], rises)

    @cached_property
    def roomy_size(self) -> Size:
        spots = [spot for pattern in patterns(self.model) for spot in pattern.spots]
        return (4 * int(np.abs([spot.offset for spot in spots]).max()) + 1,) * self.model.dimension

    def shapes(self, size: Size, molecule: str) -> Iterator[Shape]:
        """A model does not list them, so they are read from its processes."""
        model, shapes = self.model, dict[tuple[Member, ...], None]()
        for pattern in patterns(model):
            before = {spot: min(allowed) for spot, allowed in pattern.requires if len(allowed) == 1}
            for held in (before, before | dict(pattern.changes)):
                heads, others = (
                    [spot for spot in sorted(held) if held[spot] in own]
                    for own in large_molecules(model)[molecule]
                )
                for head in heads:
                    back, site = negate(head.offset), model.sites[head.site].name
                    own = [
                        tail
                        for tail in others
                        if len(heads) == 1
                        or without_type(model, model.species_names[held[tail]])[0]
                        == tail_name(molecule, site, add(tail.offset, back))
                    ]
                    if own:
                        shapes[tuple((spot.moved(back), held[spot]) for spot in (head, *own))] = None
        for shape in shapes:
            spots, species = zip(*shape, strict=True)
            yield Shape(site_numbers(model, size, spots)[None], np.array([species]))
