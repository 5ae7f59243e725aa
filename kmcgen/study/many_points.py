"""Running a job at many parameter values, into one result file."""

import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from kmcgen.analysis.accuracy import Accuracy
from kmcgen.analysis.drivers.campaign import patience
from kmcgen.analysis.reporting import reported
from kmcgen.analysis.results import SteadyState
from kmcgen.analysis.sampling.tasks import Job, News
from kmcgen.analysis.settings import Settings
from kmcgen.common.arguments import whole_number
from kmcgen.common.like_warnings import condensing_warnings
from kmcgen.common.progress import progress_bar
from kmcgen.common.stopping import STOPPED_EARLY, Interrupted, if_stopped, time_limit
from kmcgen.compiler.choice import kernel_for
from kmcgen.errors import KmcgenError, warn
from kmcgen.model.arrangements import frozen_species
from kmcgen.model.core import Model
from kmcgen.model.rates import Parameters, Rates
from kmcgen.model.size import SizeLike, resolve_size
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.seeding import initial_occupants
from kmcgen.study.choices import warn_if_idle
from kmcgen.study.cut_short import sensitivities_so_far
from kmcgen.study.execution.bulletin import time_to_go
from kmcgen.study.execution.executors import executor_for
from kmcgen.study.execution.scheduling import cause, run_jobs
from kmcgen.study.execution.turns import SetAsideError, Turns
from kmcgen.study.options import Execution
from kmcgen.study.storage.dataset import (
    SIZE,
    Axes,
    Point,
    add_blank_variables,
    record_quantities,
    varied_parameters,
)
from kmcgen.study.storage.output import Output
from kmcgen.study.storage.quantities import MEANFIELD

Points = Mapping[Point, dict[str, float]]
Known = Callable[[], SteadyState | None]
PointJob = Callable[[Conditions, Settings], Job[SteadyState]]

# The journal has every finished task at once, so the summary file may lag a little.
_SAVING_SHARE = 0.02
_POINTS_FOR_A_PACE = 3
_PATIENCES = 4  # a second state is looked for within a quarter of the budget


def conditions_at(base: Conditions, values: Mapping[str, float]) -> Conditions:
    parameters = {name: values[name] for name in varied_parameters(base.model, values)}
    if len(parameters) < len(values):
        base = replace(base, size=resolve_size(base.model, int(values[SIZE])))
    return base.with_parameters(parameters)


def base_conditions(model: Model, size: SizeLike, parameters: Parameters | None, axes: Axes) -> Conditions:
    """On the smallest lattice. Rates are checked later, as the defaults of the varied may be unusable."""
    varied, sizes = varied_parameters(model, axes), [size]
    if both := sorted(set(axes) & set(parameters or {})) or [SIZE] * (
        size is not None and len(varied) < len(axes)
    ):
        raise KmcgenError(f"{both[0]} is both set and varied; choose one")
    if len(varied) < len(axes):
        sizes = [whole_number("each size", cells, 1) for cells in sorted(axes[SIZE], reverse=True)]
    Rates(model, dict.fromkeys(varied, 1.0))
    overrides, kernel = tuple(sorted(Rates(model, parameters).overrides.items())), kernel_for(model)
    for own in sizes:
        base = Conditions(model, resolve_size(model, own), overrides, kernel=kernel)
        base.books.check_memory()
        if not model.fixed_types:  # their shares may be among the varied
            initial_occupants(base, None, 1, (0,))  # a start that does not fit is refused before any work
    return base


