"""The part of the builder that makes steps from energies."""

import re
from abc import ABC, abstractmethod
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from kmcgen.builder.arguments import caller, finite, tof_weights, transfer_coefficient
from kmcgen.builder.charges import HYDROGEN, Charges, electrons_taken_up
from kmcgen.builder.draft import Draft
from kmcgen.builder.free_energies import (
    ADSORBATE,
    GAS,
    TRANSITION_STATE,
    Frequencies,
    State,
    gas_state,
    surface_state,
    table_state,
)
from kmcgen.builder.pieces import ListedLattice
from kmcgen.builder.placements import ANY
from kmcgen.builder.reaction_variants import Variant, variants
from kmcgen.builder.reactions import (
    WrittenSide,
    imbalance,
    over_a_barrier,
    transition_energy,
    without_barrier,
)
from kmcgen.builder.site_energies import SiteEnergies
from kmcgen.common.safe_writing import PathLike
from kmcgen.errors import ModelError, Source, excerpt, unknown, warn
from kmcgen.model.chemistry import identifier
from kmcgen.model.core import ELECTRONS, POTENTIAL, Parameter, Process, Profile, Species
from kmcgen.model.expression import literal
from kmcgen.model.rates import as_text
from kmcgen.tables.energy_table import EnergyTable


