"""Adsorbates by the names that a chemist gives them: "C on Pt" for `C_Pt*@Pt`."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from kmcgen.model.chemistry import is_vacancy, molecule_names, without_type
from kmcgen.model.conversions import conversions
from kmcgen.model.core import Model

VACANCY = "empty"


def bare_name(model: Model, species: int) -> str:
    """Of the molecule that the species is, or is a part of."""
    name = molecule_names(model)[species]
    return VACANCY if is_vacancy(model, model.species_names[species]) else name.rstrip("*") or name


def site_label(model: Model, site: int, species: int) -> str:
    """In an alloy, with the type that the species tells."""
    atom, label = without_type(model, model.species_names[species])[1], model.site_labels[site]
    return label if atom is None else atom if len(model.sites) == 1 else f"{atom} {label}"


@lru_cache(maxsize=16)
def met_on_sites(model: Model) -> set[tuple[int, int]]:
    """Each type of site, with each species that a step needs or puts there."""
    needed = {(site, n) for own in conversions(model) for site, held in own.needs for n in held}
    return needed | {(site, new) for own in conversions(model) for site, _, new in own.changes}


@lru_cache(maxsize=4096)
def adsorbate_label(model: Model, site: int, species: int) -> str:
    """A name that ends in that of its site loses this end, unless another species there is called so."""
    name, where = bare_name(model, species), site_label(model, site, species)
    short = name.removesuffix(f"_{model.site_labels[site]}")
    rivals = {bare_name(model, n) for n in range(len(model.species)) if (site, n) in met_on_sites(model)}
    return f"{name if short in rivals else short} on {where}"


@lru_cache(maxsize=4096)
def molecule_label(model: Model, species: int) -> str:
    """On any site. A molecule that is named after its one type of site, as `C_Pt`, is "C on Pt"."""
    name = bare_name(model, species)
    sites = {
        site for site, n in met_on_sites(model) if n < len(model.species) and bare_name(model, n) == name
    }
    is_named_after = len(sites) == 1 and name.endswith(f"_{model.site_labels[min(sites)]}")
    return adsorbate_label(model, min(sites), species) if is_named_after and not model.fixed_types else name


def molecules_of_adsorbates(model: Model) -> dict[str, str]:
    """For each adsorbate's label, that of its molecule. Of namesakes, it is the one that can be there."""
    every = [divmod(number, len(model.species)) for number in range(len(model.coverage_names))]
    return {
        adsorbate_label(model, site, n): molecule_label(model, n)
        for site, n in sorted(every, key=lambda own: own in met_on_sites(model))
    }


@lru_cache(maxsize=16)
def adsorbate_labels(model: Model) -> dict[str, str]:
    """For each coverage that is no vacancy's. A molecule's tails have the label of their molecule."""
    return {
        name: adsorbate_label(model, *divmod(number, len(model.species)))
        for number, name in enumerate(model.coverage_names)
        if not is_vacancy(model, model.species_names[number % len(model.species)])
    }


def by_adsorbate(model: Model, values: Mapping[str, Any]) -> dict[str, Any]:
    """Coverages, summed over the parts of each molecule. So are errors, since the parts go together."""
    summed: dict[str, Any] = {}
    for name, label in adsorbate_labels(model).items():
        summed[label] = summed.get(label, 0) + values[name]
    return summed
