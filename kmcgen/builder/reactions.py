"""From a reaction between states to the rates of a step and its reverse, consistent at every T."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from kmcgen.builder.charges import HYDROGEN, WATER, Charges
from kmcgen.builder.free_energies import GAS, State
from kmcgen.builder.rate_laws import arrhenius, impingement
from kmcgen.errors import ModelError, excerpt, unknown
from kmcgen.model.chemistry import identifier
from kmcgen.model.core import Level, Profile
from kmcgen.model.formulas import atoms_in_name, mass_of
from kmcgen.model.thermochemistry import BOLTZMANN_EV, mass_parameter

States = Mapping[tuple[str, str], State]  # by kind and name

_PLUS = re.compile(r"\+(?![^()]*\))")
_GAS = re.compile(r"((?:(\d)\s*\*?\s*)?([^@\s]+?))(?:_g|\s*\(g\))")


@dataclass(frozen=True)
class WrittenSide:
    """One side of a reaction as the user wrote it."""

    surface: str  # as `step` takes it
    adsorbates: tuple[tuple[str, str], ...]  # each with its site
    gases: tuple[State, ...]
    charges: Charges

    @staticmethod
    def of(text: str, states: States, spectators: tuple[str, ...]) -> "WrittenSide":
        (charges, waters, text), surface, adsorbates = Charges.split_from(text), [], []
        gases = [state_of(states, GAS, WATER)] * waters if waters else []
        charges = charges._replace(hydrogen=state_of(states, GAS, HYDROGEN) if charges.protons else None)
        for term in filter(None, map(str.strip, _PLUS.split(text))):
            if gas := _GAS.fullmatch(term):
                is_one = (GAS, gas[1]) in states or (gas[3][0].isdigit() and (GAS, gas[3]) not in states)
                count, name = (1, gas[1]) if is_one else (int(gas[2] or 1), gas[3])  # 13CO is one molecule
                gases += [state_of(states, GAS, name)] * count
            elif "@" not in term:
                raise ModelError(
                    f"{excerpt(term)} is neither whole molecules of a gas, such as 2 CO(g), nor on "
                    "a site, such as CO@top, nor one of H+, OH- and e-"
                )
            else:
                surface.append(term)
                species, site = (part.strip() for part in term.partition(".(")[0].split("@")[:2])
                if species not in spectators:
                    adsorbates.append((species, site))
        return WrittenSide(" + ".join(surface), tuple(adsorbates), tuple(gases), charges)


@dataclass(frozen=True)
class Side:
    """One side of a reaction, with the energies that it has on certain sites."""

    adsorbates: tuple[tuple[str, State], ...]  # each as `CO@top`
    gases: tuple[State, ...]
    charges: Charges

    @property
    def states(self) -> list[State]:
        return [*(state for _, state in self.adsorbates), *self.gases]

    @property
    def energy(self) -> str:
        """With each gas at 1 bar."""
        parts = [*(state.free_energy for state in self.states), *(text for _, text in self.charges.levels)]
        return f"({' + '.join(parts) or 0})"

    @property
    def pressures(self) -> str:
        return "".join(f"*p_{identifier(gas.name)}" for gas in self.gases)

    @property
    def levels(self) -> Iterator[Level]:
        yield from ((name, state.free_energy) for name, state in self.adsorbates)
        for gas in self.gases:
            yield f"{gas.name}(g)", f"{gas.free_energy} + {BOLTZMANN_EV}*T*log(p_{identifier(gas.name)})"
        yield from self.charges.levels


def state_of(states: States, kind: str, name: str) -> State:
    if (kind, name) not in states:
        raise ModelError(
            unknown(kind, name, [own for its_kind, own in states if its_kind == kind])
            + " (give its energy before the reaction)"
        )
    return states[kind, name]


def transition_energy(top: State, left: Side, right: Side) -> str:
    """Its free energy. Without frequencies, CatMAP gives it half the vibrations of each end's adsorbates."""
    ends = [state for side in (left, right) for _, state in side.adsorbates if state.wavenumbers is not None]
    if not (top.follows_ends and ends):
        return top.free_energy
    return f"{top.free_energy} + ({' + '.join(f'{end.free_energy} - E_{end.key}' for end in ends)})/2"


def _mass(step: str, gas: State) -> str:
    if gas.mass is not None:
        return mass_parameter(identifier(gas.name))
    if not atoms_in_name(gas.name):
        raise ModelError(
            f"step {step!r} needs the mass of {gas.name}, whose name is no sure chemical formula; give it as "
            "gas(..., atoms=...), or name it by its formula"
        )
    return f"m_{gas.name}" if gas.name.isalnum() else repr(sum(map(mass_of, atoms_in_name(gas.name))))


def over_a_barrier(step: str, left: Side, right: Side, top: str) -> tuple[str, str, Profile]:
    """A transition state that is below either end is taken to lie on it."""
    highest = f"max({top}, {left.energy}, {right.energy})"
    forward, backward = (arrhenius(f"{highest} - {side.energy}") + side.pressures for side in (left, right))
    return forward, backward, Profile(step, tuple(left.levels), tuple(right.levels), highest)


def without_barrier(
    step: str, left: Side, right: Side, area: float | str, sticking: float | str
) -> tuple[str, str, Profile]:
    if len(left.gases) + len(right.gases) != 1:
        raise ModelError(
            f"step {step!r} is no adsorption of one gas, so give its transition_state= or its barrier="
        )
    free, bound = (left, right) if left.gases else (right, left)
    impinging = impingement(1, _mass(step, free.gases[0]), area, sticking)
    rates = impinging + free.pressures, arrhenius(f"{free.energy} - {bound.energy}", impinging)
    forward, backward = rates if left.gases else rates[::-1]
    return forward, backward, Profile(step, tuple(left.levels), tuple(right.levels), "")


def imbalance(*sides: Side) -> str | None:
    """The atoms of each side, if they differ. Names such as A and B are no formulas."""
    atoms = [[atoms_in_name(re.sub(r"[-*]", "", s.species)) for s in side.states] for side in sides]
    every = [own for group in atoms for own in group]
    totals = [Counter(atom for own in group for atom in own) for group in atoms]
    for total, side in zip(totals, sides, strict=True):
        total.update({"H": side.charges.protons} if side.charges.protons else {})
    if all(every) and any(len(own) > 1 for own in every) and any(total != totals[0] for total in totals):
        return " against ".join(
            " ".join(f"{atom}{n if n > 1 else ''}" for atom, n in total.items()) or "nothing"
            for total in totals
        )
    return None
