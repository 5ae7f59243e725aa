"""Names in the element tree of the kmos format, of which XML and INI are two spellings."""

EXTRAS_VERSION = (
    2  # with clusters, site types or a surface; a note without them is still written as version 1
)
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
