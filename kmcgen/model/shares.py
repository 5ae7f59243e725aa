"""The share of the interactions that a step takes where nobody has given one."""

from collections.abc import Iterable
from dataclasses import replace

from kmcgen.model.chemistry import without_type
from kmcgen.model.core import Model
from kmcgen.model.graphs.records import State


def default_share(leaving: Iterable[str], arriving: Iterable[str], empty: str) -> float:
    """0 for an adsorption, 1 for a desorption, and otherwise one half."""
    return 0.0 if set(leaving) <= {empty} else 1.0 if set(arriving) <= {empty} else 0.5


def share_of_change(model: Model, leaving: Iterable[str], arriving: Iterable[str]) -> float:
    """From the model's own species, which may have a site type."""
    old, new = ([without_type(model, name)[0] for name in side] for side in (leaving, arriving))
    return default_share(old, new, model.default_species)


def share_between(model: Model, before: State, after: State) -> float:
    old, new = set(before), set(after)
    return share_of_change(model, *([one.species for one in side] for side in (old - new, new - old)))


def without_idle_shares(model: Model) -> Model:
    """Without interactions, no `bep` has any effect, and earlier releases did not keep it."""
    if model.clusters or (model.graph and (model.graph.clusters or model.graph.boltzmann)):
        return model
    if model.graph is None:
        return replace(
            model, processes=tuple(p if p.barriers else replace(p, bep=None) for p in model.processes)
        )
    reactions = tuple(own if own.limits else replace(own, proximity=0.0) for own in model.graph.reactions)
    return replace(model, graph=replace(model.graph, reactions=reactions))
