"""Reading the INI spelling of the element tree."""

import configparser
import re
from collections.abc import Iterator

from kmcgen.errors import ModelError, Source, excerpt, unknown
from kmcgen.formats.xml_tree import EXTRAS, Node
from kmcgen.model.core import Coord
from kmcgen.model.shorthand import parse_coord, parse_terms
from kmcgen.tables.text import plain_spaces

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
_HEADER = re.compile(rf"\[\s*({'|'.join(_SINGLE | _PARENT)})(\s[^\[\]]*)?\]$", re.IGNORECASE)
_KEY = re.compile(r"[A-Za-z_]+|site\s.+", re.IGNORECASE)
# Values in which a further line may well look like 'key = value'.
_CODE = ("otf_rate", "author", "representation", "connected_variables_string")
_AFTER_HEADER = re.compile(r"^(\[[^\]]*\])\s*[;#].*")
# A '#' that starts a colour is no comment.
_COMMENT = re.compile(r"\s#(?![0-9a-fA-F]{6}\b|[0-9a-fA-F]{3}\b).*")


def _with_sound_layout(lines: list[str], path: str) -> Iterator[str]:
    """The lines, each refused here if configparser would drop a part of it, or take quadratic time."""
    key, depth = "", 0
    for number, line in enumerate(lines, 1):
        text, indent, here = line.strip(), len(line) - len(line.lstrip()), Source(path, number).locate
        entry = re.split("[=:]", text, maxsplit=1)
        if not text or text.startswith(("#", ";")):
            pass
        elif key and indent > depth:
            is_entry = len(entry) == 2 and key not in _CODE and _KEY.fullmatch(entry[0].strip())
            if is_entry or _HEADER.match(text):
                raise ModelError(
                    here(f"this line is indented, and so would go on with the value of {key}; unindent it")
                )
        elif text.startswith("["):
            if not text.endswith("]"):
                raise ModelError(here("a [section] must end with ']', and stand alone on its line"))
            key = ""
        elif len(entry) == 2 and entry[0]:
            key, depth = entry[0].strip().lower(), indent
        else:
            raise ModelError(
                here(
                    f"{excerpt(text, 40)} is neither a [section] nor 'key = value'; "
                    "indent it if it goes on from the line above, or start a comment with '#'"
                )
            )
        yield line


def _parse(lines: list[str], path: str) -> configparser.ConfigParser:
    parser = configparser.ConfigParser(interpolation=None, default_section="\0")
    parser.optionxform = str  # type: ignore[assignment, method-assign]
    try:
        parser.read_file(_with_sound_layout(lines, path), path or "text")
    except configparser.MissingSectionHeaderError as error:
        line, cause = error.lineno, "text stands before the first [section]"
    except configparser.ParsingError as error:
        line, cause = error.errors[0][0], "this is neither a [section] nor 'key = value'"
    except configparser.DuplicateSectionError as error:
        line, cause = error.lineno or 0, f"[{error.section}] appears twice; rename one"
    except configparser.DuplicateOptionError as error:
        line, cause = error.lineno or 0, f"{error.option} appears twice; keep one"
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
    raw_lines = plain_spaces(text).split("\n")
    for number, line in enumerate(raw_lines, 1):
        source = Source(path, number)
        if line.startswith("#@ "):
            raise ModelError(
                source.locate(
                    "'#@' templating is Python, and model files are never executed; "
                    "write this model as a .py file with kmcgen.ModelBuilder"
                )
            )
        line = line.lstrip()
        if line.startswith(EXTRAS_COMMENT + "{"):
            root.children.append(Node(EXTRAS, {"json": line[len(EXTRAS_COMMENT) :]}, [], source))
        elif line.startswith(f"{EXTRAS_COMMENT}output "):
            root.first("output_list").children.append(Node("output", {"item": line.split(" ", 3)[3]}))

    lines = [_AFTER_HEADER.sub(r"\1", _COMMENT.sub("", line)) for line in raw_lines]
    parser, line_of = _parse(lines, path), _line_numbers(lines)
    sections = [(header, *[*header.split(maxsplit=1), "", ""][:2]) for header in parser.sections()]
    first = {kind.lower(): name.strip() for _, kind, name in reversed(sections)}
    root.first("species_list").attributes["default_species"] = first.get("species", "")
    root.first("lattice").attributes["default_layer"] = first.get("layer", "")
    kinds = {kind.lower(): kind for kind in _SINGLE | _PARENT}

    given: set[tuple[int, str]] = set()
    for header, word, name in sections:
        source, name = Source(path, line_of.get((header, ""))), name.strip()
        kind = kinds.get(word.lower(), "")
        if kind in _SINGLE:
            node = root.first(_SINGLE[kind])
            node.source = source
            if name:
                faults.append(source.locate(f"[{kind}] takes no name; remove {excerpt(name)}"))
        elif kind:
            node = Node(kind.lower(), {"name": name}, source=source)
            root.first(_PARENT[kind]).children.append(node)
        else:
            faults.append(source.locate(unknown("section", word, kinds.values())))
            continue
        for written, raw in parser.items(header):
            first_word, *site = written.split(maxsplit=1)
            key = " ".join([first_word.lower(), *site])
            value = raw.replace("%%", "%")
            place = Source(path, line_of.get((header, written)))
            if (id(node), key) in given:
                faults.append(place.locate(f"{key} appears twice; keep one"))
            given.add((id(node), key))
            if (kind == "Layer" and key.startswith("site ")) or (
                kind == "Process" and key in ("conditions", "actions", "bystanders")
            ):
                try:
                    node.children += _children(key, value, place, first.get("layer", ""))
                except ModelError as error:
                    faults.append(place.locate(f"{key}: {error}"))
            else:
                node.attributes[key], node.places[key] = value, place
    return root
