"""kmos turns names into Fortran, which is blind to letter case, so its files may spell one name two ways."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, TypeVar

from kmcgen.errors import Source, warn
from kmcgen.model.core import Action, Bystander, Condition, Model, Process
from kmcgen.model.otf import BASE_RATE, counter_name

Term = TypeVar("Term", Condition, Action, Bystander)


class _Speller:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.said: set[tuple[str, str]] = set()

    def declared(self, kind: str, name: str, known: Iterable[str], source: Source) -> str:
        """The one known name that differs in case at most; else the name, for validation to judge."""
        alike = {other for other in known if other.lower() == name.lower()}
        if len(alike) != 1 or name in alike:
            return name
        (meant,) = alike
        if (kind, name) not in self.said:
            self.said.add((kind, name))
            warn(source.locate(f"{kind} {name!r} is read as {meant!r}, which differs only in letter case"))
        return meant

    def species(self, name: str, source: Source) -> str:
        return self.declared("species", name, self.model.species_names, source)

    def term(self, term: Term) -> Term:
        model, source = self.model, term.source
        layer = self.declared("layer", term.coord.layer, (layer.name for layer in model.layers), source)
        site = self.declared(
            "site", term.coord.site, (s.name for s in model.sites if s.layer == layer), source
        )
        species: Any = term.species
        if isinstance(species, str):
            species = self.species(species, source)
        else:
            species = tuple(self.species(name, source) for name in species)
        if (layer, site, species) == (term.coord.layer, term.coord.site, term.species):
            return term
        return replace(term, coord=replace(term.coord, site=site, layer=layer), species=species)

    def process(self, process: Process) -> Process:
        bystanders = tuple(map(self.term, process.bystanders))
        known = {
            BASE_RATE,
            *(counter_name(s, flag) for b in bystanders for s in b.species for flag in b.flags),
        }
        parameters = {parameter.name for parameter in self.model.parameters}

        def respelt(word: re.Match[str]) -> str:
            source = process.otf_source or process.source
            return word[0] if word[0] in parameters else self.declared("the name", word[0], known, source)

        return replace(
            process,
            conditions=tuple(map(self.term, process.conditions)),
            actions=tuple(map(self.term, process.actions)),
            bystanders=bystanders,
            otf_rate=process.otf_rate and re.sub(r"\w+", respelt, process.otf_rate),
        )


def in_declared_case(model: Model) -> Model:
    speller = _Speller(model)
    return replace(
        model,
        default_species=speller.species(model.default_species, model.source),
        sites=tuple(
            replace(
                site,
                default_species=site.default_species and speller.species(site.default_species, site.source),
            )
            for site in model.sites
        ),
        processes=tuple(map(speller.process, model.processes)),
    )
