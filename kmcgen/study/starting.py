"""A given start. It becomes part of the model, so that replicas, solvers and result files all know it."""

import os
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path

from kmcgen.builder.arguments import finite
from kmcgen.common.arrays import Occupants
from kmcgen.errors import KmcgenError, raise_faults
from kmcgen.formats.model_files import ModelLike, as_model
from kmcgen.formats.zacros.folder import with_state
from kmcgen.model.core import Model
from kmcgen.model.electrons import with_electrons
from kmcgen.model.fixed_types import composition_parameters, types_held
from kmcgen.model.lattice import by_site_label
from kmcgen.model.network import Size
from kmcgen.model.observables import observing
from kmcgen.model.rates import Parameters, Rates
from kmcgen.model.size import SizeLike
from kmcgen.model.start import require_sound
from kmcgen.model.surfaces import packed, renumbered, without_seeds
from kmcgen.model.validate import coverage_faults
from kmcgen.model.what_ifs import scaled, spelled_out
from kmcgen.runtime.checkpoint import saved_surface
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.seeding import initial_occupants
from kmcgen.runtime.simulation import Simulation, trajectory_of
from kmcgen.study.options import Start


def _on_surface(model: Model, other: Model, size: Size, occupants: Occupants) -> Model:
    if len(size) != model.dimension:
        raise KmcgenError(f"the start is {len(size)}D, and the model {model.dimension}D")
    occupants = renumbered(model, other, occupants)
    for types, held in types_held(model, occupants):
        if held.min() < 0:
            raise KmcgenError(
                f"the start's sites lack the types {', '.join(types.names)}; start from a run of this model"
            )
    require_sound(model, size, occupants)
    return replace(model, surface=packed(size, occupants))


def _from_file(model: Model, path: Path) -> Model:
    if path.suffix.lower() == ".nc":
        raise KmcgenError(f"{path}: a result file is no start; give a checkpoint, from Simulation.save")
    if path.suffix.lower() not in (".dat", ".txt"):
        other, size, occupants = saved_surface(path)
        try:
            return _on_surface(model, other, size, occupants)
        except KmcgenError as error:
            raise KmcgenError(f"{path}: {error}") from None
    return with_state(model, path)


def _covered(model: Model, cover: Mapping[str, float | str]) -> Model:
    """What the model scatters of other species stays."""
    if not isinstance(cover, Mapping):
        raise KmcgenError("cover= takes coverages by name, as in {'CO@top': 0.3}")
    if model.surface:
        raise KmcgenError("this model has a starting surface already, so leave out --cover")
    wanted = {name: finite(f"the coverage of {name}", value) for name, value in cover.items()}
    named = {name.rpartition("@")[0] for name in wanted}
    merged = {name: share for name, share in model.initial_coverage if name.rpartition("@")[0] not in named}
    merged |= by_site_label(model, wanted)
    raise_faults(coverage_faults(model, merged))
    return replace(without_seeds(model, named), initial_coverage=tuple(merged.items()))


def started(
    model: ModelLike | Simulation,
    parameters: Parameters | None,
    changes: Start,
    varied: Collection[str] = (),
) -> tuple[Model, Parameters]:
    """A Simulation in place of the model brings its surface, its size and its parameters."""
    start, cover = changes.start, changes.cover
    if (start is not None) + bool(cover) + isinstance(model, Simulation) > 1:
        raise KmcgenError("give one start only: --start, --cover, or a Simulation in place of the model")
    brought: dict[str, str] = {}
    if isinstance(model, Simulation):
        conditions = trajectory_of(model).conditions
        if conditions.factors:
            raise KmcgenError(
                "this Simulation has step factors, which a study cannot take; set them to {} first"
            )
        brought = {name: value for name, value in conditions.overrides if name not in varied}
        start = model
    loaded = model.model if isinstance(model, Simulation) else as_model(model)
    loaded, given = scaled(loaded, changes.scale), spelled_out(loaded, parameters, brought, varied)
    loaded = with_electrons(loaded, changes.electrons)
    if isinstance(start, Simulation):
        loaded = _on_surface(loaded, start.model, start.size, trajectory_of(start).kernel.occupants())
    elif isinstance(start, str | os.PathLike):
        loaded = _from_file(loaded, Path(start))
    elif start is not None:
        raise KmcgenError(
            "start= takes a Simulation, or the path of a checkpoint or of a Zacros state_input.dat"
        )
    elif cover:
        loaded = _covered(loaded, cover)
    for name in composition_parameters(Rates(loaded)) if loaded.surface else ():
        if name in (*given, *varied):
            raise KmcgenError(
                f"the starting surface has its composition, so {name} would have no effect; leave one out"
            )
    return loaded, brought | given


def conditions_from(
    model: ModelLike | Simulation,
    size: SizeLike,
    parameters: Parameters | None,
    changes: Start,
    tof: str | None = None,
) -> Conditions:
    loaded, parameters = started(model, parameters, changes)
    conditions = Conditions.of(observing(loaded, tof), size, parameters)
    initial_occupants(conditions, None, 1, (0,))  # a start that does not fit is refused before any work
    return conditions
