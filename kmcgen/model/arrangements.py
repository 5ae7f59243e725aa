"""Species that are scattered at the start and stay where they fall, as dopants and alloy atoms do."""

from collections.abc import Iterable

from kmcgen.model.conversions import possible_conversions, scattered_coverage
from kmcgen.model.rates import Rates


def _reachable(starts: Iterable[int], moves: set[tuple[int, int]]) -> set[int]:
    reached = set(starts)
    while more := {new for old, new in moves if old in reached} - reached:
        reached |= more
    return reached


def frozen_species(rates: Rates) -> list[str]:
    """The initial coverages whose sites can never come to hold what the other sites of their kind hold.

    Such a surface remembers its random start for ever, so its averages are those of one arrangement.
    """
    model = rates.model
    scattered = scattered_coverage(model)
    if not scattered:
        return []
    moves: dict[int, set[tuple[int, int]]] = {}
    for conversion in possible_conversions(rates):
        for site, before, new in conversion.changes:
            moves.setdefault(site, set()).update((old, new) for old in before or [model.null_species])

    places = {name: divmod(model.coverage_names.index(name), len(model.species)) for name in scattered}
    frozen = []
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
        if name in frozen and abs(round(share * cells) - share * cells) > 0.01 * share * cells
    ]
