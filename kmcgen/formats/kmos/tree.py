"""The element tree of the kmos format. XML and INI are two spellings of it."""

from dataclasses import dataclass, field

from kmcgen.errors import NOWHERE, Source

# What kmos has no place for travels as JSON where kmos does not look.
EXTRAS = "kmcgen"
EXTRAS_VERSION = 2  # with clusters; a note without any is still written as version 1
GLOBAL_DEFAULT = "default_species"

# Kept for the round trip, with no kinetic meaning: element, attribute, and its default.
ANNOTATIONS = (
    ("meta", "author", ""),
    ("meta", "email", ""),
    ("meta", "debug", "0"),
    ("lattice", "substrate_layer", ""),
    ("lattice", "representation", ""),
    ("connected_variables", "connected_variables_string", ""),
)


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
