"""A reaction on sites that have different energies is several steps, one for each set of energies."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import product

from kmcgen.builder.draft import Draft
from kmcgen.builder.free_energies import ADSORBATE, TRANSITION_STATE, Place, State
from kmcgen.builder.pieces import ListedLattice
from kmcgen.builder.reactions import Side, WrittenSide, state_of
from kmcgen.builder.site_energies import SiteEnergies
from kmcgen.builder.site_types import untagged
from kmcgen.errors import ModelError, warn
from kmcgen.model.core import Coord, Process

Choice = dict[Coord, Place]  # where some sites of a process are
Bound = list[tuple[State, Place]]  # the adsorbates of one side


@dataclass
class Variant:
    """The copies of a reaction, and of its reverse, that have the same energies."""

    name: str
    left: Side
    right: Side
    top: State | None
    copies: tuple[list[Process], list[Process]] = field(default_factory=lambda: ([], []))


def _held(process: Process) -> tuple[dict[Coord, str], dict[Coord, str]]:
    """Before and after."""
    before = {condition.coord: condition.species[0] for condition in process.conditions}
    return before, before | {action.coord: action.species for action in process.actions}


def _narrowed(process: Process, choice: Choice) -> Process:
    """The process on those places alone. A type is written as `site_types.py` has it, in the species."""

    def coord(old: Coord) -> Coord:
        return replace(old, site=choice[old].site) if old in choice else old

    def species(name: str, at: Coord) -> str:
        return f"{untagged(name)}@{choice[at].type}" if at in choice and choice[at].type else name

    conditions = tuple(
        replace(c, coord=coord(c.coord), species=tuple(species(name, c.coord) for name in c.species))
        for c in process.conditions
    )
    actions = tuple(
        replace(a, coord=coord(a.coord), species=species(a.species, a.coord)) for a in process.actions
    )
    return replace(process, conditions=conditions, actions=actions)


@dataclass
class _Splitter:
    draft: Draft
    name: str
    sides: tuple[WrittenSide, WrittenSide]
    transition_state: str | None

    def __post_init__(self) -> None:
        self.energies = SiteEnergies(self.draft)
        self.adsorbates = {species for side in self.sides for species, _ in side.adsorbates}
        self.looked_up: dict[tuple[str, str, Place], State | None] = {}
        self.top_from_elsewhere: State | None = None

    def _at(self, kind: str, species: str, place: Place) -> State | None:
        if (kind, species, place) not in self.looked_up:
            self.looked_up[kind, species, place] = self.energies.at(kind, species, place)
        return self.looked_up[kind, species, place]

    def _places(self, process: Process, coord: Coord) -> list[Place]:
        types = {own for side in _held(process) for own in side[coord].split("@")[1:]}
        self.draft.lattice.members(coord.site)
        return sorted(p for p in self.energies.places[coord.site] if not types or p.type in types)

    def choices(self, process: Process) -> Iterator[Choice]:
        """Of the sites that change, or hold an adsorbate."""
        before, after = _held(process)
        coords = [c for c in before if before[c] != after[c] or untagged(before[c]) in self.adsorbates]
        for places in product(*(self._places(process, coord) for coord in coords)):
            yield dict(zip(coords, places, strict=True))

    def bound(self, held: dict[Coord, str], choice: Choice) -> Bound:
        found = []
        for coord, place in choice.items():
            if (species := untagged(held[coord])) in self.adsorbates:
                found.append(
                    (self._at(ADSORBATE, species, place) or self._lacking(ADSORBATE, species, place), place)
                )
        return sorted(found, key=lambda item: item[0].name)

    def _lacking(self, kind: str, species: str, place: Place) -> State:
        if not (given := self.energies.given(kind, species)):
            return state_of(self.draft.states, kind, species)
        raise ModelError(
            f"step {self.name!r}: {species} has no energy on {place}, only on "
            f"{', '.join(state.site for state in given)}; give it one, or name the sites of the step"
        )

    def _may_hold_elsewhere(self, top: State) -> bool:
        """A table may tell where a transition state sits, such as on the bridge between the step's sites."""
        return "@" not in top.name and not any(top.site in own.names for own in self.draft.types.values())

    def top(self, choice: Choice, reached: set[Place]) -> State | None:
        """`reached` are the places of the whole reaction."""
        if (name := self.transition_state) is None:
            return None
        given = self.energies.given(TRANSITION_STATE, name)
        if not given:
            return state_of(self.draft.states, TRANSITION_STATE, name)
        if (
            len(given) == 1
            and self._may_hold_elsewhere(given[0])
            and not any(self._at(TRANSITION_STATE, name, p) for p in reached)
        ):
            self.top_from_elsewhere = given[0]
            return given[0]
        found = {self._at(TRANSITION_STATE, name, place) for place in choice.values()}
        names = sorted(state.name for state in found if state)
        if len(names) > 1:
            raise ModelError(
                f"step {self.name!r} is on sites that have the transition states {' and '.join(names)}; "
                f"write it for those sites, and choose as in transition_state={names[-1]!r}"
            )
        return next(filter(None, found), None) or self._lacking(TRANSITION_STATE, name, min(choice.values()))

    def side(self, written: WrittenSide, bound: Bound, sites: dict[State, str]) -> Side:
        """Its adsorbates are in the order in which they were written."""
        rest, adsorbates = list(bound), []
        for species, site in written.adsorbates:
            own = [item for item in rest if item[0].species == species]
            state, place = min(own, key=lambda item: item[1] not in self.energies.places.get(site, ()))
            rest.remove((state, place))
            adsorbates.append((f"{species}@{sites.get(state, site)}", state))
        return Side(tuple(adsorbates), written.gases, written.charges)

    def narrowed(self, process: Process, choices: Sequence[Choice]) -> list[Process | None]:
        """None where a slab has no such sites next to each other."""
        narrowed, lattice = [_narrowed(process, choice) for choice in choices], self.draft.lattice
        if lattice.has_offsets or not isinstance(lattice, ListedLattice):
            return [*narrowed]
        whole, *parts = (
            {row.tobytes() for row in lattice.placements([c.coord for c in own.conditions])}
            for own in (process, *narrowed)
        )
        if whole != set().union(*parts):
            raise ModelError(
                f"step {self.name!r} is on sites of several kinds, whose energies differ, and each kind "
                "counts its own shells; write a reaction for each kind, as in O@fcc + O@hcp"
            )
        return [own if part or not whole else None for own, part in zip(narrowed, parts, strict=True)]


