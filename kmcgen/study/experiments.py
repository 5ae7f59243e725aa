"""One run against time, with all its input checked: its conditions, its programmes and their stairs."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from kmcgen.analysis.sampling.schedule import Staircase, staircase
from kmcgen.analysis.sampling.shifts import Wanted, shifts_of
from kmcgen.analysis.transient_result import Curve, TransientResult
from kmcgen.common.arguments import positive_number
from kmcgen.common.globs import matching
from kmcgen.errors import KmcgenError, ModelError, excerpt
from kmcgen.formats.programme_table import ProgrammeLike, as_programme
from kmcgen.model.arithmetic import evaluate
from kmcgen.model.chemistry import protocol
from kmcgen.model.expression import names_in, parse
from kmcgen.model.fixed_types import composition_parameters
from kmcgen.model.pairs import pairs
from kmcgen.model.programmes import TIME, Formula, Programme
from kmcgen.model.rates import Rates
from kmcgen.model.steps import step_names
from kmcgen.model.units import units_in_a_cell
from kmcgen.model.what_ifs import replaced
from kmcgen.runtime.conditions import Conditions


def programmes_of(program: Mapping[str, ProgrammeLike] | None) -> dict[str, Programme]:
    if not isinstance(program, Mapping | None):
        raise KmcgenError("program= takes programmes by parameter, as in {'T': '300+5*t'}")
    return {name: as_programme(name, given) for name, given in (program or {}).items()}


def read_by(programmes: Mapping[str, Programme]) -> set[str]:
    formulas = (one for one in programmes.values() if isinstance(one, Formula))
    return {name for formula in formulas for name in names_in(parse(formula.text))} - {TIME}


def with_numbers(programmes: Mapping[str, Programme], numbers: Mapping[str, float]) -> dict[str, Programme]:
    """With these numbers in place of their names."""
    found = dict(programmes)
    for name, value in numbers.items():
        found = {
            key: Formula(replaced(own.text, name, f"({value!r})")) if isinstance(own, Formula) else own
            for key, own in found.items()
        }
    return found


def for_the_model(conditions: Conditions, programmes: Mapping[str, Programme]) -> dict[str, Programme]:
    """Checked against it, and with its own ramp if it has one."""
    found, rates = dict(programmes), conditions.rates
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


def duration_of(conditions: Conditions, time: float | str | None, numbers: Mapping[str, float]) -> float:
    """As text, it may be an expression in these numbers and the model's parameters."""
    if time is None and not (time := protocol(conditions.model).duration):
        raise KmcgenError("say for how many seconds to run, with --time (in Python: time=)")
    if isinstance(time, str):
        try:
            time = evaluate(parse(time), lambda n: numbers[n] if n in numbers else conditions.rates.value(n))
        except ModelError as error:
            raise KmcgenError(f"the time {excerpt(str(time))} must be a number of seconds: {error}") from None
    return positive_number("time", time)


def named_directions(conditions: Conditions, only: str | Sequence[str] | None) -> list[str] | None:
    """The pairs and parameters that the patterns name. A step stands for its pair."""
    if only is None:
        return None
    patterns = [part.strip() for part in only.split(",")] if isinstance(only, str) else only
    if not isinstance(patterns, Sequence | set) or not patterns:
        raise KmcgenError("only= takes the names of steps and parameters, as in ['des', 'E_*']")
    steps, parameters = step_names(conditions.model), conditions.rates.parameters()
    named = {n for own in patterns for n in matching("step or parameter", own, [*steps, *parameters])}
    of_steps = (pair.name for pair in pairs(conditions.model) if any(steps[n] in named for n in pair.steps))
    return sorted({*of_steps, *(named & set(parameters))})


@dataclass(frozen=True)
class Experiment:
    conditions: Conditions
    programmes: dict[str, Programme]
    staircase: Staircase
    duration: float
    rate_error: float

    @staticmethod
    def of(
        conditions: Conditions,
        programmes: dict[str, Programme],
        duration: float,
        points: int | list[float],
        rate_error: float,
    ) -> "Experiment":
        """`points` counts equal intervals, or lists the ends of others."""
        ends = points if isinstance(points, list) else [duration * n / points for n in range(1, points + 1)]
        stairs = staircase(conditions, programmes, ends, rate_error)
        return Experiment(conditions, programmes, stairs, duration, rate_error)

    def wanted(self, only: Collection[str] | None, coverages: tuple[int, ...] = ()) -> Wanted:
        shifts = shifts_of(self.conditions, self.staircase, read_by(self.programmes), only)
        if not len(shifts.sizes):
            why = [*shifts.notes, *(f"no rate depends on {name}" for name in shifts.idle)]
            raise KmcgenError("; ".join(["there is nothing to find sensitivities for", *why]))
        return Wanted(shifts, coverages)

    @property
    def asked(self) -> dict[str, Any]:
        """What a result file keeps of it."""
        return {
            "time": self.duration,
            "points": len(self.staircase.intervals),
            "rate_error": self.rate_error,
            "program": {name: asdict(programme) for name, programme in self.programmes.items()},
        }

    def reported(self, result: TransientResult) -> TransientResult:
        """In the user's unit."""
        factor = 1 / units_in_a_cell(self.conditions.model, self.conditions.per)

        def scaled(by_name: dict[str, Curve]) -> dict[str, Curve]:
            return {name: tuple(own.times(factor) for own in curve) for name, curve in by_name.items()}

        return replace(
            result,
            tof=scaled(result.tof),
            slopes={name: scaled(own) for name, own in result.slopes.items()},
            per=self.conditions.per,
            rate_error=self.rate_error * bool(self.programmes and result.replicas),
        )
