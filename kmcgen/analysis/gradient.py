"""The derivative of one ln TOF in every direction, with what is needed to sum its errors."""

import math
from dataclasses import dataclass, replace

import numpy as np

from kmcgen.analysis.directions import directions
from kmcgen.analysis.ensemble import Batches
from kmcgen.analysis.plateau import drifting, plateau_level
from kmcgen.analysis.results import Verdict, worst
from kmcgen.analysis.settings import Settings
from kmcgen.model.pairs import pairs
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.kernel import Floats
from kmcgen.runtime.statistics import Estimate, Sampled, Sums, jackknife, standard_error

FEW_EVENTS = 30


@dataclass(frozen=True)
class Origin:
    """How the value of one direction was got."""

    method: str
    window: int | None = None
    trouble: Verdict = Verdict.CONVERGED
    variance: float = 0.0  # independent of the jackknife's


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


def direct_part(conditions: Conditions, sums: Sums) -> Floats:
    """X0: (..., TOF, direction)."""
    made = conditions.expected_events(sums["exposure"])[..., None, :] * conditions.plan.slot_tof
    return np.asarray(made @ directions(conditions).of_slots.T / made.sum(axis=-1, keepdims=True))


def event_counts(conditions: Conditions, batches: Batches) -> Floats:
    """How often the steps of each direction fired."""
    return np.asarray((directions(conditions).of_slots != 0) @ batches["fired"].sum(axis=(0, 1)))


def fisher_bounds(conditions: Conditions, batches: Batches, tof: int, tac: Estimate) -> Floats:
    """sqrt(c_R <w>) / |<R>|, which |X1| cannot exceed."""
    time = batches["time"].sum()
    events = conditions.expected_events(batches["exposure"].sum(axis=(0, 1)))
    # A slot that was never open may have been missed by one visit.
    unseen = np.minimum(conditions.slot_rates * time / batches.steps, 1)
    weights = directions(conditions).of_slots ** 2
    information = np.maximum(weights @ events, np.max(weights * unseen, axis=1)) / time
    rate = abs(conditions.plan.slot_tof[tof] @ events) / time
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(np.sqrt(np.fmax(tac.value, tac.error or 0) * information) / rate)


def bounded(conditions: Conditions, batches: Batches, tof: int, bounds: Floats) -> Gradient:
    """X0 alone, with the bound on X1 as its error."""
    direct = jackknife(lambda s: direct_part(conditions, s)[:, tof], batches.pick("exposure"))
    return Gradient(direct, tuple(Origin("bound", variance=bound**2) for bound in bounds), bounds)


def _window_groups(conditions: Conditions) -> list[list[int]]:
    """A pair shares its window, because its noise then cancels in the DRC."""
    extra = range(directions(conditions).n_steps, len(directions(conditions)))
    return [list(pair.steps) for pair in pairs(conditions.model)] + [[number] for number in extra]


def read_plateaus(
    conditions: Conditions,
    base: Gradient,
    scan: Sampled,
    windows: tuple[int, ...],
    *,
    method: str,
    wanted: np.ndarray,
    settings: Settings,
) -> Gradient:
    """Replace the `wanted` values of `base` from a scan over (window, direction)."""
    groups = [[n for n in group if wanted[n]] for group in _window_groups(conditions)]
    moves = drifting(scan)
    values, deviations = base.sampled.value.copy(), base.sampled.deviations.copy()
    origins = list(base.origins)
    for group in filter(None, groups):
        # The sum is tested too: it can show a drift that is lost in the noise of its parts.
        total = scan.at(slice(None), np.array(group)).linear(lambda x: x.sum(-1, keepdims=True))
        found = plateau_level(moves[:, group].any(axis=1) | drifting(total)[:, 0])
        level = len(windows) - 1 if found is None else found
        for n in group:
            values[n], deviations[..., n] = scan.value[level, n], scan.deviations[:, :, level, n]
            origins[n] = Origin(method, windows[level])
            if found is None:
                # A drift far below the tolerance only widens the error.
                rest = 2 * abs(scan.value[level, n] - scan.value[level - 1, n]) if level else np.inf
                small = rest < 0.1 * settings.allowed_error(values[n])
                trouble = Verdict.CONVERGED if small else Verdict.NO_PLATEAU
                origins[n] = replace(origins[n], trouble=trouble, variance=rest**2 if level else 0)
    return Gradient(Sampled(values, deviations), tuple(origins), base.bounds)
