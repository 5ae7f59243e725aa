"""The terms of a cluster expansion, and how often each structure has them."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from kmcgen.builder.listed_clusters import with_listed_clusters
from kmcgen.common.arrays import Floats
from kmcgen.errors import KmcgenError, listed
from kmcgen.fitting.proposals import PAIR_RANGE, TRIO_RANGE, Proposal, proposals, spacing_of
from kmcgen.model.lattice import bare_occupants
from kmcgen.model.lowering import network_of
from kmcgen.model.rates import Rates
from kmcgen.structures.layers import Layer, Surface

_NUDGE = 0.1  # eV
_TRIO = 0.3  # the size that a trio is expected to have, beside a pair with such sides
_TERMS_FOR_A_STRUCTURE = 2  # no more are counted


@dataclass(frozen=True)
class Terms:
    """Arrays are (layer, term), or have one of these."""

    names: list[str]
    counts: Floats
    centres: Floats  # the values in the model
    given: Floats  # what the model's clusters give for each layer, at those values
    of_lone_molecules: Floats  # the part of that which is no interaction
    is_forbidden: np.ndarray
    notes: list[str]
    proposed: list[Proposal] = field(default_factory=list)

    @property
    def sizes(self) -> Floats:
        """What they are expected to be, relative to each other."""
        if not self.proposed:
            return np.ones(len(self.names))
        return np.array(
            [np.fmax(np.mean(own.sides), 1) ** -2 * _TRIO ** (len(own.sides) > 1) for own in self.proposed]
        )

    def choices(self) -> list[np.ndarray]:
        """The sets among which cross-validation chooses: all pairs to some range, with all trios to one."""
        if not self.proposed:
            return [np.ones(len(self.names), dtype=bool)]
        reach, is_trio = _reaches(self.proposed)
        return [
            reach <= np.where(is_trio, trios, pairs)
            for pairs in np.unique(reach[~is_trio])
            for trios in (0, *np.unique(reach[is_trio]))
        ]


def _reaches(proposed: Sequence[Proposal]) -> tuple[Floats, np.ndarray]:
    return np.array([max(own.sides) for own in proposed]), np.array([len(own.sides) > 1 for own in proposed])


def _energies(rates: Rates) -> Floats:
    """Of all clusters in eV; a forbidden one has 0."""
    network = network_of(rates.model)
    size = network.roomy_size
    with np.errstate(invalid="ignore"):
        found = np.array(network.recount(rates, size, bare_occupants(rates.model, size)).energies())
    found[network.walls] = 0
    return found


def _slopes(rates: Rates, name: str) -> Floats | None:
    """Of the clusters' energies. None unless they are linear in this parameter, and it is in eV."""
    hot = rates.with_value("T", 1.5 * rates.value("T"))
    slopes = [
        (_energies(own.with_value(name, own.value(name) + change)) - _energies(own)) / change
        for own, change in ((rates, _NUDGE), (hot, -_NUDGE))
    ]
    return (
        slopes[0] if np.allclose(slopes[0], slopes[1], atol=1e-8) and np.abs(slopes[0]).max() > 0.1 else None
    )


def _counted(
    surface: Surface, rates: Rates, layers: Sequence[Layer], slopes: dict[str, Floats], notes: list[str]
) -> Terms:
    network, counts, energies = network_of(rates.model), surface.counts(rates, layers), _energies(rates)
    is_lone = ~np.isin(np.arange(len(energies)), list(network.interactions))
    return Terms(
        list(slopes),
        counts @ np.transpose(list(slopes.values())),
        np.array([rates.value(name) for name in slopes]),
        counts @ energies,
        counts @ (energies * is_lone),
        counts[:, network.walls].sum(axis=1) > 0,
        notes,
    )


def own_terms(surface: Surface, layers: Sequence[Layer]) -> Terms:
    """The parameters from which the model's interactions follow."""
    rates, texts = Rates(surface.model), set(network_of(surface.model).interactions.values())
    reached = {name for text in texts for name in rates.reach(text)} - {"T"}
    every = {
        name: _slopes(rates, name) for name in rates.parameters() if name in reached and not rates.needs(name)
    }
    slopes = {name: own for name, own in every.items() if own is not None}
    if not slopes:
        raise KmcgenError(
            "none of the model's interactions has a parameter in eV; give them such, or leave them out, "
            "and terms will be proposed"
        )
    sizes = _NUDGE * np.sqrt(np.arange(1, len(slopes) + 1))
    moved = Rates(rates.model, {n: rates.value(n) + x for n, x in zip(slopes, sizes, strict=True)})
    if not np.allclose(_energies(moved) - _energies(rates), sizes @ list(slopes.values()), atol=1e-8):
        raise KmcgenError(
            f"some of {listed(list(slopes))} multiply each other in an interaction; give each interaction "
            "a parameter of its own, or a sum of such"
        )
    held = [name for name in every if name not in slopes]
    note = f"{listed(held)} keep their values, since they are no energies in eV"
    return _counted(surface, rates, layers, slopes, [note] * bool(held))


def proposed_terms(
    surface: Surface, layers: Sequence[Layer], known: int, ranges: tuple[float, ...] | None
) -> Terms:
    """Among the molecules of the first `known` layers. `ranges` are those of pairs, and perhaps of trios."""
    model, molecules = surface.model, [own for layer in layers[:known] for own in layer.molecules]
    kinds = {(int(own.species[0]), int(own.types[0])) for own in molecules if len(own.types) == 1}
    large = sorted({own.name for own in molecules if len(own.types) > 1})
    notes = [
        f"no terms are proposed for {listed(large)}, which cover several sites; give the model its own "
        "interactions to fit those"
    ] * bool(large)
    if not kinds:
        raise KmcgenError(notes[0] if notes else "no structure has an adsorbate, so there is nothing to fit")
    spacing = spacing_of(model, kinds)
    pairs = ranges[0] if ranges else PAIR_RANGE * spacing
    trios = ranges[1] if ranges and len(ranges) > 1 else min(pairs, TRIO_RANGE * spacing)
    every = proposals(model, kinds, spacing, (pairs, trios))
    if not any(len(own.sides) == 1 for own in every):
        raise KmcgenError(f"no two sites are within {pairs:.3g} of each other; give a larger --range")
    # A trio ranks with pairs that are twice as long.
    reach, is_trio = _reaches(every)
    rank = np.sort(ranks := reach * (1 + is_trio))
    kept = ranks < np.append(rank, np.inf)[min(_TERMS_FOR_A_STRUCTURE * known, len(rank))]
    kept |= ranks == rank[0]
    if ranges and not kept.all():
        notes.append(f"{known} structures are too few for {len(every)} terms, so only {kept.sum()} are tried")
    found = [own for own, is_kept in zip(every, kept, strict=True) if is_kept]
    with warnings.catch_warnings(action="ignore"):  # they come again for the model that is kept
        rates = Rates(with_listed_clusters(model, {own.name: own.copies for own in found}, {}))
    texts = network_of(rates.model).interactions
    number = {name: n for n, text in texts.items() for name in rates.reach(text)}
    unit = np.eye(len(_energies(rates)))
    terms = _counted(surface, rates, layers, {own.name: unit[number[own.name]] for own in found}, notes)
    terms.proposed.extend(found)
    return terms
