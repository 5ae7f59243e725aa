"""`run`: one trajectory of a fixed length. What only some runs need is imported late."""

from dataclasses import replace

from kmcgen.analysis.accuracy import Accuracy
from kmcgen.analysis.drivers.plain_run import plain_run
from kmcgen.analysis.products import unresolved_notes
from kmcgen.analysis.results import SteadyState
from kmcgen.analysis.sampling.stiffness import StiffError
from kmcgen.analysis.settings import Settings
from kmcgen.common.arguments import whole_number
from kmcgen.common.arrays import unknown_as_nan
from kmcgen.common.progress import progress_bar
from kmcgen.common.safe_writing import PathLike
from kmcgen.common.stopping import if_stopped, time_limit
from kmcgen.formats.model_files import ModelLike
from kmcgen.model.arrangements import one_arrangement_notes
from kmcgen.model.rates import Parameters
from kmcgen.model.size import SizeLike
from kmcgen.runtime.averages import RunResult
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.simulation import Simulation
from kmcgen.study.choices import Choices, warn_if_idle
from kmcgen.study.cut_short import run_so_far
from kmcgen.study.options import Execution, Start, Terms, with_options
from kmcgen.study.starting import conditions_from
from kmcgen.study.storage.journal import Journal
from kmcgen.study.terms import in_terms, wants_spatial

DEFAULT_STEPS = 10**7
_LADDER_FOR_A_RUN = 4  # times the run's own steps, where the user has not asked for slowing


def _accelerated_run(
    conditions: Conditions,
    settings: Settings,
    relax: int,
    steps: int,
    where: Execution,
    journal: Journal,
    spatial: bool,
) -> RunResult:
    from kmcgen.analysis.drivers.acceleration import averages_so_far, ladder_notes
    from kmcgen.analysis.drivers.jobs import ladder_job
    from kmcgen.analysis.estimators.short_runs import with_rare_events
    from kmcgen.analysis.estimators.spatial import unslowed_spatial
    from kmcgen.analysis.estimators.unslowing import slowed as with_slowing
    from kmcgen.analysis.estimators.unslowing import unslowed_averages
    from kmcgen.analysis.sampling.ensemble import FrozenError
    from kmcgen.study.execution.scheduling import run_alone

    try:
        ladder = run_alone(ladder_job(conditions, settings), settings, where, journal)
    except FrozenError as frozen:
        result = plain_run(conditions, settings.seed, 0, 0, lambda *_: None, frozen.surface, spatial=spatial)
        return replace(result, notes=(f"with fast steps slowed, {frozen.state}",))
    last, notes = ladder.last, list(ladder.notes)
    slowed = conditions if ladder.is_needless else with_slowing(conditions, last.factors)
    with (
        if_stopped(lambda known: known if ladder.is_needless else averages_so_far(ladder)),
        progress_bar(where.progress, relax + steps) as report,
    ):
        result = plain_run(
            slowed, settings.seed, relax, steps, report, ladder.last_surfaces[0], spatial=spatial
        )
    if ladder.poisoning:
        state = averages_so_far(ladder)
        result, notes = (
            replace(
                result, **{key: getattr(state, key) for key in (*ladder.last.averages, "poisoning")}, notes=()
            ),
            list(state.notes),
        )
    elif not ladder.is_needless and not result.frozen:
        # A short run of a rare product has few events, and then an error that is too small.
        if steps >= last.work / 8 and not result.notes:
            own = unslowed_averages(conditions, last.factors, vars(result))
            result = replace(result, **ladder.averages(with_rare_events(slowed, result.batches, own)))
        else:
            reason = (
                "--steps is too short to add to them"
                if steps < last.work / 8
                else f"the run of --steps was left out, because {'; '.join(result.notes)}"
            )
            notes.append(f"the values are those of the slowed runs, from {ladder.spent:.2g} steps; {reason}")
            notes += ["the spatial results are those of the run of --steps alone"] * spatial
            result = replace(
                result,
                **ladder.averages(),
                notes=tuple(one_arrangement_notes(conditions.rates, conditions.cells)),
            )
        notes += ladder_notes(ladder)
    result = replace(
        result, acceleration=ladder.acceleration(), notes=tuple(dict.fromkeys([*notes, *result.notes]))
    )
    return replace(result, spatial=result.spatial and unslowed_spatial(conditions, result.spatial, result))


@with_options
def run(
    model: ModelLike | Simulation,
    size: SizeLike = None,
    parameters: Parameters | None = None,
    seed: int = 1,
    *,
    steps: float = DEFAULT_STEPS,
    relax: float | None = None,
    accelerate: bool | None = None,
    bias_bound: float | None = None,
    workers: int | None = None,
    output: PathLike | None = None,
    progress: bool = False,
    max_steps: float | None = None,
    wall: float | None = None,
    spatial: bool = False,
    changes: Start,
    terms: Terms,
) -> RunResult:
    """TOFs and coverages over `steps` steps of one trajectory, after `relax` (as many by default).

    If the model is stiff, or with `accelerate`, a ladder of up to `max_steps` comes first, and the run goes
    on from its last rung. `accelerate=False` forbids that.
    After `wall` seconds, it returns what is known by then.
    """
    where = Execution(workers, None, progress, wall)
    conditions = in_terms(conditions_from(model, size, parameters, changes), terms)
    sampled, spatial = whole_number("steps", steps), wants_spatial(conditions, spatial)
    relaxing = sampled if relax is None else whole_number("relax", relax)
    if workers is not None:
        whole_number("workers", workers, 1)
    base, choices = Settings(), Choices(conditions)
    choices.without_sensitivities(conditions)
    usual = base.max_steps if accelerate else max(_LADDER_FOR_A_RUN * (relaxing + sampled), 10**4)
    accelerate = choices.accelerate(accelerate)
    budget = base.max_steps if accelerate is False else usual if max_steps is None else max_steps
    settings = Settings.of(Accuracy(max_steps=budget, bias_bound=bias_bound), seed, accelerate)

    def noted(result: RunResult) -> RunResult:
        unresolved = [] if result.poisoning else unresolved_notes(conditions, result.tof)
        return choices.noted(replace(result, notes=(*result.notes, *unresolved)))

    def so_far(known: RunResult | SteadyState | None) -> RunResult:
        return noted(known) if isinstance(known, RunResult) else choices.noted(run_so_far(conditions, known))

    def plainly() -> RunResult:
        may_switch = accelerate is None and relaxing > 0  # without relaxing, the start itself is wanted
        with progress_bar(progress, relaxing + sampled) as report:
            result = plain_run(
                conditions,
                settings.seed,
                relaxing,
                sampled,
                report,
                may_accelerate=may_switch,
                spatial=spatial,
            )
        warn_if_idle(
            False, max_steps=max_steps, workers=None if workers == 1 else workers, bias_bound=bias_bound
        )
        return result

    def compute(journal: Journal) -> RunResult:
        with if_stopped(so_far), time_limit(where.deadline()):
            if not accelerate:
                try:
                    return noted(plainly())
                except StiffError as stiff:
                    choices.say(str(stiff))
            with unknown_as_nan():
                slowing = replace(settings, accelerate=True)
                return noted(
                    _accelerated_run(conditions, slowing, relaxing, sampled, where, journal, spatial)
                )

    if output is None:
        return compute(Journal(None))
    from kmcgen.study.storage.output import open_output, stored_or_computed
    from kmcgen.study.storage.recall import recalled_run

    job = {"kind": "run", "steps": sampled, "relax": relaxing, "spatial": spatial}
    with open_output(output, conditions, {}, settings, job) as out:
        return stored_or_computed(out, compute, recalled_run)
