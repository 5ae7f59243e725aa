"""`fit`: a model's parameters, fitted to measurements under normal priors."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from kmcgen.analysis.accuracy import Accuracy
from kmcgen.analysis.sampling.tasks import Job
from kmcgen.analysis.settings import Settings
from kmcgen.analysis.solvers.rate_equations import RateEquations
from kmcgen.common.arguments import switch
from kmcgen.common.arrays import Floats
from kmcgen.common.progress import progress_bar
from kmcgen.common.safe_writing import PathLike
from kmcgen.common.stopping import STOPPED_EARLY, if_stopped, time_limit
from kmcgen.errors import KmcgenError, warn
from kmcgen.fitting import judgement
from kmcgen.fitting.misfit import Comparison, Data, Misfit, Predictions, Prior, scale_factors
from kmcgen.fitting.quantities import COVERAGE, CURRENT, TOF, Quantity
from kmcgen.fitting.results import FittedRow, ParameterFit
from kmcgen.fitting.search import Effort, Progress, Search, slopes_of_log_rates
from kmcgen.formats.covariance import CovarianceLike, covariance_of
from kmcgen.formats.measurements import Measurement, MeasurementsLike, read_measurements
from kmcgen.formats.model_files import ModelLike
from kmcgen.model.core import Model
from kmcgen.model.fixed_types import composition_parameters
from kmcgen.model.parameters import derived_among, idle_parameter_notes, roles
from kmcgen.model.rates import Parameters
from kmcgen.model.size import SizeLike
from kmcgen.model.units import UNITS
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.statistics import Estimate
from kmcgen.study.choices import Choices
from kmcgen.study.execution.executors import executor_for
from kmcgen.study.execution.scheduling import run_jobs
from kmcgen.study.experiments import read_by
from kmcgen.study.fit_files import check_fit_output, write_fit
from kmcgen.study.options import Execution, Start, Terms, with_options
from kmcgen.study.predictions import Predictor
from kmcgen.study.saving import changed_model
from kmcgen.study.setups import Setup, blaming, measured_quantity, setups_of
from kmcgen.study.storage.journal import Journal, journal_beside
from kmcgen.study.terms import in_terms

DEFAULT_TOL = 0.05
Run = Callable[[list[Job[Predictions]], str], list[Predictions | Exception]]


@dataclass
class _Simulator:
    predictors: list[Predictor]
    data: Data
    prior: Prior
    run: Run
    is_noisy: bool
    runs: int
    evaluations: int = 0

    def log_rates(self, point: Floats) -> Floats:
        rates = np.concatenate([own.conditions_at(point).books.rate_extremes for own in self.predictors])
        return np.log(np.where(rates > 0, rates, np.nan))

    def _predict(self, point: Floats, effort: Effort) -> Predictions:
        self.evaluations += 1
        steepest = np.abs(slopes_of_log_rates(self, point, self.prior)).max(axis=0)
        units = 1 / np.fmax(steepest, 0.3 / np.sqrt(np.diag(self.prior.covariance)))
        stage = f"{'rough' if effort.is_rough else 'precise'} evaluation {self.evaluations}"
        outcomes, parts = self.run([own.job(point, effort, units) for own in self.predictors], stage), []
        for own, outcome in zip(self.predictors, outcomes, strict=True):
            with blaming(own.setup.rows[0]):
                if isinstance(outcome, Exception):
                    raise outcome
                parts.append(outcome)
        order = np.argsort(np.concatenate([own.setup.numbers for own in self.predictors]))
        return Predictions(*(np.concatenate(own)[order] for own in zip(*parts, strict=True)))

    def predict(self, point: Floats, effort: Effort) -> Predictions:
        """The first precise one is repeated with more work, where its noise is large beside the errors."""
        found = self._predict(point, effort)
        if self.is_noisy and not effort.is_rough:
            shares = Comparison.at(self.data, found, is_rough=False).noise_share
            if sum(own.quieten(shares[own.setup.numbers]) for own in self.predictors):
                return self._predict(point, effort._replace(keeps_slopes=True))
        return found


def _prior(
    base: Conditions, free: Mapping[str, float | str] | None, covariance: CovarianceLike
) -> tuple[list[str], Prior]:
    known = list(base.rates.parameters())
    derived = derived_among(base.rates, known)
    names, matrix = covariance_of(known, free, covariance, derived, flag="free")
    for name in sorted(set(names) & set(composition_parameters(base.rates))):
        raise KmcgenError(f"{name} sets the composition, which has no slope; leave it out of --free")
    return names, Prior(np.array([base.rates.value(name) for name in names]), matrix)


def _start(base: Conditions, names: list[str], guess: Parameters | None) -> Floats:
    guessed = base.with_parameters({} if guess is None else guess)
    for name in (name for name, _ in guessed.overrides if name not in names):
        raise KmcgenError(f"--guess names {name}, which is not free; use --set for that")
    return np.array([guessed.rates.value(name) for name in names])


def _data(rows: Sequence[Measurement], setups: Sequence[Setup]) -> Data:
    spectra = [
        np.array([n for n, q in zip(own.numbers, own.quantities, strict=True) if (q, rows[n].scale) == kind])
        for own in setups
        for kind in dict.fromkeys((q, row.scale) for q, row in zip(own.quantities, own.rows, strict=True))
        if own.duration and kind[0].kind != COVERAGE
    ]
    scales = list(dict.fromkeys(row.scale for row in rows if row.scale))
    return Data(
        np.array([row.value for row in rows]),
        np.array([row.error for row in rows]),
        np.array([[row.scale == name for name in scales] for row in rows], dtype=float),
        [own[np.argsort([rows[n].time or 0 for n in own])] for own in spectra],
    )


def _fitted_row(
    row: Measurement, quantity: Quantity, base: Conditions, columns: list[str], prediction: Estimate
) -> FittedRow:
    units = {TOF: f"s⁻¹ per {UNITS[base.per]}", CURRENT: "mA cm⁻²"}
    conditions = {name: row.conditions.get(name, base.rates.value(name)) for name in columns}
    return FittedRow(
        str(quantity), conditions, row.time, row.program, row.cover, row.scale, row.value, row.error,
        "arbitrary units" if row.scale else units.get(quantity.kind, ""), prediction,
    )  # fmt: skip


def _result(
    base: Conditions, rows: list[Measurement], simulator: _Simulator, last: Progress, notes: Sequence[str]
) -> ParameterFit:
    misfit, step, data = last.misfit, last.step, simulator.data
    if misfit.comparison.is_rough:
        precise = Comparison.at(data, misfit.found, is_rough=False)
        misfit, step = Misfit(misfit.point, misfit.found, precise, misfit.prior, misfit.runs), 0 * step
    last, names, prior = (
        Progress(misfit, step, last.is_converged),
        list(simulator.predictors[0].names),
        misfit.prior,
    )
    residuals, factors = misfit.residuals_after(step), scale_factors(data, misfit.found, is_rough=False)
    predictions = map(
        Estimate.of, data.values - residuals * misfit.comparison.errors, np.abs(factors) * misfit.found.errors
    )
    quantities = {
        n: q
        for own in simulator.predictors
        for n, q in zip(own.setup.numbers, own.setup.quantities, strict=True)
    }
    columns = list(dict.fromkeys(name for row in rows for name in row.conditions))
    changes, errors = misfit.log_scales_after(step)
    scales = factors[data.scales.argmax(axis=0)] * np.exp(changes)
    of_runs = (own.setup.rows[0].source.locate(note) for own in simulator.predictors for note in own.notes)
    places = [row.source.locate("").rstrip(": ") for row in rows]

    def by_name(values: Floats, covariance: Floats) -> dict[str, Estimate]:
        return dict(zip(names, map(Estimate.of, values, np.sqrt(np.diag(covariance))), strict=True))

    values = dict(zip(names, (misfit.point + step).tolist(), strict=True))
    return ParameterFit(
        parameters=by_name(misfit.point + step, misfit.whole_covariance),
        covariance=misfit.whole_covariance.tolist(),
        priors=by_name(prior.centre, prior.covariance),
        scales={
            rows[n].scale: Estimate.of(own, abs(own) * error)
            for n, own, error in zip(data.scales.argmax(axis=0), scales, errors, strict=True)
        },
        chi2=float(residuals @ residuals),
        degrees_of_freedom=misfit.degrees_of_freedom,
        converged=last.is_converged,
        fits=judgement.fits(float(residuals @ residuals), misfit.degrees_of_freedom),
        undetermined=judgement.undetermined(last, names),
        rows=[_fitted_row(rows[n], quantities[n], base, columns, own) for n, own in enumerate(predictions)],
        evaluations=simulator.evaluations,
        kmc_steps=sum(own.steps for own in simulator.predictors),
        notes=(*notes, *judgement.remarks(last, names, places), *of_runs),
        model=changed_model(base.model, None, values, Start()),
    )


def _checked_setups(base: Conditions, rows: list[Measurement], names: list[str]) -> list[Setup]:
    setups = setups_of(base, rows, names)
    read = {name for own in setups for name in read_by(own.programmes)}
    for note in idle_parameter_notes(base.rates, names, read):
        raise KmcgenError(f"{note}; leave that out of --free")
    for note in idle_parameter_notes(base.rates, {name for row in rows for name in row.conditions}, read):
        warn(note)
    return setups


def _base(model: Model, per: str, products: str | Sequence[str] | None) -> Conditions:
    return in_terms(Conditions.of(model, None, None), Terms(products=products, per=per))


@with_options
def fit(
    model: ModelLike,
    data: MeasurementsLike,
    *,
    free: Mapping[str, float | str] | None = None,
    covariance: CovarianceLike = None,
    guess: Parameters | None = None,
    arbitrary: bool = False,
    meanfield: bool = False,
    output: PathLike | None = None,
    size: SizeLike = None,
    parameters: Parameters | None = None,
    seed: int = 1,
    per: str = "cell",
    products: str | Sequence[str] | None = None,
    tol: float = DEFAULT_TOL,
    max_steps: float | None = None,
    accelerate: bool | None = None,
    changes: Start,
    where: Execution,
) -> ParameterFit:
    """Fit parameters to measured TOFs, selectivities, coverages, currents and spectra.

    data: a CSV file, a DataFrame or a list of dicts, with `quantity`, `value`, `error` and the conditions.
    free: the error of a normal prior about the model's value, by name or pattern, as in `{"E_*": 0.2}`.
    covariance: further free parameters with a joint prior, such as the file that `clusters` writes.
    guess: where the search starts, by default at the model's values. It does not move the priors.
    arbitrary: each quantity is in arbitrary units, and gets a free scale.
    meanfield: fit the rate equations, and run no kMC.
    output: an .xml file for the fitted model. Its covariance and figures are written beside it, and the
        same call again resumes.
    tol: the precision of the slopes, from which the errors follow.
    The other options are those of `sensitivity`, and `max_steps` holds for each run.
    """
    base = _base(changed_model(model, size, parameters, changes), per, products)
    names, prior = _prior(base, free, covariance)
    start, meanfield = _start(base, names, guess), switch("meanfield", meanfield)
    rows = read_measurements(data, {name: role.value for name, role in roles(base.rates).items()})
    if switch("arbitrary", arbitrary):
        rows = [
            replace(row, scale=row.scale or str(measured_quantity(base, replace(row, scale="free"))))
            for row in rows
        ]
    setups = _checked_setups(base, rows, names)
    choices = Choices(base, follows_ramp=all(own.duration for own in setups))
    slowed = None if meanfield else choices.accelerate(accelerate)
    settings = Settings.of(Accuracy(None, tol, max_steps), seed, slowed)
    if meanfield:
        RateEquations(base.model)
        if (seed, tol, max_steps, accelerate, where.scheduler) != (1, DEFAULT_TOL, None, None, None):
            raise KmcgenError("--meanfield runs no kMC, so leave out the options for that")
        where = where.in_this_process()
    check_fit_output(output, (base.model.source.path, covariance))
    predictors = [
        Predictor(own, names, None if meanfield else replace(settings, stream=(n,)))
        for n, own in enumerate(setups)
    ]
    with (
        nullcontext(Journal(None))
        if output is None or meanfield
        else journal_beside(Path(output)) as journal,
        executor_for(where.workers, where.scheduler) as executor,
        progress_bar(where.progress, None) as report,
        time_limit(where.deadline()),
    ):
        journal.warn_of_other_code()

        def run(jobs: list[Job[Predictions]], stage: str) -> list[Predictions | Exception]:
            before = sum(own.steps for own in predictors)
            done = dict(
                run_jobs(
                    enumerate(jobs),
                    executor,
                    journal,
                    lambda _, work: report(stage, before + work),
                    lambda *_: None,
                )
            )
            return [done[n] for n in range(len(jobs))]

        simulator = _Simulator(predictors, _data(rows, setups), prior, run, not meanfield, len(setups))
        known: list[Progress] = []

        def so_far(_: object) -> ParameterFit:
            if not known:
                raise KmcgenError(f"{STOPPED_EARLY}, before the first evaluation had ended")
            note = f"{STOPPED_EARLY}, and nothing is written; with -o, the same command goes on"
            return _result(
                base, rows, simulator, known[-1]._replace(is_converged=False), (note, *choices.notes)
            )

        with if_stopped(so_far):
            known.extend(Search(simulator, simulator.data, prior).progress(start))
    result = _result(base, rows, simulator, known[-1], choices.notes)
    for note in result.notes[len(choices.notes) :]:
        warn(note)
    write_fit(result, output)
    return result
