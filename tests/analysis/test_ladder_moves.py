"""The ladder's next move, from readings that are made up. Nothing is run."""

from dataclasses import replace

import numpy as np
import pytest
import stiff_models

import kmcgen
from kmcgen.analysis.drivers.forecast import Goal, best_growth
from kmcgen.analysis.drivers.ladder import Ladder
from kmcgen.analysis.drivers.moves import Action, next_move
from kmcgen.analysis.drivers.poisoning import Yield
from kmcgen.analysis.drivers.reading import Reading
from kmcgen.analysis.drivers.screening import Screen
from kmcgen.analysis.estimators.ladder import Limit
from kmcgen.analysis.results import Verdict
from kmcgen.analysis.sampling.stationarity import Trouble
from kmcgen.analysis.settings import Settings
from kmcgen.runtime.conditions import Conditions

CONDITIONS = Conditions.of(stiff_models.tiers(), None, {})
PAIRS = ("A_ads", "flip", "couple")
SLOWING = np.array([1e10, 1e4, 0])
GOAL = Goal(0.03, (0,))


def reading(number, tof, error, work=1e7, seconds=None, **fields):
    """The two fast pairs share the steps, and there is a product for every fifty of them."""
    seconds, fired = seconds or 1e4 / 4**number, work * np.array([0.245, 0.245, 0.245, 0.245, 0.02])
    found = kmcgen.Estimate(tof, error)
    usual = {
        "factors": 1 / (1 + SLOWING / 4**number), "work": work, "kept_steps": work, "least_growth": work / 12,
        "seconds": seconds, "fired": fired, "last_fired": fired / 12,
        "averages": {"tof": {"B2": found}, "net_rates": dict.fromkeys(PAIRS, found)}, "stalled": 0 * fired,
        "late": Yield(np.array([tof + 3 * error]), np.array([False]), np.zeros(3), seconds / 6),
    }  # fmt: skip
    return Reading(**usual | fields)


def ladder(*rungs, **fields):
    spent = sum(rung.work for rung in rungs)
    own = {"conditions": CONDITIONS, "settings": Settings(), "spent": spent, "left": 1e10, "pilot": {}}
    return Ladder(**own | fields, tof=0, rungs=list(rungs), surfaces=[])


def climbed(*tofs, error=0.002, **fields):
    return ladder(*(reading(number, tof, error * tof) for number, tof in enumerate(tofs)), **fields)


@pytest.mark.parametrize(
    ("tofs", "action"),
    [
        ((0.9,), Action.ADD_ABOVE),
        ((0.98, 0.995), Action.ADD_BELOW),
        ((0.88, 0.97), Action.ADD_ABOVE),
        ((0.92, 0.98, 0.995), Action.STOP),
        ((0.3, 0.6), Action.SCREEN),
    ],
)
def test_the_move_follows_from_the_tofs(tofs, action):
    assert next_move(climbed(*tofs), GOAL).action == action


def test_noise_is_not_taken_for_bias():
    move = next_move(climbed(0.9, 0.88, 1.1, error=0.08), GOAL)
    assert move.action == Action.GROW
    assert move.excess > 2


def test_the_size_of_a_move_does_not_depend_on_the_budget():
    moves = [next_move(climbed(0.95, 1, 0.98, error=0.05, left=left), GOAL) for left in (1e9, 1e13)]
    assert moves[0] == moves[1]
    assert moves[0].work <= 4e7


def test_no_move_is_made_without_steps():
    move = next_move(climbed(0.95, 1, 0.98, error=0.05, left=10), GOAL)
    assert (move.action, move.reason) == (Action.STOP, "the steps are spent")


def test_only_the_pairs_with_control_are_sped_up():
    events, control = np.array([100, 1e-6, 0]) * (1 + SLOWING), np.array([0, 0.5, 0])
    move = next_move(climbed(0.3, 0.6, screen=Screen(SLOWING, events, control)), GOAL)
    assert (move.action, move.reason) == (Action.SPEED_UP, "the bias comes from flip")
    # Its bias is as large as the rest of the resistance, and is brought down to 0.15.
    assert 1 / move.factors - 1 == pytest.approx(SLOWING * [1, 0.15, 1], rel=0.03)


