"""The next move of a ladder, as a pure function of what is known. The first rule that applies decides."""

import math
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from kmcgen.analysis.drivers.auto import least_work
from kmcgen.analysis.drivers.forecast import Goal, Growth, best_growth
from kmcgen.analysis.drivers.ladder import LEAST_RUNGS, Ladder
from kmcgen.analysis.drivers.memory import witnesses
from kmcgen.analysis.drivers.reading import Reading
from kmcgen.analysis.drivers.screening import FIRST_BIAS, pair_events, screening_work, without_slight
from kmcgen.analysis.estimators.extrapolation import RUNG_RATIO
from kmcgen.analysis.estimators.ladder import NOISE, as_arrays, troubles_that_count
from kmcgen.analysis.products import is_resolved, nil_seconds, wanted_tofs, watched_tofs
from kmcgen.analysis.sampling.stiffness import slow_events, traffic
from kmcgen.analysis.sampling.tuner import Tuner
from kmcgen.common.arrays import Floats
from kmcgen.errors import listed
from kmcgen.model.pairs import pairs
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.statistics import FEW_EVENTS

_WORTHWHILE = 2  # the gain in cost for which slowing is used at all, or a ladder is begun anew
_NEARLY_THERE = 0.05  # between the first two rungs; the second's bias is then about 2%
_FOR_AN_EPISODE = 1000  # by so much its pairs are slowed; if that is too little, it will show again
_LEAST_STEPS = 200  # of a replica, for a first round


class Action(StrEnum):
    GROW = "run longer"
    ADD_ABOVE = "add a rung with less slowing"
    ADD_BELOW = "add a rung with more slowing"
    SPEED_UP = "begin anew with some steps sped up"
    SCREEN = "find the fast steps that matter"
    BEGIN_ANEW = "begin anew with other factors"
    RETUNE = "tune the factors anew"
    LOOK_BACK = "follow the surface from its start"
    RUN_UNSLOWED = "run the model without slowing"
    STOP = "stop"


@dataclass(frozen=True)
class Move:
    action: Action
    reason: str
    rung: int = -1  # that it concerns, counted from the most slowed
    work: float = 0  # that a grown or new rung is to have
    excess: float = math.inf  # the largest error over what is allowed, where that is known
    bias: float = 0  # that a screening is to explain
    factors: Floats | None = None  # to begin anew from

    def __str__(self) -> str:
        where = f" on rung {self.rung + 1}" if self.action in (Action.GROW, Action.SCREEN) else ""
        return f"{self.action}{where}, because {self.reason}"


def _can_begin(ladder: Ladder) -> bool:
    return ladder.left >= _LEAST_STEPS * ladder.settings.replicas


def _can_start_over(ladder: Ladder) -> bool:
    return _can_begin(ladder) and ladder.left > min(ladder.spent, 8 * sum(r.work for r in ladder.rungs))


def _lengthen(ladder: Ladder, rung: Reading, reason: str) -> Move | None:
    """By one round. None where the rungs still to come would then lack their steps."""
    if max(rung.work, rung.least_growth) > ladder.left / 3:
        return None
    return Move(Action.GROW, reason, ladder.rungs.index(rung), rung.work + rung.least_growth)


def _cost(ladder: Ladder, slowing: Floats | float) -> float:
    """The steps for a second."""
    return float(np.sum(pair_events(ladder.conditions, ladder.rungs[0]) / (1 + slowing)))


def _is_worth(ladder: Ladder, number: int) -> bool:
    return _cost(ladder, 0) > _WORTHWHILE * _cost(ladder, ladder.slowing(number))


def _step_up(ladder: Ladder, reason: str) -> Move:
    if _is_worth(ladder, len(ladder.rungs)):
        return Move(Action.ADD_ABOVE, reason)
    return Move(Action.RUN_UNSLOWED, f"{reason}, and another rung would save less than half of all steps")


