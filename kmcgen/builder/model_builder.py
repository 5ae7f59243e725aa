"""Writing a model in Python."""

import math
import numbers
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from kmcgen.builder.arguments import caller, finite, shell_numbers, tof_weights
from kmcgen.builder.assembly import assembled
from kmcgen.builder.contacts import large_copies
from kmcgen.builder.draft import IN_EV, Draft
from kmcgen.builder.energy_builder import EnergyBuilder
from kmcgen.builder.geometry import LAYER, shell_number
from kmcgen.builder.interactions import interaction_copies
from kmcgen.builder.lattice import Lattice
from kmcgen.builder.overlaps import events_on_lattice
from kmcgen.builder.pieces import ListedLattice
from kmcgen.builder.placements import Event, copies, event_of, is_tail, with_vacancies
from kmcgen.builder.removal import remove_interactions, remove_steps
from kmcgen.builder.site_types import declared_types, untagged
from kmcgen.common.arguments import switch
from kmcgen.errors import ModelError, excerpt, unknown, warn
from kmcgen.model.chemistry import large_molecules
from kmcgen.model.core import (
    SIZE_PARAMETER,
    Cluster,
    Condition,
    Model,
    Parameter,
    Process,
    Species,
)
from kmcgen.model.expression import literal
from kmcgen.model.laws import FORBIDDEN
from kmcgen.model.rates import as_text
from kmcgen.model.shares import default_share
from kmcgen.model.shorthand import (
    Terms,
    complete_reaction,
    parse_coord,
    parse_sides,
    parse_terms,
)
from kmcgen.model.size import cell_counts, format_size

Reactions = list[tuple[Terms, Terms]]  # the two sides of each copy

_OFFSET = re.compile(r"\.\s*\(")
_PER_KT = {"eV": IN_EV, "kT": ""}


class _OwnReverseError(ModelError):
    pass


def _is_infinite(energy: float | str) -> bool:
    return energy == "inf" or (isinstance(energy, numbers.Real) and float(energy) == math.inf)


def _only_layer(_site: str) -> str:
    return LAYER


