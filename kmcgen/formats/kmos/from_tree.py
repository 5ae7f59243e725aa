"""From the element tree to a validated model, collecting every fault on the way."""

import json
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from kmcgen.errors import ModelError, excerpt
from kmcgen.formats.gas_table import checked_table
from kmcgen.formats.kmos.cluster_note import with_clusters
from kmcgen.formats.kmos.letter_case import in_declared_case
from kmcgen.formats.kmos.tree import ANNOTATIONS, EXTRAS_VERSION, GLOBAL_DEFAULT
from kmcgen.formats.start_note import with_start
from kmcgen.formats.xml_tree import EXTRAS, Node, schema_faults
from kmcgen.model import core
from kmcgen.model.shorthand import action_on, alternatives, complete_removals, parse_offset
from kmcgen.model.validate import validate
from kmcgen.tables import values

T = TypeVar("T")

_VERSIONS = (["0", "2"], ["0", "3"], ["0", "4"])
_COORD = "coord_layer coord_name coord_offset"
_SCHEMA = {
    "kmc": (
        "version",
        f"meta species_list parameter_list lattice process_list output_list connected_variables {EXTRAS}",
    ),
    EXTRAS: ("json", ""),
    "meta": ("model_name model_dimension author email debug", ""),
    "species_list": ("default_species", "species"),
    "species": ("name color representation tags id", ""),
    "parameter_list": ("", "parameter"),
    "parameter": ("name value adjustable min max scale", ""),
    "lattice": ("cell_size default_layer substrate_layer representation", "layer"),
    "layer": ("name color grid grid_offset", "site"),
    "site": ("type pos tags default_species", ""),
    "process_list": ("", "process"),
    "process": ("name rate_constant enabled tof_count otf_rate step", "condition action bystander"),
    "condition": (f"species implicit {_COORD}", ""),
    "action": (f"species implicit {_COORD}", ""),
    "bystander": (f"allowed_species flag {_COORD}", ""),
    "output_list": ("", "output"),
    "output": ("item", ""),
    "connected_variables": ("connected_variables_string", ""),
}
_ONCE = ("meta", "species_list", "lattice")


def check_root(root: Node) -> None:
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


def _vector(numbers: list[float]) -> core.Vector:
    x, y, z = numbers
    return x, y, z


def _cell(text: str) -> tuple[core.Vector, core.Vector, core.Vector]:
    n = values.numbers(text, (3, 9))
    if len(n) == 3:
        return (n[0], 0.0, 0.0), (0.0, n[1], 0.0), (0.0, 0.0, n[2])
    return _vector(n[:3]), _vector(n[3:6]), _vector(n[6:])