def _last_move(ladder: Ladder) -> float:
    """By how much ln |TOF| has risen or fallen between the two highest rungs, beyond its noise."""
    if ladder.tof is None or len(ladder.rungs) < 2:
        return 0
    values, errors = ladder.tofs(ladder.rungs[-2:])
    if not all(is_resolved(list(r.averages["tof"].values())[ladder.tof]) for r in ladder.rungs[-2:]):
        return 0
    move = math.log(abs(values[1] / values[0]))
    return math.copysign(max(abs(move) - 2 * math.hypot(*(errors / values)), 0), move)


def _speed_up_within_spells(conditions: Conditions, rung: Reading) -> float:
    """The most by which slowed pairs may be sped up, if the time passes in long waits between active spells.

    A spell then takes more steps, and a run that is caught in one sees an active surface. That costs
    nothing while the step that ends the waits is sped up too.
    """
    factors = np.ones(len(rung.fired))
    for pair, factor in zip(pairs(conditions.model), rung.factors, strict=True):
        factors[list(pair.steps)] = factor
    wait = rung.late.seconds / rung.late.waits
    ends = rung.fired * (conditions.books.fastest_rates * factors * wait < RUNG_RATIO)
    return rung.late.waits / FEW_EVENTS / factors[ends.argmax()] if ends.any() else math.inf


def _if_nothing_is_made(ladder: Ladder) -> Move | None:
    """A nil TOF needs no DRCs. Slowing may be what made it nil, so it is judged with as little as can be."""
    conditions, top = ladder.conditions, ladder.rungs[-1]
    watched = watched_tofs(conditions, ladder.settings.tof)
    if not top.late.is_nil(conditions, ladder.settings.tof):
        return None
    if ladder.has_idle_cycle or (ladder.history and not ladder.poisoning):
        if ladder.is_tuned_beyond_nil or ladder.has_idle_cycle or not _can_start_over(ladder):
            return None
        return Move(Action.RETUNE, "the surface is slow, but not poisoned", factors=top.factors)
    spare = min(top.late.seconds / nil_seconds(conditions), _speed_up_within_spells(conditions, top))
    if spare > RUNG_RATIO and top.factors.min() < 1 and top.late.limits[watched].any():
        reason = "next to nothing is made, which a run with far less slowing can still show"
        sped_up = 1 / (1 + without_slight((1 / top.factors - 1) / spare))
        return Move(Action.BEGIN_ANEW, reason, factors=sped_up) if _can_start_over(ladder) else None
    if ladder.poisoning:
        return Move(Action.STOP, f"{ladder.poisoning.species} has poisoned the surface")
    if 4 * top.work < least_work(conditions, ladder.settings):
        return _lengthen(ladder, top, "next to nothing is made, perhaps by chance")
    return Move(Action.LOOK_BACK, "next to nothing is made")


def _if_the_clock_stops(ladder: Ladder) -> Move | None:
    """A rare episode that tuning never met has fast pairs of its own, and they then take all the steps."""
    if not _can_start_over(ladder):
        return None
    conditions, first, replicas = ladder.conditions, ladder.rungs[0], ladder.settings.replicas
    usual = traffic(conditions, first.fired, replicas)
    for rung in (rung for rung in ladder.rungs if rung.stalled.any()):
        flows, steps = traffic(conditions, rung.stalled, replicas), rung.stalled.sum()
        # An active replica beside a poisoned one has a slow clock too, but its chemistry goes on.
        if (
            10 * slow_events(flows, rung.factors) / steps
            > slow_events(usual, first.factors) / first.kept_steps
        ):
            continue
        shares = np.array([flow.events * flow.equilibrated for flow in flows]) / steps
        is_new = shares > np.fmax([10 * flow.events / first.kept_steps for flow in usual], 0.01)
        if is_new.any():
            names = [flow.pair.name for flow, new in zip(flows, is_new, strict=True) if new]
            factors = ladder.rungs[-LEAST_RUNGS:][0].factors / np.where(is_new, _FOR_AN_EPISODE, 1)
            return Move(
                Action.BEGIN_ANEW, f"the clock is stopped at times by {listed(names)}", factors=factors
            )
    return None