@pytest.mark.parametrize("control", [[0.25, 0.25, 0], [0, 0, 0]])
def test_a_ladder_is_kept_if_all_pairs_must_climb(control):
    screen = Screen(SLOWING, np.array([100, 100, 0]) * (1 + SLOWING), np.array(control))
    assert next_move(climbed(0.3, 0.6, screen=screen), GOAL).action == Action.ADD_ABOVE


def test_a_drifting_rung_grows_until_its_factors_no_longer_fit():
    first = reading(0, 1, 0.01, trouble=Trouble(Verdict.NOT_STATIONARY, "it drifts"))
    assert str(next_move(ladder(first), GOAL)) == "run longer on rung 1, because it drifts"
    slowed_down = replace(first, last_fired=first.last_fired * [1, 1, 1, 1, 0.01])
    assert next_move(ladder(slowed_down), GOAL).action == Action.RETUNE


def test_a_pair_that_stops_the_clock_in_an_episode_is_slowed():
    first = reading(0, 0.9, 0.01, fired=np.array([5e6, 5e6, 50, 50, 2e5]))
    second = reading(1, 0.95, 0.01, stalled=np.array([1e3, 1e3, 1e6, 1e6, 0]))
    move = next_move(ladder(first, second), GOAL)
    assert move.reason == "the clock is stopped at times by flip"
    assert move.factors == pytest.approx(first.factors / [1, 1000, 1])


def test_a_nil_tof_is_judged_with_far_less_slowing():
    """Methanation's TOF is nil on its first rungs, and 2,000 times as high without slowing."""
    move = next_move(ladder(reading(0, 1e-9, 1e-10, seconds=6e12)), GOAL)
    assert move.action == Action.BEGIN_ANEW
    assert 1 / move.factors[0] - 1 == pytest.approx(SLOWING[0] / 5000)
    assert next_move(ladder(reading(0, 1e-9, 1e-10, seconds=2e9)), GOAL).action == Action.LOOK_BACK


def rung_to_grow(rows, relative_bias):
    rungs = [reading(0, tof, error, work, seconds) for work, seconds, tof, error in rows]
    conditions = Conditions.of(kmcgen.load("syngas"), 2, {})
    limit = Limit(conditions, Settings(bias_bound=0.01), 4.0 ** -np.arange(len(rows)), relative_bias)
    return rungs.index(best_growth(rungs, 0, limit, GOAL, 10**10, 4).rung)


@pytest.mark.parametrize("top", [4300, 5600, 6900])
def test_a_noisy_top_rung_is_grown_wherever_chance_has_put_it(top):
    """Rungs of syngas at 560 K. The lower ones are precise already, and can tell nothing more."""
    rows = [(1e7, 4, 2625, 30), (5e7, 5, 4153, 25), (1e8, 2.5, 5049, 30), (3e6, 0.02, top, 700)]
    assert rung_to_grow(rows, 1.2) == 3


@pytest.mark.parametrize("middle", [335, 350, 365, 380])
def test_so_is_a_noisy_rung_between_precise_ones(middle):
    """At 500 K. It is a hundred times cheaper to grow than its neighbours."""
    rows = [(6e7, 7.7, 214, 1.3), (6e6, 0.3, middle, 12), (9e8, 10.7, 431.4, 0.8), (2e8, 0.66, 458.7, 3.3)]
    assert rung_to_grow([*rows, (1.6e9, 1.5, 476.7, 1.8)], 1.25) == 1


def test_one_of_many_points_is_left_once_its_steps_would_not_do():
    def action(error, left, steps=10**8, rungs=(0.92, 0.98, 0.995)):
        own = climbed(*rungs, error=error, left=left, settings=Settings(slowed_steps=steps))
        return next_move(own, GOAL).action

    assert action(0.08, 8e7) == Action.STOP
    assert action(0.08, 8e7, None) == Action.GROW  # the budget was given
    assert action(0.08, 1e8) == Action.GROW  # it has not had a quarter of its steps
    assert action(0.03, 8e7) == Action.GROW  # it is nearly there
    assert action(0.002, 5e7, rungs=(0.88, 0.97)) == Action.ADD_ABOVE  # nothing is foreseen yet