def _site_words(places: dict[State, set[Place]]) -> dict[State, str]:
    """What tells apart the energies of a species that has several."""

    def word(state: State) -> str:
        names = ({place.type for place in places[state]} - {""}, {place.site for place in places[state]})
        if state.site and len(names[0]) != 1:
            return state.site
        return next((min(own) for own in names if len(own) == 1 and own <= telling), state.site or "other")

    words: dict[State, str] = {}
    for state in places:
        rivals = [s for s in places if s != state and (s.kind, s.species) == (state.kind, state.species)]
        taken = {name for rival in rivals for place in places[rival] for name in place}
        telling = {name for place in places[state] for name in place} - taken
        words |= {state: word(state)} if rivals else {}
    return words


def variants(
    draft: Draft,
    name: str,
    sides: tuple[WrittenSide, WrittenSide],
    transition_state: str | None,
    copies: Sequence[list[Process]],
) -> list[Variant]:
    """`copies` are those of the step and, unless it is its own, of its reverse."""
    splitter = _Splitter(draft, name, sides, transition_state)
    choices = [(way, p, list(splitter.choices(p))) for way, own in enumerate(copies) for p in own]
    reached = {place for _, _, own in choices for choice in own for place in choice.values()}
    places: dict[State, set[Place]] = {}

    def states(way: int, process: Process, choice: Choice) -> tuple[Bound, Bound, State | None]:
        left, right = (splitter.bound(held, choice) for held in _held(process)[:: -1 if way else 1])
        top = splitter.top(choice, reached)
        for state, place in [*left, *right, *((top, place) for place in choice.values() if top)]:
            places.setdefault(state, set()).add(place)
        return left, right, top

    def key(left: Bound, right: Bound, top: State | None) -> object:
        return tuple(state for state, _ in left), tuple(state for state, _ in right), top

    found = [[states(way, process, choice) for choice in own] for way, process, own in choices]
    if top := splitter.top_from_elsewhere:
        warn(
            top.source.locate(
                f"{top.name} is on {top.site}, but is used for step {name!r}, which is on "
                f"{', '.join(sorted(set(map(str, reached))))}; if that is meant, give it a site of the step"
            )
        )
    if len({key(*one) for own in found for one in own}) == 1:
        left, right, top = found[0][0]
        both = (copies[0], [process for own in copies[1:] for process in own])
        draft.looked_up |= splitter.looked_up
        return [
            Variant(name, splitter.side(sides[0], left, {}), splitter.side(sides[1], right, {}), top, both)
        ]

    words, split = _site_words(places), dict[object, Variant]()
    for state in words:
        if state.species in draft.footprints and any(place.type for place in places[state]):
            raise ModelError(f"{state.species} covers several sites, so its energy cannot be that of a type")
    for (way, process, own), energies in zip(choices, found, strict=True):
        for narrowed, (left, right, top) in zip(splitter.narrowed(process, own), energies, strict=True):
            if narrowed is None:
                continue
            if key(left, right, top) not in split:
                ends = splitter.side(sides[0], left, words), splitter.side(sides[1], right, words)
                told = [words[state] for end in ends for _, state in end.adsorbates if state in words]
                label = "_".join([name, *(told or [words[top]] if top in words else told)])
                while label in (variant.name for variant in split.values()):
                    label += "_"
                split[key(left, right, top)] = Variant(label, *ends, top)
            split[key(left, right, top)].copies[way].append(narrowed)
    draft.looked_up |= splitter.looked_up
    return list(split.values())
