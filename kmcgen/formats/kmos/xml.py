"""The XML spelling of the element tree, with no entity expansion and no network."""

import re

from lxml import etree

from kmcgen.errors import ModelError, Source, excerpt
from kmcgen.formats.kmos.tree import EXTRAS, Node
from kmcgen.formats.text import plain_spaces

_VERSIONS = (["0", "2"], ["0", "3"], ["0", "4"])
_DECLARATION = re.compile(r"<\?xml\s[^<>]{0,200}\?>")
_NO_ENTITIES = "XML entities are not expanded; write their text in place"
_DECLARATIONS = {
    "<!ENTITY": _NO_ENTITIES,
    "<!ATTLIST": "defaults in a DOCTYPE are not applied; write the attributes in place",
}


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
    if root.tag != "kmc":
        raise ModelError(root.source.locate(f"the root is <{root.tag}>; a kmos model has <kmc>"))
    version = root.attributes.get("version", "(0, 1)")
    if re.findall(r"\d+", version) not in _VERSIONS:
        raise ModelError(
            root.source.locate(
                f"format version {excerpt(version)} is not supported; "
                'versions 0.2 to 0.4 are, as in <kmc version="(0, 3)">'
            )
        )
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