class EnergyBuilder(ABC):
    _draft: Draft

    @abstractmethod
    def _step_with_reverse(
        self, name: str, reaction: str, rates: tuple[str, str], **options: Any
    ) -> None: ...

    def _declare(self, state: State) -> None:
        draft, where = self._draft, state.source.locate("")
        if other := next((other for other in draft.states.values() if other.key == state.key), None):
            if other in draft.assumed:
                raise ModelError(
                    f"{where}a reaction with H+ has taken {state.name} as 0; give it before that"
                )
            if not (other.fault or state.fault):
                raise ModelError(
                    f"{where}the {state.kind} {state.name} would share E_{state.key} with the {other.kind} "
                    f"{other.name}; keep one, or rename it"
                )
            unusable = state if state.fault else other
            draft.rows_left_out.append(f"{unusable.label} of line {unusable.source.line}")
            if unusable is state:
                return
            del draft.states[other.kind, other.name]
        energies = SiteEnergies(replace(draft, states=draft.states | {(state.kind, state.name): state}))
        for (kind, species, place), found in draft.looked_up.items():
            if species == state.species and energies.at(kind, species, place) != found:
                raise ModelError(
                    f"{where}a reaction has {species} on {place} already; give the energy of {state.name} "
                    "before that"
                )
        draft.states[state.kind, state.name] = state
        if draft.steps:  # no type is to come
            self._check_sites()

    def _check_sites(self) -> None:
        names = self._site_names
        for key, state in self._draft.states.items():
            if state.kind == ADSORBATE and state.site and state.site not in names:
                del self._draft.states[key]
                raise ModelError(state.source.locate(unknown("site", state.site, names)))

    def gas(
        self,
        name: str,
        energy: float | str,
        frequencies: Frequencies = None,
        *,
        atoms: Any = None,
        symmetry: int | None = None,
        spin: float | None = None,
    ) -> None:
        """With frequencies in 1/cm it is an ideal gas; without, `energy` is its free energy at 1 bar, in eV.

        Common gases need no `atoms`, `symmetry` number or `spin`, nor do D2 or 13CO. The mass is that of
        `atoms`, or else that of the name. The pressure is the parameter `p_<name>`.
        """
        self._declare(gas_state(name, energy, frequencies, (atoms, symmetry, spin), caller()))

    def adsorbate(self, name: str, energy: float | str, frequencies: Frequencies = None) -> None:
        """In eV, and with harmonic frequencies in 1/cm. `CO@fcc` has that energy on fcc sites alone."""
        self._declare(surface_state(ADSORBATE, name, energy, frequencies, caller()))

    def transition_state(self, name: str, energy: float | str, frequencies: Frequencies = None) -> None:
        """Its energy has the same zero as those of the gases and adsorbates."""
        self._declare(surface_state(TRANSITION_STATE, name, energy, frequencies, caller()))

    def energies(self, path: PathLike, *, surface: str | None = None, facet: str | None = None) -> None:
        """Gases, adsorbates and transition states from a CSV file, or from a table of CatMAP's."""
        table = EnergyTable.read(Path(path), surface, facet)
        if table.may_name_types(self._site_names) and not self._draft.steps:
            self._draft.waiting_tables.append(table)
        else:
            self._declare_rows(table)

    def _declare_rows(self, table: EnergyTable) -> None:
        entries, left_out = table.entries(self._site_names)
        self._draft.rows_left_out += left_out
        for entry in entries:
            self._declare(table_state(entry))

    @property
    def _site_names(self) -> list[str]:
        draft = self._draft
        return [
            *(site.name for site in draft.lattice.sites()),
            *(n for t in draft.types.values() for n in t.names),
        ]

    def _set(self, name: str, value: str, source: Source) -> None:
        """A parameter that the user has set stays."""
        if value != name:
            own = self._draft.parameters.setdefault(name, Parameter(name, value, source=source))
            if own.value != value:
                warn(source.locate(f"{name} is set to {own.value}, which is used in place of {value}"))

    def _cell_area(self) -> float:
        lattice = self._draft.lattice
        if isinstance(lattice, ListedLattice) or lattice.dimension != 2:
            raise ModelError(
                "on this lattice, an adsorption without a barrier needs the area= of a site, in square Å"
            )
        return round(float(np.linalg.norm(np.cross(*lattice.cell[:2]))), 6)

    def reaction(
        self,
        name: str,
        reaction: str,
        *,
        transition_state: str | None = None,
        barrier: float | str | None = None,
        area: float | str | None = None,
        sticking: float | str | None = None,
        transfer: float | None = None,
        **options: Any,
    ) -> None:
        """Add a step and its reverse, `<name>_rev`, from energies, as in `CO@top + O@top -> CO2(g)`.

        It has a `transition_state`; or a free-energy `barrier` in eV. Or else it is an adsorption, onto
        `area` square Å (by default the unit cell) with a `sticking` coefficient. It takes `tof`, `shell`,
        `symmetric` and `bep` as `step` does. Where its sites have different energies, it makes a step for
        each, such as `<name>_Pd`.

        On an electrode it may have `H+`, `OH-` and `e-`, as in `H+ + e- -> H@top`. The potential is the
        parameter `U`, in V against the RHE. `barrier` is then that at the step's own equilibrium potential,
        and a transition state has its energy at 0 V. The share `transfer` (0.5) of the potential's effect on
        the reaction energy enters the forward barrier.
        """
        draft, arrows = self._draft, reaction.replace("<->", "->").replace("\N{RIGHTWARDS ARROW}", "->")
        texts = re.sub(r"\b(e|OH)->", r"\1- ->", arrows).split("->")
        if len(texts) != 2:
            raise ModelError(f"the reaction {excerpt(reaction)} needs exactly one arrow, '->'")
        if (transition_state is not None) + (barrier is not None) + ((area, sticking) != (None, None)) > 1:
            raise ModelError(f"step {name!r}: give a transition_state, or a barrier, or area and sticking")
        if odd := set(options) - {"tof", "shell", "symmetric", "bep"}:
            raise ModelError(f"step {name!r}: reaction() takes no {min(odd)}=")
        if barrier is not None and (literal(as_text(barrier)) or 0) < 0:
            raise ModelError(f"step {name!r}: a barrier cannot be negative; give 0 for a step that has none")
        if sticking is not None and not 0 <= (literal(as_text(sticking)) or 0) <= 1:
            raise ModelError(f"step {name!r}: sticking is a share of the molecules that arrive, from 0 to 1")
        while draft.waiting_tables:
            self._declare_rows(draft.waiting_tables.pop(0))
        self._check_sites()
        has_barrier = barrier is not None or transition_state is not None
        taken, transfer = self._electrode_step(name, texts, transfer, options, has_barrier=has_barrier)
        left, right = (WrittenSide.of(text, draft.states, (draft.empty, ANY)) for text in texts)
        for hydrogen in filter(None, (left.charges.hydrogen, right.charges.hydrogen)):
            self._use(hydrogen)
        copies = self._copies_without_rates(name, left, right, options)
        found = variants(draft, name, (left, right), transition_state, copies)
        for variant in found:
            for state in (*variant.left.states, *variant.right.states, *filter(None, [variant.top])):
                self._use(state)
        if atoms := imbalance(found[0].left, found[0].right):
            warn(caller().locate(f"step {name!r} does not keep its atoms: {atoms}"))
        if barrier is not None:
            self._set(own_barrier := f"Ea_{identifier(name)}", as_text(barrier), caller())
        for variant in found:
            ends = variant.name, variant.left, variant.right
            if barrier is not None:
                start = variant.left.energy
                if len(copies) == 1 and len(found) > 1:  # both ways of a hop must cross one transition state
                    start = f"max({start}, {variant.right.energy})"
                if taken:
                    start = f"{1 - transfer}*{variant.left.energy} + {transfer}*{variant.right.energy}"
                self._add_variant(variant, *over_a_barrier(*ends, f"{start} + {own_barrier}"))
            elif variant.top:
                top = transition_energy(variant.top, *ends[1:])
                if electrons := left.charges.electrons - transfer * taken:
                    top += f" - {electrons}*{POTENTIAL}"
                self._add_variant(variant, *over_a_barrier(*ends, top))
            else:
                site = self._cell_area() if area is None else area
                self._add_variant(variant, *without_barrier(*ends, site, 1 if sticking is None else sticking))

    def _electrode_step(
        self,
        name: str,
        sides: list[str],
        transfer: float | None,
        options: dict[str, Any],
        *,
        has_barrier: bool,
    ) -> tuple[int, float]:
        """The electrons that it takes up, and its transfer coefficient. `options` come to count them."""
        draft, charges = self._draft, [Charges.split_from(text)[0] for text in sides]
        if not (taken := electrons_taken_up(name, *charges)) and transfer is not None:
            raise ModelError(f"step {name!r} moves no electron, so it has no transfer=")
        if any(own.protons for own in charges) and (GAS, HYDROGEN) not in draft.states:
            self.gas(HYDROGEN, 0)
            draft.assumed.add(draft.states[GAS, HYDROGEN])
        if any(own.electrons for own in charges):
            draft.needs_potential.append(caller().locate(f"step {name!r}"))
        if not taken:
            return 0, 0
        if not has_barrier:
            raise ModelError(f"step {name!r} moves electrons, so give its barrier= or its transition_state=")
        share = transfer_coefficient(0.5 if transfer is None else transfer)
        counts = tof_weights(options.get("tof"))
        if ELECTRONS in counts:
            raise ModelError(f"step {name!r} counts its electrons by itself; leave {ELECTRONS} out of tof=")
        options["tof"] = counts | {ELECTRONS: -taken}
        # Neighbours shift the reaction energy as the potential does.
        options["bep"] = share if options.get("bep") is None else options["bep"]
        return taken, share

    def electrons(self, steps: str, count: float, *, transfer: float | None = None) -> None:
        """Say how many electrons a step takes up, or all steps that match a pattern. Its reverse gives them
        back.

        That gives the current. With a `transfer` coefficient, the rates that the steps have are taken as
        those at 0 V, and follow the parameter `U` by the Butler-Volmer law.
        """
        if transfer is not None:
            self._draft.needs_potential.append(caller().locate(f"step {steps!r}"))
        share = None if transfer is None else transfer_coefficient(transfer)
        self._draft.electrons.append((steps, finite("the number of electrons", count), share))

    def _copies_without_rates(
        self, name: str, left: WrittenSide, right: WrittenSide, options: dict[str, Any]
    ) -> list[list[Process]]:
        """Those of the step and, unless it is its own, of its reverse. The draft does not keep them."""
        draft, earlier = self._draft, len(self._draft.steps)
        for species, _ in left.adsorbates + right.adsorbates:
            draft.species.setdefault(species, Species(species, source=caller()))
        self._step_with_reverse(name, f"{left.surface} -> {right.surface}", ("0", "0"), **options)
        copies = draft.steps[earlier:]
        del draft.steps[earlier:]
        return copies

    def _use(self, state: State) -> None:
        """Only what a step names becomes a parameter."""
        if state.fault:
            raise ModelError(state.fault)
        if state not in self._draft.used:
            self._draft.used.add(state)
            for parameter, value in state.parameters.items():
                self._set(parameter, value, state.source)

    def _add_variant(self, variant: Variant, forward: str, backward: str, profile: Profile) -> None:
        names = variant.name, f"{variant.name}_rev"
        for name, rate, copies in zip(names, (forward, backward), variant.copies, strict=True):
            if copies:
                self._draft.steps.append([replace(copy, name=name, step=name, rate=rate) for copy in copies])
        self._draft.profiles.append(profile)
        self._draft.reverses.append(names)
