"""The chemistry of any model: its molecules, its gases, and the run that its author had in mind."""

import re
from collections import Counter
from functools import lru_cache
from typing import NamedTuple

from kmcgen.model.core import TAIL, Model, Offset, on_type, split_type
from kmcgen.model.graphs.records import Gas

_TAIL_NAME = re.compile(rf"(.+){TAIL}.+(_m?\d+){{3}}")
GAS = "(g)"


def without_type(model: Model, species: str) -> tuple[str, str | None]:
    """The plain species, and the type of its site."""
    return split_type(model.fixed_types, species)


@lru_cache(maxsize=16)
def vacancies(model: Model) -> tuple[int, ...]:
    """For each occupant: what its site holds without it."""
    vacancy = {name: on_type(own.vacancy, name) for own in model.fixed_types for name in own.names}
    kinds = (without_type(model, name)[1] or "" for name in (*model.species_names, ""))
    return tuple(model.species_names.index(vacancy.get(kind, model.default_species)) for kind in kinds)


def dentates(model: Model) -> tuple[int, ...]:
    """For each species: how many sites hold it while one molecule is there."""
    return tuple(n for _, n in model.graph.dentates) if model.graph else (1,) * len(model.species)


def most_dentates(model: Model) -> int:
    return max(dentates(model), default=1)


def tail_name(species: str, head_site: str, way: Offset) -> str:
    """The species of a tail that lies `way` from its head."""
    return f"{species}{TAIL}{head_site}_" + "_".join(str(n).replace("-", "m") for n in way)


class Parts(NamedTuple):
    """The species that make up a molecule of several sites, on every type of site.

    The builder puts a head on its first site, and tails on the others. In a Zacros model, all hold the head.
    """

    heads: list[int]
    tails: list[int]


@lru_cache(maxsize=16)
def large_molecules(model: Model) -> dict[str, Parts]:
    plain = [without_type(model, name)[0] for name in model.species_names]
    found = {plain[number]: Parts([number], []) for number, n in enumerate(dentates(model)) if n > 1}
    for number, name in enumerate(plain):
        if (match := _TAIL_NAME.fullmatch(name)) and match[1] in plain:
            heads = [n for n, other in enumerate(plain) if other == match[1]]
            found.setdefault(match[1], Parts(heads, [])).tails.append(number)
    return found


def tails(model: Model) -> set[int]:
    return {tail for parts in large_molecules(model).values() for tail in parts.tails}


@lru_cache(maxsize=16)
def molecule_names(model: Model) -> tuple[str, ...]:
    """For each species: the molecule that it is, or is a tail of, without the type of its site."""
    names = [without_type(model, name)[0] for name in model.species_names]
    for name, parts in large_molecules(model).items():
        for tail in parts.tails:
            names[tail] = name
    return tuple(names)


def is_vacancy(model: Model, species: str) -> bool:
    number = model.species_names.index(species)
    return vacancies(model)[number] == number


def identifier(name: str) -> str:
    return re.sub(r"\W", "_", name)


def counts_every_gas(model: Model) -> bool:
    """Whether the net rate of each gas is a TOF, unasked, as in a Zacros model."""
    return bool(model.graph and model.graph.gases)


@lru_cache(maxsize=16)
def gases_released(model: Model) -> dict[str, dict[str, int]]:
    """By step: the molecules that it gives off, and with a minus those that it takes up.

    Only a Zacros model and the steps that were made from energies say so.
    """
    found: dict[str, dict[str, int]] = {}
    for profile in model.profiles:
        before, after = (Counter(name for name, _ in side) for side in (profile.before, profile.after))
        made = {n.removesuffix(GAS): after[n] - before[n] for n in before | after if n.endswith(GAS)}
        found |= {profile.step: made, f"{profile.step}_rev": {gas: -n for gas, n in made.items()}}
    for reaction, sign in model.graph.steps if model.graph else ():
        if reaction.gases:
            found[reaction.step_names[sign < 0]] = {gas: sign * n for gas, n in reaction.gases}
    return found


@lru_cache(maxsize=16)
def gases(model: Model) -> dict[str, Gas]:
    """Those that the model names. The energy of one from the builder is in the rates already."""
    named = (gas for own in gases_released(model).values() for gas in own)
    listed = {gas.name: gas for gas in model.graph.gases} if model.graph else {}
    return listed | {name: Gas(name, "0", f"p_{identifier(name)}") for name in named if name not in listed}


class Protocol(NamedTuple):
    """How the model's author has run it."""

    heating_rate: float = 0.0  # K/s, from the parameter T
    is_stiff: bool = False  # with its fast steps slowed
    duration: float | None = None  # in seconds


def protocol(model: Model) -> Protocol:
    graph = model.graph
    return Protocol(graph.heating_rate, graph.is_stiff, graph.duration) if graph else Protocol()
