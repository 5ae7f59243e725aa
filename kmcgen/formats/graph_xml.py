"""Models on a graph as XML. kmos cannot express them, so they have their own root. Sites count from 1."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from kmcgen import limits
from kmcgen.errors import ModelError, excerpt, raise_faults
from kmcgen.formats import values
from kmcgen.formats.xml_tree import Node, schema_faults
from kmcgen.formats.zacros.entries import Line
from kmcgen.model.core import Model, Parameter
from kmcgen.model.graphs import records as g
from kmcgen.model.graphs.assembly import model_on_graph
from kmcgen.model.observables import observing

ROOT, VERSION = "graph_model", 1

_FIGURE = "sites links angles orientations mirror_images"
_SCHEMA = {
    ROOT: (
        "version name boltzmann heating_rate stiff counted_step",
        "parameter gas species lattice cluster step seed scatter",
    ),
    "parameter": ("name value", ""),
    "gas": ("name energy pressure", ""),
    "species": ("name dentates", ""),
    "lattice": ("vectors repeat periodic types", "site"),
    "site": ("type position links", ""),
    "cluster": (f"name energy multiplicity state {_FIGURE}", ""),
    "step": (f"name before after gases prefactor ratio barrier proximity {_FIGURE}", ""),
    "seed": ("molecule", ""),
    "scatter": (f"species count {_FIGURE}", ""),
}
_ANY_TYPE = "#"  # no name from Zacros can be this, since it starts a comment there


def _words(items: Iterable[object]) -> str:
    return " ".join(map(str, items))


def _chain(sites: Sequence[int]) -> str:
    return "-".join(str(site + 1) for site in sites)


def _state_text(state: g.State) -> str:
    return _words(f"{species}@{_chain(sites)}" for species, sites in state)


def _node(tag: str, figure: g.Figure | None = None, **attributes: object) -> Node:
    if figure:
        attributes |= {
            "sites": _words(name or _ANY_TYPE for name in figure.types),
            "links": _words(map(_chain, figure.links)),
            "angles": _words(f"{_chain(angle[:3])}:{angle[3]}" for angle in figure.angles),
            "orientations": _words(f"{_chain(angle[:2])}:{angle[2]}" for angle in figure.orientations),
            "mirror_images": None if figure.mirror_images else False,
        }
    return Node(tag, {name: str(value) for name, value in attributes.items() if value not in (None, "")})


def _lattice_node(lattice: g.GraphLattice) -> Node:
    links: list[list[str]] = [[] for _ in lattice.site_type]
    for a, b, di, dj in lattice.links.tolist():
        if (di, dj, b) > (0, 0, a):
            links[a].append(f"{b + 1}" + f"({di},{dj})" * bool(di or dj))
    node = _node(
        "lattice",
        vectors=_words(lattice.vectors.ravel().tolist()),
        repeat=_words(lattice.repeat),
        periodic=lattice.is_periodic,
        types=_words(lattice.types),
    )
    for kind, position, own in zip(
        lattice.site_type.tolist(), lattice.positions.tolist(), links, strict=True
    ):
        node.children.append(
            _node("site", type=lattice.types[kind], position=_words(position), links=_words(own))
        )
    return node


def tree_from_graph(model: Model) -> Node:
    graph = model.graph
    assert graph is not None
    root = _node(
        ROOT, version=VERSION, name=model.name, boltzmann=graph.boltzmann,
        heating_rate=graph.heating_rate or None, stiff=graph.is_stiff or None,
        counted_step=model.observed_step,
    )  # fmt: skip
    root.children += [_node("parameter", name=p.name, value=p.value) for p in model.parameters]
    root.children += [_node("gas", name=n.name, energy=n.energy, pressure=n.pressure) for n in graph.gases]
    root.children += [_node("species", name=name, dentates=dentates) for name, dentates in graph.dentates[1:]]
    root.children += [
        _node(
            "cluster",
            c.figure,
            name=c.name,
            state=_state_text(c.state),
            energy=c.energy,
            multiplicity=c.multiplicity,
        )
        for c in graph.clusters
    ]
    root.children += [
        _node(
            "step", r.figure, name=r.name, before=_state_text(r.before), after=_state_text(r.after),
            gases=_words(word for gas in r.gases for word in gas), prefactor=r.prefactor, ratio=r.ratio,
            barrier=r.barrier, proximity=r.proximity,
        )
        for r in graph.reactions
    ]  # fmt: skip
    root.children += [_node("seed", molecule=f"{s.species}@{_chain(s.sites)}") for s in graph.fixed_seeds]
    root.children += [
        _node("scatter", s.figure, species=s.species, count=s.count) for s in graph.random_seeds
    ]
    root.children.append(_lattice_node(graph.lattice))
    return root


def _text(node: Node, name: str, default: str | None = None) -> str:
    text = node.attributes.get(name, "").strip() or default
    if text is None:
        raise ModelError(node.source.locate(f"{node.tag} has no {name}; add it"))
    return text


def _line(node: Node, name: str, default: str | None = None) -> Line:
    return Line(_text(node, name, default).split(), node.source, name)


def _truth(node: Node, name: str, default: str) -> bool:
    try:
        return values.truth(_text(node, name, default))
    except ModelError as error:
        raise ModelError(node.source.locate(f"{name}: {error}")) from None


def _parts(line: Line, shape: str, example: str) -> list[tuple[str, ...]]:
    found = [re.fullmatch(shape, word) for word in line.words]
    if None in found:
        raise line.fault(f"{excerpt(line.words[found.index(None)], 40)} must look like {example}")
    return [match.groups() for match in found if match]


def _state(node: Node, name: str, default: str | None = None) -> g.State:
    line = _line(node, name, default)
    return tuple(
        g.Molecule(species, tuple(line.whole(site, 1) - 1 for site in sites.split("-")))
        for species, sites in _parts(line, r"(.+)@(\d+(?:-\d+)*)", "CO*@1 or O2**@2-3")
    )


def _figure(node: Node) -> g.Figure:
    links, angles, axes = (_line(node, name, "") for name in ("links", "angles", "orientations"))

    def site(word: str) -> int:
        return links.whole(word, 1) - 1

    return g.Figure(
        tuple(None if name == _ANY_TYPE else name for name in _line(node, "sites").words),
        tuple((site(a), site(b)) for a, b in _parts(links, r"(\d+)-(\d+)", "1-2")),
        tuple(
            (site(a), site(b), site(c), angles.real(angle))
            for a, b, c, angle in _parts(angles, r"(\d+)-(\d+)-(\d+):(.+)", "1-2-3:180")
        ),
        tuple(
            (site(a), site(b), axes.real(angle))
            for a, b, angle in _parts(axes, r"(\d+)-(\d+):(.+)", "1-2:90")
        ),
        _truth(node, "mirror_images", "True"),
    )


def _lattice(node: Node) -> g.GraphLattice:
    types, sites, repeat = tuple(_line(node, "types").words), node.all("site"), _line(node, "repeat")
    vectors, is_periodic = (
        np.reshape(_line(node, "vectors").reals(4), (2, 2)),
        _truth(node, "periodic", "True"),
    )
    first, second = (repeat.whole(word, 1, 2**31 if is_periodic else 1) for word in repeat.exactly(2))
    if not sites or (is_periodic and not abs(np.linalg.det(vectors)) > 0):
        raise ModelError(
            node.source.locate("a lattice needs a site, and a periodic one vectors that span an area")
        )
    links = [
        (
            site,
            line.whole(other, 1, len(sites)) - 1,
            *(line.whole(n or "0", -is_periodic, is_periodic) for n in step),
        )
        for site, line in enumerate(_line(item, "links", "") for item in sites)
        for other, *step in _parts(line, r"(\d+)(?:\((-?\d+),(-?\d+)\))?", "2, or 2(1,0) in another cell")
    ]
    kinds = [types.index(_line(item, "type").name("site type", _text(item, "type"), types)) for item in sites]
    positions = np.array([_line(item, "position").reals(2) for item in sites])
    return g.GraphLattice(
        vectors, (first, second), is_periodic, types, np.array(kinds), positions, g.both_ways(np.array(links))
    )


def _cluster(node: Node) -> g.GraphCluster:
    name, energy, (multiplicity,) = (
        _text(node, "name"),
        _text(node, "energy"),
        _line(node, "multiplicity", "1").reals(1),
    )
    return g.GraphCluster(
        name, _figure(node), _state(node, "state", ""), energy, multiplicity, source=node.source
    )


def _reaction(node: Node) -> g.Reaction:
    gases = _line(node, "gases", "")
    words = gases.exactly(len(gases.words) // 2 * 2, "each gas with its number")
    return g.Reaction(
        _text(node, "name"), _figure(node), _state(node, "before"), _state(node, "after"),
        tuple((gas, gases.whole(n, -99, 99)) for gas, n in zip(words[::2], words[1::2], strict=True)),
        _text(node, "prefactor"), _text(node, "ratio", "") or None, _text(node, "barrier"),
        _line(node, "proximity", "0.5").reals(1)[0], source=node.source,
    )  # fmt: skip


def graph_from_tree(root: Node) -> Model:
    if _line(root, "version").count() > VERSION:
        raise ModelError(root.source.locate("written by a newer kmcgen; upgrade to read it"))
    raise_faults(schema_faults(root, _SCHEMA, ("lattice",)))
    if (boltzmann := _line(root, "boltzmann").reals(1)[0]) <= 0:
        raise ModelError(root.source.locate("boltzmann must be above 0; it is about 8.617e-5 eV/K"))
    most = limits.PATTERN_SITES
    species = [(_text(n, "name"), _line(n, "dentates", "1").count(1, most)) for n in root.all("species")]
    gases = [
        g.Gas(_text(n, "name"), _text(n, "energy"), _text(n, "pressure"), source=n.source)
        for n in root.all("gas")
    ]
    graph = g.Graph(
        _lattice(root.first("lattice")),
        ((g.VACANCY, 1), *species),
        tuple(gases),
        tuple(map(_cluster, root.all("cluster"))),
        tuple(map(_reaction, root.all("step"))),
        tuple(
            g.FixedSeed(*seed, source=n.source) for n in root.all("seed") for seed in _state(n, "molecule")
        ),
        tuple(
            g.RandomSeed(_text(n, "species"), _line(n, "count").count(0), _figure(n), source=n.source)
            for n in root.all("scatter")
        ),
        boltzmann,
        _line(root, "heating_rate", "0").reals(1)[0],
        _truth(root, "stiff", "False"),
    )
    parameters = tuple(
        Parameter(_text(n, "name"), _text(n, "value"), source=n.source) for n in root.all("parameter")
    )
    model = model_on_graph(_text(root, "name", "model"), graph, parameters, root.source)
    return observing(model, _text(root, "counted_step", "") or None)
