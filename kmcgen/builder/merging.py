"""Adding the steps and interactions of a draft to the finished model that it began with."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TypeVar

from kmcgen.builder.dentates import Dentates
from kmcgen.builder.draft import IN_EV, Draft
from kmcgen.builder.site_types import one_species_each
from kmcgen.errors import ModelError, listed, warn
from kmcgen.model.chemistry import large_molecules, without_type
from kmcgen.model.clusters import energy_change
from kmcgen.model.core import TAIL, Action, Cluster, Condition, Model, Process, Species
from kmcgen.model.graphs.assembly import with_graph
from kmcgen.model.graphs.records import Graph, GraphCluster, Reaction
from kmcgen.model.laws import FORBIDDEN
from kmcgen.model.lowering import network_of
from kmcgen.model.patterns import pattern_of
from kmcgen.model.shares import share_between, share_of_change
from kmcgen.model.steps import step_names, with_named_steps
from kmcgen.model.surfaces import given_occupants, packed, renumbered
from kmcgen.model.validate import validate

Term = TypeVar("Term", Condition, Action)


def check_additions(draft: Draft, base: Model) -> None:
    """What would otherwise be lost, or be joined to the wrong thing."""
    for copies in draft.steps:
        if copies[0].step in step_names(base):
            raise ModelError(
                copies[0].source.locate(f"the model has a step {copies[0].step!r}; remove it first")
            )
    if "T" not in draft.parameters:
        for own in (own for copies in draft.interactions for own in copies if own.energy.endswith(IN_EV)):
            raise ModelError(own.source.locate("an energy in eV needs a parameter T; give one, or unit='kT'"))
    if base.surface and draft.coverage != dict(base.initial_coverage):
        raise ModelError("this model has a starting surface already, so leave out the initial coverage")
    known = {without_type(base, name)[0] for name in base.species_names}
    for name, parts in large_molecules(base).items():
        new = [own for own in draft.species if own.startswith(name + TAIL) and own not in known]
        if parts.tails and new and name in draft.footprints:
            warn(f"the added steps lay {name} in {len(new)} way(s) that the model's own steps never meet")
    if base.fixed_types and (added := [name for name in draft.species if name not in known]):
        warn(f"where the model's own steps and interactions said 'any', they do not count {listed(added)}")


def _with_species(base: Model, draft: Draft, species: Iterable[Species]) -> Model:
    added = tuple(own for own in species if own.name not in base.species_names)
    colors = {name: own.color for name, own in draft.species.items()}
    older = (
        replace(own, color=colors.get(without_type(base, own.name)[0]) or own.color) for own in base.species
    )
    return replace(base, species=(*older, *added), parameters=tuple(draft.parameters.values()))


def _with_start(model: Model, base: Model, coverage: Iterable[tuple[str, float]]) -> Model:
    surface = base.surface and packed(base.surface.size, renumbered(model, base, given_occupants(base)))
    return replace(model, surface=surface, initial_coverage=tuple(coverage))


def _say_default_shares(names: Sequence[str]) -> None:
    if names:
        warn(
            f"the model does not say how {listed(list(dict.fromkeys(names)), 3)} feel interactions, so each "
            "takes the default share: 0 for an adsorption, 1 for a desorption, and else one half"
        )


def _with_shares(model: Model) -> Model:
    """An `otf_rate` that the clusters would change gets one too, so that it is refused."""
    processes, names, given = [], (*model.species_names, model.default_species), []
    for own in model.processes:
        pattern = pattern_of(model, own)
        if own.bep is None and (not own.otf_rate or energy_change(model, pattern)):
            before = (names[n] for spot, _ in pattern.changes for n in pattern.before(spot))
            own = replace(own, bep=share_of_change(model, before, (names[new] for _, new in pattern.changes)))
            given.append(own.step or own.name)
        processes.append(own)
    _say_default_shares(given)
    return replace(model, processes=tuple(processes))


def added_to_processes(
    draft: Draft, base: Model, processes: Sequence[Process], clusters: Sequence[Cluster]
) -> Model:
    sites = dict(zip(base.site_labels, base.sites, strict=True))

    def on_layers(terms: tuple[Term, ...]) -> tuple[Term, ...]:
        return tuple(
            replace(own, coord=replace(own.coord, site=site.name, layer=site.layer))
            if (site := sites.get(own.coord.site))
            else own
            for own in terms
        )

    model = _with_species(
        with_named_steps(base) if processes or clusters else base, draft, draft.species.values()
    )
    model = replace(
        model,
        processes=model.processes
        + tuple(
            replace(p, conditions=on_layers(p.conditions), actions=on_layers(p.actions)) for p in processes
        ),
        clusters=model.clusters + tuple(replace(c, conditions=on_layers(c.conditions)) for c in clusters),
    )
    model = _with_start(model, base, draft.coverage.items())
    interacting = {name for cluster in model.clusters for c in cluster.conditions for name in c.species}

    def told_apart(process: Process) -> list[Process]:
        if all(len(c.species) == 1 or interacting.isdisjoint(c.species) for c in process.conditions):
            return [process]
        return [replace(own, name=f"{own.name}_{n}") for n, own in enumerate(one_species_each(process))]

    if clusters or processes:
        model = replace(model, processes=tuple(own for p in model.processes for own in told_apart(p)))
    model = validate(model)
    return validate(_with_shares(model)) if any(own.energy != FORBIDDEN for own in clusters) else model


def added_to_graph(draft: Draft, base: Model, added: Graph, coverage: Iterable[tuple[str, float]]) -> Model:
    assert base.graph is not None
    graph: Graph = base.graph
    own, reactions, clusters = Dentates(whole := draft.whole or base), list[Reaction](), list[GraphCluster]()

    def in_its_unit(text: str) -> str:
        if graph.boltzmann is None or text == FORBIDDEN:
            return text
        return text.removesuffix(IN_EV) if text.endswith(IN_EV) else f"{text}*{graph.boltzmann!r}*T"

    for item in added.reactions:
        figure, (before, after) = own.widened(item.source, item.figure, item.before, item.after)
        limits = item.limits and (in_its_unit(item.limits[0]), in_its_unit(item.limits[1]))
        reactions.append(replace(item, figure=figure, before=before, after=after, limits=limits))
    for number, cluster in enumerate(added.clusters, len(graph.clusters) + 1):
        figure, (state,) = own.widened(cluster.source, cluster.figure, cluster.state)
        energy = in_its_unit(cluster.energy)
        clusters.append(replace(cluster, name=f"cluster_{number}", figure=figure, state=state, energy=energy))
    older = graph.reactions
    # Without any interaction, the builder has kept only the shares that were chosen.
    if clusters and not (graph.boltzmann or network_of(whole).has_clusters):
        has_share = [bool(one.limits or one.proximity) for one in older]
        if any(cluster.energy != FORBIDDEN for cluster in clusters):
            _say_default_shares(
                [one.step or one.name for one, has in zip(older, has_share, strict=True) if not has]
            )
        older = tuple(
            one if has else replace(one, proximity=share_between(base, one.before, one.after))
            for one, has in zip(older, has_share, strict=True)
        )
    model = _with_species(base, draft, draft.species.values())
    graph = replace(
        graph,
        dentates=graph.dentates + tuple((one.name, 1) for one in model.species[len(base.species) :]),
        reactions=(*older, *reactions),
        clusters=(*graph.clusters, *clusters),
    )
    return _with_start(with_graph(model, graph), base, coverage)
