"""Has the steady state been reached? Judged from every TOF and every coverage."""

from dataclasses import dataclass

import numpy as np

from kmcgen.analysis.results import Verdict
from kmcgen.analysis.sampling.ensemble import Batches, Ensemble
from kmcgen.common.arrays import Floats
from kmcgen.model.arrangements import one_way_changes
from kmcgen.model.conversions import largest_losses
from kmcgen.model.routes import routes_of
from kmcgen.model.steps import step_names, step_of_process
from kmcgen.runtime.averages import sampled_coverages
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.statistics import Sums

BURN_IN = 1 / 4  # costs a seventh in the errors, and outlasts any mode that the rest can average over
_LONG_BURN_IN = 1 / 2  # tried next, since a late transient is cheaper to drop than to outrun
_DRIFT_SIGMAS = 4  # with tens of quantities, a false alarm in a round stays near 1%
_OUTLIER_SIGMAS = 6  # single batches have heavier tails than their means
_SPREAD_RATIO = 6  # of the variance between half-runs to that expected within them: p = 1e-4 for 4 replicas
_TOF_SPREAD = 0.02  # replicas whose TOFs are closer than this are not worth telling apart
_COVERAGE_SPREAD = 0.002  # likewise; it is about one site of the default lattice
_BATCHES_TO_GROUP = 4  # of each replica; the ranges of fewer often miss each other by chance
_NEGLIGIBLE_DRIFT = 1e-4  # below what anyone quotes, however significant a long run makes it


@dataclass(frozen=True)
class Trouble:
    verdict: Verdict
    note: str


def turnover(conditions: Conditions, batches: Sums) -> tuple[Floats, Floats]:
    """By coverage: the molecules that should have arrived, and the highest rate at which one can leave."""
    model, routes = conditions.model, routes_of(conditions.model)
    expected, present, time = (batches[name].sum(axis=(0, 1)) for name in ("expected", "occupancy", "time"))
    portions = routes.portions(present / (conditions.coverage_sites * time))
    losses = largest_losses(model).reshape(len(model.active), -1)
    removal = conditions.books.fastest_rates[list(step_of_process(model))] @ losses
    return routes.arrivals(expected[routes.step] * portions), removal


def _accumulating(conditions: Conditions, batches: Sums) -> Trouble | None:
    """A species that arrives too rarely to be seen, but would then stay for longer still."""
    model, (arrival, removal) = conditions.model, turnover(conditions, batches)
    present, time = (batches[name].sum(axis=(0, 1)) for name in ("occupancy", "time"))
    # Even if every way out were always open, the coverage would settle above this.
    unbalanced = arrival > removal * (2 * present + 0.01 * conditions.coverage_sites * time)
    # On a full surface, a site that is free for a moment now and then is only noise.
    has_room = conditions.coverage_sites * time - present >= time / 2
    for number in np.flatnonzero(unbalanced & has_room):
        return Trouble(
            Verdict.NOT_STATIONARY,
            f"{model.coverage_names[number]} arrives slowly and leaves more slowly still, so it "
            "would pile up in a longer run" + "; try --accelerate" * (not conditions.factors),
        )
    return None


def _draining(conditions: Conditions, batches: Sums) -> Trouble | None:
    """A species that is still there, and leaves for good; perhaps too slowly for any drift to show."""
    model = conditions.model
    expected, present = (batches[name][:, -1].sum(axis=0) for name in ("expected", "occupancy"))
    for process, coverage in one_way_changes(model, conditions.overrides):
        if present[coverage] > 0 and expected[step_of_process(model)[process]] > 0:
            step = step_names(model)[step_of_process(model)[process]]
            note = f"{model.coverage_names[coverage]} is still being used up by {step}, and can never return"
            return Trouble(Verdict.NOT_STATIONARY, note)
    return None


def too_slow_to_follow(conditions: Conditions, batches: Sums) -> Trouble | None:
    """A change of the surface that the rates foretell, although the run may be too short to show it."""
    return _accumulating(conditions, batches) or _draining(conditions, batches)


def _divisors(conditions: Conditions) -> Floats:
    """Of the TOFs, and then the coverages."""
    return np.append([conditions.cells] * len(conditions.model.tof_names), conditions.coverage_sites)


def _series(conditions: Conditions, batches: Sums) -> tuple[Floats, list[str]]:
    amounts = np.concatenate([batches["made"], batches["occupancy"]], -1)
    model = conditions.model
    names = [*(f"TOF {name}" for name in model.tof_names), *model.coverage_names]
    return amounts / (_divisors(conditions) * batches["time"][..., None]), names


def harmless_spread(conditions: Conditions, level: Floats) -> Floats:
    """How far each TOF and coverage may differ between replicas that are in one state."""
    # A slow coverage may wander as far as independent sites would.
    thermal = np.sqrt(np.abs(level * (1 - level)) / _divisors(conditions))
    is_tof = np.arange(len(level)) < len(conditions.model.tof_names)
    return np.where(is_tof, _TOF_SPREAD * np.abs(level), np.maximum(thermal, _COVERAGE_SPREAD))


