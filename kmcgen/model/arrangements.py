"""What a surface keeps of its start: species that stay where they fell, and those that only ever go."""

from collections.abc import Iterable, Iterator
from functools import cache, lru_cache

from kmcgen.model.conversions import Conversion, possible_conversions, scattered_coverage
from kmcgen.model.core import Model
from kmcgen.model.fixed_types import shares, typed_cover
from kmcgen.model.rates import Overrides, Rates


def _reachable(starts: Iterable[int], moves: set[tuple[int, int]]) -> set[int]:
    reached = set(starts)
    while more := {new for old, new in moves if old in reached} - reached:
        reached |= more
    return reached


def _moves(model: Model, conversions: list[Conversion]) -> dict[int, set[tuple[int, int]]]:
    """By site: what can turn into what."""
    moves: dict[int, set[tuple[int, int]]] = {}
    for site, before, new in (change for conversion in conversions for change in conversion.changes):
        moves.setdefault(site, set()).update((old, new) for old in before or [model.null_species])
    return moves


def _frozen_on_types(rates: Rates, moves: dict[int, set[tuple[int, int]]]) -> Iterator[str]:
    model = rates.model
    for types in model.fixed_types:
        present = [name for name, share in zip(types.names, shares(rates, types), strict=True) if share]
        yield from present[1:] if types.fractions else ()
    for name, share in model.initial_coverage:
        if 0 < share < 1 and (cover := typed_cover(model, name)):
            own = set().union(*(moves.get(model.site_labels.index(site), ()) for site in cover.sites))
            if any(not _reachable([a], own) & _reachable([b], own) for a, b in cover.changes.items()):
                yield name


def frozen_species(rates: Rates) -> list[str]:
    """The initial coverages whose sites can never come to hold what the other sites of their kind hold.

    Such a surface remembers its random start for ever, so its averages are those of one arrangement.
    """
    model = rates.model
    scattered = scattered_coverage(model)
    if model.surface or not (scattered or model.fixed_types):
        return []
    moves = _moves(model, possible_conversions(rates))

    places = {name: divmod(model.coverage_names.index(name), len(model.species)) for name in scattered}
    frozen = list(_frozen_on_types(rates, moves))
    for name, (site, species) in places.items():
        here = {other: places[other][1] for other in scattered if places[other][0] == site}
        starts = set(here.values())
        if sum(scattered[other] for other in here) < 1 - 1e-9:
            starts.add(model.initial_cell[site])
        own = _reachable([species], moves.get(site, set()))
        # The host is not what is frozen, even if it is scattered too.
        hosts = starts & {model.initial_cell[site]} or starts
        if any(not own & _reachable([start], moves.get(site, set())) for start in hosts):
            frozen.append(name)
    return frozen


def one_arrangement_notes(rates: Rates, cells: int) -> list[str]:
    frozen = frozen_species(rates)
    return [
        f"{', '.join(frozen)} stays where it was scattered, so these values and errors are for one "
        "arrangement, and another would give others; 'sensitivity' averages over arrangements"
    ] * bool(frozen) + [
        f"{cells} cells hold {round(share * cells)} of {name}, which is a coverage of "
        f"{round(share * cells) / cells:.3g} and not {share:.3g}"
        for name, share in rates.model.initial_coverage
        if name in frozen
        and name in rates.model.coverage_names
        and not rates.model.graph
        and abs(round(share * cells) - share * cells) > 0.01 * share * cells
    ]


@lru_cache(maxsize=16)
def one_way_changes(model: Model, overrides: Overrides) -> list[tuple[int, int]]:
    """The processes that take a species off a site to which it can never return, each with that coverage."""
    possible, found = possible_conversions(Rates(model, dict(overrides))), []
    moves = _moves(model, possible)
    reachable = cache(lambda site, species: _reachable([species], moves[site]))
    for conversion in possible:
        for site, before, new in conversion.changes:
            if len(before) == 1 and not before & reachable(site, new):
                found.append((conversion.process, site * len(model.species) + min(before)))
    return found
