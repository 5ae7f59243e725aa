"""`uncertainty`: a sweep over random draws of the energies."""

import warnings
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.stats import norm, qmc

from kmcgen.analysis.accuracy import Accuracy
from kmcgen.analysis.drivers.jobs import sensitivity_job
from kmcgen.analysis.results import SteadyState
from kmcgen.analysis.sampling.tasks import Job
from kmcgen.analysis.settings import Settings
from kmcgen.analysis.solvers.mean_field import solve_mean_field
from kmcgen.analysis.solvers.rate_equations import RateEquations
from kmcgen.common import limits
from kmcgen.common.arguments import switch, whole_number
from kmcgen.common.arrays import Floats
from kmcgen.common.safe_writing import PathLike
from kmcgen.common.stopping import if_stopped
from kmcgen.errors import KmcgenError, warn
from kmcgen.formats.covariance import CovarianceLike, covariance_of
from kmcgen.formats.model_files import ModelLike
from kmcgen.model.parameters import derived_among
from kmcgen.model.rates import Parameters
from kmcgen.model.size import SizeLike
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.simulation import Simulation
from kmcgen.study.choices import Choices
from kmcgen.study.many_points import Points, for_many_points, run_points
from kmcgen.study.options import Execution, Start, Terms, with_options
from kmcgen.study.starting import conditions_from
from kmcgen.study.storage.draws import SAMPLE, UncertaintyResult, summarised
from kmcgen.study.storage.output import open_output
from kmcgen.study.terms import in_terms

DEFAULT_SAMPLES = 64


def _draws(centre: list[float], covariance: Floats, samples: int, seed: int) -> Floats:
    """The largest principal axes get the first coordinates of the sequence, which are the most even."""
    with warnings.catch_warnings(action="ignore"):  # of a count that is no power of two
        uniform = qmc.Sobol(len(centre), seed=np.random.default_rng(seed)).random(samples)
    variances, axes = np.linalg.eigh(covariance)
    normal = norm.ppf(np.clip(uniform, 1e-12, 1 - 1e-12))
    return np.asarray(centre + normal @ (axes * np.sqrt(np.fmax(variances, 0)))[:, ::-1].T)


def _in_mean_field(conditions: Conditions, settings: Settings) -> Job[SteadyState]:
    yield from ()
    return solve_mean_field(conditions, settings.tof)


def _main_in_mean_field(conditions: Conditions) -> str | None:
    try:
        return solve_mean_field(conditions, None).observable
    except KmcgenError:  # some draws may still have a steady state
        return None


@with_options
def uncertainty(
    model: ModelLike | Simulation,
    size: SizeLike = None,
    parameters: Parameters | None = None,
    seed: int = 1,
    *,
    sigma: Mapping[str, float | str] | None = None,
    covariance: CovarianceLike = None,
    samples: int = DEFAULT_SAMPLES,
    meanfield: bool = False,
    output: PathLike | None = None,
    per: str = "cell",
    asked: Accuracy,
    changes: Start,
    where: Execution,
) -> UncertaintyResult:
    """Draw parameters from normal errors, analyse each draw, and say which conclusions survive.

    sigma: standard errors by name or pattern, such as `{"E_*": 0.1}`.
    covariance: a CSV file with the names as its headings, or `(names, matrix)`.
    meanfield: solve the rate equations of each draw, in place of kMC.
    The other options are those of `sweep`, and `max_steps` holds for each draw.
    """
    base, tof = (
        in_terms(conditions_from(model, size, parameters, changes, asked.tof), Terms(per=per)),
        asked.tof,
    )
    known = list(base.directions.parameters)
    derived = derived_among(base.rates, known)
    names, matrix = covariance_of(known, sigma, covariance, derived)
    if (samples := whole_number("samples", samples, 2)) > limits.SWEEP_POINTS:
        raise KmcgenError(f"an uncertainty study may have {limits.SWEEP_POINTS} samples")
    choices, meanfield = Choices(base, names), switch("meanfield", meanfield)
    slowed = None if meanfield and not asked.accelerate else choices.accelerate(asked.accelerate)
    settings = Settings.of(asked, seed, slowed)
    if meanfield:
        RateEquations(base.model)
        if settings != Settings(tof, seed=settings.seed) or where.scheduler is not None:
            raise KmcgenError("--meanfield runs no kMC, so leave out the options for that")
        if where.workers not in (None, 1):
            warn("--workers has no effect with --meanfield")
    chosen = (
        choices.tof(tof, output, base, _main_in_mean_field) if meanfield else choices.tof(tof, output, base)
    )
    settings = replace(settings if meanfield else for_many_points(settings, asked, base), tof=chosen)
    drawn = _draws([base.rates.value(name) for name in names], matrix, samples, settings.seed)
    study = {
        "kind": "sensitivity",
        "uncertain": names,
        "covariance": matrix.tolist(),
        "meanfield": meanfield,
    }
    with open_output(output, base, {SAMPLE: tuple(range(1, samples + 1))}, settings, study) as out:
        if "drawn" not in out.dataset:  # stored ones stay, since another scipy may scramble differently
            out.dataset.coords["uncertain"] = np.array(names, dtype=object)
            out.dataset["drawn"] = ((SAMPLE, "uncertain"), drawn)
        rows = out.dataset["drawn"].values.tolist()
        points: Points = {(n,): dict(zip(names, row, strict=True)) for n, row in enumerate(rows)}
        job = _in_mean_field if meanfield else sensitivity_job
        where = where.in_this_process() if meanfield else where
        with if_stopped(summarised):
            return summarised(run_points(out, base, points, job, where, in_part=False))