def for_many_points(settings: Settings, asked: Accuracy, largest: Conditions) -> Settings:
    """Unless a budget was given, no stiff point may hold up the rest for hours."""
    steps = max(settings.max_steps // largest.books.step_cost, _PATIENCES * patience(largest, settings))
    has_whole_budget = asked.max_steps is not None or frozen_species(largest.rates)
    return (
        settings if has_whole_budget or steps >= settings.max_steps else replace(settings, slowed_steps=steps)
    )


def _at(base: Conditions, values: dict[str, float], settings: Settings, job: PointJob) -> Job[SteadyState]:
    return (yield from job(conditions_at(base, values), settings.at_point(values)))


def _run(
    out: Output,
    jobs: Mapping[Point, Callable[[], Job[SteadyState]]],
    where: Execution,
    known: dict[Point, Known],
    record_so_far: Callable[[Point], None] | None,
) -> None:
    """`known` is kept up to date with the points that are not finished.

    With `record_so_far`, a long point is set aside with what is known, and goes on after all others.
    """
    done, next_save, start = list[Point](), 0.0, time.monotonic()
    steps = out.dataset["kmc_steps"].values
    turns = Turns(
        len(jobs), [int(steps[point]) for point in np.ndindex(steps.shape) if out.is_settled(point)]
    )
    set_aside = list[Point]()
    with (
        executor_for(
            where.workers, where.scheduler, out.dataset["verdict"].size * out.settings.replicas
        ) as executor,
        progress_bar(where.progress, None) as report,
        time_limit(where.deadline()),
    ):

        def report_point(stage: str, work: float) -> None:
            # The first points to end are the quick ones, so the pace is taken up to the present.
            left = (len(jobs) - len(done)) * (time.monotonic() - start) / max(len(done), 1)
            to_go = f"; {time_to_go(left)}" * (len(done) >= _POINTS_FOR_A_PACE)
            later = f" and {len(set_aside)} set aside" * bool(set_aside)
            report(f"{len(done)} of {len(jobs)} points done{later}; {stage}{to_go}", work)

        def listen(point: Point, _news: News, so_far: Known) -> None:
            known[point] = so_far

        def first_turns() -> Iterator[tuple[Point, Job[SteadyState]]]:
            for point, begin in jobs.items():
                yield point, turns.turn_of(begin) if record_so_far else begin()

        def last_turns() -> Iterator[tuple[Point, Job[SteadyState]]]:
            while set_aside:
                yield (point := set_aside.pop(0)), jobs[point]()

        out.save()
        try:
            for due in (first_turns(), last_turns()):
                for point, result in run_jobs(due, executor, out.journal, report_point, listen):
                    if isinstance(result, SetAsideError) and record_so_far:
                        record_so_far(point)
                        known[point] = lambda: None  # lets go of the job's sums
                        set_aside.append(point)
                    else:
                        known.pop(point, None)
                        out.record(point, cause(result) if isinstance(result, Exception) else result)
                        done.append(point)
                        turns.finished_steps += [] if isinstance(result, Exception) else [result.kmc_steps]
                    if (began := time.monotonic()) >= next_save and len(done) < len(jobs):
                        out.save()
                        out.journal.thin_out(done)
                        next_save = began + (time.monotonic() - began) / _SAVING_SHARE
        finally:
            out.save()
            out.journal.thin_out(done)


def run_points(
    out: Output, base: Conditions, values: Points, job: PointJob, where: Execution, *, in_part: bool = True
) -> xr.Dataset:
    """If it is stopped early, `in_part` keeps what is known of the points that are under way."""
    jobs = {point: partial(_at, base, values[point], out.settings, job) for point in out.points_to_run()}
    known: dict[Point, Known] = dict.fromkeys(jobs, lambda: None)
    if not jobs and not any(own.name in out.dataset for own in MEANFIELD):
        out.save_table()
        return out.dataset

    def record_so_far(point: Point) -> None:
        own = known[point]() if in_part else None
        out.record_so_far(point, own and sensitivities_so_far(base, own, out.settings.tof or ""))

    try:
        with if_stopped(lambda _: out.dataset):
            # Without a journal, the work of a point that is set aside would be lost.
            _run(out, jobs, where, known, record_so_far if in_part and out.result_file else None)
    except Interrupted:
        for point in known:
            record_so_far(point)
        out.save()
        warn(f"{STOPPED_EARLY}" + "; the same command goes on from here" * bool(out.result_file))
        raise
    warn_if_idle("factor" in out.dataset.data_vars, bias_bound=out.settings.bias_bound)
    return out.dataset


@condensing_warnings()
def add_mean_field(dataset: xr.Dataset, base: Conditions, values: Points, tof: str | None) -> None:
    from kmcgen.analysis.solvers.mean_field import solve_mean_field

    quantities = [own for own in MEANFIELD if own.name.removeprefix("meanfield_") in dataset]
    add_blank_variables(dataset, quantities)
    for point, own in values.items():
        try:
            result = reported(base, solve_mean_field(conditions_at(base, own), tof))
            if not result.converged:
                raise KmcgenError("; ".join(result.notes))
            record_quantities(dataset, point, result, quantities)
        except KmcgenError as error:
            warn(
                f"at {', '.join(f'{name} = {value:.4g}' for name, value in own.items())} the mean "
                f"field is left out: {error}"
            )
