"""The steps and clusters of any model, as all that lies above `model` knows them.

A model is written as processes on a periodic cell, or as patterns on a graph. `lowering.py` tells the two
apart, once. Everything else asks a `Network`, so that no rule can hold for one form and forget the other.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from kmcgen.common.arrays import Counts, Floats, Occupants
from kmcgen.errors import NOWHERE, Source
from kmcgen.model.clusters import Member
from kmcgen.model.core import Model, Process
from kmcgen.model.rates import Rates

Size = tuple[int, ...]  # cells in each direction
Environment = tuple[int, tuple[tuple[str, int], ...]]  # a process, and what its rate depends on
Need = tuple[int, frozenset[int]]  # one of `model.sites`, and the species of which it must hold one
# A vacancy or an adsorbate: its sites, each with its species. A head and its tails are still apart.
Molecule = tuple[Member, ...]


class Conversion(NamedTuple):
    """What a process turns into what. It has one of these for each set of site types that it fits."""

    process: int
    share: float  # of the process's instances
    needs: list[Need]
    changes: list[tuple[int, frozenset[int], int]]  # a site, what it may hold before, and what it gets
    molecules: list[Need]  # the needs, with only the first site of each molecule
    gone: list[Need]  # the first sites of all that it takes away
    brought: list[tuple[int, int]]  # and of all that it brings, each with its species


class Event(NamedTuple):
    """Keys that are equal for events which differ only by whole cells."""

    whole: Hashable  # with all that it looks at
    done: Hashable  # its change and its spectators
    undone: Hashable  # the `done` of its exact reverse


class Links(NamedTuple):
    """Steps that undo each other (True: with equal spectators), and each step's rivals.

    Rivals make one change in one environment, as desorption and an Eley-Rideal reaction do.
    """

    reverses: dict[tuple[int, int], bool]
    rivals: list[set[int]]

    def join(self, a: int, b: int, is_exact: bool) -> None:
        link = (min(a, b), max(a, b))
        self.reverses[link] = self.reverses.get(link, False) or is_exact


class Instance(NamedTuple):
    """One way in which a process lies in a cell of a large lattice."""

    process: int
    channel: int  # tells apart the rate constants of one process
    copies: float  # in one cell, of this and of like instances that are not listed
    stays: tuple[Molecule, ...]
    leaves: tuple[Molecule, ...]
    arrives: tuple[Molecule, ...]


class Term(NamedTuple):
    """The same for a cluster."""

    energy: int  # which of `Network.energies` it has
    copies: float
    members: tuple[Molecule, ...]


class Shape(NamedTuple):
    """Places for molecules: each row has the sites of one, and the species that they then hold."""

    sites: Counts
    species: Counts
    is_sure: bool = True  # False for a guess of which tail belongs to which head


class Seeds(NamedTuple):
    """So many molecules of the start, on rows of the whole lattice."""

    name: str
    wanted: int
    places: Shape
    remedy: str  # for when they find no room
    source: Source = NOWHERE
    is_random: bool = True  # or else they take the first rows that are free


@dataclass(frozen=True)
class Chain:
    """The states of a tiny lattice, and a transition for each instance that can fire."""

    occupants: Counts  # (state, cell, site): species
    source: Counts
    target: Counts
    kind: Counts
    kinds: list[Environment]
    rates: Floats  # of each kind
    event_sites: np.ndarray  # (transition, byte): a bit for each site of its source on which it counts


class TooManyStatesError(Exception):
    pass


class Recount(Protocol):
    """The energy and the rates of one surface, counted afresh. No kernel has any part in it."""

    def energy(self) -> float | None:
        """In eV; None without clusters, or without a temperature."""

    def counts(self, cells: Counts) -> Floats:
        """For each of `Network.energies`: how often it counts, among the clusters of these cells."""

    def energies(self) -> Floats:
        """Those energies in eV. It takes a temperature."""

    def step_rates(self) -> Floats:
        """Of the whole lattice, in 1/s."""


class Network(ABC):
    headings: tuple[str, str]  # what the model's author calls `instance_counts` and `base_rates`
    is_in_ev = False  # whether its energies and barriers are; if not, they are over kT
    energy_texts: set[str]  # the expressions of all those that are no part of a process's rate
    has_clusters: bool
    sources: list[Source]  # of each of `energies`
    interactions: dict[int, str]  # those of `energies` that are between molecules, with their expressions
    walls: list[int]  # those of `energies` that forbid their patterns
    processes: tuple[Process, ...]  # `model.active`, each with its share of the interactions
    conversions: tuple[Conversion, ...]
    events: tuple[tuple[Event, ...], ...]  # of each process in one cell; none for a pattern of Zacros

    def __init__(self, model: Model) -> None:
        self.model = model

    @abstractmethod
    def links(self) -> Links: ...

    @abstractmethod
    def changes_energy(self, process: int) -> bool:
        """Whether it can make or break a cluster."""

    def has_whole_constant(self, process: int) -> bool:
        """Whether its rate holds all of its rate constant that does not cancel round a cycle."""
        return True

    def gas_energies(self, rates: Rates) -> dict[str, float]:
        """Over kT, where the rates of the processes do not hold them."""
        return {}

    @abstractmethod
    def instance_counts(self, size: Size) -> list[int]:
        """Of each process, in one cell."""

    @abstractmethod
    def base_rates(self, rates: Rates, size: Size) -> dict[str, float]:
        """The rate constant of each process at zero coverage; of several, the largest."""

    @abstractmethod
    def recount(self, rates: Rates, size: Size, occupants: Occupants) -> Recount: ...

    @abstractmethod
    def chain(self, rates: Rates, size: Size, start: Occupants) -> Chain:
        """All that can be reached from a surface, folded by translation."""

    @abstractmethod
    def instances(self) -> Iterator[Instance]:
        """All of them, where the model has tails or forbidden patterns."""

    @abstractmethod
    def terms(self) -> Iterator[Term]:
        """Likewise."""

    @abstractmethod
    def energies(self, rates: Rates) -> Floats:
        """Over kT."""

    def whole_energies(self, rates: Rates) -> Floats:
        """Of each pattern once, where `terms` finds it in several orders."""
        return self.energies(rates)

    @abstractmethod
    def rises(self, rates: Rates, process: Counts, channel: Counts, excess: Floats) -> Floats:
        """Of the barriers of instances whose neighbours add so much to their change of energy."""

    @abstractmethod
    def mean_rates(
        self, rates: Rates, process: Counts, channel: Counts, change: Floats, coverages: Floats
    ) -> Floats:
        """Of instances on a mixed surface, whose energy they change by so much."""

    @property
    @abstractmethod
    def roomy_size(self) -> Size:
        """No pattern reaches halfway round a lattice of this size."""

    @abstractmethod
    def shapes(self, size: Size, molecule: str) -> Iterator[Shape]:
        """How a large molecule may lie, with its first site in cell 0."""

    def seeds(self, size: Size) -> Iterable[Seeds]:
        """What the model lays at the start, besides its coverages."""
        return ()

    def seeded_coverage(self) -> dict[str, float]:
        """Roughly, for the seeds that fall at random; and 0 for the others."""
        return {}

    def notes(self, size: Size) -> Iterable[str]:
        """What makes the results those of another model than was probably meant. Every study says these."""
        return ()

    def doubts(self, rates: Rates, size: Size) -> Iterable[str]:
        """What `check` says of patterns that the model searches for."""
        return ()
