"""`transient`: a run of a given duration, in which parameters may follow a programme."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

from kmcgen.analysis.accuracy import MOST_STEPS, Accuracy
from kmcgen.analysis.drivers.transient import transient_job
from kmcgen.analysis.sampling.schedule import DEFAULT_RATE_ERROR, staircase
from kmcgen.analysis.settings import Settings
from kmcgen.analysis.transient_result import TransientResult
from kmcgen.common import limits
from kmcgen.common.arguments import positive_number, whole_number
from kmcgen.common.safe_writing import PathLike
from kmcgen.common.stopping import if_stopped
from kmcgen.errors import KmcgenError, warn
from kmcgen.formats.model_files import ModelLike
from kmcgen.formats.programme_table import ProgrammeLike, as_programme
from kmcgen.model.chemistry import protocol
from kmcgen.model.expression import names_in, parse
from kmcgen.model.fixed_types import composition_parameters
from kmcgen.model.programmes import TIME, Formula, Programme
from kmcgen.model.rates import Parameters, Rates
from kmcgen.model.size import SizeLike
from kmcgen.model.units import units_in_a_cell
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.simulation import Simulation
from kmcgen.study.choices import Choices
from kmcgen.study.cut_short import transient_so_far
from kmcgen.study.execution.scheduling import run_alone
from kmcgen.study.options import Execution, Start, Terms, with_options
from kmcgen.study.starting import conditions_from
from kmcgen.study.storage.journal import Journal
from kmcgen.study.terms import in_terms

DEFAULT_POINTS = 100
DEFAULT_REPLICAS = 16  # an error from the scatter of so many is itself good to 18%


def _programmes(conditions: Conditions, program: Mapping[str, ProgrammeLike] | None) -> dict[str, Programme]:
    if not isinstance(program, Mapping | None):
        raise KmcgenError("program= takes programmes by parameter, as in {'T': '300+5*t'}")
    found = {name: as_programme(name, given) for name, given in (program or {}).items()}
    rates = conditions.rates
    Rates(conditions.model, dict.fromkeys(found, 1.0))
    if found and TIME in rates.parameters():
        raise KmcgenError(
            f"the model has a parameter {TIME}, which a programme would take for the time; rename it"
        )
    for name in set(found) & set(composition_parameters(rates)):
        raise KmcgenError(f"{name} sets site types, which never change, so it cannot follow a programme")
    if heating_rate := protocol(conditions.model).heating_rate:
        found.setdefault("T", Formula(f"T + ({heating_rate!r})*{TIME}"))
    return dict(sorted(found.items()))


def _read_by(programmes: dict[str, Programme]) -> set[str]:
    formulas = (one for one in programmes.values() if isinstance(one, Formula))
    return {name for formula in formulas for name in names_in(parse(formula.text))} - {TIME}


def _refuse_unused_settings(programmes: dict[str, Programme], parameters: Parameters | None) -> None:
    for name in set(parameters or {}) & set(programmes) - _read_by(programmes):
        raise KmcgenError(f"{name} is both set and programmed; choose one")


@with_options
def transient(
    model: ModelLike | Simulation,
    size: SizeLike = None,
    parameters: Parameters | None = None,
    seed: int = 1,
    *,
    time: float | None = None,
    program: Mapping[str, ProgrammeLike] | None = None,
    points: int = DEFAULT_POINTS,
    tof: str | None = None,
    replicas: int = DEFAULT_REPLICAS,
    rate_error: float = DEFAULT_RATE_ERROR,
    max_steps: float = MOST_STEPS,
    output: PathLike | None = None,
    per: str = "cell",
    changes: Start,
    where: Execution,
) -> TransientResult:
    """TOFs and coverages at `points` times up to `time` seconds, as means over replicas, with errors.

    program: for any parameter, an expression in t, such as `{"T": "300+5*t"}`; a CSV file; or rows
        (t, value). A Zacros model brings its own ramp and its max_time.
    tof: a step whose rate is reported among the TOFs.
    rate_error: the most by which a rate that changes may be off at any instant.
    The other options are those of `sensitivity`.
    """
    conditions = in_terms(conditions_from(model, size, parameters, changes, tof), Terms(per=per))
    own, programmes = protocol(conditions.model), _programmes(conditions, program)
    _refuse_unused_settings(programmes, parameters)
    if time is None and not (time := own.duration):
        raise KmcgenError("say for how many seconds to run, with --time (in Python: time=)")
    duration, points = positive_number("time", time), whole_number("points", points, 1)
    if points > limits.TIME_POINTS or (rate_error := positive_number("rate_error", rate_error)) > 0.5:
        raise KmcgenError(
            f"a transient may have {limits.TIME_POINTS} points, and a rate error of 0.5, at most"
        )
    settings = Settings.of(Accuracy(max_steps=max_steps, replicas=replicas), seed, False)
    notes = Choices(
        conditions, programmes, follows_ramp=True, read=_read_by(programmes) - set(programmes)
    ).notes
    if rate_error != DEFAULT_RATE_ERROR and not programmes:
        warn("--rate-error has no effect without --program")
    if own.is_stiff:
        notes += ("the model enables stiffness scaling, but a transient slows nothing",)
    intervals = staircase(
        conditions, programmes, [duration * n / points for n in range(1, points + 1)], rate_error
    )

    asked: dict[str, Any] = {"time": duration, "points": points, "rate_error": rate_error}
    asked |= {"program": {name: asdict(programme) for name, programme in programmes.items()}}

    def noted(result: TransientResult) -> TransientResult:
        factor = 1 / units_in_a_cell(conditions.model, per)
        return replace(
            result,
            tof={name: tuple(own.times(factor) for own in series) for name, series in result.tof.items()},
            per=per,
            study=(conditions, settings, asked),
            rate_error=rate_error * bool(programmes),
            notes=(*notes, *result.notes),
        )

    def compute(journal: Journal) -> TransientResult:
        job = transient_job(conditions, settings, tuple(programmes), intervals)
        with if_stopped(lambda known: noted(transient_so_far(conditions, known))):
            return noted(run_alone(job, settings, where, journal))

    if output is None:
        return compute(Journal(None))
    from kmcgen.study.storage.transients import stored_or_computed_transient

    return stored_or_computed_transient(output, conditions, settings, asked, compute)
