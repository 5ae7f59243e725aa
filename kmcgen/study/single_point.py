"""The studies of one set of conditions: `sensitivity` and `exact`."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from kmcgen.analysis.accuracy import Accuracy
from kmcgen.analysis.drivers.jobs import sensitivity_job
from kmcgen.analysis.drivers.preview import with_preview
from kmcgen.analysis.drivers.spatial import with_spatial
from kmcgen.analysis.estimators.sensitivities import notes_on_parameters
from kmcgen.analysis.results import SensitivityResult
from kmcgen.analysis.settings import Settings
from kmcgen.analysis.solvers.master_equation import solve
from kmcgen.common.arguments import switch
from kmcgen.common.safe_writing import PathLike
from kmcgen.common.stopping import if_stopped
from kmcgen.errors import warn
from kmcgen.formats.model_files import ModelLike
from kmcgen.model.chemistry import counts_every_gas
from kmcgen.model.rates import Parameters
from kmcgen.model.size import SizeLike
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.simulation import Simulation
from kmcgen.study.choices import Choices, warn_if_idle
from kmcgen.study.cut_short import sensitivities_so_far
from kmcgen.study.execution.scheduling import run_alone
from kmcgen.study.options import Execution, Start, Terms, with_options
from kmcgen.study.starting import conditions_from
from kmcgen.study.storage.journal import Journal
from kmcgen.study.terms import in_terms, wants_spatial


@with_options
def sensitivity(
    model: ModelLike | Simulation,
    size: SizeLike = None,
    parameters: Parameters | None = None,
    seed: int = 1,
    *,
    output: PathLike | None = None,
    spatial: bool = False,
    asked: Accuracy,
    changes: Start,
    terms: Terms,
    where: Execution,
) -> SensitivityResult:
    """The steady-state TOFs and coverages, and every sensitivity, with errors and verdicts.

    tof: the TOF to analyse, by default the first by name, or a Zacros model's main product; or a step.
    tol: go on until every DRS and DRC has an error of at most tol * max(1, |value|), or up to `max_steps`.
    method: "auto" (mostly regression), "differences", "paper" (TAC, IRF, then CFD), "irf" or "cfd".
    accelerate: slow fast, equilibrated steps, and correct for that. None does so if the model is stiff.
    bias_bound: what may stay unknown of that correction, as a share of the TOF; by default tol / 5.
    workers, scheduler: local processes (all cores by default), or a Dask address or Client.
        Neither changes the numbers; `seed` and `replicas` do.
    wall: after so many seconds, return what is known by then.
    output: a `.nc`, `.csv` or `.json` file, which a later call resumes or refines.
    start, cover: the surface to start from, as a checkpoint, a Simulation or a Zacros state; or scattered,
        as in `{"CO@top": 0.3}`. A Simulation in place of the model brings its size, parameters and surface.
    scale: factors on steps, each with its reverse, as in `{"hop*": 0.1}`; 0 takes them out.
    electrons: how many each step takes up, as in `{"volmer": 1}`. That gives `current`.
    group: steps to read as one, as in `{"hops": "hop*"}`. They appear in `groups`.
    products: the TOFs that selectivities are among.
    per: "cell", "site" or "nm2", for TOFs and the rates of steps.
    spatial: also find what each site holds and does, and the pair correlations, in a quarter more steps.
    """
    conditions = in_terms(conditions_from(model, size, parameters, changes, asked.tof), terms)
    choices, spatial = Choices(conditions), wants_spatial(conditions, spatial)
    settings = Settings.of(asked, seed, choices.accelerate(asked.accelerate))
    chosen = choices.tof(asked.tof, output, conditions)
    settings = replace(settings, tof=chosen)

    def compute(journal: Journal) -> SensitivityResult:
        with if_stopped(lambda known: choices.noted(sensitivities_so_far(conditions, known, chosen))):
            job = with_preview(sensitivity_job, conditions, settings)
            result = run_alone(
                with_spatial(job, conditions, settings) if spatial else job, settings, where, journal
            )
        warn_if_idle(bool(result.acceleration), bias_bound=asked.bias_bound)
        return choices.noted(result)

    if output is None:
        return compute(Journal(None))
    from kmcgen.study.storage.output import open_output, stored_or_computed
    from kmcgen.study.storage.recall import recalled_sensitivity

    with open_output(output, conditions, {}, settings, {"kind": "sensitivity", "spatial": spatial}) as out:
        return stored_or_computed(out, compute, lambda point: recalled_sensitivity(point, conditions.model))


def _solved(
    solver: Callable[[Conditions, str | None], SensitivityResult], conditions: Conditions, tof: str | None
) -> SensitivityResult:
    choices = Choices(conditions)
    result = solver(conditions, tof)
    if result.observable:
        result = replace(result, notes=(*result.notes, *notes_on_parameters(conditions)))
    if tof is None and result.observable and counts_every_gas(conditions.model):
        choices.say_which_tof(result.observable, "the main product")
    return choices.noted(result)


@with_options
def exact(
    model: ModelLike | Simulation,
    size: SizeLike = None,
    parameters: Parameters | None = None,
    *,
    tof: str | None = None,
    spatial: bool = False,
    changes: Start,
    terms: Terms,
) -> SensitivityResult:
    """What `sensitivity` estimates, from the master equation of a tiny lattice. It needs no compiler."""
    conditions = in_terms(conditions_from(model, size, parameters, changes, tof), terms)
    return _solved(partial(solve, spatial=switch("spatial", spatial)), conditions, tof)


@with_options
def meanfield(
    model: ModelLike,
    size: SizeLike = None,
    parameters: Parameters | None = None,
    *,
    tof: str | None = None,
    changes: Start,
    terms: Terms,
) -> SensitivityResult:
    """The steady state of the mean-field rate equations, with every sensitivity.

    The options and the result are those of `exact`. The size only scales the seeds of a Zacros model.
    """
    from kmcgen.analysis.solvers.mean_field import solve_mean_field

    conditions = in_terms(conditions_from(model, size, parameters, changes, tof), terms)
    if size is not None and not counts_every_gas(conditions.model):
        warn("--size has no effect on the mean field of this model")
    return _solved(solve_mean_field, conditions, tof)
