"""A run of a fixed number of steps, which still says when its averages cannot be trusted."""

from dataclasses import replace

from kmcgen.analysis.sampling.stationarity import find_trouble
from kmcgen.analysis.sampling.stiffness import slow_or_warn, steps_to_notice, stiffness
from kmcgen.common.arrays import Occupants
from kmcgen.common.progress import Report
from kmcgen.common.stopping import STOPPED_EARLY, if_stopped
from kmcgen.errors import warn
from kmcgen.model.arrangements import one_arrangement_notes
from kmcgen.model.surfaces import HOW_TO_START
from kmcgen.runtime.averages import RunResult
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.runs import run_steps
from kmcgen.runtime.trajectory import Trajectory


def plain_run(
    conditions: Conditions,
    seed: int,
    relax: int,
    steps: int,
    report: Report,
    surface: Occupants | None = None,
    *,
    may_accelerate: bool = False,
    spatial: bool = False,
) -> RunResult:
    """With `may_accelerate`, a model that turns out to be stiff raises `StiffError`."""
    trajectory = Trajectory(conditions)
    trajectory.start(seed, (0,), None)
    if surface is not None:
        trajectory.kernel.set_occupants(surface)
    notes: list[str] = []
    checked_at, fired_before = 0, trajectory.kernel.fired()

    def watch() -> None:
        nonlocal checked_at, fired_before
        done = trajectory.kernel.steps()
        report("relaxing" if done < relax else "sampling", done)
        if not notes and done >= 2 * checked_at + steps_to_notice(conditions):
            fired = trajectory.kernel.fired()
            if evidence := stiffness(conditions, (fired - fired_before).astype(float), None):
                warn(hint := slow_or_warn(evidence, may_accelerate))
                notes.append(hint)
            checked_at, fired_before = done, fired

    def noted(result: RunResult) -> RunResult:
        if result.frozen and not trajectory.kernel.steps():
            notes.append(f"nothing can happen on the starting surface; {HOW_TO_START}")
        elif result.frozen:
            notes.append(
                f"nothing can happen any more, after {float(trajectory.clock):.6g} s and "
                f"{trajectory.kernel.steps()} steps; the coverages are those of the final state"
            )
        elif (
            relax
            and result.batches["time"].size > 1
            and (trouble := find_trouble(conditions, result.batches))
        ):
            notes.append(f"not stationary: {trouble.note}; raise --relax and --steps")
        if spatial and result.spatial is None:
            notes.append("no step was sampled, so there are no spatial results")
        return replace(
            result,
            surface=trajectory.kernel.occupants(),
            notes=tuple(dict.fromkeys([*notes, *one_arrangement_notes(conditions.rates, conditions.cells)])),
        )

    def so_far(known: RunResult | None) -> RunResult:
        if known is None:
            notes.append(f"{STOPPED_EARLY}: these are the values of one instant, and no averages")
            return noted(run_steps(trajectory, 0))
        notes.append(f"{STOPPED_EARLY}, after {known.kmc_steps:.2g} of the {steps:.2g} steps to average over")
        return noted(known)

    with if_stopped(so_far), trajectory.watched(watch):
        trajectory.batch_of_steps(relax)
        return noted(run_steps(trajectory, steps, spatial=spatial))