class _Reader:
    def __init__(self, root: Node) -> None:
        self.root = root
        self.faults = list(schema_faults(root, _SCHEMA, _ONCE))
        self.species_names = [self.text(node, "name", "") for node in root.all("species_list", "species")]

    def text(self, node: Node, name: str, default: str | None = None) -> str:
        """An attribute; without a default it is required."""
        value = node.attributes.get(name, "").strip()
        if not value and default is None:
            self.faults.append(node.source.locate(f"{node.tag} has no {name}; add it"))
        return value or default or ""

    def value(self, node: Node, name: str, convert: Callable[[str], T], default: str) -> T:
        try:
            return convert(self.text(node, name, default))
        except ModelError as error:
            self.faults.append(node.place(name).locate(f"{name}: {error}"))
            return convert(default)

    def coord(self, node: Node) -> core.Coord:
        self.text(node, "coord_offset")
        offset = self.value(node, "coord_offset", parse_offset, "0")
        return core.Coord(self.text(node, "coord_name"), self.text(node, "coord_layer"), offset)

    def species_list(self, text: str) -> tuple[str, ...]:
        """Names between spaces, which may hold spaces themselves."""
        words, names = text.split(), []
        known = {tuple(name.split()): name for name in self.species_names}
        if all((word,) in known for word in words):
            return tuple(words)
        while words:
            length = max((len(name) for name in known if tuple(words[: len(name)]) == name), default=0) or 1
            names.append(known.get(tuple(words[:length]), words[0]))
            del words[:length]
        return tuple(names)

    def process(self, node: Node) -> core.Process:
        conditions = tuple(
            core.Condition(
                self.coord(item),
                alternatives(self.text(item, "species")),
                self.value(item, "implicit", values.truth, "False"),
                source=item.source,
            )
            for item in node.all("condition")
        )
        actions = [
            replace(action_on(self.coord(item), self.text(item, "species")), source=item.source)
            for item in node.all("action")
        ]
        bystanders = tuple(
            core.Bystander(
                self.coord(item),
                self.species_list(self.text(item, "allowed_species")),
                tuple(self.text(item, "flag", "").split()),
                source=item.source,
            )
            for item in node.all("bystander")
        )
        otf_rate = self.text(node, "otf_rate", "None")
        return core.Process(
            self.text(node, "name"),
            self.text(node, "rate_constant") or "0",
            conditions,
            complete_removals(conditions, actions),
            bystanders,
            None if otf_rate == "None" else otf_rate,
            self.value(node, "tof_count", values.tof_count, ""),
            self.value(node, "enabled", values.truth, "True"),
            self.text(node, "step", "") or None,
            source=node.source,
            rate_source=node.place("rate_constant"),
            otf_source=node.place("otf_rate"),
        )

    def site(self, node: Node, layer: Node) -> core.Site:
        species = self.text(node, "default_species", GLOBAL_DEFAULT)
        return core.Site(
            self.text(node, "type"),
            self.text(layer, "name"),
            self.value(node, "pos", lambda text: _vector(values.numbers(text, (3,))), "0 0 0"),
            None if species in (GLOBAL_DEFAULT, "None") else species,
            self.text(node, "tags", ""),
            source=node.source,
        )

    def parameter(self, node: Node) -> core.Parameter:
        return core.Parameter(
            self.text(node, "name"),
            self.text(node, "value", ""),  # harmless until a rate uses it
            self.value(node, "adjustable", values.truth, "False"),
            self.value(node, "min", values.number, "0"),
            self.value(node, "max", values.number, "0"),
            self.text(node, "scale", "linear"),
            source=node.place("value"),
        )

    def species(self, node: Node) -> core.Species:
        details = (self.text(node, name, "") for name in ("color", "representation", "tags"))
        return core.Species(self.text(node, "name"), *details, source=node.source)

    def annotations(self, default_layer: str) -> tuple[tuple[str, str], ...]:
        notes = []
        for tag, name, default in ANNOTATIONS:
            value = self.text(self.root.first(tag), name, default)
            if value != default and (name, value) != ("substrate_layer", default_layer):
                notes.append((name, value))
        outputs = self.root.all("output_list", "output")
        return (*notes, *(("output", self.text(node, "item", "")) for node in outputs))

    def model(self) -> core.Model:
        root = self.root
        meta, lattice = root.first("meta"), root.first("lattice")
        layers = lattice.all("layer")
        self.text(meta, "model_dimension")
        default_layer = self.text(lattice, "default_layer")
        return core.Model(
            name=self.text(meta, "model_name", Path(root.source.path).stem),
            dimension=self.value(meta, "model_dimension", values.whole_number, "2"),
            species=tuple(map(self.species, root.all("species_list", "species"))),
            default_species=self.text(root.first("species_list"), "default_species"),
            parameters=tuple(map(self.parameter, root.all("parameter_list", "parameter"))),
            cell=self.value(lattice, "cell_size", _cell, "1 1 1"),
            layers=tuple(
                core.Layer(self.text(n, "name"), self.text(n, "color", "#ffffff"), source=n.source)
                for n in layers
            ),
            default_layer=default_layer,
            sites=tuple(self.site(node, layer) for layer in layers for node in layer.all("site")),
            processes=tuple(map(self.process, root.all("process_list", "process"))),
            annotations=self.annotations(default_layer),
            source=replace(root.source, line=None),
        )


def _with_extras(model: core.Model, node: Node) -> core.Model:
    try:
        extras = json.loads(node.attributes["json"])
        if extras["version"] > EXTRAS_VERSION:
            raise ModelError(node.source.locate("written by a newer kmcgen; upgrade to read it"))
        step_of = {p: str(step) for step, names in extras.get("steps", {}).items() for p in names}
        implicit = extras.get("implicit", {})
        processes = tuple(
            replace(
                process,
                step=step_of.get(process.name, process.step),
                conditions=tuple(
                    replace(condition, implicit=True)
                    if number in implicit.get(process.name, ())
                    else condition
                    for number, condition in enumerate(process.conditions)
                ),
            )
            for process in model.processes
        )
        model = with_start(model, extras, node.source)
        tables = extras.get("gas_tables", {})
        return replace(
            with_clusters(replace(model, processes=processes), extras, node.source),
            gas_tables=tuple((gas, checked_table(gas, rows)) for gas, rows in tables.items()),
        )
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError):
        text = excerpt(node.attributes.get("json", ""), 40)
        raise ModelError(node.source.locate(f"the kmcgen note {text} is damaged; remove it")) from None


def model_from_tree(root: Node, faults: list[str]) -> core.Model:
    reader = _Reader(root)
    model = in_declared_case(reader.model())
    for node in root.all(EXTRAS):
        model = _with_extras(model, node)
    stated_in = {"model_dimension": "meta", "default_species": "species_list", "default_layer": "lattice"}
    places = {key: root.first(tag).place(key) for key, tag in stated_in.items()}
    return validate(model, faults + reader.faults, places)