class Builder(EnergyBuilder):
    """All of `kmcgen.ModelBuilder` that reads no model file."""

    def __init__(
        self,
        name: str,
        lattice: Lattice | None = None,
        species: Sequence[str] = (),
        *,
        size: int | str | Sequence[int] | None = None,
        empty: str = "empty",
    ) -> None:
        if not isinstance(lattice, Lattice | None):
            raise ModelError("the second argument is a kmcgen.Lattice, or None for a square one")
        self._hold(Draft(name, lattice or Lattice.square(), empty, {empty: Species(empty, "#ffffff")}))
        for species_name in species.split() if isinstance(species, str) else species:
            self.species(species_name)
        if size is not None and isinstance(lattice, ListedLattice) and lattice.periodic_vectors is None:
            raise ModelError("a particle or a cut piece has its size already; leave out size=")
        if size is not None:
            cells, dimension = cell_counts(size), self._lattice.dimension
            if 1 < len(cells) < dimension or set(cells[dimension:]) - {1} or min(cells, default=0) < 1:
                raise ModelError(f"the size {format_size(cells)} does not fit this {dimension}D lattice")
            self.parameters(**{SIZE_PARAMETER: " ".join(map(str, cells))})

    def _hold(self, draft: Draft) -> None:
        self._draft, self._lattice, self._empty = draft, draft.lattice, draft.empty
        self._species, self._footprints, self._parameters = draft.species, draft.footprints, draft.parameters
        self._interacting: dict[str, frozenset[Hashable]] = {}  # the events of each energy

    def species(self, name: str, *, color: str = "", covers: Sequence[str] = ()) -> None:
        """`covers=["top", "top.(1,0)"]` makes a species that takes several sites."""
        if covers:
            sites = [covers] if isinstance(covers, str) else covers
            footprint = [parse_coord(site, _only_layer) for site in sites]
            if name in self._species_in_use() and footprint != self._footprints.get(name):
                raise ModelError(f"{name} is in use already; say what it covers before its first use")
            self._footprints[name] = footprint
        self._species[name] = Species(name, color, source=caller())

    def _species_in_use(self) -> set[str]:
        processes = [process for step in self._draft.steps for process in step]
        return {
            *(self._draft.base.species_names if self._draft.base else ()),
            *(name for process in processes for c in process.conditions for name in c.species),
            *(action.species for process in processes for action in process.actions),
            *(c.species[0] for copies in self._draft.interactions for one in copies for c in one.conditions),
            *(name.rpartition("@")[0] for name in self._draft.coverage),
        }

    def _tagged(self, terms: Terms) -> Terms:
        if base := self._draft.base:
            terms = [
                (self._empty if name == "empty" and name not in self._species else name, at)
                for name, at in terms
            ]
            for name, parts in large_molecules(base).items():
                if parts.tails and name not in self._footprints and name in dict(terms):
                    raise ModelError(
                        f"this file does not say what {name} covers; edit the script that made it"
                    )
        tagged = self._draft.typed_sites.tagged(terms) if self._draft.types else terms
        for species, _ in tagged:
            if species not in self._footprints and untagged(species) in self._footprints:
                raise ModelError(f"{species} covers several sites, so name its site and not a type")
        return tagged

    def site_types(
        self,
        site: str,
        fractions: Mapping[str, float | str] | None = None,
        *,
        host: str | None = None,
        pattern: str | Sequence[str | Sequence[str]] | None = None,
    ) -> None:
        """Give the sites of one name types that never change. Steps may then say `CO@Pd` or `CO@top`.

        `site_types("top", {"Pd": 0.1}, host="Au")` scatters them; a fraction may be a parameter.
        `site_types("top", pattern=["Pd Au", "Au Pd"])` repeats rows of cells, each along the first vector.
        """
        if self._draft.base:
            raise ModelError(
                "a finished model cannot be given site types; give them in the script that makes it"
            )
        if self._draft.steps or self._draft.interactions:
            raise ModelError("give the site types before the first step or interaction")
        types = replace(
            declared_types(self._lattice, site, self._empty, fractions, host, pattern), source=caller()
        )
        taken = {own.name for own in self._lattice.sites()} | {
            n for t in self._draft.types.values() for n in t.names
        }
        for name in types.names:
            if name in taken or not name.isidentifier() or types.names.count(name) > 1:
                raise ModelError(f"the type {excerpt(name)} needs a name of its own, of letters and digits")
        if any(set(types.sites) & set(other.sites) for other in self._draft.types.values()):
            raise ModelError(f"{site} has types already; give them all in one call")
        self._draft.types[site] = types

    def parameters(self, **values: float | str) -> None:
        """Numbers, or expressions in other parameters."""
        for name, value in values.items():
            self._parameters[name] = Parameter(name, as_text(value), source=caller())

    def step(
        self,
        name: str,
        reaction: str,
        rate: float | str,
        *,
        reverse: tuple[str, float | str] | None = None,
        tof: str | Mapping[str, float] | None = None,
        shell: int | Sequence[int] = (),
        symmetric: bool = False,
        bep: float | None = None,
        barriers: tuple[float | str, float | str] | None = None,
    ) -> None:
        """Add a step such as `CO@cus + O@cus.(0,1) -> empty@cus + empty@cus.(0,1)`.

        reverse: the name and rate of the reverse step, which counts against the TOF.
        shell: place the second of two sites on every neighbour in these shells. A term that stands
            alone on one side, and also on the other, is a spectator and stays where it is.
        symmetric: add every copy of the pattern that has the same distances.
        bep: the share of a change in interaction energy that enters the barrier; by default 0 for
            adsorption, 1 for desorption, and otherwise one half. A hop is its own reverse, so its
            share can only be one half.
        barriers: those of the step and of its reverse without interactions, in eV, which the rates
            hold already. Interactions then cannot take either below zero, as in Zacros.
        """
        if reverse is not None and (isinstance(reverse, str) or len(reverse) != 2):
            raise ModelError(f"step {name!r}: reverse= takes a name and a rate, as in ('CO_des', 1e3)")
        symmetric = switch("symmetric", symmetric)
        counts, shells = tof_weights(tof), shell_numbers(() if shell is None else shell)
        forward = self._copies(name, reaction, shells, symmetric)
        share = self._default_share(*forward[0]) if bep is None else finite("bep", bep)
        if not 0 <= share <= 1:
            warn(caller().locate(f"step {name!r} has bep={share:g}; a share lies between 0 and 1"))
        backward = [(right, left) for left, right in forward]
        if reverse is not None:
            self._refuse_own_reverse(name, forward, backward)
        clamp = None if barriers is None else self._clamp(name, barriers)
        self._add(name, forward, rate, counts, share, clamp)
        if share != self._default_share(*forward[0]):
            self._draft.with_own_share |= {name, reverse[0] if reverse else name}
        if reverse is not None:
            self._draft.reverses.append((name, reverse[0]))
            negated = {key: -weight for key, weight in counts.items()}
            self._add(reverse[0], backward, reverse[1], negated, 1 - share, clamp and (clamp[1], clamp[0]))

    def _copies(self, step: str, reaction: str, shells: list[int], symmetric: bool) -> Reactions:
        left, right = parse_sides(reaction, _only_layer)
        is_large = any(len(self._footprints.get(name, ())) > 1 for name, _ in left + right)
        has_offsets = bool(_OFFSET.search(reaction))
        if between_large := bool(shells) and is_large and not has_offsets:
            sides = self._tagged(left), self._tagged(right)
            if found := large_copies(self._lattice, sides, self._footprints, self._empty, shells):
                return found
        left, right = map(self._tagged, with_vacancies(left, right, self._empty) if shells else (left, right))
        if not self._lattice.has_offsets:
            if shells and (has_offsets or is_large):
                raise ModelError(
                    f"step {step!r}: on a lattice from atoms, shell= cannot place these sites; give their "
                    "offsets, with symmetric=True in its place"
                )
            if not shells and not symmetric and (is_large or len({at for _, at in left + right}) > 1):
                raise ModelError(
                    f"step {step!r} has several sites, and a lattice from atoms has no directions; give "
                    "shell=, or offsets with symmetric=True"
                )
            symmetric = not shells
        found = copies(
            self._lattice, (left, right), self._footprints, shells, symmetric=symmetric or between_large
        )
        # A neighbour that a large molecule covers itself is none. If all are such, that is refused later.
        return [
            own for own in found if all(len({at for _, at in side}) == len(side) for side in own)
        ] or found

    def _processes(self, step: str, reactions: Reactions) -> list[Process]:
        """One for each distinct event, as yet without a rate."""
        distinct: dict[Event, Process] = {}
        for left, right in reactions:
            process = Process(step, "", *complete_reaction(left, right, self._empty), source=caller())
            distinct.setdefault(event_of(process), process)
        return list(distinct.values())

    def _refuse_own_reverse(self, step: str, *directions: Reactions) -> None:
        """An event that a step and its reverse both hold would run twice."""
        there, back = (events_on_lattice(self._draft, self._processes(step, own)) for own in directions)
        if there and there == back:
            raise _OwnReverseError(
                f"the copies of step {step!r} hold its reverse already; leave out reverse="
            )
        if there & back:
            raise ModelError(
                f"the two site names of step {step!r} share some sites, and between those it is its own "
                "reverse, so it would run twice; give one step between like sites, and one between unlike"
            )

    def _step_with_reverse(self, name: str, reaction: str, rates: tuple[str, str], **options: Any) -> None:
        try:
            self.step(name, reaction, rates[0], reverse=(f"{name}_rev", rates[1]), **options)
        except _OwnReverseError:
            self.step(name, reaction, rates[0], **options)

    def _clamp(self, step: str, barriers: tuple[float | str, float | str]) -> tuple[str, str]:
        if not isinstance(barriers, tuple | list | np.ndarray) or len(barriers) != 2:
            raise ModelError(f"step {step!r}: barriers= takes two energies, as in (0.8, 1.1)")
        if any((literal(as_text(barrier)) or 0) < 0 for barrier in barriers):
            raise ModelError(f"step {step!r}: a barrier cannot be negative; give 0 for a step that has none")
        own = self._energy(barriers[0], ["clamp", step], "eV")
        return own, own if barriers[0] == barriers[1] else self._energy(
            barriers[1], ["clamp", step, "back"], "eV"
        )

    def _default_share(self, left: Terms, right: Terms) -> float:
        sides = ((left, right), (right, left))
        leaving, arriving = ([untagged(term[0]) for term in one if term not in other] for one, other in sides)
        return default_share(leaving, arriving, self._empty)

    def _add(
        self,
        step: str,
        reactions: Reactions,
        rate: float | str,
        counts: Mapping[str, float],
        share: float,
        barriers: tuple[str, str] | None,
    ) -> None:
        tof_count = tuple(sorted((key, float(weight)) for key, weight in counts.items()))
        for species, _ in (term for left, right in reactions for term in left + right):
            if is_tail(species, self._footprints):
                self._species.setdefault(species, Species(species))
        self._draft.steps.append(
            [
                replace(one, rate=as_text(rate), tof_count=tof_count, step=step, bep=share, barriers=barriers)
                for one in self._processes(step, reactions)
            ]
        )

    def _energy(self, energy: float | str, words: list[str], unit: str) -> str:
        """Over kT. Every energy is a parameter, so that it has a sensitivity."""
        if unit not in _PER_KT:
            raise ModelError(unknown("unit", unit, _PER_KT))
        name = as_text(energy)
        if not name.isidentifier():
            name = re.sub(r"\W", "_", "_".join(words))
            while name in self._parameters:
                name += "_"
            self.parameters(**{name: energy})
        return name + _PER_KT[unit]

    def interaction(
        self, pair: str, energy: float | str, *, shell: int | None = None, unit: str = "eV"
    ) -> None:
        """Give every copy of a pattern an energy, once; positive repels.

        A pair such as `CO@top + O@top` is in the first shell, unless `shell` or an offset names
        another. A larger pattern has offsets, as in `O@fcc + O@fcc.(1,0) + O@fcc.(2,0)`. The unit is
        "eV", which needs a parameter T, or "kT". The rates given to `step` are those without any
        interaction. `math.inf` forbids the pattern: no event makes it, and no start holds it.
        """
        terms = parse_terms(pair, _only_layer)
        if len(terms) < 2:
            raise ModelError(f"the interaction {excerpt(pair)} needs two terms, as in 'CO@top + O@top'")
        words = ["eps", *(word for species, coord in terms for word in (species, coord.site))]
        terms, written = self._tagged(terms), bool(_OFFSET.search(pair))
        for species, coord in terms:
            self._lattice.position(coord)
            if not self._draft.knows(untagged(species)):
                raise ModelError(unknown("species", untagged(species), self._species))
        if len(terms) == 2 and not (written and any(species in self._footprints for species, _ in terms)):
            shell = self._shell_of_pair(pair, terms, shell)
            words.append(str(shell))
            shell = None if written and terms[0][1] != terms[1][1] else shell
        elif shell is not None:
            raise ModelError(f"the offsets of {excerpt(pair)} say where its sites are; leave out shell=")
        placed = interaction_copies(self._lattice, terms, self._footprints, shell)
        over_kt = FORBIDDEN if _is_infinite(energy) and unit in _PER_KT else self._energy(energy, words, unit)
        clusters = [
            Cluster(
                tuple(Condition(coord, (species,)) for species, coord in sorted(copy, key=lambda t: t[1])),
                over_kt,
                source=caller(),
            )
            for copy in placed
        ]
        events = frozenset(events_on_lattice(self._draft, clusters))
        if over_kt != FORBIDDEN and any(events & own for own in self._interacting.values()):
            warn(caller().locate(f"{excerpt(pair)} has an energy already; the two add up"))
        self._interacting[over_kt] = events | self._interacting.get(over_kt, frozenset())
        self._draft.interactions.append(clusters)

    def _shell_of_pair(self, pair: str, terms: Terms, shell: int | None) -> int:
        (_, centre), (_, other) = terms
        stated = [] if shell is None else shell_numbers(shell)
        if shell is not None and len(stated) != 1:
            raise ModelError("an interaction has one shell; give each shell its own line")
        if centre.offset != other.offset or (centre != other and _OFFSET.search(pair)):
            stated.append(shell_number(self._lattice, centre, other))
        if len(set(stated)) > 1:
            raise ModelError(
                f"the offsets of {excerpt(pair)} are shell {stated[1]}, not shell={shell}; keep one"
            )
        number = stated[0] if stated else 1
        self._lattice.shell(centre, other.site, number)
        return number

    def initial_coverage(self, coverage: Mapping[str, float]) -> None:
        """Start with species scattered at random, as in `{"CO@top": 0.5}`."""
        self._draft.coverage |= {
            name: finite(f"the coverage of {name}", fraction) for name, fraction in coverage.items()
        }

    def remove_steps(self, pattern: str) -> None:
        """Take out a step, or all that match a pattern such as `hop_*`, each with its reverse."""
        remove_steps(self._draft, pattern)

    def remove_interactions(self, pattern: str) -> None:
        """Take out interactions, by the parameters that are their energies or by their names in Zacros."""
        remove_interactions(self._draft, pattern)
        left = {own.energy for copies in self._draft.interactions for own in copies}
        self._interacting = {energy: own for energy, own in self._interacting.items() if energy in left}

    def build(self) -> Model:
        return assembled(self._draft)
