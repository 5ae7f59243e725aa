"""Sweeps over one or more parameters."""

import hashlib
import math
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import xarray as xr

from kmcgen import limits
from kmcgen.analysis import settings as defaults
from kmcgen.analysis.drivers.jobs import sensitivity_job, steady_state_job
from kmcgen.analysis.results import SteadyState
from kmcgen.analysis.sampling.tasks import Job
from kmcgen.analysis.settings import Settings
from kmcgen.compiler.choice import kernel_for
from kmcgen.errors import KmcgenError, warn
from kmcgen.formats.model_files import ModelLike
from kmcgen.model.observables import observing
from kmcgen.model.rates import Parameters, Rates
from kmcgen.model.size import SizeLike, resolve_size
from kmcgen.progress import progress_bar
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.simulation import Simulation
from kmcgen.safe_writing import PathLike
from kmcgen.study.axes import AxisLike, axis_values
from kmcgen.study.choices import Choices
from kmcgen.study.execution.executors import executor_for
from kmcgen.study.execution.scheduling import cause, run_jobs
from kmcgen.study.starting import Cover, StartLike, started
from kmcgen.study.storage.dataset import FAILED
from kmcgen.study.storage.output import open_output

# The journal has every finished task at once, so the summary file may lag a little.
_SAVING_SHARE = 0.02


def _point_job(
    base: Conditions, values: dict[str, float], settings: Settings, sensitivities: bool
) -> Job[SteadyState]:
    # The stream comes from the point itself, and not from its place in the sweep.
    digest = hashlib.sha256(repr(sorted(values.items())).encode()).digest()
    settings = replace(settings, stream=(int.from_bytes(digest[:7], "big"),))
    job = sensitivity_job if sensitivities else steady_state_job
    return (yield from job(base.with_parameters(values), settings))


def sweep(
    model: ModelLike | Simulation,
    vary: Mapping[str, AxisLike],
    size: SizeLike = None,
    parameters: Parameters | None = None,
    seed: int = 1,
    *,
    output: PathLike | None = None,
    sensitivities: bool = True,
    tof: str | None = None,
    tol: float = defaults.DEFAULT_TOL,
    max_steps: float = defaults.DEFAULT_MAX_STEPS,
    method: str = "auto",
    accelerate: bool | None = None,
    bias_bound: float = defaults.DEFAULT_BIAS_BOUND,
    replicas: int = defaults.DEFAULT_REPLICAS,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
    start: StartLike = None,
    cover: Cover = None,
) -> xr.Dataset:
    """Analyse every combination of the values in `vary`, such as `{"p_CO": "log:0.05:50:16"}`.

    The options are those of `sensitivity`, and `max_steps` holds for each point. Without
    `sensitivities`, a point ends when it is stationary and its TOFs are known to `tol`/10. A point
    that fails is recorded with its cause. With `output`, the same call again resumes.
    """
    loaded, parameters = started(model, parameters, start, cover, vary)
    loaded = observing(loaded, tof)
    axes = {name: axis_values(name, axis) for name, axis in vary.items()}
    shape = tuple(map(len, axes.values()))
    if not axes or math.prod(shape) > limits.SWEEP_POINTS:
        raise KmcgenError(f"a sweep needs a parameter to vary, and may have {limits.SWEEP_POINTS} points")
    if both := sorted(set(axes) & set(parameters or {})):
        raise KmcgenError(f"{both[0]} is both set and varied; choose one")
    Rates(loaded, dict.fromkeys(axes, 1.0))
    # Rates are checked point by point: the varied parameters' own defaults may be unusable.
    overrides = tuple(sorted(Rates(loaded, parameters).overrides.items()))
    base = Conditions(loaded, resolve_size(loaded, size), overrides, kernel=kernel_for(loaded))
    base.books.check_memory()
    choices = Choices(base, varies_temperature="T" in axes)
    tof, accelerate = choices.tof(tof) if sensitivities else tof, choices.accelerate(accelerate)
    settings = Settings.of(tof, tol, max_steps, method, seed, replicas, accelerate, bias_bound)

    if method != "auto" and not sensitivities:
        warn("--method has no effect with --no-sensitivities")
    kind = "sensitivity" if sensitivities else "steady state"
    with (
        open_output(output, base, axes, settings, {"kind": kind}) as out,
        executor_for(workers, scheduler, math.prod(shape) * settings.replicas) as executor,
        progress_bar(progress, None) as report,
    ):
        points = out.points_to_run()
        values = ({name: axes[name][n] for name, n in zip(axes, point, strict=True)} for point in points)
        jobs = zip(points, (_point_job(base, v, settings, sensitivities) for v in values), strict=True)
        done, next_save = 0, 0.0

        def report_point(stage: str, work: float) -> None:
            report(f"{done} of {len(points)} points done; {stage}", work)

        if not points:
            out.save_table()
            return out.dataset
        out.save()
        try:
            for point, result in run_jobs(jobs, executor, out.journal, report_point):
                out.record(point, cause(result) if isinstance(result, Exception) else result)
                done += 1
                if (began := time.monotonic()) >= next_save:
                    out.save()
                    next_save = began + (time.monotonic() - began) / _SAVING_SHARE
        finally:
            out.save()
        if (out.dataset["verdict"] == FAILED).all():
            warn(f"every point failed; the first: {out.dataset['notes'].values.flat[0]}")
        return out.dataset
