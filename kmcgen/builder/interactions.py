"""Pairwise interaction energies, as bystanders and an `otf_rate` that keep detailed balance."""

import math
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace

from kmcgen.builder.geometry import Lattice
from kmcgen.builder.placements import up_to_translation
from kmcgen.errors import ModelError, warn
from kmcgen.model.core import Bystander, Coord, Process
from kmcgen.model.otf import BASE_RATE, counter_name


@dataclass(frozen=True)
class Interaction:
    first: tuple[str, str]  # species, site
    second: tuple[str, str]
    shell: int
    energy: str  # an expression for the energy of one pair, over kT


def _partners(lattice: Lattice, pair: Interaction, species: str, at: Coord) -> Iterator[tuple[str, Coord]]:
    for own, other in {(pair.first, pair.second), (pair.second, pair.first)}:
        if own == (species, at.site):
            yield from ((other[0], coord) for coord in lattice.shell(at, other[1], pair.shell))


def _sum(amounts: Sequence[tuple[str, float]]) -> str:
    return " ".join(f"{amount:+g}*{energy}" for energy, amount in amounts).lstrip("+")


def with_interactions(
    process: Process, lattice: Lattice, pairs: Sequence[Interaction], share: float
) -> Process:
    """Multiply the rate by exp(-share * dE/kT). With 1 - share for the reverse, dE sets the ratio."""
    before = {condition.coord: condition.species for condition in process.conditions}
    after = before | {action.coord: (action.species,) for action in process.actions}
    changed = {coord for coord in before if before[coord] != after[coord]}
    inside: Counter[str] = Counter()  # in half pairs: one between changed sites is met twice
    outside: dict[tuple[str, Coord], Counter[str]] = {}
    for sign, state in ((-1, before), (1, after)):
        for coord in sorted(changed):
            for pair, own in ((pair, own) for pair in pairs for own in state[coord]):
                for species, where in _partners(lattice, pair, own, coord):
                    if len(state[coord]) > 1 or (len(state.get(where, ())) > 1 and species in state[where]):
                        raise ModelError("an interacting species cannot be one of 'A or B'; write both")
                    if where not in state:
                        outside.setdefault((species, where), Counter())[pair.energy] += sign
                    elif state[where] == (species,):
                        inside[pair.energy] += sign if where in changed else 2 * sign

    # Bystanders that weigh the same share one counter.
    counted: dict[tuple[str, tuple[tuple[str, int], ...]], list[Coord]] = {}
    for (species, where), amounts in sorted(outside.items()):
        if weights := tuple(sorted(item for item in amounts.items() if item[1])):
            counted.setdefault((species, weights), []).append(where)
    terms = [_sum([(energy, halves / 2)]) for energy, halves in sorted(inside.items()) if halves]
    bystanders: list[Bystander] = []
    for number, (species, weights) in enumerate(sorted(counted)):
        bystanders += (Bystander(c, (species,), (f"n{number}",)) for c in counted[species, weights])
        terms.append(f"{counter_name(species, f'n{number}')}*({_sum(weights)})")
    if not terms or not share:
        return process
    change = " + ".join(f"({term})" for term in terms)
    return replace(process, bystanders=tuple(bystanders), otf_rate=f"{BASE_RATE}*exp(-{share!r}*({change}))")


def _change(process: Process, *, undone: bool) -> Hashable:
    before = {condition.coord: " or ".join(condition.species) for condition in process.conditions}
    after = before | {action.coord: action.species for action in process.actions}
    sides = [[(name, coord) for coord, name in side.items()] for side in (before, after)]
    return up_to_translation(*(reversed(sides) if undone else sides))


def check_shares(
    processes: Sequence[tuple[Process, float]], lattice: Lattice, pairs: Sequence[Interaction]
) -> None:
    """Detailed balance needs the shares of a process and of its reverse to add up to 1."""
    doers: dict[Hashable, list[tuple[Process, float]]] = {}
    for process, share in processes if pairs else ():
        doers.setdefault(_change(process, undone=False), []).append((process, share))
    for process, share in (item for items in doers.values() for item in items):
        reverses = doers.get(_change(process, undone=True), [])
        own = [item for item in reverses if item[0].step == process.step]
        if not reverses or any(math.isclose(share + other, 1) for _, other in own or reverses):
            continue
        if with_interactions(process, lattice, pairs, 1) is process:  # no energy ever changes
            continue
        if own:
            raise ModelError(
                process.source.locate(
                    f"step {process.step!r} is its own reverse, so bep={share:g} would break detailed "
                    "balance; leave bep= out, which gives each direction one half"
                )
            )
        reverse, other = reverses[0]
        warn(
            process.source.locate(
                f"step {process.step!r} has bep={share:g} and its reverse {reverse.step!r} has {other:g}; "
                "detailed balance needs them to add up to 1"
            )
        )
