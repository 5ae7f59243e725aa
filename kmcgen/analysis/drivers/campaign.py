"""A campaign: the replicas of one analysis, with the budget that its stages share."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from kmcgen.analysis.drivers.history import History, look_back
from kmcgen.analysis.drivers.poisoning import PoisonedError, Yield, as_poisoned, poisoning_of
from kmcgen.analysis.products import verdict_of_tofs, watched_tofs
from kmcgen.analysis.results import SteadyState, Verdict, judged
from kmcgen.analysis.sampling.ensemble import (
    BATCHES_TO_JUDGE,
    Batches,
    Ensemble,
    first_batch_steps,
    pilot_steps,
    resumed,
    run_once,
    single_batches,
    start_replicas,
)
from kmcgen.analysis.sampling.starts import FromSurface
from kmcgen.analysis.sampling.stationarity import (
    Trouble,
    find_trouble,
    replicas_by_state,
    stationary_part,
    too_slow_to_follow,
)
from kmcgen.analysis.sampling.stiffness import slow_or_warn, stiffness
from kmcgen.analysis.sampling.tasks import Job, News, PlainSampler, Resume, Sampler, Start
from kmcgen.analysis.settings import Budget, Settings
from kmcgen.common.arrays import Occupants
from kmcgen.errors import warn
from kmcgen.model.arrangements import rounding_notes
from kmcgen.model.production import can_be_produced
from kmcgen.runtime.averages import averages
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.statistics import Estimate

_SHORTEST_BATCH = 2**16  # steps; a shorter task is outweighed by sending and analysing it
_MOST_BREVITY = 4  # a first round of a large network then still costs twice its analysis
_BATCH_STEPS_PER_SITE = 40  # so that every site has turned over many times within a batch
# Steps for each site and replica before replicas that stay apart count as being in different states.
# RuO2's bridge sites, the slowest mode that we know to be no second state, relax in a third of this.
_PATIENCE = 30_000
_STATE_STREAM = 2000  # beyond the numbers of any replicas
_CLEAR_GAP = 4  # times the scatter of batches; a drift that could close it soon would widen that scatter


def brevity(conditions: Conditions) -> int:
    """By so much the blocks and first rounds of a rung are shorter. Beside dear steps, they cost little."""
    return min(conditions.books.step_cost, _MOST_BREVITY)


def patience(conditions: Conditions, settings: Settings) -> int:
    return _PATIENCE * settings.replicas * max(conditions.sites, 100)


def tof_verdict(conditions: Conditions, settings: Settings, tofs: dict[str, Estimate]) -> Verdict:
    return verdict_of_tofs(conditions.model, settings, tofs, can_be_produced(conditions.rates))[0]


class SeveralStatesError(Exception):
    """Ends the analysis of a campaign whose replicas must not be pooled. It has each state's surfaces."""

    def __init__(self, surfaces: list[list[Occupants]]) -> None:
        self.surfaces = surfaces


