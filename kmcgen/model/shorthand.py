"""Terms and reactions as text: `CO@cus + O@cus.(0,1) -> empty@cus + empty@cus.(0,1)`."""

import re
from collections.abc import Callable, Sequence

from kmcgen.errors import ModelError, excerpt
from kmcgen.model.core import CREATE, DESTROY, ORIGIN, Action, Condition, Coord, Offset
from kmcgen.model.expression import plain_minus

Terms = list[tuple[str, Coord]]
LayerFinder = Callable[[str], str]  # the layer of a site that is named without one

_COORD = re.compile(r"(?P<site>[^()]+)\.\s*\((?P<offset>[^()]*)\)(\s*\.(?P<layer>.+))?", re.DOTALL)
# A term ends at the first '+' after its '@' and outside brackets, so a species may be `H+`.
_TERM = re.compile(r"(?P<species>[^@]+)@(?P<coord>(?:[^+()@]|\([^()]*\))+)(?:\+(?!\s*$)|$)")


def parse_offset(text: str) -> Offset:
    words = plain_minus(text).replace(",", " ").split()
    if len(words) > 3 or not all(re.fullmatch(r"[-+]?[0-9]{1,9}(\.0*)?", word) for word in words):
        raise ModelError(f"the offset {excerpt(text)} must be up to three whole numbers of cells")
    x, y, z = [int(float(word)) for word in words] + [0] * (3 - len(words))
    return x, y, z


def parse_coord(text: str, layer_of: LayerFinder) -> Coord:
    match = _COORD.fullmatch(text.strip())
    if match is None:
        if "(" in text or not text.strip():
            raise ModelError(f"{excerpt(text)} is not a site; write cus, cus.(0,1) or cus.(0,1).top")
        return Coord(text.strip(), layer_of(text.strip()))
    site = match["site"].strip()
    layer = match["layer"].strip() if match["layer"] else layer_of(site)
    return Coord(site, layer, parse_offset(match["offset"]))


def parse_terms(text: str, layer_of: LayerFinder) -> Terms:
    terms = []
    text, position = text.strip(), 0
    while position < len(text):
        match = _TERM.match(text, position)
        if match is None:
            raise ModelError(f"{excerpt(text[position:].strip())} is not a sum of terms such as CO@cus.(0,1)")
        terms.append((match["species"].strip(), parse_coord(match["coord"], layer_of)))
        position = match.end()
    return terms


def format_coord(coord: Coord, *, with_layer: bool) -> str:
    if with_layer:
        return f"{coord.site}.{coord.offset}.{coord.layer}"
    return coord.site if coord.offset == ORIGIN else f"{coord.site}.{coord.offset}"


def alternatives(species: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in re.split(r"(?<=\s)or(?=\s)", species))


def action_on(coord: Coord, species: str) -> Action:
    if species.startswith((CREATE, DESTROY)):
        return Action(coord, species[1:].strip(), species[0])
    return Action(coord, species)


def complete_removals(conditions: Sequence[Condition], actions: Sequence[Action]) -> tuple[Action, ...]:
    """A bare `$` removes whatever the condition on its site names."""
    held = {condition.coord: condition.species[0] for condition in conditions}
    return tuple(
        Action(action.coord, held[action.coord], DESTROY, source=action.source)
        if action.prefix == DESTROY and not action.species and action.coord in held
        else action
        for action in actions
    )


def parse_sides(text: str, layer_of: LayerFinder) -> tuple[Terms, Terms]:
    sides = text.partition("#")[0].replace("\N{RIGHTWARDS ARROW}", "->").split("->")
    if len(sides) != 2 or sides[0].endswith("<"):
        raise ModelError(f"the reaction {excerpt(text)} needs exactly one arrow, '->'")
    return parse_terms(sides[0], layer_of), parse_terms(sides[1], layer_of)


def complete_reaction(
    left: Terms, right: Terms, default_species: str
) -> tuple[tuple[Condition, ...], tuple[Action, ...]]:
    """A site named on one side only holds the default species on the other."""
    for side in (left, right):
        if len({coord for _, coord in side}) < len(side):
            raise ModelError("one side names a site twice; give an offset, as in top.(1,0), or shell=")
    conditions = [Condition(coord, alternatives(species)) for species, coord in left]
    changing = [(name, coord) for name, coord in right if (name, coord) not in left]
    actions = list(complete_removals(conditions, [action_on(c, name) for name, c in changing]))

    held = {condition.coord: condition.species for condition in conditions}
    for action in actions:
        if action.prefix == DESTROY and action.species not in held.get(action.coord, [action.species]):
            raise ModelError(f"${action.species} contradicts what the left side has on that site")
        if action.coord not in held and action.prefix != CREATE:
            before = action.species if action.prefix else default_species
            conditions.append(Condition(action.coord, (before,)))
    on_right = {coord for _, coord in right}
    actions += [Action(coord, default_species) for _, coord in left if coord not in on_right]
    return tuple(conditions), tuple(actions)
