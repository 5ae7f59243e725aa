"""One rung of a ladder: the replicas at one set of factors. It runs them, and reads what they show."""

import math
from dataclasses import replace

import numpy as np

from kmcgen.analysis.drivers.auto import RegressionRun
from kmcgen.analysis.drivers.campaign import Campaign
from kmcgen.analysis.drivers.poisoning import Yield
from kmcgen.analysis.drivers.reading import Reading
from kmcgen.analysis.estimators.regression import regression_derivatives
from kmcgen.analysis.estimators.sensitivities import Derivatives
from kmcgen.analysis.estimators.short_runs import FEW_PRODUCTS, with_counted_products, with_rare_events
from kmcgen.analysis.estimators.unslowing import slowed, unslowed, unslowed_averages
from kmcgen.analysis.results import Verdict, beyond_noise
from kmcgen.analysis.sampling.ensemble import (
    Batches,
    Ensemble,
    pilot_steps,
    resumed,
    run_once,
    single_batches,
)
from kmcgen.analysis.sampling.starts import FromSurface
from kmcgen.analysis.sampling.stationarity import Trouble, stationary_part
from kmcgen.analysis.sampling.stiffness import gross_counts
from kmcgen.analysis.sampling.tasks import Job, PlainSampler
from kmcgen.common.arrays import Floats, Occupants
from kmcgen.model.pairs import pairs
from kmcgen.runtime.averages import averages
from kmcgen.runtime.statistics import FEW_EVENTS, Estimate

_EPISODIC = 0.1  # a relative error; a quantity with more rests on under a hundred episodes
_STOPPED_CLOCK = 64  # times more steps for a second than is usual; from rung to rung, 4 is the rule
_STREAM = 5000  # beyond the numbers of any replicas


