"""From what a builder has collected to a checked model."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace

from kmcgen.builder.draft import COVERS, GRID, Draft
from kmcgen.builder.energy_checks import check_energies
from kmcgen.builder.geometry import LAYER
from kmcgen.builder.interaction_checks import check_interactions
from kmcgen.builder.merging import added_to_graph, added_to_processes, check_additions
from kmcgen.builder.pieces import ListedLattice
from kmcgen.builder.placements import ANY
from kmcgen.builder.site_types import one_species_each, spelled_out, untagged
from kmcgen.builder.unrolling import unrolled
from kmcgen.errors import ModelError, Source, raise_faults, unknown, warn
from kmcgen.model.balance import unbalanced_shares
from kmcgen.model.core import Cluster, Layer, Model, Process, Species, on_type
from kmcgen.model.electrons import with_electrons
from kmcgen.model.graphs.assembly import model_on_graph
from kmcgen.model.rates import Rates
from kmcgen.model.validate import definition_faults, validate

Wildcards = dict[str, tuple[str, ...]]


def _named_species(group: list[Process] | list[Cluster]) -> Iterator[tuple[str, Source]]:
    for item in group:
        yield from ((name, item.source) for condition in item.conditions for name in condition.species)
        yield from ((action.species, item.source) for action in getattr(item, "actions", ()))


def _with_types(draft: Draft) -> tuple[Draft, Wildcards]:
    """In which each species on each type is a species, as far as a step has it."""
    named = (item for step in draft.steps for item in _named_species(step))
    raise_faults(
        source.locate(unknown("species", untagged(name), draft.species))
        for name, source in named
        if not draft.knows(untagged(name))
    )
    sites = draft.typed_sites
    steps = [sites.expanded(step) for step in draft.steps]
    used = {name for step in steps for name, _ in _named_species(step)}
    used |= set(draft.base.species_names if draft.base else ())
    species, wildcards = dict[str, Species](), Wildcards()
    for site, types in draft.types.items():
        for kind in types.names:
            scattered = {
                name.rpartition("@")[0] for name in draft.coverage if name.rpartition("@")[2] in (site, kind)
            }
            own = {
                on_type(name, kind): replace(plain, name=on_type(name, kind))
                for name, plain in draft.species.items()
                if name == draft.empty or name in scattered or on_type(name, kind) in used
            }
            species, wildcards = species | own, wildcards | {on_type(ANY, kind): tuple(own)}
    scattered = {
        name.rpartition("@")[0] for name in draft.coverage if name.rpartition("@")[2] not in draft.types
    }
    plain = {name: item for name, item in draft.species.items() if name in (draft.empty, *used, *scattered)}
    species, wildcards = plain | species, {} if ANY in draft.species else wildcards | {ANY: tuple(plain)}
    interactions = [
        [
            c
            for c in sites.expanded(group)
            if all(n in species or n in wildcards for n, _ in _named_species([c]))
        ]
        for group in draft.interactions
    ]
    return replace(draft, species=species, steps=steps, interactions=interactions), wildcards


def _numbered(draft: Draft, steps: list[list[Process]], clusters: Sequence[Cluster]) -> tuple[Process, ...]:
    """A share that the user has chosen is kept for interactions that may be added later."""
    return tuple(
        replace(
            process,
            name=f"{process.step}_{number}" if len(step) > 1 else process.name,
            bep=process.bep if clusters or process.barriers or process.step in draft.with_own_share else None,
        )
        for step in steps
        for number, process in enumerate(step)
    )


def _periodic(draft: Draft, wildcards: Wildcards) -> Model:
    clusters = tuple(
        one
        for group in draft.interactions
        for c in group
        for one in one_species_each(spelled_out(c, wildcards))
    )
    steps = [[spelled_out(process, wildcards) for process in step] for step in draft.steps]
    if base := draft.base:
        return added_to_processes(draft, base, _numbered(draft, steps, base.clusters + clusters), clusters)
    hosts = {site: on_type(draft.empty, types.names[0]) for site, types in draft.types.items()}
    model = Model(
        name=draft.name,
        dimension=draft.lattice.dimension,
        species=tuple(draft.species.values()),
        default_species=draft.empty,
        parameters=tuple(draft.parameters.values()),
        cell=draft.lattice.cell,
        layers=(Layer(LAYER),),
        default_layer=LAYER,
        sites=tuple(replace(site, default_species=hosts.get(site.name)) for site in draft.lattice.sites()),
        processes=_numbered(draft, steps, clusters),
        initial_coverage=tuple(draft.coverage.items()),
        clusters=clusters,
        fixed_types=tuple(draft.types.values()),
    )
    try:
        return validate(model)
    except ModelError:
        if not clusters:
            raise
        # Where interactions tell apart the species of `any` or of `A or B`, each needs a process.
        # Any other fault is found again.
        steps = [[one for process in step for one in one_species_each(process)] for step in steps]
        return validate(replace(model, processes=_numbered(draft, steps, clusters)))


def _on_graph(draft: Draft, lattice: ListedLattice, wildcards: Wildcards) -> Model:
    conditions = [c for step in draft.steps for own in step for c in own.conditions]
    conditions += [c for copies in draft.interactions for own in copies for c in own.conditions]
    named = {c.coord.site for c in conditions} | {name.rpartition("@")[2] for name in draft.coverage}
    lattice = lattice if draft.base else lattice.telling_apart(named | set(draft.types))
    graph = unrolled(
        lattice,
        list(draft.species),
        draft.steps,
        draft.interactions,
        wildcards,
        draft.base,
        draft.with_own_share,
    )
    model = draft.base or model_on_graph(draft.name, graph, tuple(draft.parameters.values()), Source())
    names, coverage = {site.name for site in lattice.sites()}, dict[str, float]()
    for name, fraction in draft.coverage.items():
        species, _, site = name.rpartition("@")
        if site in names and not lattice.is_reported(site):
            raise ModelError(
                f"the model does not tell {site} from its other sites, so give a coverage for all of them"
            )
        labels = sorted(lattice.members(site) & set(model.site_labels)) if site in names else []
        coverage |= {f"{species}@{label}": fraction for label in labels or [site]}
    covers = {name: [(at.site, at.offset) for at in sites] for name, sites in draft.footprints.items()}
    notes = dict(model.annotations or lattice.annotations) | (
        {COVERS: json.dumps(covers), GRID: json.dumps(lattice.cell)} if covers else {}
    )
    if draft.base:
        model = replace(
            added_to_graph(draft, draft.base, graph, coverage.items()), annotations=tuple(notes.items())
        )
        raise_faults(definition_faults(model, {}))
        return model
    model = replace(
        model,
        species=tuple(replace(own, color=draft.species[own.name].color) for own in model.species),
        initial_coverage=tuple(coverage.items()),
        annotations=tuple(notes.items()),
        fixed_types=tuple(
            replace(types, sites=tuple(sorted(lattice.members(site) & set(model.site_labels))) or types.sites)
            for site, types in draft.types.items()
        ),
    )
    raise_faults(definition_faults(model, {}))
    return model


def assembled(draft: Draft) -> Model:
    # A molecule has only the orientations that some step gives it.
    interactions = [
        [c for c in group if all(draft.knows(untagged(name)) for name, _ in _named_species([c]))]
        for group in draft.interactions
    ]
    written, draft = draft, replace(draft, interactions=interactions)
    draft, wildcards = _with_types(draft) if draft.types else (draft, {})
    check_energies(draft)
    if draft.base:
        check_additions(written, draft.base)
    model = (
        _on_graph(draft, draft.lattice, wildcards)
        if isinstance(draft.lattice, ListedLattice)
        else _periodic(draft, wildcards)
    )
    check_interactions(written)
    for process, remark in unbalanced_shares(Rates(model)) if draft.steps or draft.interactions else ():
        if "its own reverse" in remark:
            raise ModelError(process.source.locate(remark))
        warn(process.source.locate(remark))
    for steps, count, transfer in draft.electrons:
        model = with_electrons(model, {steps: count}, transfer)
    return replace(model, profiles=model.profiles + tuple(draft.profiles))
