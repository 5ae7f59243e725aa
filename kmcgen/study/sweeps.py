"""Sweeps over one or more parameters."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
import xarray as xr

from kmcgen.analysis.accuracy import Accuracy
from kmcgen.analysis.drivers.jobs import sensitivity_job, steady_state_job
from kmcgen.analysis.drivers.spatial import with_spatial
from kmcgen.analysis.products import default_tof
from kmcgen.analysis.results import SteadyState
from kmcgen.analysis.sampling.tasks import Job
from kmcgen.analysis.settings import Settings
from kmcgen.analysis.solvers.rate_equations import RateEquations
from kmcgen.common import limits
from kmcgen.common.arguments import switch
from kmcgen.common.safe_writing import PathLike
from kmcgen.errors import KmcgenError, warn
from kmcgen.formats.model_files import ModelLike
from kmcgen.model.observables import observing
from kmcgen.model.rates import Parameters
from kmcgen.model.size import SizeLike, resolve_size
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.simulation import Simulation
from kmcgen.study.axes import AxisLike, axis_values
from kmcgen.study.choices import Choices
from kmcgen.study.many_points import (
    add_mean_field,
    base_conditions,
    conditions_at,
    for_many_points,
    run_points,
)
from kmcgen.study.options import Execution, Start, Terms, with_options
from kmcgen.study.starting import started
from kmcgen.study.storage.dataset import FAILED, SIZE, Axes, varied_parameters
from kmcgen.study.storage.output import open_output
from kmcgen.study.terms import in_terms, wants_spatial


def _middle(base: Conditions, axes: Axes) -> Conditions | None:
    """The point nearest to the middle of the sweep, along its diagonal, whose rates are valid."""
    for place in sorted(np.linspace(0, 1, 9), key=lambda place: abs(place - 0.5)):
        values = {name: own[round(place * (len(own) - 1))] for name, own in axes.items()}
        with suppress(KmcgenError):
            return conditions_at(base, values)
    return None


@with_options
def sweep(
    model: ModelLike | Simulation,
    vary: Mapping[str, AxisLike],
    size: SizeLike = None,
    parameters: Parameters | None = None,
    seed: int = 1,
    *,
    output: PathLike | None = None,
    sensitivities: bool = True,
    meanfield: bool = False,
    spatial: bool = False,
    asked: Accuracy,
    changes: Start,
    terms: Terms,
    where: Execution,
) -> xr.Dataset:
    """Analyse every combination of the values in `vary`, such as `{"p_CO": "log:0.05:50:16"}`.

    `{"size": [8, 16, 32]}` varies the cells in each direction.
    The options are those of `sensitivity`, and `max_steps` holds for each point. If it is not given, a
    slowed point has fewer steps where they are costly, and is left once they would not do. Without
    `sensitivities`, a point ends when it is stationary and its TOFs are known to `tol`/10. A point
    that fails is recorded with its cause. With `output`, the same call again resumes.
    `meanfield` adds the results of the rate equations, also to a finished file.
    """
    if not isinstance(vary, Mapping):
        raise KmcgenError('vary must give the values of each parameter by name, as in {"p_CO": [1, 2]}')
    loaded, parameters = started(model, parameters, changes, vary)
    loaded = observing(loaded, asked.tof)
    axes = {name: axis_values(name, axis) for name, axis in vary.items()}
    if not axes or math.prod(map(len, axes.values())) > limits.SWEEP_POINTS:
        raise KmcgenError(f"a sweep needs a parameter to vary, and may have {limits.SWEEP_POINTS} points")
    base = in_terms(base_conditions(loaded, size, parameters, axes), terms)
    sensitivities, meanfield = switch("sensitivities", sensitivities), switch("meanfield", meanfield)
    if meanfield:
        RateEquations(base.model)  # a model without them is refused before any work
    varied = varied_parameters(loaded, axes)
    spatial = wants_spatial(base, spatial, math.prod(map(len, axes.values())))
    if spatial and len(varied) < len(axes):
        raise KmcgenError("--spatial needs one lattice for all points, so it cannot go with --vary size")
    choices, middle = Choices(base, varied), _middle(base, axes)
    settings = Settings.of(asked, seed, choices.accelerate(asked.accelerate))
    largest = resolve_size(loaded, int(max(axes[SIZE]))) if len(varied) < len(axes) else base.size
    settings = for_many_points(settings, asked, replace(base, size=largest))
    if sensitivities:
        chosen = choices.tof(asked.tof, output, middle) if middle else asked.tof or default_tof(base)
        settings = replace(settings, tof=chosen)
    elif middle:
        choices.without_sensitivities(middle)

    if asked.method != "auto" and not sensitivities:
        warn("--method has no effect with --no-sensitivities")
    kind = "sensitivity" if sensitivities else "steady state"
    shape = tuple(map(len, axes.values()))
    points = {
        point: {name: axes[name][n] for name, n in zip(axes, point, strict=True)}
        for point in np.ndindex(shape)
    }

    def job(conditions: Conditions, own: Settings) -> Job[SteadyState]:
        analysis = (sensitivity_job if sensitivities else steady_state_job)(conditions, own)
        return with_spatial(analysis, conditions, own) if spatial else analysis

    with open_output(output, base, axes, settings, {"kind": kind, "spatial": spatial}) as out:
        if meanfield:
            add_mean_field(out.dataset, base, points, settings.tof)
        dataset = run_points(out, base, points, job, where)
    if (dataset["verdict"] == FAILED).all():
        warn(f"every point failed; the first: {dataset['notes'].values.flat[0]}")
    return dataset
