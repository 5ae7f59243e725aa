"""XML as a tree of elements that know their lines, with no entity expansion and no network."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from lxml import etree

from kmcgen.errors import NOWHERE, ModelError, Source, excerpt, unknown
from kmcgen.tables.text import plain_spaces

EXTRAS = "kmcgen"  # JSON in a processing instruction, where other programs do not look
_DECLARATION = re.compile(r"<\?xml\s[^<>]{0,200}\?>")
_NO_ENTITIES = "XML entities are not expanded; write their text in place"
_DECLARATIONS = {
    "<!ENTITY": _NO_ENTITIES,
    "<!ATTLIST": "defaults in a DOCTYPE are not applied; write the attributes in place",
}


@dataclass
class Node:
    tag: str
    attributes: dict[str, str] = field(default_factory=dict)
    children: list["Node"] = field(default_factory=list)
    source: Source = NOWHERE
    places: dict[str, Source] = field(default_factory=dict)  # of attributes that have their own line

    def place(self, attribute: str) -> Source:
        return self.places.get(attribute, self.source)

    def all(self, *path: str) -> list["Node"]:
        nodes = [self]
        for tag in path:
            nodes = [child for node in nodes for child in node.children if child.tag == tag]
        return nodes

    def first(self, tag: str) -> "Node":
        """The child with this tag, or an empty stand-in."""
        return next(iter(self.all(tag)), Node(tag, source=self.source))


# For each element: its attributes, and its children.
Schema = Mapping[str, tuple[str, str]]


def schema_faults(node: Node, schema: Schema, once: tuple[str, ...]) -> Iterator[str]:
    """A misspelt name must not pass: `tof_cuont` would silently give a TOF of zero."""
    attributes, children = (names.split() for names in schema[node.tag])
    for name in node.attributes:
        if name not in attributes:
            yield node.place(name).locate(unknown(f"{node.tag} attribute", name, attributes))
    for child in node.children:
        if child.tag not in children:
            yield child.source.locate(unknown(f"element in {node.tag}", child.tag, children))
            continue
        if child.tag in once and child is not node.first(child.tag):
            yield child.source.locate(f"{child.tag} appears twice; merge the two")
        yield from schema_faults(child, schema, once)


def read_xml(text: str, path: str) -> Node:
    for declaration, cause in _DECLARATIONS.items():
        if declaration in text and "<!DOCTYPE" in text:
            raise ModelError(Source(path, text.count("\n", 0, text.index(declaration)) + 1).locate(cause))
    # The text is decoded already, and without its declaration it may start with a blank line.
    body = _DECLARATION.sub(lambda match: "\n" * match[0].count("\n"), text, count=1)
    parser = etree.XMLParser(resolve_entities=False, no_network=True, load_dtd=False)
    try:
        element = etree.fromstring(body.encode("utf-8", "replace"), parser)
    except etree.XMLSyntaxError as error:
        raise ModelError(Source(path, error.lineno).locate(f"not valid XML: {error.msg}")) from None
    # Under a DOCTYPE, the parser leaves out an entity that it does not know, and only makes a note.
    for entry in parser.error_log:  # type: ignore[attr-defined]
        if "ENTITY" in entry.type_name:
            raise ModelError(Source(path, entry.line).locate(f"{entry.message}: {_NO_ENTITIES}"))

    root = _node(element, path)
    for note in element.xpath(f"//processing-instruction('{EXTRAS}')"):  # type: ignore[union-attr]
        root.children.append(Node(EXTRAS, {"json": note.text or ""}, source=root.source))  # type: ignore[union-attr]
    return root


def _node(element: etree._Element, path: str) -> Node:
    for holder, text in [(element, element.text), *((child, child.tail) for child in element)]:
        if plain_spaces(text or "").strip():
            raise ModelError(
                Source(path, holder.sourceline).locate(  # type: ignore[arg-type]
                    f"the text {excerpt(str(text).strip(), 60)} stands outside any tag; "
                    "make it an attribute, or a <!-- comment -->"
                )
            )
    attributes = {str(name): str(value) for name, value in element.attrib.items()}
    return Node(
        etree.QName(element).localname if element.tag.startswith("{") else element.tag,
        {name: value for name, value in attributes.items() if not name.startswith("{")},
        [_node(child, path) for child in element if isinstance(child.tag, str)],
        Source(path, element.sourceline),  # type: ignore[arg-type]
    )


def _element(node: Node) -> etree._Element:
    element = etree.Element(node.tag, node.attributes)
    element.extend([_element(child) for child in node.children if child.tag != EXTRAS])
    return element


def write_xml(root: Node) -> str:
    # A processing instruction is outside the DTD by which kmos validates a file.
    notes = [note.attributes["json"].replace(">", "\\u003e") for note in root.all(EXTRAS)]
    try:
        body = etree.tostring(_element(root), pretty_print=True).decode()
    except ValueError:
        raise ModelError("a name holds a control character, which XML cannot store") from None
    return '<?xml version="1.0" ?>\n' + "".join(f"<?{EXTRAS} {note}?>\n" for note in notes) + body