def _if_the_surface_has_changed(ladder: Ladder) -> Move | None:
    """A surface that is still relaxing may no longer fit the factors that were tuned for it."""
    top = ladder.rungs[-1]
    if len(ladder.rungs) > 1 or not _can_start_over(ladder):
        return None
    # Each new start must wait for longer than the last, or a surface that comes and goes would never be run.
    if not top.trouble or top.work < ladder.spent / 4:
        return None
    tuner = Tuner(ladder.conditions, top.factors, ladder.floor)
    tuner.learn(top.last_fired, ladder.settings.replicas)
    events = np.array([top.last_fired[list(pair.steps)].sum() for pair in pairs(ladder.conditions.model)])
    if events.sum() > _WORTHWHILE * events @ (tuner.factors / top.factors):
        return Move(Action.RETUNE, "other steps are fast on this surface", factors=top.factors)
    return None


def _if_slowing_gains_little(ladder: Ladder) -> Move | None:
    if len(ladder.rungs) == 1 and not _is_worth(ladder, 1):
        return Move(Action.RUN_UNSLOWED, "slowing would save less than half of all steps")
    return None


def _if_unsettled(ladder: Ladder) -> Move | None:
    """Nothing is built on one of the first rungs while it is in doubt."""
    top = ladder.rungs[-1]
    if len(ladder.rungs) < LEAST_RUNGS and (trouble := ladder.trouble_of(top)):
        return _lengthen(ladder, top, trouble.note)
    return None


def _if_screened(ladder: Ladder) -> Move | None:
    """Pairs with no control need not climb."""
    screen = ladder.screen
    if not screen or not screen.control.any() or not _can_start_over(ladder):
        return None
    if screen.cost(screen.eased_alike()) < math.sqrt(_WORTHWHILE) * screen.cost(screen.eased()):
        return None
    names = [pairs(ladder.conditions.model)[number].name for number in np.flatnonzero(screen.control)]
    return Move(Action.SPEED_UP, f"the bias comes from {listed(names)}", factors=1 / (1 + screen.eased()))


def _if_far_off(ladder: Ladder) -> Move | None:
    """Far from the limit, precision is wasted. The pairs in control are looked for, or else all sped up."""
    # The lower of the two has the larger bias, and more products for its steps.
    lower, top = ladder.rungs[-2:][0], ladder.rungs[-1]
    if ladder.tof is None or top is not ladder.fitted[-1] or not _can_begin(ladder):
        return None
    bias = max(2 * abs(_last_move(ladder)), top.slowed_control)
    is_due = bias > 2 * FIRST_BIAS and not ladder.screen and not lower.trouble and _can_start_over(ladder)
    if is_due and screening_work(ladder.conditions, lower, ladder.tof, bias) < ladder.left / 8:
        return Move(Action.SCREEN, "slowing still changes the TOF much", ladder.rungs.index(lower), bias=bias)
    is_plain = not any(rung.trouble for rung in ladder.fitted[-LEAST_RUNGS:])
    if ladder.runaway and is_plain and 2 * top.work <= ladder.left:
        return _step_up(ladder, "the TOF moves as much from rung to rung as it did before")
    return None


def _if_too_few_rungs(ladder: Ladder) -> Move | None:
    rungs, wanted = ladder.rungs, wanted_tofs(ladder.conditions, ladder.settings.tof)
    if len(rungs) >= LEAST_RUNGS or not _can_begin(ladder):
        return None
    if len(rungs) == 2 and wanted and not any(rung.trouble for rung in rungs):
        values, errors = (part[wanted] for part in as_arrays([rung.averages["tof"] for rung in rungs]))
        gaps = np.abs(values[:, 1] - values[:, 0]) - np.hypot(*errors.T)
        if np.all(gaps < _NEARLY_THERE * np.abs(values[:, 1])):
            return Move(Action.ADD_BELOW, "two rungs agree, so the third may be a cheaper one")
    return _step_up(ladder, "it takes three rungs to show how the bias falls")


def _in_doubt(ladder: Ladder, goal: Goal) -> list[Reading]:
    """Rungs that must grow for another cause than noise."""
    rungs = ladder.fitted
    found = {rung for rung in [*rungs, ladder.rungs[-1]] if ladder.trouble_of(rung)}
    if any(not rung.trouble for rung in found):
        found |= set(witnesses(ladder.rungs[: ladder.rungs.index(rungs[0])]))
    for by_rung in ([rung.response(tof) for rung in rungs] for tof in goal.responses):
        for verdicts in troubles_that_count(by_rung, ladder.limit.slopes(*as_arrays(by_rung)).error):
            found |= {rung for rung, verdict in zip(rungs, verdicts, strict=True) if verdict not in NOISE}
    return [rung for rung in ladder.rungs if rung in found and rung.least_growth <= ladder.left]


