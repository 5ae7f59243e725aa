"""The derivative of one ln TOF in every direction, with what is needed to sum its errors."""

import math
from dataclasses import dataclass, replace

import numpy as np

from kmcgen.analysis.estimators.plateau import drifting, plateau_level, remaining_drift
from kmcgen.analysis.results import Verdict, worst
from kmcgen.analysis.sampling.ensemble import Batches
from kmcgen.analysis.settings import Settings
from kmcgen.arrays import Floats
from kmcgen.model.pairs import pairs
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.statistics import Estimate, Sampled, Sums, jackknife, standard_error

FEW_EVENTS = 30  # with fewer, many batches have none, and their scatter is no measure of the error


@dataclass(frozen=True)
class Origin:
    """How the value of one direction was got."""

    method: str
    window: int | None = None
    trouble: Verdict = Verdict.CONVERGED
    variance: float = 0.0  # independent of the jackknife's
    rare: bool = False


@dataclass(frozen=True)
class Gradient:
    sampled: Sampled
    origins: tuple[Origin, ...]
    bounds: Floats
    # Before CFD replaced any value. In a DRC its noise may cancel, where that of two CFDs adds up.
    from_one_run: "Gradient | None" = None

    def along(self, weights: Floats) -> tuple[float, float]:
        used = np.flatnonzero(weights)
        variance = sum(weights[n] ** 2 * self.origins[n].variance for n in used)
        error = standard_error(self.sampled.deviations[..., used] @ weights[used])
        return float(self.sampled.value[used] @ weights[used]), math.sqrt(error**2 + variance)

    def in_trouble(self, verdict: Verdict) -> "Gradient":
        """The same values, of which none can be relied on."""
        origins = (replace(o, trouble=worst(o.trouble, verdict)) for o in self.origins)
        return replace(self, origins=tuple(origins))

    def replacing(self, direction: int, value: float, origin: Origin) -> "Gradient":
        values, deviations = self.sampled.value.copy(), self.sampled.deviations.copy()
        values[direction], deviations[..., direction] = value, 0
        origins = (*self.origins[:direction], origin, *self.origins[direction + 1 :])
        return Gradient(Sampled(values, deviations), origins, self.bounds, self.from_one_run or self)


def direct_part(sums: Sums) -> Floats:
    """X0: (..., TOF, direction)."""
    return np.asarray(sums["direct"] / sums["made"][..., None])


def event_counts(conditions: Conditions, batches: Batches) -> Floats:
    """How often the steps of each direction fired."""
    return np.asarray((conditions.directions.strength > 0) @ batches["fired"].sum(axis=(0, 1)))


def fisher_bounds(conditions: Conditions, batches: Batches, tof: int, tac: Estimate) -> Floats:
    """sqrt(c_R <w>) / |<R>|, which |X1| cannot exceed."""
    time, made, seen = (batches[name].sum(axis=(0, 1)) for name in ("time", "made", "information"))
    # An event that was never possible may have been missed by one visit.
    information = np.maximum(seen, conditions.books.information_of_one_visit(time / batches.steps)) / time
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(np.sqrt(np.fmax(tac.value, tac.error or 0) * information) / abs(made[tof] / time))


def bounded(batches: Batches, tof: int, bounds: Floats) -> Gradient:
    """X0 alone, with the bound on X1 as its error."""
    direct = jackknife(lambda s: direct_part(s)[:, tof], batches.pick("direct", "made"))
    return Gradient(direct, tuple(Origin("bound", variance=bound**2, rare=True) for bound in bounds), bounds)


def _window_groups(conditions: Conditions) -> list[list[int]]:
    """A pair shares its window, because its noise then cancels in the DRC."""
    extra = range(conditions.directions.n_steps, len(conditions.directions))
    return [list(pair.steps) for pair in pairs(conditions.model)] + [[number] for number in extra]


def _summed(scan: Sampled, members: list[int]) -> Sampled:
    return scan.linear(lambda values: values[..., members].sum(axis=-1, keepdims=True))


def _hidden_drift(
    scan: Sampled, levels: dict[tuple[int, ...], int], n_steps: int
) -> dict[tuple[int, ...], float]:
    """The bias that each pair is expected to hide in its noise.

    At every window the DRS add up to 1. So what some steps gain on the way to a longer window, the
    others lose, and most likely those in which a drift is hardest to see.
    """
    top = max(levels.values(), default=0)
    gained, room = 0.0, {}
    for group, level in levels.items():
        total = _summed(scan, [n for n in group if n < n_steps]).at(slice(None), 0)
        gained += total.value[level] - total.value[0]
        room[group] = float(standard_error(total.deviations[..., top] - total.deviations[..., level])) ** 2
    whole = sum(room.values())
    return {group: abs(gained) * share / whole if whole > 0 else 0.0 for group, share in room.items()}


def read_plateaus(
    conditions: Conditions,
    base: Gradient,
    scan: Sampled,
    windows: tuple[int, ...],
    *,
    method: str,
    events: Floats,
    settings: Settings,
) -> Gradient:
    """Replace the values of `base` that have `events`, from a scan over (window, direction)."""
    moves, last = drifting(scan), len(windows) - 1
    found: dict[tuple[int, ...], int | None] = {}
    for members in _window_groups(conditions):
        if group := tuple(n for n in members if events[n]):
            judged = [n for n in group if events[n] >= FEW_EVENTS]
            # The sum is tested too: it can show a drift that is lost in the noise of its parts.
            found[group] = plateau_level(moves[:, judged].any(axis=1) | drifting(_summed(scan, judged))[:, 0])
    levels = {group: last if level is None else level for group, level in found.items()}
    hidden = _hidden_drift(scan, levels, conditions.directions.n_steps)

    values, deviations = base.sampled.value.copy(), base.sampled.deviations.copy()
    origins = list(base.origins)
    for group, level in levels.items():
        for n in group:
            values[n], deviations[..., n] = scan.value[level, n], scan.deviations[:, :, level, n]
            rest = remaining_drift(scan.at(slice(level + 1), n))
            variance, trouble = rest**2 + hidden[group] ** 2 / len(group), Verdict.CONVERGED
            # A drift far below the tolerance only widens the error.
            if found[group] is None and (not last or rest > 0.1 * settings.allowed_error(values[n])):
                trouble = Verdict.NO_PLATEAU
            if rare := bool(events[n] < FEW_EVENTS):
                # The outcomes not yet seen have about 1/(n+1) of the rate, and their own bound.
                variance += base.bounds[n] ** 2 / (events[n] + 1)
            origins[n] = Origin(method, windows[level], trouble, variance, rare)
    return Gradient(Sampled(values, deviations), tuple(origins), base.bounds)
