"""A model as rate equations: each place holds a molecule with its mean chance, whatever its neighbours hold.

Interactions enter as in the Bragg-Williams theory. The energy is taken at the mean coverages, and its
gradient gives each step's reaction energy. So detailed balance holds, as it does on the lattice. A forbidden
pattern acts as spectators would: a rate is multiplied by the chance that no neighbours complete the pattern.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kmcgen.common.arrays import Counts, Floats
from kmcgen.errors import KmcgenError
from kmcgen.model.chemistry import vacancies
from kmcgen.model.core import Model, on_type
from kmcgen.model.fixed_types import covered, shares, typed_cover
from kmcgen.model.lattice import coverages, sites_of_each_coverage, species_of, spots_at
from kmcgen.model.lowering import network_of
from kmcgen.model.mixture import Mixture, Way, mixture_of
from kmcgen.model.rates import Rates
from kmcgen.model.start import molecule_in, whole_molecules
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.seeding import initial_occupants

_ROUNDING = 1e-15  # what coverages that add up to 1 may leave of the vacancies


def _reason_against(model: Model) -> str | None:
    if model.occupants > len(model.species):
        return "sites that come and go"
    if model.surface or any(types.pattern for types in model.fixed_types):
        return "an ordered surface, from a given start or a pattern of site types"
    return (
        "processes that are blocked by 'unless'" if any(process.unless for process in model.active) else None
    )


def padded(rows: Sequence[Sequence[int]], filler: int) -> Counts:
    width = max(map(len, rows), default=0)
    return np.array([(*row, *[filler] * (width - len(row))) for row in rows], dtype=int).reshape(
        len(rows), width
    )


@dataclass(frozen=True)
class RateEquations:
    """Their variables are the chances of the kinds of `Mixture`."""

    model: Model

    def __post_init__(self) -> None:
        if reason := _reason_against(self.model):
            raise KmcgenError(f"this model has no mean field, because it has {reason}; use 'sensitivity'")
        if not self.reactions:
            raise KmcgenError("no step of this model can fire, so it has no rate equations")

    @property
    def mixture(self) -> Mixture:
        return mixture_of(self.model)

    @property
    def reactions(self) -> dict[Way, float]:
        return self.mixture.ways

    @cached_property
    def changes(self) -> Counts:
        """(reaction, kind): the molecules that one event adds."""
        changes = np.zeros((len(self.reactions), len(self.mixture.kinds)), dtype=np.int64)
        for row, reaction in zip(changes, self.reactions, strict=True):
            np.add.at(row, list(reaction.arrives), 1)
            np.add.at(row, list(reaction.leaves), -1)
        return changes

    @cached_property
    def needs(self) -> Counts:
        """(reaction, factor), filled up with the number of a last kind whose chance is 1."""
        return padded([reaction.needs for reaction in self.reactions], len(self.mixture.kinds))

    @cached_property
    def felt(self) -> list[int]:
        """The kinds on whose chances a rate constant may depend."""
        if any(process.otf_rate for process in self.model.active):
            return list(range(len(self.mixture.kinds)))
        shared = (members for _, members in self.mixture.terms if len(members) > 1)
        return sorted({kind for group in (*shared, *self._blocking[0].tolist()) for kind in group} - {-1})

    @cached_property
    def _terms(self) -> tuple[Counts, Floats, Counts]:
        terms = self.mixture.terms
        members = padded([members for _, members in terms], -1)
        return np.array([energy for energy, _ in terms], dtype=int), np.array(list(terms.values())), members

    @cached_property
    def _blocking(self) -> tuple[Counts, Counts, Counts]:
        """Groups of kinds; the blocker of each; and the reaction of each blocker."""
        blockers = [(n, own) for n, reaction in enumerate(self.reactions) for own in reaction.blockers]
        groups = padded([group for _, own in blockers for group in own], -1)
        owners = np.repeat(np.arange(len(blockers)), [len(own) for _, own in blockers])
        return groups, owners, np.array([n for n, _ in blockers], dtype=int)

    @cached_property
    def _columns(self) -> tuple[Counts, Counts, Floats]:
        process, channel = np.array([reaction[:2] for reaction in self.reactions]).T
        return process, channel, np.array(list(self.reactions.values()))

    def coverages(self, chances: Floats) -> Floats:
        return np.asarray(
            chances * self.mixture.places @ self.mixture.covers / sites_of_each_coverage(self.model)
        )

    def constants(self, rates: Rates, chances: Floats) -> Floats:
        """Of each reaction: its rate in one cell, over the product of the chances that it needs."""
        network, held = network_of(self.model), np.append(chances, 1)
        (energy, copies, members), gradient = self._terms, np.zeros(len(held))
        weights = copies * network.energies(rates)[energy]
        for n, own in enumerate(members.T):
            np.add.at(gradient, own, weights * np.delete(held[members], n, axis=1).prod(axis=1))
        change = self.changes @ (gradient[:-1] / self.mixture.places)
        process, channel, instances = self._columns
        constants = instances * network.mean_rates(rates, process, channel, change, self.coverages(chances))
        groups, blocker, reaction = self._blocking
        np.multiply.at(constants, reaction, np.fmax(1 - np.bincount(blocker, held[groups].prod(axis=1)), 0))
        return np.asarray(constants)

    def _seeded(self, conditions: Conditions) -> Floats:
        """The chances that the model's seeds give, with its site types at their exact shares."""
        model, mixture = self.model, self.mixture
        bare = replace(conditions, model=replace(model, initial_coverage=(), fixed_types=()))
        surface, chances = initial_occupants(bare, None, 1, (0,)), np.zeros(len(mixture.kinds))
        held = coverages(model, surface).reshape(len(model.sites), -1)
        for types in model.fixed_types:
            empty = [model.species_names.index(on_type(types.vacancy, name)) for name in types.names]
            sites = [model.site_labels.index(site) for site in types.sites]
            held[sites] = 0
            held[np.ix_(sites, empty)] = shares(conditions.rates, types)
        chances[: held.size] = held.ravel()
        species = species_of(model, surface).ravel()
        for row in (row for rows in whole_molecules(model, conditions.size, surface) for row in rows):
            parts = zip(spots_at(model, conditions.size, row), species[row].tolist(), strict=True)
            if (kind := mixture.coverages_of(tuple(parts))) not in mixture.kinds:
                raise KmcgenError("a seed lies only so because it wraps round the lattice; use a larger size")
            chances[list(kind)] = 0
            chances[mixture.kinds[kind]] += 1 / (conditions.cells * mixture.places[mixture.kinds[kind]])
        return chances

    def start(self, conditions: Conditions) -> Floats:
        """The chances that the model's start asks for, before any rounding to whole sites."""
        model, mixture, n = self.model, self.mixture, len(self.model.species)
        chances = (vacant := self._seeded(conditions)).copy()
        for name, fraction in model.initial_coverage:
            species, labels = covered(model, name)
            named = [model.site_labels.index(site) * n + own for site in labels for own in species]
            # What each site holds without the species.
            is_typed, is_large = bool(typed_cover(model, name)), bool(molecule_in(model, name))
            free = [
                own - own % n + (vacancies(model)[own % n] if is_typed else model.initial_cell[own // n])
                for own in range(len(model.coverage_names))
            ]
            lies = {
                number: [free[own] for own in kind]
                for kind, number in mixture.kinds.items()
                if (len(kind) > 1) == is_large and not set(named).isdisjoint(kind)
            }
            added = np.zeros(len(chances))
            added[list(lies)] = [vacant[own].prod() if is_typed or is_large else 1 for own in lies.values()]
            sites = mixture.places[named] @ (vacant[[free[own] for own in named]] if is_typed else [1])
            counted = added * mixture.places @ mixture.covers[:, named].sum(axis=1)
            if fraction and sites and not counted:
                raise KmcgenError(f"no step shows how {name} would lie; let it adsorb")
            chances += (added := added * fraction * sites / (counted or 1))
            for number, own in lies.items():
                np.subtract.at(chances, own, added[number] * mixture.places[number] / mixture.places[own])
        if chances.min() < -1e-9:
            raise KmcgenError("the initial coverages need more sites than are free; lower them")
        return np.where(chances > _ROUNDING * vacant, chances, 0)