def growth_towards(ladder: Ladder, goal: Goal) -> Growth:
    rungs, count = ladder.fitted, len(ladder.rungs)
    # Near the user's own rates, a further rung is hardly dearer than the last.
    dearer = _cost(ladder, ladder.slowing(count)) / _cost(ladder, ladder.slowing(count - 1))
    is_open = rungs[-1] is ladder.rungs[-1]
    return best_growth(rungs, ladder.tof, ladder.limit, goal, ladder.left, dearer if is_open else None)


def _towards_the_goal(ladder: Ladder, goal: Goal) -> Move:
    rung, work, excess = growth_towards(ladder, goal)
    doubtful = min(_in_doubt(ladder, goal), key=lambda own: own.work, default=None)
    # A rung that is only in doubt can wait while a cheaper move is due anyway.
    if doubtful and (not work or doubtful.work <= work):
        trouble = ladder.trouble_of(doubtful)
        reason = trouble.note if trouble else "it is too short for the slowest changes of the surface"
        return Move(
            Action.GROW,
            reason,
            ladder.rungs.index(doubtful),
            doubtful.work + doubtful.least_growth,
            max(excess, math.sqrt(2)),
        )
    reason = f"the largest error is {excess:.1f} times what is allowed, and this lowers it most"
    if work and not rung:
        return Move(Action.ADD_ABOVE, reason, work=work, excess=excess)
    if rung:
        # The forecast is rough, so the ladder looks again before it has spent what it expects to need.
        needed = sum(own.work for own in ladder.fitted) * (excess**2 - 1) / 2
        work = min(work, 4 * rung.work, rung.work + needed)
        return Move(Action.GROW, reason, ladder.rungs.index(rung), work, excess)
    if sum(own.work for own in ladder.fitted) < least_work(ladder.conditions, ladder.settings):
        shortest = min(ladder.fitted, key=lambda own: own.work)
        if move := _lengthen(ladder, shortest, "so short a run may have missed a rare episode"):
            return replace(move, excess=1)
    return Move(
        Action.STOP, "the errors are small enough" if excess <= 1 else "the steps are spent", excess=excess
    )


_RULES = (
    _if_the_clock_stops,
    _if_nothing_is_made,
    _if_the_surface_has_changed,
    _if_slowing_gains_little,
    _if_unsettled,
    _if_screened,
    _if_far_off,
    _if_too_few_rungs,
)


def steps_to_go(ladder: Ladder, move: Move) -> float:
    """Until the goal is met, as far as this move can tell; infinite where it cannot."""
    committed = move.work - ladder.rungs[move.rung].work * (move.action == Action.GROW)
    return max(committed, sum(rung.work for rung in ladder.fitted) * (move.excess**2 - 1))


def _is_given_up(ladder: Ladder, move: Move) -> bool:
    """Of many points, one that has had a quarter of its steps goes on only if the rest should do."""
    if not ladder.settings.slowed_steps or 3 * ladder.spent < ladder.left:
        return False
    # These lead to a verdict, or to the first forecast.
    is_nil = ladder.rungs[-1].late.is_nil(ladder.conditions, ladder.settings.tof)
    is_lacking = move.action in (Action.ADD_ABOVE, Action.ADD_BELOW) and len(ladder.rungs) < LEAST_RUNGS
    if is_nil or is_lacking or move.action in (Action.STOP, Action.RUN_UNSLOWED):
        return False
    return steps_to_go(ladder, move) > ladder.left


def next_move(ladder: Ladder, goal: Goal) -> Move:
    move = next(filter(None, (rule(ladder) for rule in _RULES)), None) or _towards_the_goal(ladder, goal)
    if _is_given_up(ladder, move):
        return Move(Action.STOP, "other points are waiting, and the steps that are left may not do")
    return move
