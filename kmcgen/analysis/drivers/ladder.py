"""The ladder: what runs at ever less slowing have shown, and where they lead. Nothing here runs."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from kmcgen.analysis.drivers.hidden_flux import idle_cycle, with_hidden_flux
from kmcgen.analysis.drivers.history import History
from kmcgen.analysis.drivers.memory import too_short
from kmcgen.analysis.drivers.poisoning import poisoning_of
from kmcgen.analysis.drivers.reading import Reading
from kmcgen.analysis.drivers.screening import Screen
from kmcgen.analysis.drivers.unslowed_pairs import spared_pairs
from kmcgen.analysis.estimators.extrapolation import RUNG_RATIO, Extrapolated
from kmcgen.analysis.estimators.ladder import Limit, as_arrays
from kmcgen.analysis.estimators.unslowing import with_pair_factors
from kmcgen.analysis.results import Verdict
from kmcgen.analysis.sampling.stationarity import Trouble
from kmcgen.analysis.settings import Settings
from kmcgen.common.arrays import Floats, Occupants
from kmcgen.model.pairs import pairs
from kmcgen.runtime.averages import Acceleration, LadderRung, Poisoning
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.statistics import Estimate, Sums, pooled

LEAST_RUNGS = 3  # they show the power of the bias
_USUAL_BIAS = 0.2  # on the first rung, until the TOFs have shown theirs
_FAR_OFF = 0.4  # a relative bias; of the rungs that have more, only the highest is fitted
_MAIN_SHARE = 0.03  # of the largest TOF; the bias of smaller ones is no guide to the rest
_TOO_BIASED = 0.5  # on the last rung; the limit is then a guess
_LARGE_MOVE = 0.1  # of ln TOF between two rungs; smaller ones keep their size by chance alone
_SLOWEST_FALL = 0.7  # a move over the one before it; the lowest power that is fitted gives 0.57


@dataclass(frozen=True, kw_only=True)
class Ladder:
    conditions: Conditions  # the user's
    settings: Settings
    tof: int | None
    rungs: list[Reading]  # from the most slowed upwards
    spent: int
    left: int
    pilot: Sums  # a short run without slowing
    surfaces: list[list[Occupants]]  # where the replicas of each rung stand
    floor: Floats | float = 0.0  # by pair: factors that were found to be needed, and so are not tuned down
    screen: Screen | None = None  # made since the last rung was added
    history: History | None = None
    is_tuned_beyond_nil: bool = False
    is_needless: bool = False  # the user's own model is to be run instead
    notes: tuple[str, ...] = ()
    decisions: tuple[str, ...] = ()

    def slowing(self, number: int) -> Floats:
        """By pair, on a rung that need not exist yet."""
        return np.asarray((1 / self.rungs[0].factors - 1) / RUNG_RATIO**number)

    def tofs(self, rungs: list[Reading]) -> tuple[Floats, Floats]:
        """Values and errors of the TOF that is analysed, by rung."""
        values, errors = as_arrays([rung.averages["tof"] for rung in rungs])
        return values[self.tof], errors[self.tof]

    @cached_property
    def fitted(self) -> list[Reading]:
        """Without top rungs that have not yet made the product, and without those far below the rest.

        The lowest is chosen by its bias. A fixed number would leave out what shows the bias, once noisy
        rungs are added.
        """
        sound = [
            n
            for n, r in enumerate(self.rungs)
            if not r.trouble or r.trouble.verdict != Verdict.TOO_FEW_EVENTS
        ]
        rungs = self.rungs[: max(sound, default=0) + 1]
        if self.tof is None:
            return rungs
        values, errors = self.tofs(rungs)
        gaps = np.abs(values - values[:, None]) - 2 * np.hypot(errors, errors[:, None])
        is_far = np.triu(gaps > _FAR_OFF * np.abs(values)).any(axis=1)[: 1 - LEAST_RUNGS]
        return rungs[np.flatnonzero(is_far).max(initial=0) :]

    @property
    def last(self) -> Reading:
        """The rung whose factors and surface are reported."""
        return self.rungs[-1] if self.poisoning else self.fitted[-1]

    @property
    def last_surfaces(self) -> list[Occupants]:
        return self.surfaces[self.rungs.index(self.last)]

    def _scale(self, rung: Reading) -> float:
        return float(RUNG_RATIO ** -self.rungs.index(rung))

    @cached_property
    def limit(self) -> Limit:
        """It expects the bias that the DRCs of the slowed pairs foretell, or that the TOFs have shown."""
        rungs = self.fitted
        scales = np.array([self._scale(rung) for rung in rungs])
        guess = _USUAL_BIAS if len(rungs) > 1 else 1.0
        limit = Limit(self.conditions, self.settings, scales, guess)
        if self.tof is None or len(rungs) == 1:
            return limit
        values, errors = as_arrays([rung.averages["tof"] for rung in rungs])
        found = limit.rates(values, errors)
        sizes = np.abs(found.value)
        is_main = (sizes > _MAIN_SHARE * sizes.max()) & (found.error < 0.1 * sizes)
        is_main[self.tof] = sizes[self.tof] > 0
        smaller = np.clip(np.abs(values[:, 0]), sizes / 100, sizes)
        shown = np.hypot(values[:, 0] - found.value, found.error)[is_main] / smaller[is_main]
        return replace(limit, relative_bias=max(rungs[0].slowed_control, *shown, 0) or limit.relative_bias)

    @cached_property
    def tof_limits(self) -> Extrapolated:
        return self.limit.rates(*as_arrays([rung.averages["tof"] for rung in self.fitted]))

    @property
    def estimate(self) -> str:
        if self.tof is None:
            return ""
        found, name = self.tof_limits, self.conditions.model.tof_names[self.tof]
        return f"TOF {name} = {Estimate.of(found.value[self.tof], found.error[self.tof])} per cell"

    @cached_property
    def runaway(self) -> bool:
        """Whether the last move of ln TOF is large and has not shrunk, so that no limit is in sight."""
        if self.tof is None or len(self.fitted) < LEAST_RUNGS:
            return False
        values, errors = self.tofs(self.fitted[-LEAST_RUNGS:])
        if np.any(values * values[-1] <= 0):
            return False
        before, last = np.abs(np.diff(np.log(np.abs(values))))
        return bool(last > max(_LARGE_MOVE, 3 * np.hypot(*(errors / values)[1:]), _SLOWEST_FALL * before))

    @cached_property
    def has_idle_cycle(self) -> bool:
        """Then it may be the slowing that keeps the surface from making its product."""
        return bool(idle_cycle(self.conditions, self.rungs, self.settings.replicas))

    @cached_property
    def poisoning(self) -> Poisoning | None:
        if self.history is None or self.has_idle_cycle:
            return None
        return poisoning_of(self.conditions, self.settings.tof, self.rungs[-1].late, self.history)

    def trouble_of(self, rung: Reading) -> Trouble | None:
        return rung.trouble or too_short(rung, self.rungs[: self.rungs.index(rung)])

    def trouble(self) -> Trouble | None:
        for rung in reversed(self.fitted):
            if trouble := self.trouble_of(rung):
                return trouble
        return idle_cycle(self.conditions, self.fitted, self.settings.replicas) or self.too_short_to_lead()

    def too_short_to_lead(self) -> Trouble | None:
        is_short = len(self.fitted) < LEAST_RUNGS or not abs(self._bias()[0].value) < _TOO_BIASED
        if self.tof is None or not (is_short or self.runaway):
            return None
        return Trouble(
            Verdict.NO_PLATEAU,
            "the slowed runs are too few to show the limit of no slowing, so the errors are a guess, "
            "and the TOF may be many times higher; raise --max-steps",
        )

    def _of_a_poisoned_surface(self) -> dict[str, Any]:
        """No limit is taken. Each value is the last rung's, and its last move is in its error."""

        def widened(own: Estimate, before: Estimate) -> Estimate:
            return Estimate.of(own.value, math.hypot(own.error or 0, own.value - before.value))

        below = self.rungs[-2:][0].averages
        return {
            key: {name: widened(own, below[key][name]) for name, own in part.items()}
            for key, part in self.last.averages.items()
        }

    def averages(self, also_on_last_rung: dict[str, Any] | None = None) -> dict[str, Any]:
        """A further run at the last factors counts too."""
        if self.poisoning:
            return self._of_a_poisoned_surface()
        by_rung = [rung.averages for rung in self.fitted]
        if also_on_last_rung:
            by_rung[-1] = {
                key: {name: pooled(own, also_on_last_rung[key][name]) for name, own in part.items()}
                for key, part in by_rung[-1].items()
            }
        found = self.limit.averages(by_rung)
        return found | {
            "tof": with_hidden_flux(self.conditions, self.pilot, self.fitted, self.tof, found["tof"])
        }

    def _bias(self) -> tuple[Estimate, bool]:
        """On the last rung, and whether what is not known of it is within its bound."""
        if self.tof is None or self.poisoning or not (size := (found := self.tof_limits).value[self.tof]):
            return Estimate(math.nan, None), False
        within = found.unknown_bias[self.tof] <= self.settings.allowed_bias * abs(size)
        bias = Estimate.of(-found.bias[self.tof] / size, found.bias_error[self.tof] / abs(size))
        return bias, bool(within and len(self.fitted) >= LEAST_RUNGS)

    def acceleration(self) -> Acceleration:
        last, bound = self.last, self.settings.allowed_bias
        spared = spared_pairs(self.conditions, self.settings, last, self.tof)
        if self.is_needless:
            reason = "slowing would save less than half of all steps, for a bias that is small enough"
            by_pair = zip(pairs(self.conditions.model), last.factors, strict=True)
            spared |= {pair.name: reason for pair, factor in by_pair if factor < 1}
            return Acceleration({}, Estimate(0.0, 0.0), bound, True, spared, (), self.decisions)
        rungs = tuple(
            LadderRung(self._scale(rung) / self._scale(last), rung.work, rung.averages["tof"])
            for rung in (self.rungs if self.poisoning else self.fitted)
        )
        factors, (bias, within) = dict(with_pair_factors(self.conditions, last.factors).factors), self._bias()
        return Acceleration(factors, bias, bound, within, spared, rungs, self.decisions)
