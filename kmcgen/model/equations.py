"""Each step as a chemical equation."""

from collections import Counter
from functools import lru_cache
from typing import NamedTuple

from kmcgen.model.chemistry import GAS, gases_released, is_vacancy, tails
from kmcgen.model.conversions import conversions
from kmcgen.model.core import ELECTRONS, Model
from kmcgen.model.names import adsorbate_label, bare_name
from kmcgen.model.network import Conversion
from kmcgen.model.pairs import pairs
from kmcgen.model.steps import step_of_process, steps

Side = tuple[tuple[str, str], ...]  # each molecule, with its label on the site where it is


class Equation(NamedTuple):
    """Without vacancies and spectators. A name comes as often as its molecule."""

    reactants: tuple[str, ...]
    products: tuple[str, ...]
    counted: tuple[tuple[str, float], ...]  # towards TOFs, where the model does not name its gases
    electrons: float = 0  # that it gives off; their ions are not shown

    def __str__(self) -> str:
        sides = [Counter[str](side) for side in (self.reactants, self.products)]
        terms = [[f"{n} " * (n > 1) + name for name, n in own.items()] for own in sides]
        if count := abs(self.electrons):
            terms[self.electrons > 0].append(f"{count:g} " * (count != 1) + ELECTRONS)
        return " -> ".join(" + ".join(own) or "gas" for own in terms)


def _sides(model: Model, conversion: Conversion) -> tuple[Side, Side]:
    def side(held: list[tuple[int, int]]) -> Side:
        real = [(site, n) for site, n in held if n < len(model.species) and n not in tails(model)]
        found = [(site, n) for site, n in real if not is_vacancy(model, model.species_names[n])]
        return tuple(sorted((bare_name(model, n), adsorbate_label(model, site, n)) for site, n in found))

    # A site that may hold any of several species tells nothing of what is used up.
    return side([(site, min(held)) for site, held in conversion.gone if len(held) == 1]), side(
        conversion.brought
    )


@lru_cache(maxsize=16)
def equations(model: Model) -> dict[str, Equation]:
    """By pair, in its forward direction.

    A molecule is named with its site, unless some step treats it alike on several types of site.
    """
    ways: dict[int, set[tuple[Side, Side]]] = {}
    for conversion in conversions(model):
        ways.setdefault(step_of_process(model)[conversion.process], set()).add(_sides(model, conversion))
    roaming = {
        molecule
        for own in ways.values()
        for n in (0, 1)
        for molecule in {molecule for way in own for molecule, _ in way[n]}
        if (len(model.sites) == 1 and not model.fixed_types)
        or len({tuple(label for name, label in way[n] if name == molecule) for way in own}) > 1
    }
    found = {}
    for pair in pairs(model):
        step = steps(model)[pair.forward[0]]
        before, after = (
            [f"{name}*" if name in roaming else label for name, label in side]
            for side in min(ways.get(pair.forward[0], {((), ())}))
        )
        gases = gases_released(model).get(step.name, {})
        before += [gas + GAS for gas, n in gases.items() for _ in range(-n)]
        after += [gas + GAS for gas, n in gases.items() for _ in range(n)]
        counts = model.active[step.processes[0]].tof_count
        counted = tuple((name, n) for name, n in counts if name not in (model.observed_step, ELECTRONS))
        electrons = dict(counts).get(ELECTRONS, 0)
        found[pair.name] = Equation(tuple(before), tuple(after), () if gases else counted, electrons)
    return found
