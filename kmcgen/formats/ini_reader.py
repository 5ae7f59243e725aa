"""Reading the INI spelling of the element tree."""

import configparser
import re
from collections.abc import Iterator

from kmcgen.errors import ModelError, Source, excerpt, unknown
from kmcgen.formats.tree import EXTRAS, Node
from kmcgen.model.core import Coord
from kmcgen.model.shorthand import parse_coord, parse_terms

EXTRAS_COMMENT = f"# {EXTRAS} "

_SINGLE = {
    "Meta": "meta",
    "SpeciesList": "species_list",
    "Lattice": "lattice",
    "connected_variables": "connected_variables",
}
_PARENT = {
    "Species": "species_list",
    "Parameter": "parameter_list",
    "Layer": "lattice",
    "Process": "process_list",
}
_BYSTANDER = re.compile(r"\s*\[([^\[\]]*)\]\s*@([^|]+)\|([^+]*)(?:\+|$)")
# A '#' that starts a colour is no comment.
_COMMENT = re.compile(r"\s#(?![0-9a-fA-F]{6}\b|[0-9a-fA-F]{3}\b).*")


def _until_nonsense(lines: list[str]) -> list[str]:
    """configparser takes quadratic time over a file that is not INI at all."""
    odd = [
        n for n, line in enumerate(lines) if line[:1] not in " \t#;[" and "=" not in line and ":" not in line
    ]
    return lines[: odd[0] + 1] if odd else lines


def _parse(lines: list[str], path: str) -> configparser.ConfigParser:
    parser = configparser.ConfigParser(interpolation=None, default_section="\0")
    parser.optionxform = str  # type: ignore[assignment, method-assign]
    try:
        parser.read_file(_until_nonsense(lines), path or "text")
    except configparser.MissingSectionHeaderError as error:
        line, cause = error.lineno, "text stands before the first [section]"
    except configparser.ParsingError as error:
        line, cause = error.errors[0][0], "this is neither a [section] nor 'key = value'"
    except configparser.DuplicateSectionError as error:
        line, cause = error.lineno or 0, f"[{error.section}] appears twice; rename one"
    except configparser.DuplicateOptionError as error:
        line, cause = error.lineno or 0, f"{error.option} appears twice; keep one"
    except AttributeError:  # how configparser meets a continuation of a key that has no name
        line, cause = 0, "a line has '=' but no key"
    else:
        return parser
    raise ModelError(Source(path, line).locate(cause))


def _line_numbers(lines: list[str]) -> dict[tuple[str, str], int]:
    """Where each section and key is: configparser does not say."""
    found: dict[tuple[str, str], int] = {}
    section = ""
    for number, line in enumerate(lines, 1):
        if header := configparser.ConfigParser.SECTCRE.match(line.strip()):
            section = header[1]
        key = "" if header else re.split("[=:]", line, maxsplit=1)[0].strip()
        found.setdefault((section, key), number)
    return found


def _term(tag: str, coord: Coord, source: Source, **attributes: str) -> Node:
    offset = " ".join(map(str, coord.offset))
    place = {"coord_name": coord.site, "coord_layer": coord.layer, "coord_offset": offset}
    return Node(tag, attributes | place, source=source)


def _children(key: str, text: str, source: Source, layer: str) -> Iterator[Node]:
    """The elements that one key of a [Layer] or [Process] stands for."""
    if key in ("conditions", "actions"):
        for species, coord in parse_terms(text, lambda _: layer):
            yield _term(key[:-1], coord, source, species=species)
    elif key == "bystanders":
        position = 0
        while position < len(text) and text != "None":
            match = _BYSTANDER.match(text, position)
            if match is None:
                raise ModelError(f"{excerpt(text[position:])} must look like ['CO', 'O']@top|flag")
            allowed = " ".join(name.strip(" '\"") for name in match[1].split(","))
            coord = parse_coord(match[2], lambda _: layer)
            yield _term("bystander", coord, source, allowed_species=allowed, flag=match[3])
            position = match.end()
    else:
        fields = zip(("pos", "default_species", "tags"), text.split(";", 2), strict=False)
        yield Node("site", {"type": key.split(maxsplit=1)[1], **dict(fields)}, source=source)


def read_ini(text: str, path: str, faults: list[str]) -> Node:
    root = Node("kmc", source=Source(path))
    root.children = [
        Node(tag, source=root.source) for tag in {*_SINGLE.values(), *_PARENT.values(), "output_list"}
    ]
    raw_lines = text.split("\n")
    for number, line in enumerate(raw_lines, 1):
        source = Source(path, number)
        if line.startswith("#@ "):
            raise ModelError(
                source.locate(
                    "'#@' templating is Python, and model files are never executed; "
                    "write this model as a .py file with kmcgen.ModelBuilder"
                )
            )
        if line.startswith(EXTRAS_COMMENT + "{"):
            root.children.append(Node(EXTRAS, {"json": line[len(EXTRAS_COMMENT) :]}, [], source))
        elif line.startswith(f"{EXTRAS_COMMENT}output "):
            root.first("output_list").children.append(Node("output", {"item": line.split(" ", 3)[3]}))

    lines = [_COMMENT.sub("", line) for line in raw_lines]
    parser, line_of = _parse(lines, path), _line_numbers(lines)
    sections = [(header, *[*header.split(maxsplit=1), "", ""][:2]) for header in parser.sections()]
    first = {kind.lower(): name.strip() for _, kind, name in reversed(sections)}
    root.first("species_list").attributes["default_species"] = first.get("species", "")
    root.first("lattice").attributes["default_layer"] = first.get("layer", "")
    kinds = {kind.lower(): kind for kind in _SINGLE | _PARENT}

    for header, word, name in sections:
        source = Source(path, line_of.get((header, "")))
        kind = kinds.get(word.lower(), "")
        if kind in _SINGLE:
            node = root.first(_SINGLE[kind])
            node.source = source
        elif kind:
            node = Node(kind.lower(), {"name": name}, source=source)
            root.first(_PARENT[kind]).children.append(node)
        else:
            faults.append(source.locate(unknown("section", word, kinds.values())))
            continue
        for written, raw in parser.items(header):
            first_word, space, site = written.partition(" ")
            key = first_word.lower() + space + site
            value = raw.replace("%%", "%")
            place = Source(path, line_of.get((header, written)))
            if (kind == "Layer" and key.startswith("site ")) or (
                kind == "Process" and key in ("conditions", "actions", "bystanders")
            ):
                try:
                    node.children += _children(key, value, place, first.get("layer", ""))
                except ModelError as error:
                    faults.append(place.locate(f"{key}: {error}"))
            else:
                node.attributes[key] = value
    return root
