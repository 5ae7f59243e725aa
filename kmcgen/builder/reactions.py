"""From a reaction between states to the rates of a step and its reverse, consistent at every T."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from kmcgen.builder.free_energies import ADSORBATE, GAS, State, identifier
from kmcgen.builder.rate_laws import adsorption, arrhenius
from kmcgen.errors import ModelError, excerpt, unknown
from kmcgen.model.core import Level, Profile
from kmcgen.model.thermochemistry import BOLTZMANN_EV

States = Mapping[tuple[str, str], State]  # by kind and name

_PLUS = re.compile(r"\+(?![^()]*\))")
_GAS = re.compile(r"(?:(\d)\s*\*?\s*)?([^@\s]+?)(?:_g|\s*\(g\))")


@dataclass(frozen=True)
class Side:
    surface: str  # as `step` takes it
    adsorbates: tuple[tuple[str, State], ...]  # each as `CO@top`
    gases: tuple[State, ...]

    @staticmethod
    def of(text: str, states: States, spectators: tuple[str, ...]) -> "Side":
        surface, adsorbates, gases = [], [], []
        for term in filter(None, map(str.strip, _PLUS.split(text))):
            if gas := _GAS.fullmatch(term):
                gases += [state_of(states, GAS, gas[2])] * int(gas[1] or 1)
            elif "@" not in term:
                raise ModelError(
                    f"{excerpt(term)} is neither whole molecules of a gas, such as 2 CO(g), nor on "
                    "a site, such as CO@top"
                )
            else:
                surface.append(term)
                species, site = (part.strip() for part in term.partition(".(")[0].split("@")[:2])
                if species not in spectators:
                    name = f"{species}@{site}"
                    adsorbates.append(
                        (name, states.get((ADSORBATE, name)) or state_of(states, ADSORBATE, species))
                    )
        return Side(" + ".join(surface), tuple(adsorbates), tuple(gases))

    @property
    def states(self) -> list[State]:
        return [*(state for _, state in self.adsorbates), *self.gases]

    @property
    def energy(self) -> str:
        """With each gas at 1 bar."""
        return f"({' + '.join(state.free_energy for state in self.states) or 0})"

    @property
    def pressures(self) -> str:
        return "".join(f"*p_{identifier(gas.name)}" for gas in self.gases)

    @property
    def levels(self) -> Iterator[Level]:
        yield from ((name, state.free_energy) for name, state in self.adsorbates)
        for gas in self.gases:
            yield f"{gas.name}(g)", f"{gas.free_energy} + {BOLTZMANN_EV}*T*log(p_{identifier(gas.name)})"


def state_of(states: States, kind: str, name: str) -> State:
    if (kind, name) not in states:
        raise ModelError(
            unknown(kind, name, [own for its_kind, own in states if its_kind == kind])
            + " Give its energy first"
        )
    return states[kind, name]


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
    impinging = adsorption(1, free.gases[0].name, area, sticking)
    rates = impinging + free.pressures, arrhenius(f"{free.energy} - {bound.energy}", impinging)
    forward, backward = rates if left.gases else rates[::-1]
    return forward, backward, Profile(step, tuple(left.levels), tuple(right.levels), "")


def imbalance(*groups: list[State]) -> str | None:
    """The atoms of each group, if they differ. Names such as A and B are no formulas."""
    from ase.formula import Formula

    try:
        atoms = [
            [Formula(re.sub(r"[-*]|@.*", "", s.name), strict=True).count() for s in group] for group in groups
        ]
    except (ValueError, KeyError):
        return None
    totals = [sum(map(Counter, group), Counter[str]()) for group in atoms]
    is_chemistry = any(sum(own.values()) > 1 for group in atoms for own in group)
    if is_chemistry and any(total != totals[0] for total in totals):
        return " against ".join(str(Formula.from_dict(total)) or "nothing" for total in totals)
    return None