def replicas_by_state(conditions: Conditions, batches: Sums, gap: float) -> list[list[int]]:
    """Groups, between which some TOF or coverage leaves a gap of so many times its scatter.

    The first group has replica 0, which started from the model's own surface.
    """
    series, _ = _series(conditions, batches)
    low, high, mean, scatter = (f(series, axis=1) for f in (np.min, np.max, np.mean, np.std))

    def apart(a: int, b: int) -> bool:
        distance = np.maximum(low[a] - high[b], low[b] - high[a])
        matters = np.abs(mean[a] - mean[b]) > 2 * harmless_spread(conditions, (mean[a] + mean[b]) / 2)
        return bool(np.any(matters & (distance > gap * np.maximum(scatter[a], scatter[b]))))

    groups: list[list[int]] = []
    for replica in range(len(series)):
        near = [group for group in groups if not all(apart(replica, other) for other in group)]
        groups = [group for group in groups if group not in near]
        groups.append(sorted([replica, *(other for group in near for other in group)]))
    return sorted(groups)


def find_trouble(conditions: Conditions, batches: Sums) -> Trouble | None:
    """Compare the two halves of every replica with the scatter of their batches."""
    series, names = _series(conditions, batches)
    replicas, n = series.shape[0], series.shape[1] // 2
    if n < 2:
        return Trouble(Verdict.NOT_STATIONARY, "the run is too short to tell its drift")
    halves = series[:, -2 * n :].reshape(replicas, 2, n, -1)
    means = halves.mean(axis=2)
    noise = halves.var(axis=2, ddof=1).mean(axis=(0, 1)) / n
    level = np.abs(means.mean(axis=(0, 1)))
    is_tof = np.arange(len(names)) < len(conditions.model.tof_names)

    spread = means.var(axis=(0, 1), ddof=1)
    scattered = (spread > _SPREAD_RATIO * noise) & (spread > harmless_spread(conditions, level) ** 2)
    change = means[:, 1] - means[:, 0]
    drift = np.abs(change.mean(axis=0))
    drifting = drift > _DRIFT_SIGMAS * np.sqrt(2 * noise / replicas)
    drifting &= drift > _NEGLIGIBLE_DRIFT * np.where(is_tof, level, 1)

    apart = scattered & (spread > 2 * np.mean(change**2, axis=0))
    for number in np.flatnonzero(apart)[::-1]:
        values = ", ".join(f"{value:.3g}" for value in means[:, :, number].mean(axis=1))
        note = f"the replicas are in different states: {names[number]} is {values}"
        return Trouble(Verdict.REPLICAS_DISAGREE, note)
    for number in np.flatnonzero(scattered | drifting)[::-1]:
        first, second = means[np.argmax(np.abs(change[:, number])), :, number]
        note = f"{names[number]} still drifts, from {first:.4g} to {second:.4g} within the run"
        return Trouble(Verdict.NOT_STATIONARY, note)
    return too_slow_to_follow(conditions, batches)


def _still_settling(ensemble: Ensemble, first_kept: int) -> Trouble | None:
    """Is the last batch to be dropped still unlike the rest?

    Then the transient's tail may reach into the kept part, where one odd batch looks like noise.
    """
    sums = ensemble.after(0)
    time = sums["time"][..., None]
    series = np.concatenate([np.log(time), sums["occupancy"] / time / ensemble.conditions.coverage_sites], -1)
    late = series[:, ensemble.length // 2 :]
    scatter = np.maximum(late.std(axis=(0, 1)), 0.01)
    if np.any(np.abs(series[:, first_kept - 1] - late.mean(axis=(0, 1))) > _OUTLIER_SIGMAS * scatter):
        return Trouble(
            Verdict.NOT_STATIONARY, "a replica has only just left the surface that it started from"
        )
    return None


def stationary_part(ensemble: Ensemble) -> tuple[Batches, Trouble | None]:
    """The batches after the relaxation, which is taken as longer if it has to be."""
    for burn_in in (BURN_IN, _LONG_BURN_IN):
        kept = ensemble.after(burn_in)
        trouble = find_trouble(ensemble.conditions, kept)
        trouble = trouble or _still_settling(ensemble, int(ensemble.length * burn_in))
        if trouble is None:
            break
    if trouble and kept.steps >= _BATCHES_TO_GROUP * kept.batch_steps * len(ensemble.starts):
        own, *others = replicas_by_state(ensemble.conditions, kept, 0)
        if others:  # a replica in a slow state would swamp the time averages of all the rest
            note = f"{trouble.note}; the values are from the replicas that agree with the model's own start"
            return kept.of_replicas(own), Trouble(trouble.verdict, note)
    return kept, trouble


def slowest_mode(conditions: Conditions, batches: Batches) -> tuple[float, str]:
    """The longest correlation time of a coverage, in kMC steps, and that coverage's name."""
    mean = sampled_coverages(conditions, batches)
    count, total, squares = batches["glimpse"].sum(axis=(0, 1))
    variance = (squares / count - (total / count) ** 2) / conditions.coverage_sites**2.0
    # A rare species escapes the glimpses, and then fluctuates as independent sites do.
    variance = np.maximum(variance, mean.value * (1 - mean.value) / conditions.coverage_sites)
    times = batches.steps * np.nan_to_num(mean.error) ** 2 / np.maximum(2 * variance, 1e-12)
    return float(times.max()), conditions.model.coverage_names[int(times.argmax())]