@dataclass
class Campaign:
    """The replicas stand at `starts`; each stage goes on from where the last one stopped."""

    conditions: Conditions
    settings: Settings
    budget: Budget
    starts: list[Start]
    pilot: Batches
    notes: list[str] = field(default_factory=list)
    purpose: str = ""  # goes before the name of each stage
    is_brief: bool = False  # a rung, whose first round is as short as can be read
    # For so many seconds each, the replicas are known to have been in one state, as on a lower rung.
    # A shorter run in which they stay apart has only caught a slow mode.
    time_together: float = 0.0
    may_be_poisoned: bool = True  # until the surface's history has shown that it is not
    _hinted: bool = False
    _history: History | None = None

    @staticmethod
    def begin(conditions: Conditions, settings: Settings, budget: Budget) -> Job["Campaign"]:
        # Arrangements round a composition up or down at random; anything else has one whole number.
        notes = [] if settings.one_arrangement else list(rounding_notes(conditions.rates, conditions.cells))
        starts, pilot = yield from start_replicas(conditions, settings, budget, notes)
        return Campaign(conditions, settings, budget, list(starts), pilot, notes)

    def in_state(self, number: int, surfaces: list[Occupants], budget: Budget) -> Job["Campaign"]:
        """A campaign whose replicas all start from the surfaces of one state."""
        settings = replace(self.settings, stream=(*self.settings.stream, _STATE_STREAM, number))
        starts = [
            FromSurface(settings.seed, (*settings.stream, n), surfaces[n % len(surfaces)])
            for n in range(settings.replicas)
        ]
        steps = pilot_steps(self.conditions, settings, budget)
        outcomes = yield from run_once("starting", self.conditions, starts, steps, budget)
        resumes: list[Start] = list(resumed(self.conditions, outcomes))
        return Campaign(self.conditions, settings, budget, resumes, single_batches(outcomes, steps))

    def named(self, stage: str) -> str:
        return f"{self.purpose}, {stage}" if self.purpose else stage

    def warn(self, note: str) -> None:
        """Say it now, and keep it with the result."""
        warn(note)
        self.notes.append(note)

    def batch_steps(self, limit: int, wanted: float = 0) -> int:
        shortest = _SHORTEST_BATCH // (brevity(self.conditions) if self.is_brief else 1)
        wanted = max(wanted, shortest, _BATCH_STEPS_PER_SITE * self.conditions.sites)
        return first_batch_steps(wanted, limit - self.budget.spent, len(self.starts))

    def surfaces(self) -> list[Occupants]:
        return [start.state["occupants"] for start in self.starts if isinstance(start, Resume)]

    def ensemble(self, stage: str, sampler: Sampler, batch_steps: int) -> Ensemble:
        return Ensemble(self.named(stage), self.conditions, self.starts, sampler, batch_steps)

    def grow(self, ensemble: Ensemble, limit: int, *, with_news: bool = False) -> Job[None]:
        """One more round. `with_news`, the averages are told after each part of it."""

        def between() -> Job[None]:
            if ensemble.length >= BATCHES_TO_JUDGE:
                self.starts = ensemble.starts
                self.watch_for_stiffness(ensemble.after(0))
                if with_news:
                    yield self.news(*stationary_part(ensemble))

        yield from ensemble.grow(self.budget, limit, between)
        self.starts = ensemble.starts
        self.watch_for_stiffness(ensemble.after(1 / 2))
        if not self.purpose:  # a ladder judges its rungs together
            yield from self._require_a_product(ensemble.after(1 / 2))
        self._require_one_state(ensemble)

    def watch_for_stiffness(self, batches: Batches) -> None:
        """Raises `StiffError`, or warns once where slowing is forbidden."""
        if self._hinted or self.settings.accelerate:
            return
        conditions, fired = self.conditions, batches["fired"].sum(axis=(0, 1))
        is_creeping = batches is not self.pilot and bool(too_slow_to_follow(conditions, batches))
        if evidence := stiffness(
            conditions, fired, self.settings.tof, len(self.starts), is_creeping=is_creeping
        ):
            is_affordable = 2 * self.budget.left >= self.budget.spent
            self.warn(slow_or_warn(evidence, self.settings.may_accelerate and is_affordable))
            self._hinted = True

    def _require_a_product(self, late: Batches) -> Job[None]:
        conditions, tof = self.conditions, self.settings.tof
        now, watched = Yield.of(conditions, late), watched_tofs(conditions, tof)
        # A TOF that a plain run resolves has cheap DRCs, however small it is.
        if not now.is_nil(conditions, tof) or not now.is_silent[watched].all():
            return
        self._history = self._history or (
            yield from look_back(conditions, self.settings, self.budget, now.coverages)
        )
        if found := poisoning_of(conditions, tof, now, self._history):
            state = self.steady_state(late, None)
            raise PoisonedError(as_poisoned(conditions, tof, state, now, self._history, found))
        self.may_be_poisoned = False

    def _require_one_state(self, ensemble: Ensemble) -> None:
        """Once the replicas have had time to meet, and while a quarter of the budget is left for them."""
        budget, late = self.budget, ensemble.after(1 / 2)
        # A state has a part of the budget only. To hurry for that would split it ever finer, into noise.
        hurried = math.inf if self.settings.one_state else budget.limit // 4
        waited = budget.spent >= min(patience(self.conditions, self.settings), hurried)
        waited = waited and ensemble.after(0)["time"].sum(axis=1).min() >= self.time_together
        if waited and budget.left >= max(budget.limit // 4, 5000 * len(self.starts) ** 2):
            trouble = find_trouble(self.conditions, late)
            groups = replicas_by_state(self.conditions, late, _CLEAR_GAP)
            # Poisoned surfaces jam in many ways, which are not worth telling apart.
            now = Yield.of(self.conditions, late)
            is_one = len(groups) == 1 or (
                self.may_be_poisoned and now.is_nil(self.conditions, self.settings.tof)
            )
            if trouble and trouble.verdict == Verdict.REPLICAS_DISAGREE and not is_one:
                surfaces = self.surfaces()
                raise SeveralStatesError([[surfaces[n] for n in group] for group in groups])

    def steady_state(self, kept: Batches, trouble: Trouble | None) -> SteadyState:
        found = averages(self.conditions, kept)
        return SteadyState(
            **found,
            kmc_steps=self.budget.spent,
            surface=self.surfaces()[0],
            notes=(*self.notes, *([trouble.note] if trouble else [])),
            **judged(
                trouble.verdict if trouble else tof_verdict(self.conditions, self.settings, found["tof"])
            ),
        )

    def news(self, kept: Batches, trouble: Trouble | None) -> News:
        """TOFs and coverages, which are known long before any sensitivity."""
        known, name = self.steady_state(kept, trouble), self.settings.tof
        estimate = f"TOF {name} = {known.tof[name]} per cell" if name in known.tof and not trouble else ""
        return News(lambda _: known, estimate)

    def relax(self, limit: int, enough: Callable[[Batches], bool]) -> Job[tuple[Batches, Trouble | None]]:
        """Plain steps, until the replicas are stationary and there is enough, or up to `limit`."""
        ensemble = self.ensemble("relaxing", PlainSampler(), self.batch_steps(limit))
        while True:
            yield from self.grow(ensemble, limit, with_news=True)
            kept, trouble = stationary_part(ensemble)
            yield self.news(kept, trouble)
            if (not trouble and enough(kept)) or not ensemble.can_grow(self.budget, limit):
                return kept, trouble
