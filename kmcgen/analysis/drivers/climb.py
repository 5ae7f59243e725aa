"""Carrying out the moves of a ladder, and keeping a log of them."""

import math
from collections.abc import Callable
from dataclasses import replace

from kmcgen.analysis.drivers.campaign import Campaign
from kmcgen.analysis.drivers.forecast import Goal
from kmcgen.analysis.drivers.history import History, look_back
from kmcgen.analysis.drivers.ladder import Ladder
from kmcgen.analysis.drivers.moves import Action, Move, next_move, steps_to_go
from kmcgen.analysis.drivers.rung import Rung
from kmcgen.analysis.drivers.screening import Screen, screen
from kmcgen.analysis.drivers.tuning import tune, tune_together
from kmcgen.analysis.results import SteadyState
from kmcgen.analysis.sampling.tasks import Job, News
from kmcgen.analysis.sampling.tuner import Tuner
from kmcgen.common.arrays import Floats


class Climb:
    """The runs behind a `Ladder`."""

    def __init__(self, user: Campaign, tof: int | None) -> None:
        self.user, self._tof = user, tof
        self.rungs: list[Rung] = []
        self._floor: Floats | float = 0.0
        self._screen: Screen | None = None
        self._history: History | None = None
        self._is_tuned_beyond_nil = False
        self._time_together = 0.0  # the longest that the replicas have agreed for, on any rung so far
        self._is_needless, self._decisions = False, list[str]()

    @staticmethod
    def begin(user: Campaign, tof: int | None) -> Job["Climb"]:
        climb = Climb(user, tof)
        yield from climb._first_rung((yield from tune(user)))
        return climb

    def known(self) -> Ladder:
        user = self.user
        return Ladder(
            conditions=user.conditions,
            settings=user.settings,
            tof=self._tof,
            rungs=[rung.reading for rung in self.rungs],
            spent=user.budget.spent,
            left=user.budget.left,
            pilot=user.pilot,
            surfaces=[rung.campaign.surfaces() for rung in self.rungs],
            floor=self._floor,
            screen=self._screen,
            history=self._history,
            is_tuned_beyond_nil=self._is_tuned_beyond_nil,
            is_needless=self._is_needless,
            notes=tuple(user.notes),
            decisions=tuple(self._decisions),
        )

    def last_campaign(self) -> Campaign:
        ladder = self.known()
        return self.rungs[ladder.rungs.index(ladder.last)].campaign

    def _first_rung(self, factors: Floats) -> Job[None]:
        """Rungs compare only if all pairs are sped up alike, so other proportions need a new ladder."""
        rung = yield from Rung.begin(
            self.user,
            factors,
            self.user.surfaces(),
            self._tof,
            "slowing level 1",
            time_together=self._time_together,
        )
        self.rungs, self._screen = [rung], None

    def _add_rung(self, ladder: Ladder, number: int) -> Job[Rung]:
        """Above the others, or with a `number` of -1 below them."""
        near = self.rungs[max(number - 1, 0)]
        rung = yield from Rung.begin(
            self.user, 1 / (1 + ladder.slowing(number)), near.campaign.surfaces(), self._tof,
            f"slowing level {max(number, 0) + 1}", like=near, below=near if number > 0 else None,
            time_together=self._time_together,
        )  # fmt: skip
        self.rungs.insert(max(number, 0), rung)
        self._screen = None
        for place, own in enumerate(self.rungs, 1):
            own.campaign.purpose = f"slowing level {place}"
        return rung

    def _make(self, move: Move, ladder: Ladder) -> Job[None]:
        user, rung = self.user, self.rungs[move.rung]
        others = (own.time_together for own in self.rungs if own is not rung or move.action != Action.GROW)
        self._time_together = 0.0 if move.action == Action.RETUNE else max([self._time_together, *others])
        match move.action:
            case Action.GROW:
                rung.campaign.may_be_poisoned, rung.campaign.time_together = (
                    not self._history,
                    self._time_together,
                )
                # A new survey throws the run away, which pays only if far more is to come.
                is_foreseen = move.excess < math.inf and not ladder.trouble_of(rung.reading)
                yield from rung.grow(move.work, rung.reading.work * move.excess**2 / 2 if is_foreseen else 0)
            case Action.ADD_ABOVE:
                rung = yield from self._add_rung(ladder, len(self.rungs))
                if move.work > 1.5 * rung.reading.work and rung.reading.least_growth <= user.budget.left:
                    yield from rung.grow(move.work, move.work)
            case Action.ADD_BELOW:
                yield from self._add_rung(ladder, -1)
            case Action.SCREEN:
                assert self._tof is not None
                self._screen = yield from screen(
                    user, rung.reading, rung.campaign.surfaces(), self._tof, move.bias
                )
            case Action.BEGIN_ANEW | Action.SPEED_UP:
                assert move.factors is not None
                user.starts, self._floor = list(rung.campaign.starts), move.factors
                tuner = Tuner(user.conditions, move.factors, move.factors)
                if move.action == Action.SPEED_UP:  # the rest must keep up, as slow events now come faster
                    tuner.factors = yield from tune_together(user, tuner)
                yield from self._first_rung(tuner.factors)
            case Action.RETUNE:
                user.starts, self._floor = list(rung.campaign.starts), 0.0
                self._is_tuned_beyond_nil = bool(self._history)
                yield from self._first_rung(
                    (yield from tune(user, move.factors, beyond_nil=bool(self._history)))
                )
            case Action.LOOK_BACK:
                self._history = yield from look_back(
                    user.conditions, user.settings, user.budget, rung.reading.late.coverages
                )
            case Action.RUN_UNSLOWED:
                self._is_needless = True

    def _news(self, ladder: Ladder, move: Move, so_far: Callable[[Ladder], SteadyState]) -> News:
        def result(_: object) -> SteadyState:
            for rung in self.rungs:
                rung.catch_up()
            return so_far(replace(self.known(), is_needless=False))

        to_go = steps_to_go(ladder, move)
        return News(result, ladder.estimate, min(to_go, ladder.left) if to_go < math.inf else to_go)

    def until(self, goal: Goal, so_far: Callable[[Ladder], SteadyState]) -> Job[Ladder]:
        """The goal is met, the budget is spent, or the user's own model is to be run."""
        while not self._is_needless:
            move = next_move(ladder := self.known(), goal)
            self._decisions.append(f"after {ladder.spent:.2g} steps: {move}")
            if move.action == Action.STOP:
                break
            yield self._news(ladder, move, so_far)
            yield from self._make(move, ladder)
        return self.known()
