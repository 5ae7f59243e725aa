"""Writing the INI spelling of the element tree."""

from kmcgen.formats.kmos.ini_reader import EXTRAS_COMMENT
from kmcgen.formats.xml_tree import EXTRAS, Node
from kmcgen.model.core import Coord
from kmcgen.model.shorthand import format_coord, parse_offset


def _section(header: str, entries: dict[str, str]) -> str:
    def line(key: str, value: str) -> str:
        return f"{key} = " + value.replace("%", "%%").replace("\n", "\n    ")

    lines = [line(key, value).rstrip() for key, value in entries.items() if key != "name"]
    return "\n".join([f"[{header}]", *lines, ""])


def _process_entries(process: Node, first_layer: str) -> dict[str, str]:
    def place(node: Node) -> str:
        given = node.attributes
        coord = Coord(given["coord_name"], given["coord_layer"], parse_offset(given["coord_offset"]))
        return format_coord(coord, with_layer=coord.layer != first_layer)

    entries = dict(process.attributes)
    for tag in ("condition", "action"):
        terms = (f"{node.attributes['species']}@{place(node)}" for node in process.all(tag))
        entries[tag + "s"] = " + ".join(terms)
    if bystanders := process.all("bystander"):
        entries["bystanders"] = " + ".join(
            f"{node.attributes['allowed_species'].split()}@{place(node)}|{node.attributes['flag']}"
            for node in bystanders
        )
    return entries


def write_ini(root: Node) -> str:
    def named(kind: str, node: Node, entries: dict[str, str] | None = None) -> str:
        return _section(f"{kind} {node.attributes['name']}", entries or node.attributes)

    layers = root.all("lattice", "layer")
    parts = [f"{EXTRAS_COMMENT}{node.attributes['json']}" for node in root.all(EXTRAS)]
    parts += [f"{EXTRAS_COMMENT}output {n.attributes['item']}" for n in root.all("output_list", "output")]
    parts.append(_section("Meta", root.first("meta").attributes))
    parts.append(_section("SpeciesList", root.first("species_list").attributes))
    parts += [named("Species", node) for node in root.all("species_list", "species")]
    parts += [named("Parameter", node) for node in root.all("parameter_list", "parameter")]
    parts.append(_section("Lattice", root.first("lattice").attributes))
    for layer in layers:
        entries = dict(layer.attributes)
        for site in (node.attributes for node in layer.children):
            position = ", ".join(site["pos"].split())
            entries[f"site {site['type']}"] = f"({position}); {site['default_species']}; {site['tags']}"
        parts.append(named("Layer", layer, entries))
    parts += [
        named("Process", node, _process_entries(node, layers[0].attributes["name"]))
        for node in root.all("process_list", "process")
    ]
    parts += [_section(node.tag, node.attributes) for node in root.all("connected_variables")]
    return "\n".join(parts)
