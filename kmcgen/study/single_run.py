"""`run`: one trajectory of a fixed length. What only some runs need is imported late."""

from dataclasses import replace

from kmcgen.analysis import settings as defaults
from kmcgen.analysis.drivers.plain_run import plain_run
from kmcgen.analysis.settings import Settings
from kmcgen.arguments import whole_number
from kmcgen.formats.model_files import ModelLike, as_model
from kmcgen.model.rates import Parameters
from kmcgen.model.size import SizeLike
from kmcgen.progress import progress_bar
from kmcgen.runtime.averages import Acceleration, RunResult
from kmcgen.runtime.conditions import Conditions
from kmcgen.safe_writing import PathLike
from kmcgen.study.choices import Choices
from kmcgen.study.storage.journal import Journal

DEFAULT_STEPS = 10**7


def _find_factors(
    conditions: Conditions, settings: Settings, workers: int | None, journal: Journal, progress: bool
) -> tuple[Acceleration, list[str]]:
    from kmcgen.analysis.drivers.jobs import acceleration_job
    from kmcgen.study.execution.executors import executor_for
    from kmcgen.study.execution.scheduling import run_job

    with executor_for(workers, None, settings.replicas) as executor, progress_bar(progress, None) as report:
        return run_job(acceleration_job(conditions, settings), executor, journal, report)


def run(
    model: ModelLike,
    size: SizeLike = None,
    parameters: Parameters | None = None,
    seed: int = 1,
    *,
    steps: float = DEFAULT_STEPS,
    relax: float | None = None,
    accelerate: bool | None = None,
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
    base, choices = Settings(), Choices(conditions)
    accelerate = choices.accelerate(accelerate)
    settings = Settings.of(
        None, base.tol, base.max_steps, "auto", seed, base.replicas, accelerate, bias_bound
    )

    def compute(journal: Journal) -> RunResult:
        notes: list[str] = []
        acceleration, slowed = None, conditions
        if accelerate:
            acceleration, notes = _find_factors(conditions, settings, workers, journal, progress)
            slowed = conditions.with_factors(acceleration.factors)
        with progress_bar(progress, relaxing + sampled) as report:
            result = plain_run(slowed, settings.seed, relaxing, sampled, report)
        return choices.noted(replace(result, acceleration=acceleration, notes=(*notes, *result.notes)))

    if output is None:
        return compute(Journal(None))
    from kmcgen.study.storage.output import open_output, stored_or_computed
    from kmcgen.study.storage.recall import recalled_run

    job = {"kind": "run", "steps": sampled, "relax": relaxing}
    with open_output(output, conditions, {}, settings, job) as out:
        return stored_or_computed(out, compute, recalled_run)
