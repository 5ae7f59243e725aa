"""The plan of the field kernel, which keeps a rate for each instance."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from kmcgen.common.arrays import Counts, Floats
from kmcgen.compiler.field_kernel.inputs import (
    Input,
    counter_names,
    has_constant_factor,
    otf_inputs,
    plan_inputs,
    plan_law,
)
from kmcgen.compiler.field_kernel.laws import Law
from kmcgen.compiler.field_kernel.links import Links, place_of, plan_links
from kmcgen.compiler.field_kernel.tables import change_tables, link_tables, member_tables
from kmcgen.compiler.kernel_plan import Channel
from kmcgen.compiler.tables import Integers, Table, starts, table
from kmcgen.compiler.tree_plan import TreePlan
from kmcgen.model.clusters import (
    Polynomial,
    beyond_single_sites,
    energies,
    feels_energy,
    felt_changes,
    wall_of,
)
from kmcgen.model.core import ORIGIN, Model, Offset, Process
from kmcgen.model.lattice import site_numbers
from kmcgen.model.patterns import patterns
from kmcgen.model.rates import Rates
from kmcgen.model.recount import cluster_energies
from kmcgen.model.steps import rate_law, step_of_process


@dataclass(frozen=True, eq=False)
class FieldPlan(TreePlan):
    model: Model
    members: tuple[tuple[int, ...], ...]  # the processes of each channel
    corrections: tuple[Polynomial, ...]  # of each process: what its fields miss
    links: Links

    kind = "field"

    @cached_property
    def channels(self) -> tuple[Channel, ...]:
        return tuple(Channel(step_of_process(self.model)[numbers[0]], numbers[0]) for numbers in self.members)

    @cached_property
    def examples(self) -> list[Process]:
        """One process of each channel."""
        return [self.model.active[channel.process] for channel in self.channels]

    @cached_property
    def inputs(self) -> tuple[Input, ...]:
        return plan_inputs(self.model, self.channels)

    @cached_property
    def laws(self) -> dict[int, Law]:
        return {n: plan_law(self.model, p, self.inputs) for n, p in enumerate(self.examples) if p.otf_rate}

    @cached_property
    def products(self) -> list[dict[int, int]]:
        """How often each energy goes with each product of presences, process by process."""
        return [amounts for terms in self.corrections for factors, amounts in terms.items() if factors]

    @property
    def n_inputs(self) -> int:
        return len(self.inputs)

    @property
    def n_energies(self) -> int:
        return len(energies(self.model))

    @property
    def numbering(self) -> tuple[Integers, ...]:
        return np.array([self.n_slots]), *map(np.array, self.members)

    def event_sites(self, size: tuple[int, ...]) -> list[tuple[int, Counts]]:
        model = self.model
        return [
            (n, site_numbers(model, size, own.event_spots)[None]) for n, own in enumerate(patterns(model))
        ]

    @property
    def has_barriers(self) -> bool:
        return any(process.barriers for process in self.examples)

    @property
    def has_walls(self) -> bool:
        return wall_of(self.model) is not None

    @property
    def has_blocks(self) -> bool:
        return any(pattern.unless for pattern in patterns(self.model))

    @property
    def has_larger_terms(self) -> bool:
        return any(others for row in self.links.other_terms for _, others in row)

    @property
    def most_changes(self) -> int:
        return max(1, *(len(pattern.changes) for pattern in patterns(self.model)))

    @property
    def most_counters(self) -> int:
        return max(len(counter_names(self.model, process)) for process in self.examples)

    @property
    def n_words(self) -> int:
        return -(-len(self.model.active) // self.links.word_bits)

    @cached_property
    def most_renewed(self) -> int:
        altered = max(sum(entry.mask.bit_count() for entry in row) for row in self.links.altered)
        return 2 * self.most_changes * max(map(len, self.links.users)) + altered

    @property
    def templates(self) -> dict[str, str]:
        names = ["grid", "exponential", "fields", *["otf"] * bool(self.laws), "laws"]
        names += ["rate_trees", "events", "probes", "slopes"]
        return dict(zip(names, names, strict=True))

    @cached_property
    def _numbered_tables(self) -> tuple[tuple[Offset, ...], list[Table]]:
        numbers = {ORIGIN: 0}

        def offset(cell: Offset) -> int:
            return numbers.setdefault(cell, len(numbers))

        tables = [
            *change_tables(self.model, self.most_changes, offset),
            *link_tables(self.links, offset),
            *member_tables(self.model, self.links, self.corrections, offset),
        ]
        return tuple(numbers), tables

    @property
    def offsets(self) -> tuple[Offset, ...]:
        return self._numbered_tables[0]

    def barrier_inputs(self, process: Process) -> list[int]:
        return [self.inputs.index(Input("barrier", text)) for text in process.barriers or ()]

    def read_inputs(self, process: Process) -> list[int]:
        return sorted({self.inputs.index(given) for given in otf_inputs(self.model, process).values()})

    @property
    def own_tables(self) -> list[Table]:
        channel_of = {process: n for n, numbers in enumerate(self.members) for process in numbers}
        forward, backward = zip(*(self.barrier_inputs(p) or (-1, -1) for p in self.examples), strict=True)
        reads = [self.read_inputs(process) for process in self.examples]
        return [
            table("channel_of", "each process's channel", [channel_of[n] for n in sorted(channel_of)]),
            table("first_member", "where the processes of each channel start", starts(self.members)),
            table("process_in_channel", "processes, channel by channel", list(channel_of)),
            table("probed_channel", "the channels that add to a TOF", self.probed),
            table("forward_input", "each channel's barrier; -1 if it has none", forward),
            table("backward_input", "that of its reverse", backward),
            table("has_law", "1 for a channel with an otf_rate", [bool(p.otf_rate) for p in self.examples]),
            table("first_read", "where the inputs of each otf_rate start", starts(reads)),
            table("read_input", "those inputs", [n for row in reads for n in row]),
            *self._numbered_tables[1],
        ]

    @property
    def own_code(self) -> object:
        return self.laws, self.n_inputs, self.n_energies, self.most_counters, self.has_walls

    @property
    def value_labels(self) -> list[str]:
        steps = [self.step_names[step] for step in self.slot_step]
        return [
            *steps,
            *(f"BEP share of {name}" for name in steps),
            *(given.text for given in self.inputs),
            *(f"energy among the sites of {process.name}" for process in self.model.active),
            *(f"energy of product {n}" for n in range(len(self.products))),
        ]

    def own_bytes(self, cells: int) -> int:
        return cells * (
            12 * len(self.model.active)
            + 8 * self.n_words
            + 8 * place_of(self.model, len(self.model.sites), 0)
        )

    def channel_rates(self, rates: Rates) -> Floats:
        return np.array([rates.constant(p) if has_constant_factor(p) else 1.0 for p in self.examples])

    def input_values(self, rates: Rates) -> Floats:
        others = [rates.energy(given.text, self.model.source) for given in self.inputs[self.n_energies :]]
        return np.append(cluster_energies(rates), others)

    def steepest_slopes(self, rates: Rates) -> Floats:
        """Nothing is known of an `otf_rate`, so it is taken to be proportional to each of its inputs."""
        slopes, sizes = np.zeros((self.n_inputs, len(self.channels))), np.abs(self.input_values(rates))
        for channel, (process, numbers) in enumerate(zip(self.examples, self.members, strict=True)):
            for number in numbers:
                clusters = np.zeros(self.n_inputs)
                for amounts in felt_changes(self.model)[number].values():
                    clusters[list(amounts)] += np.abs(list(amounts.values()))
                share = 1 if process.barriers else process.bep or 0
                slopes[:, channel] = np.maximum(slopes[:, channel], share * clusters)
            slopes[self.barrier_inputs(process), channel] = 1
            for read in self.read_inputs(process):
                slopes[read, channel] = 1 / (sizes[read] or 1)
        return slopes

    def feature_candidates(self, exposure: Floats) -> list[int]:
        """Site occupations, clusters, then the available instances of the busiest channels."""
        available = self.occupancy_tally(len(self.model.sites), 0)
        clusters = available + len(self.channels)
        sites = self.n_classes + np.argsort(-exposure[self.n_classes : available], kind="stable")
        busiest = available + np.argsort(-exposure[: len(self.channels)], kind="stable")
        return [*sites.tolist(), *range(clusters, clusters + self.n_energies), *busiest.tolist()]


@lru_cache(maxsize=16)
def plan_field_kernel(model: Model) -> FieldPlan:
    members: dict[Hashable, list[int]] = {}
    for number, (process, step) in enumerate(zip(model.active, step_of_process(model), strict=True)):
        members.setdefault((step, rate_law(process), process.tof_count), []).append(number)
    corrections = tuple(
        beyond_single_sites(model, pattern) if feels_energy(process) or wall_of(model) is not None else {}
        for process, pattern in zip(model.active, patterns(model), strict=True)
    )
    return FieldPlan(model, tuple(map(tuple, members.values())), corrections, plan_links(model))
