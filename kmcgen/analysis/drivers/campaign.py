"""A campaign: the replicas of one analysis, with the budget that its stages share."""

from collections.abc import Callable
from dataclasses import dataclass, field

from kmcgen.analysis.sampling.ensemble import Batches, Ensemble, first_batch_steps, start_replicas
from kmcgen.analysis.sampling.stationarity import Trouble, stationary_part
from kmcgen.analysis.sampling.stiffness import stiffness_hint
from kmcgen.analysis.sampling.tasks import Job, PlainSampler, Sampler, Start
from kmcgen.analysis.settings import Budget, Settings
from kmcgen.errors import warn
from kmcgen.runtime.conditions import Conditions

_SHORTEST_BATCH = 2**16  # steps; a shorter task is outweighed by sending and analysing it
_BATCH_STEPS_PER_SITE = 40  # so that every site has turned over many times within a batch


@dataclass
class Campaign:
    """The replicas stand at `starts`; each stage goes on from where the last one stopped."""

    conditions: Conditions
    settings: Settings
    budget: Budget
    starts: list[Start]
    pilot: Batches
    notes: list[str] = field(default_factory=list)
    _hinted: bool = False

    @staticmethod
    def begin(conditions: Conditions, settings: Settings, budget: Budget) -> Job["Campaign"]:
        notes: list[str] = []
        starts, pilot = yield from start_replicas(conditions, settings, budget, notes)
        return Campaign(conditions, settings, budget, list(starts), pilot, notes)

    def warn(self, note: str) -> None:
        """Say it now, and keep it with the result."""
        warn(note)
        self.notes.append(note)

    def batch_steps(self, limit: int, wanted: float = 0) -> int:
        wanted = max(wanted, _SHORTEST_BATCH, _BATCH_STEPS_PER_SITE * self.conditions.sites)
        return first_batch_steps(wanted, limit - self.budget.spent, len(self.starts))

    def ensemble(self, stage: str, sampler: Sampler, batch_steps: int) -> Ensemble:
        return Ensemble(stage, self.conditions, self.starts, sampler, batch_steps)

    def grow(self, ensemble: Ensemble, limit: int) -> Job[None]:
        yield from ensemble.grow(self.budget, limit)
        self.starts = ensemble.starts
        if not self._hinted and not self.settings.accelerate:
            fired = ensemble.after(1 / 2)["fired"].sum(axis=(0, 1))
            if hint := stiffness_hint(self.conditions, fired, len(self.starts)):
                self.warn(hint)
                self._hinted = True

    def relax(self, limit: int, enough: Callable[[Batches], bool]) -> Job[tuple[Batches, Trouble | None]]:
        """Plain steps, until the replicas are stationary and there is enough, or up to `limit`."""
        ensemble = self.ensemble("relaxing", PlainSampler(), self.batch_steps(limit))
        while True:
            yield from self.grow(ensemble, limit)
            kept, trouble = stationary_part(ensemble)
            if (not trouble and enough(kept)) or not ensemble.can_grow(self.budget, limit):
                return kept, trouble
