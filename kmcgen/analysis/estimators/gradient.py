"""The derivative of one ln TOF in every direction and at every window, with all its errors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kmcgen.analysis.estimators.windows import Reading, Scan, read_scan
from kmcgen.analysis.results import Verdict, worst
from kmcgen.analysis.sampling.ensemble import Batches
from kmcgen.common.arrays import Floats
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.statistics import FEW_EVENTS, Estimate, Sampled, Sums, jackknife


@dataclass(frozen=True)
class Origin:
    """How the value of one direction, or of one combination of them, was got."""

    method: str
    trouble: Verdict = Verdict.CONVERGED
    variance: float = 0.0  # independent of every other error
    rare: bool = False
    windowed: bool = False


def are_parallel(a: Floats, b: Floats) -> bool:
    return bool(a.any() and b.any() and abs(a @ b) >= (1 - 1e-12) * np.linalg.norm(a) * np.linalg.norm(b))


@dataclass(frozen=True)
class Gradient:
    scan: Sampled  # (window, direction)
    origins: tuple[Origin, ...]
    bounds: Floats
    unseen: Floats  # (window, direction): the truncation that the features suggest is left
    noise: Floats  # (source, window, direction): the errors of runs at changed rates
    windows: tuple[int, ...] = ()  # none, where the one row of the scan is not truncated
    slow_steps: float = 0.0  # the longest correlation time that was seen
    measured: tuple[tuple[Floats, Origin], ...] = ()  # combinations that have a run of their own
    # Before other runs replaced any value. In a sum its noise may cancel, where theirs adds up.
    from_one_run: "Gradient | None" = None
    missed: Floats | float = 0.0  # (direction): by how much a flux that the run has missed could move it

    @staticmethod
    def of(sampled: Sampled, origins: tuple[Origin, ...], bounds: Floats) -> "Gradient":
        """From values that have no window."""
        scan = sampled.linear(lambda values: values[..., None, :])
        return Gradient(scan, origins, bounds, np.zeros_like(scan.value), np.zeros((0, *scan.value.shape)))

    def read(self, groups: Sequence[Floats], tol: float) -> Reading:
        """The combinations of some groups, one after the other. A group is (number, direction).

        Its members are read at one window, so that they add up and their noise cancels.
        """
        from scipy.sparse import csr_array

        rows = np.concatenate(groups)
        weights = csr_array(rows)  # so that a direction without a value spoils only the sums that have it

        def combined(values: Floats) -> Floats:
            flat = values.reshape(-1, values.shape[-1])
            return np.asarray((weights @ flat.T).T.reshape(*values.shape[:-1], len(rows)))

        floor = weights.power(2) @ np.array([origin.variance for origin in self.origins])
        scan = Scan(self.scan.linear(combined), combined(self.noise), floor, combined(self.unseen))
        starts = np.cumsum([0, *map(len, groups[:-1])])
        reading = read_scan(scan, tol, np.array(self.windows or [np.inf]) / max(self.slow_steps, 1), starts)
        return replace(reading, errors=np.maximum(reading.errors, np.abs(rows * self.missed).max(axis=1)))

    def allowing_for(self, missed: Floats) -> "Gradient":
        return replace(
            self, missed=missed, from_one_run=self.from_one_run and self.from_one_run.allowing_for(missed)
        )

    def along(self, weights: Floats) -> tuple[float, float]:
        """As precisely as it can be had."""
        reading = self.read([weights[None]], 0)
        return float(reading.values[0]), float(reading.errors[0])

    def origins_of(self, weights: Floats) -> list[Origin]:
        own = [origin for other, origin in self.measured if are_parallel(weights, other)]
        return own[:1] or [self.origins[n] for n in np.flatnonzero(weights)]

    def in_trouble(self, verdict: Verdict) -> "Gradient":
        """The same values, of which none can be relied on."""

        def troubled(origin: Origin) -> Origin:
            return replace(origin, trouble=worst(origin.trouble, verdict))

        return replace(
            self,
            origins=tuple(map(troubled, self.origins)),
            measured=tuple((weights, troubled(origin)) for weights, origin in self.measured),
            from_one_run=self.from_one_run and self.from_one_run.in_trouble(verdict),
        )

    def replacing(self, direction: int, value: float, origin: Origin) -> "Gradient":
        values, deviations, unseen = self.scan.value.copy(), self.scan.deviations.copy(), self.unseen.copy()
        values[:, direction], deviations[..., direction], unseen[:, direction] = value, 0, 0
        origins = (*self.origins[:direction], origin, *self.origins[direction + 1 :])
        earlier = self.from_one_run or self
        return replace(
            self, scan=Sampled(values, deviations), origins=origins, unseen=unseen, from_one_run=earlier
        )

    def given(self, weights: Floats, value: float, origin: Origin) -> "Gradient":
        """With one combination measured by other runs, whose variance `origin` has.

        Every direction is corrected as far as its error goes with that combination's. So sums still
        add up, and whatever was noisy only through this combination is mended too.
        """
        deviations, unseen = np.nan_to_num(self.scan.deviations), np.nan_to_num(self.unseen)
        flat = deviations.reshape(-1, *unseen.shape)
        flat = flat / max(len(flat) - 1, 1)
        covariance = np.einsum("bwd,bw->wd", flat, flat @ weights) + unseen * (unseen @ weights)[:, None]
        covariance += weights * np.nan_to_num([own.variance for own in self.origins]) + 1e-30 * weights
        gain = covariance / (covariance @ weights)[:, None]

        def corrected(errors: Floats) -> Floats:
            return errors - gain * (errors @ weights)[..., None]

        # The own variances of these directions become sources of noise, which can be corrected.
        members = np.flatnonzero(weights)
        own = np.zeros((len(members), *unseen.shape))
        own[np.arange(len(members)), :, members] = np.sqrt([[self.origins[n].variance] for n in members])
        noise = corrected(np.concatenate([self.noise, own]))
        return replace(
            self,
            scan=Sampled(corrected(self.scan.value) + gain * value, corrected(deviations)),
            origins=tuple(replace(o, variance=0) if weights[n] else o for n, o in enumerate(self.origins)),
            unseen=corrected(unseen),
            noise=np.concatenate([noise, [gain * np.sqrt(origin.variance)]]),
            measured=(*self.measured, (weights, origin)),
            from_one_run=self.from_one_run or self,
        )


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
    return Gradient.of(
        direct, tuple(Origin("bound", variance=bound**2, rare=True) for bound in bounds), bounds
    )


def scanned(
    base: Gradient, scan: Sampled, windows: tuple[int, ...], *, method: str, events: Floats, slow_steps: float
) -> Gradient:
    """Replace the values of `base` that have `events`, by a scan over (window, direction)."""
    origins = list(base.origins)
    for n in np.flatnonzero(events):
        rare = bool(events[n] < FEW_EVENTS)
        # The outcomes not yet seen have about 1/(n+1) of the rate, and their own bound.
        variance = base.bounds[n] ** 2 / (events[n] + 1) if rare else 0.0
        trouble = Verdict.CONVERGED if len(windows) > 1 else Verdict.NO_PLATEAU
        origins[n] = Origin(method, trouble, variance, rare, windowed=True)
    seen = events > 0
    values = Sampled(
        np.where(seen, scan.value, base.scan.value), np.where(seen, scan.deviations, base.scan.deviations)
    )
    shape = values.value.shape
    return Gradient(
        values, tuple(origins), base.bounds, np.zeros(shape), np.zeros((0, *shape)), windows, slow_steps
    )
