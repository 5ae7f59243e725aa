"""`transient`: runs of a given duration, in which parameters may follow a programme."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from kmcgen.analysis.accuracy import MOST_STEPS, Accuracy
from kmcgen.analysis.drivers.transient import SITES_IN_ALL_FRAMES, transient_job
from kmcgen.analysis.sampling.schedule import DEFAULT_RATE_ERROR
from kmcgen.analysis.sampling.shifts import Wanted
from kmcgen.analysis.settings import Settings
from kmcgen.analysis.transient_result import TransientResult, TransientSeries, label_of_run
from kmcgen.common import limits
from kmcgen.common.arguments import positive_number, switch, whole_number
from kmcgen.common.like_warnings import condensing_warnings
from kmcgen.common.safe_writing import PathLike
from kmcgen.common.stopping import if_stopped, time_limit
from kmcgen.errors import KmcgenError, warn
from kmcgen.formats.model_files import ModelLike
from kmcgen.formats.programme_table import ProgrammeLike
from kmcgen.model.rates import Parameters
from kmcgen.model.size import SizeLike
from kmcgen.runtime.simulation import Simulation
from kmcgen.study import experiments
from kmcgen.study.axes import AxisLike
from kmcgen.study.choices import Choices, warn_if_idle
from kmcgen.study.cut_short import transient_so_far
from kmcgen.study.experiments import Experiment
from kmcgen.study.options import Execution, Start, with_options
from kmcgen.study.storage.journal import Journal
from kmcgen.study.transient_runs import Known, run_transients, without_idle_workers
from kmcgen.study.transient_series import Series, axes_of, combinations

DEFAULT_POINTS = 100
DEFAULT_REPLICAS = 16  # an error from the scatter of so many is itself good to 18%
DEFAULT_TOL = 0.025  # four errors are then a tenth of the largest slope


@contextmanager
def _naming(values: Mapping[str, float]) -> Iterator[None]:
    try:
        yield
    except KmcgenError as error:
        raise (type(error)(f"at {label_of_run(values)}: {error}") if values else error) from None


@dataclass(frozen=True)
class _Run:
    values: dict[str, float]
    experiment: Experiment
    wanted: Wanted | None
    settings: Settings
    notes: tuple[str, ...]
    asked: dict[str, Any]

    def reported(self, known: Known) -> TransientResult:
        conditions, (found, is_final) = self.experiment.conditions, known
        if isinstance(found, KmcgenError):
            found = replace(transient_so_far(conditions, None), notes=(f"there is no result: {found}",))
        result = self.experiment.reported(
            found if found and is_final else transient_so_far(conditions, found)
        )
        return replace(
            result, notes=(*self.notes, *result.notes), study=(conditions, self.settings, self.asked)
        )


def _in_mean_field(runs: list[_Run], where: Execution) -> list[TransientResult]:
    from kmcgen.analysis.solvers.mean_field_course import follow_mean_field

    done: list[TransientResult] = []
    with (
        time_limit(where.deadline()),
        if_stopped(lambda _: done + [run.reported((None, False)) for run in runs[len(done) :]]),
    ):
        for run in runs:
            own = run.experiment
            try:
                found = follow_mean_field(own.conditions, own.programmes, own.staircase, run.wanted)
                done.append(run.reported((found, True)))
            except KmcgenError as error:
                if run is runs[-1] and not any(result.times for result in done):
                    with _naming(run.values):
                        raise
                done.append(run.reported((error, True)))
    return done


def _by_kmc(runs: list[_Run], where: Execution, journal: Journal) -> list[TransientResult]:
    def reported(known: Mapping[int, Known] | None) -> list[TransientResult]:
        return [run.reported((known or {}).get(number, (None, False))) for number, run in enumerate(runs)]

    first, sites = runs[0], SITES_IN_ALL_FRAMES // len(runs)
    jobs = {
        number: transient_job(
            run.experiment.conditions, run.settings, run.experiment.staircase, run.wanted, sites
        )
        for number, run in enumerate(runs)
    }
    with if_stopped(reported):
        if len(runs) == 1 and not first.wanted:
            where = without_idle_workers(where, first.experiment, first.settings)
        most = None if first.wanted else len(runs) * first.settings.replicas
        results = reported(run_transients(jobs, where, journal, most, lambda n: label_of_run(runs[n].values)))
    warn_if_idle(any(own.acceleration for own in results), bias_bound=first.settings.bias_bound)
    return results


def _warn_of_options_of_kmc(asked: Accuracy, seed: int, rate_error: float, where: Execution) -> None:
    usual = Accuracy(asked.tof, DEFAULT_TOL, MOST_STEPS, replicas=DEFAULT_REPLICAS)
    given = [name for name, value in vars(asked).items() if value not in (None, getattr(usual, name))]
    given += ["seed"] * (seed != 1) + ["rate_error"] * (rate_error != DEFAULT_RATE_ERROR)
    given += ["workers"] * (where.workers not in (None, 1)) + ["scheduler"] * (where.scheduler is not None)
    for name in given:
        warn(f"--{name.replace('_', '-')} has no effect with --meanfield, which runs no kMC")


@with_options
def transient(
    model: ModelLike | Simulation,
    size: SizeLike = None,
    parameters: Parameters | None = None,
    seed: int = 1,
    *,
    time: float | str | None = None,
    program: Mapping[str, ProgrammeLike] | None = None,
    points: int = DEFAULT_POINTS,
    tof: str | None = None,
    replicas: int = DEFAULT_REPLICAS,
    rate_error: float = DEFAULT_RATE_ERROR,
    max_steps: float = MOST_STEPS,
    output: PathLike | None = None,
    per: str = "cell",
    accelerate: bool | None = None,
    bias_bound: float | None = None,
    sensitivities: bool = False,
    only: str | Sequence[str] | None = None,
    tol: float | None = None,
    vary: Mapping[str, AxisLike] | None = None,
    meanfield: bool = False,
    changes: Start,
    where: Execution,
) -> TransientResult | TransientSeries:
    """TOFs and coverages at `points` times up to `time` seconds, as means over replicas, with errors.

    program: for any parameter, an expression in t, such as `{"T": "300+5*t"}`; a CSV file; or rows
        (t, value). A Zacros model brings its own ramp and its max_time.
    tof: a step whose rate is reported among the TOFs; or the one TOF that `tol` is for.
    rate_error: the most by which a rate that changes may be off at any instant.
    accelerate: slow fast, equilibrated steps. None does so if the model is stiff.
    bias_bound: the bias that this may leave, as a share of each curve; by default 0.015.
    sensitivities: also find `slopes` and `drc` for each interval, and how each energy shifts each peak.
    only: the steps and parameters to find them for, as names or patterns; by default all.
    tol: go on until their errors are under this share of the largest; by default 0.025.
    vary: values by name, for a `TransientSeries`. A name may be a parameter, a coverage such as `CO@top`,
        `size`, or one that only `program` and `time` have, as in `time="200/b"`.
    meanfield: solve the rate equations, and run no kMC. An `output` keeps both, side by side.
    The other options are those of `sensitivity`, and `max_steps` holds for each run.
    """
    axes, programmes = axes_of(vary), experiments.programmes_of(program)
    series = Series.of(model, (size, parameters, changes, tof, per), axes, programmes, time)
    points, rate_error = whole_number("points", points, 1), positive_number("rate_error", rate_error)
    if points > limits.TIME_POINTS or rate_error > 0.5:
        raise KmcgenError(
            f"a transient may have {limits.TIME_POINTS} points, and a rate error of 0.5, at most"
        )
    sensitivities, meanfield = switch("sensitivities", sensitivities), switch("meanfield", meanfield)
    for name in (
        name for name, own in (("only", only), ("tol", tol)) if own is not None and not sensitivities
    ):
        raise KmcgenError(f"--{name} is for --sensitivities; give that too")
    asked = Accuracy(
        tof, DEFAULT_TOL if tol is None else tol, max_steps, "auto", accelerate, bias_bound, replicas
    )

    def run_at(values: dict[str, float]) -> _Run:
        conditions, numbers = series.conditions_at(values), {name: values[name] for name in series.numbers}
        own = experiments.for_the_model(conditions, experiments.with_numbers(programmes, numbers))
        duration, read = (
            experiments.duration_of(conditions, time, values),
            experiments.read_by(own) - set(own),
        )
        choices = Choices(conditions, own, follows_ramp=True, read=read)
        settings = Settings.of(asked, seed, False if meanfield else choices.accelerate(accelerate))
        if rate_error != DEFAULT_RATE_ERROR and not own:
            warn("--rate-error has no effect without --program")
        experiment = Experiment.of(conditions, own, duration, points, rate_error)
        named = experiments.named_directions(conditions, only)
        if sensitivities and not conditions.model.tof_names:
            raise KmcgenError("the model counts no TOF, so name the step whose rate you want with --tof")
        study = experiment.asked | {
            "accelerate": accelerate is True,
            "may_accelerate": accelerate is not False,
        }
        study |= {"bias_bound": settings.bias_bound, "only": named, "sensitivities": sensitivities}
        wanted = experiment.wanted(named) if sensitivities else None
        return _Run(values, experiment, wanted, settings.at_point(values), choices.notes, study)

    runs = []
    with condensing_warnings():
        for values in combinations(axes):
            with _naming(values):
                runs.append(run_at(values))
    if meanfield and output is None:
        _warn_of_options_of_kmc(asked, seed, rate_error, where)

    def compute(journal: Journal, meanfield: bool = meanfield) -> list[TransientResult]:
        return _in_mean_field(runs, where) if meanfield else _by_kmc(runs, where, journal)

    def returned(results: list[TransientResult]) -> TransientResult | TransientSeries:
        return (
            TransientSeries(axes, tuple(run.values for run in runs), tuple(results)) if axes else results[0]
        )

    with if_stopped(lambda known: returned(known or [run.reported((None, False)) for run in runs])):
        if output is None:
            return returned(compute(Journal(None)))
        from kmcgen.study.storage.transient_files import stored_or_computed_transients

        studies = [(run.experiment.conditions, run.settings, run.asked) for run in runs]
        return returned(stored_or_computed_transients(output, axes, studies, compute, meanfield=meanfield))
