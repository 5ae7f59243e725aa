"""From the builder's steps and interactions to a graph, with every instance listed once."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

from kmcgen.builder.pieces import ListedLattice
from kmcgen.builder.site_types import Pattern, one_species_each, spelled_out
from kmcgen.common.arrays import Counts
from kmcgen.errors import ModelError, warn
from kmcgen.model.core import Cluster, Model, Process
from kmcgen.model.graphs.records import Figure, Graph, GraphCluster, Molecule, Reaction, State
from kmcgen.model.graphs.structure import Event, placed_event


def _held(pattern: Process | Cluster) -> tuple[list[str], list[str]]:
    """Before and after."""
    new = {action.coord: action.species for action in getattr(pattern, "actions", ())}
    before = [" or ".join(condition.species) for condition in pattern.conditions]
    return before, [new.get(c.coord, old) for c, old in zip(pattern.conditions, before, strict=True)]


def _state(species: list[str]) -> State:
    return tuple(Molecule(name, (site,)) for site, name in enumerate(species))


def _placed(
    lattice: ListedLattice,
    number: Counts,
    copies: Sequence[Pattern],
    wildcards: Mapping[str, tuple[str, ...]],
) -> Iterator[tuple[Pattern, Figure]]:
    """Copies that hold the same species share a figure."""
    seen: set[Event] = set()
    merged: dict[object, tuple[Pattern, list[tuple[tuple[int, int, int], ...]]]] = {}
    for pattern in copies:
        try:
            rows = lattice.placements([condition.coord for condition in pattern.conditions])
        except ModelError as error:
            raise ModelError(pattern.source.locate(str(error))) from None
        rows[..., 0], held = number[rows[..., 0]], _held(pattern)
        for row in rows.tolist():
            if (event := placed_event(placement := tuple(map(tuple, row)), *held)) not in seen:
                seen.add(event)
                merged.setdefault(repr(held), (pattern, []))[1].append(placement)
    if not merged and copies:
        what = f"step {copies[0].step!r}" if isinstance(copies[0], Process) else "this interaction"
        warn(copies[0].source.locate(f"{what} fits nowhere on this lattice, and is left out"))
    for pattern, placements in merged.values():
        figure = Figure((None,) * len(pattern.conditions), placements=tuple(placements))
        yield from ((one, figure) for one in one_species_each(spelled_out(pattern, wildcards)))


def _reactions(placed: list[tuple[Process, Figure]]) -> Iterator[Reaction]:
    for number, (process, figure) in enumerate(placed):
        if any(action.prefix for action in process.actions):
            raise ModelError(
                process.source.locate("sites that come and go need a periodic Lattice; leave them out")
            )
        name = f"{process.step}_{number}" if len(placed) > 1 else str(process.step)
        before, after = map(_state, _held(process))
        yield Reaction(
            name, figure, before, after, (), process.rate, None, "0", process.bep or 0.0, process.step,
            process.tof_count, process.barriers, source=process.source,
        )  # fmt: skip


def unrolled(
    lattice: ListedLattice,
    species: Sequence[str],
    written_steps: Sequence[Sequence[Process]],
    interactions: Sequence[Sequence[Cluster]],
    wildcards: Mapping[str, tuple[str, ...]],
    base: Model | None,
    with_own_share: Collection[str] = (),
) -> Graph:
    """Sites that no step names are left out. A model to which these are added keeps its sites."""
    conditions = [c for step in written_steps for process in step for c in process.conditions]
    conditions += [c for copies in interactions for cluster in copies for c in cluster.conditions]
    named = {own: c.coord.site for c in conditions for own in lattice.members(c.coord.site)}
    for label in sorted(set(named) - set(base.site_labels)) if base else ():
        raise ModelError(
            f"the model has left out the sites {label}, so nothing can be added on {named[label]}"
        )
    graph_lattice, number = lattice.as_graph(base.site_labels if base else named)
    reactions = [
        r for step in written_steps for r in _reactions(list(_placed(lattice, number, step, wildcards)))
    ]
    if not reactions and not base:
        raise ModelError("the model has no step that fits on this lattice; add one")
    placed = [item for copies in interactions for item in _placed(lattice, number, copies, wildcards)]
    clusters = tuple(
        GraphCluster(f"cluster_{n}", figure, _state(_held(cluster)[0]), cluster.energy, source=cluster.source)
        for n, (cluster, figure) in enumerate(placed, 1)
    )
    keeps_shares = clusters or (base and base.graph and (base.graph.clusters or base.graph.boltzmann))
    reactions = [
        own if keeps_shares or own.limits or own.step in with_own_share else replace(own, proximity=0.0)
        for own in reactions
    ]
    return Graph(
        graph_lattice, tuple((name, 1) for name in species), (), clusters, tuple(reactions), (), (), None
    )
