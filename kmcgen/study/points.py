"""The studies of one set of conditions: `run`, `sensitivity` and `exact`."""

from dataclasses import replace
from typing import Any

from kmcgen.analysis import settings as defaults
from kmcgen.analysis.driver import acceleration_job, sensitivity_job
from kmcgen.analysis.exact.solver import solve
from kmcgen.analysis.plain_run import plain_run
from kmcgen.analysis.results import SensitivityResult
from kmcgen.analysis.settings import Settings, tof_number
from kmcgen.arguments import whole_number
from kmcgen.files import PathLike
from kmcgen.formats.files import ModelLike, as_model
from kmcgen.model.rates import Parameters
from kmcgen.model.size import SizeLike
from kmcgen.progress import progress_bar
from kmcgen.runtime.averages import RunResult
from kmcgen.runtime.conditions import Conditions
from kmcgen.study.executors import executor_for
from kmcgen.study.journal import Journal
from kmcgen.study.scheduling import run_job

DEFAULT_STEPS = 10**7


def sensitivity(
    model: ModelLike,
    size: SizeLike = None,
    parameters: Parameters | None = None,
    seed: int = 1,
    *,
    tof: str | None = None,
    tol: float = defaults.DEFAULT_TOL,
    max_steps: float = defaults.DEFAULT_MAX_STEPS,
    method: str = "auto",
    accelerate: bool = False,
    bias_bound: float = defaults.DEFAULT_BIAS_BOUND,
    replicas: int = defaults.DEFAULT_REPLICAS,
    workers: int | None = None,
    scheduler: Any = None,
    output: PathLike | None = None,
    progress: bool = False,
) -> SensitivityResult:
    """The steady-state TOFs and coverages, and every sensitivity, with errors and verdicts.

    tof: which TOF the tolerance is for; by default the first in alphabetical order.
    tol: go on until every DRS has an error of at most tol * max(1, |DRS|), or up to `max_steps`.
    method: "auto" (regression), "paper" (TAC, IRF, then CFD), "irf" or "cfd".
    accelerate: slow fast, equilibrated steps, keeping the TOF's bias within `bias_bound`.
    workers, scheduler: local processes (all cores by default), or a Dask address or Client.
        Neither changes the numbers; `seed` and `replicas` do.
    output: a `.nc` file, which a later call resumes or refines, or a `.csv` or `.json` file.
    """
    conditions = Conditions.of(as_model(model), size, parameters)
    tof = conditions.model.tof_names[tof_number(conditions.model, tof)]
    settings = Settings.of(tof, tol, max_steps, method, seed, replicas, accelerate, bias_bound)

    def compute(settings: Settings, journal: Journal) -> SensitivityResult:
        with (
            executor_for(workers, scheduler, settings.replicas) as executor,
            progress_bar(progress, None) as report,
        ):
            return run_job(sensitivity_job(conditions, settings), executor, journal, report)

    if output is None:
        return compute(settings, Journal(None))
    from kmcgen.study.output import open_output

    with open_output(output, conditions, {}, settings, {"kind": "sensitivity"}) as out:
        result = compute(out.settings, out.journal)
        out.record((), result)
        out.save()
    return result


def run(
    model: ModelLike,
    size: SizeLike = None,
    parameters: Parameters | None = None,
    seed: int = 1,
    *,
    steps: float = DEFAULT_STEPS,
    relax: float | None = None,
    accelerate: bool = False,
    bias_bound: float = defaults.DEFAULT_BIAS_BOUND,
    workers: int | None = None,
    output: PathLike | None = None,
    progress: bool = False,
) -> RunResult:
    """TOFs and coverages over `steps` steps of one trajectory, after `relax` (as many by default).

    With `accelerate`, the factors and their bias are found first, in runs of their own.
    """
    conditions = Conditions.of(as_model(model), size, parameters)
    sampled = whole_number("steps", steps)
    relaxing = sampled if relax is None else whole_number("relax", relax)
    if workers is not None:
        whole_number("workers", workers, 1)
    base = Settings()
    settings = Settings.of(
        None, base.tol, base.max_steps, "auto", seed, base.replicas, accelerate, bias_bound
    )

    def compute(journal: Journal) -> RunResult:
        notes: list[str] = []
        acceleration, slowed = None, conditions
        if accelerate:
            with (
                executor_for(workers, None, settings.replicas) as executor,
                progress_bar(progress, None) as report,
            ):
                job = acceleration_job(conditions, settings)
                acceleration, notes = run_job(job, executor, journal, report)
            slowed = conditions.with_factors(acceleration.factors)
        with progress_bar(progress, relaxing + sampled) as report:
            result = plain_run(slowed, settings.seed, relaxing, sampled, report)
        return replace(result, acceleration=acceleration, notes=(*notes, *result.notes))

    if output is None:
        return compute(Journal(None))
    from kmcgen.study.output import open_output

    job = {"kind": "run", "steps": sampled, "relax": relaxing}
    with open_output(output, conditions, {}, settings, job) as out:
        result = compute(out.journal)
        out.record((), result)
        out.save()
    return result


def exact(
    model: ModelLike, size: SizeLike, parameters: Parameters | None = None, *, tof: str | None = None
) -> SensitivityResult:
    """What `sensitivity` estimates, from the master equation of a tiny lattice. It needs no compiler."""
    return solve(Conditions.of(as_model(model), size, parameters), tof)
