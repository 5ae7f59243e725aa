"""Analysing one frozen arrangement after another, until their mean is known well enough."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from kmcgen.analysis.results import SteadyState, Verdict, in_trouble
from kmcgen.analysis.sampling.tasks import Job
from kmcgen.analysis.settings import Budget, Settings
from kmcgen.errors import KmcgenError

Mean = TypeVar("Mean", bound=SteadyState)

_FIRST_ARRANGEMENTS = 32  # an error from the scatter of so many is itself good to 13%
_MORE_ARRANGEMENTS = 1.5  # the factor by which their number then grows
_LOOSER = 3  # the tolerance of each, since their noise averages out
_STEPS_OF_A_REPLICA = 1000  # at least, for an analysis to have its stages
_PATIENCE = 10  # an arrangement may take this many times the work of the dearest that converged
_STREAM = 4000  # beyond the numbers of any replicas


def over_arrangements(
    settings: Settings,
    frozen: list[str],
    analyse: Callable[[Settings, Budget], Job[SteadyState]],
    mean: Callable[[list[SteadyState], int], Mean],
) -> Job[Mean]:
    budget, least = Budget(settings.max_steps), _STEPS_OF_A_REPLICA * settings.replicas
    replicas = max(2, settings.replicas // 2)  # they need only agree; the errors come from the arrangements
    wanted = min(_FIRST_ARRANGEMENTS, budget.limit // least)
    if wanted < 4:
        raise KmcgenError(f"max_steps is too small to average over the arrangements of {frozen[0]}; raise it")
    results: list[SteadyState] = []
    while True:
        while len(results) < wanted:
            enough = max((r.kmc_steps for r in results if r.converged and not r.frozen), default=budget.left)
            own = Budget(min(budget.left // (wanted - len(results)), _PATIENCE * max(enough, least)))
            stream = (*settings.stream, _STREAM, len(results))
            one = replace(
                settings, stream=stream, one_arrangement=True, tol=_LOOSER * settings.tol, replicas=replicas
            )
            results.append((yield from analyse(one, own)))
            budget.spent += own.spent
        result = mean(results, budget.spent)
        affordable = budget.left // max(budget.spent // len(results), least)
        wanted = min(int(_MORE_ARRANGEMENTS * len(results)), len(results) + affordable)
        # Only noise falls with more arrangements.
        if result.verdict not in (Verdict.BUDGET_SPENT, Verdict.TOO_FEW_EVENTS) or wanted == len(results):
            break

    notes = [
        f"{', '.join(frozen)} stays where it was scattered, so this is the mean over {len(results)} "
        "arrangements, and their scatter is in the errors"
    ]
    if split := sum(bool(one.states) for one in results):
        notes.append(
            f"{split} of the arrangements have several long-lived states; only the one that the model's own "
            "start leads to is averaged and reported"
        )
    if died := [one for one in results if one.frozen and one.kmc_steps]:
        notes.append(
            f"{len(died)} of the arrangements ran and then stopped for good; the others may do so later, "
            "so the mean depends on the length of the runs"
        )
        result = result if result.frozen else in_trouble(result, Verdict.NOT_STATIONARY)
    if noted := [one for one in results if one.notes and not one.states]:
        notes.append(f"{len(noted)} of the arrangements have notes; the first: {'; '.join(noted[0].notes)}")
    slowed = [one.acceleration for one in results if one.acceleration]
    # Each arrangement has factors of its own; the most doubtful are shown.
    acceleration = max(slowed, key=lambda one: (not one.within_bound, abs(one.bias.value)), default=None)
    result = replace(result, notes=tuple(notes), acceleration=acceleration)
    if acceleration and not acceleration.within_bound and result.converged:
        return replace(result, verdict=Verdict.BUDGET_SPENT, converged=False)
    return result