class Rung:
    """Without a TOF to analyse, it samples the averages alone."""

    reading: Reading

    def __init__(
        self, user: Campaign, own: Campaign, factors: Floats, tof: int | None, run: RegressionRun | Ensemble
    ) -> None:
        self.campaign, self._factors, self._tof = own, factors, tof
        self._user, self._run = user.conditions, run
        self.below: Rung | None = None
        self._best_known: dict[tuple[str, str], Estimate] = {}  # of rare steps, from a lower rung

    @staticmethod
    def begin(
        user: Campaign,
        factors: Floats,
        surfaces: list[Occupants],
        tof: int | None,
        stage: str,
        *,
        like: "Rung | None" = None,
        below: "Rung | None" = None,
        time_together: float = 0.0,
    ) -> Job["Rung"]:
        """With as short a first round as can be read. It takes over the features of the rung `like`."""
        # Part of the tolerance goes to the extrapolation, so less of it may be spent on long windows.
        stream = (*user.settings.stream, _STREAM, user.budget.spent)
        settings = replace(user.settings, stream=stream, tol=user.settings.tol / 2)
        conditions = slowed(user.conditions, factors)
        starts = [FromSurface(settings.seed, (*stream, n), surface) for n, surface in enumerate(surfaces)]
        steps = pilot_steps(conditions, settings, user.budget)
        outcomes = yield from run_once(stage, conditions, starts, steps, user.budget)
        pilot = single_batches(outcomes, steps)
        own = Campaign(
            conditions,
            settings,
            user.budget,
            list(resumed(conditions, outcomes)),
            pilot,
            user.notes,
            stage,
            is_brief=True,
        )
        run: RegressionRun | Ensemble
        if tof is None:
            run = own.ensemble("sampling", PlainSampler(), own.batch_steps(own.budget.share(1 / 4)))
        elif like and isinstance(like._run, RegressionRun):
            run = like._run.moved_to(
                own, own.batch_steps(own.budget.share(1 / 4), like._run.first_batch_steps)
            )
        else:
            run = yield from RegressionRun.begin(own, pilot, share=1 / 4)
        rung = Rung(user, own, factors, tof, run)
        rung.below, own.time_together = below, time_together
        yield from own.grow(rung._ensemble, own.budget.limit)
        rung._read()
        return rung

    @property
    def time_together(self) -> float:
        """The seconds for which each replica has agreed with the others."""
        return 0.0 if self.reading.trouble else self.reading.seconds / len(self.campaign.starts)

    @property
    def _ensemble(self) -> Ensemble:
        return self._run if isinstance(self._run, Ensemble) else self._run.ensemble

    def grow(self, work: float, steps_needed: float) -> Job[None]:
        """To about so much work, and by one round at least."""
        budget, known = self.campaign.budget, self.reading
        if isinstance(self._run, RegressionRun):
            memory = known.memory * known.kept_steps / known.seconds
            self._run = yield from self._run.next_round(steps_needed, memory)
        else:
            yield from self.campaign.grow(self._run, budget.limit)
        while 1.2 * self._ensemble.steps < work and self._ensemble.can_grow(budget, budget.limit):
            yield from self.campaign.grow(self._ensemble, budget.limit)
        self._read()

    def catch_up(self) -> None:
        """Read the parts that are in, of a growth that was stopped."""
        if self._ensemble.steps > self.reading.work:
            self._read()

    def _slowed_control(self, found: Derivatives) -> float:
        weights, model = np.zeros(len(self._user.directions)), self._user.model
        for pair, factor, gross in zip(pairs(model), self._factors, gross_counts(model), strict=True):
            if gross is not None and not gross[found.tof]:  # a TOF that counts a pair's events goes with it
                weights[list(pair.steps)] = 1 - factor
        if found.trouble or not weights.any():
            return 0.0
        return float(beyond_noise(*found.gradient.along(weights)))

    def _stalled(self, late: Batches) -> Floats:
        usual = float(late["time"].max())
        if self.below:
            usual = max(usual, self.below.reading.seconds / self.below.reading.kept_steps * late.batch_steps)
        is_stalled = late["time"] < usual / _STOPPED_CLOCK
        return np.asarray(late["fired"][is_stalled].sum(axis=0) * float(is_stalled.mean() > 1 / 8))

    def _read(self) -> None:
        own, ensemble, factors = self.campaign, self._ensemble, self._factors
        kept, trouble = stationary_part(ensemble)
        seconds, derivatives, memory, control = float(kept["time"].sum()), None, 0.0, 0.0
        if isinstance(self._run, RegressionRun) and self._tof is not None:
            as_run = regression_derivatives(
                own.conditions, own.settings, self._tof, self._run.sampler, kept, trouble
            )
            derivatives, control = unslowed(self._user, factors, as_run), self._slowed_control(as_run)
            found, trouble, memory = (
                derivatives.averages,
                as_run.trouble,
                as_run.memory * seconds / kept.steps,
            )
        else:
            found = unslowed_averages(self._user, factors, averages(own.conditions, kept))
        self.reading = Reading(
            factors=factors,
            work=ensemble.steps,
            least_growth=ensemble.next_batch,
            kept_steps=kept.steps,
            seconds=seconds,
            fired=kept["fired"].sum(axis=(0, 1)).astype(float),
            averages=with_rare_events(
                own.conditions, kept, with_counted_products(own.conditions, kept, found)
            ),
            derivatives=derivatives,
            trouble=trouble,
            memory=memory,
            slowed_control=control,
            last_fired=kept["fired"][:, -1].sum(axis=0).astype(float),
            stalled=self._stalled(ensemble.after(1 / 2)),
            late=Yield.of(own.conditions, ensemble.after(1 / 2)),
        )
        self._best_known.clear()
        if self.below:
            self.reading = self._allowing_for_missed_events(self.reading, self.below)
        ensemble.shelf.put_away()

    def _events(self, own: Reading, key: str) -> dict[str, float]:
        summed = pairs(self._user.model) if key == "net_rates" else self._user.groups
        events = own.fired if key == "step_rates" else [own.fired[list(one.steps)].sum() for one in summed]
        return dict(zip(own.averages[key], events, strict=True))

    def _allowing_for_missed_events(self, own: Reading, lower: "Rung") -> Reading:
        """A run that has missed a rare event has too small an error. The rung below knows the noise."""
        below, trouble = lower.reading, own.trouble

        def least(known: Estimate) -> float:
            # Faster mixing may halve the noise of a second, but not that of rare episodes.
            is_rare = (known.error or 0) > _EPISODIC * abs(known.value)
            return (known.error or 0) * math.sqrt(below.seconds / own.seconds) / (1 if is_rare else 2)

        found = {
            key: {
                name: Estimate(e.value, max(e.error or 0, least(below.averages[key][name])))
                for name, e in part.items()
            }
            for key, part in own.averages.items()
        }
        # The rate of a step that seldom fires may come from rare surfaces, which only a longer time has seen.
        for key in ("step_rates", "net_rates", "group_rates"):
            for name, events in self._events(own, key).items():
                if events < FEW_EVENTS:
                    known = lower._best_known.get((key, name), below.averages[key][name])
                    self._best_known[key, name], rate = known, found[key][name]
                    found[key][name] = Estimate(
                        rate.value, max(rate.error or 0, abs(rate.value - known.value))
                    )
        for n, (name, known) in enumerate(below.averages["tof"].items()):
            if abs(known.value) * self._user.cells * own.seconds >= FEW_PRODUCTS:
                found["tof"][name] = own.averages["tof"][name]  # control variates may well beat that noise
            elif n == self._tof and least(known) > abs(known.value) / 5:
                trouble = trouble or Trouble(
                    Verdict.TOO_FEW_EVENTS, f"the least slowed run has made too little {name}"
                )
            elif (
                n != self._tof and own.derivatives and (found["tof"][name].error or 0) > abs(known.value) / 5
            ):
                own.derivatives.gradients.pop(n, None)
        return replace(own, averages=found, trouble=trouble)
