"""From the sums of each site, batch by batch, to a spatial result."""

import numpy as np

from kmcgen.common.arrays import Arrays, Counts, Floats, Occupants, unknown_as_nan
from kmcgen.model.core import Model
from kmcgen.model.lattice import species_of
from kmcgen.model.neighbours import site_classes
from kmcgen.model.observables import tof_weights
from kmcgen.model.pairs import pair_signs, pairs
from kmcgen.model.steps import event_kinds, step_names
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.correlations import PairCounter, correlations
from kmcgen.runtime.seam import Status
from kmcgen.runtime.spatial import SiteTypes, Spatial
from kmcgen.runtime.statistics import Estimates, Sums, ratio
from kmcgen.runtime.trajectory import Trajectory

# Between two surfaces whose pairs are counted, so that counting adds about a twentieth to the list kernel.
_STEPS_FOR_A_LINK = 6
_SHORTEST_STRETCH = 2**9
_DEAREST_STEP = 4  # in steps of the list kernel; a small model on the graph kernel is hardly dearer
_FEWEST_BATCHES = 16  # from which a result takes its snapshots
_ROUGH = 0.3  # a relative error that rests on a handful of visits


def snapshot_count(sites: int) -> int:
    return int(np.clip(2**18 // sites, 4, 64))


def _evenly_in_time(surfaces: np.ndarray, seconds: Floats, count: int) -> np.ndarray:
    ends = np.cumsum(seconds)
    return surfaces[np.searchsorted(ends, (np.arange(count) + 0.5) / count * ends[-1])]


class SpatialRecorder:
    """Its batches have the sums of `Kernel.sites` and of a `PairCounter`, and some `snapshots`."""

    def __init__(self, trajectory: Trajectory, batch_steps: int) -> None:
        conditions, kernel = trajectory.conditions, trajectory.kernel
        self._counter = PairCounter(conditions, species_of(conditions.model, kernel.occupants()))
        steps = max(_STEPS_FOR_A_LINK * len(self._counter.shells.shell), _SHORTEST_STRETCH)
        stretches = max(batch_steps * min(conditions.books.step_cost, _DEAREST_STEP) // steps, 1)
        self._recorder = kernel.sites(max(-(-batch_steps // stretches), 1), self._add)
        self._snapshots = -(-snapshot_count(conditions.sites) // _FEWEST_BATCHES)
        # A batch without steps has no frames, so there is always one that counts for nothing.
        self._surfaces, self._seconds = [np.zeros((1, conditions.sites), dtype=np.int8)], [np.zeros(1)]

    def _add(self, surfaces: Occupants, seconds: Floats) -> None:
        self._counter.add(surfaces, seconds)
        self._surfaces.append(surfaces.astype(np.int8))
        self._seconds.append(seconds)

    def run(self, steps: int) -> Status:
        return self._recorder.run(steps)

    def collect(self) -> Arrays:
        batch = self._recorder.collect() | self._counter.collect()
        batch["snapshots"] = _evenly_in_time(
            np.vstack(self._surfaces), np.hstack(self._seconds), self._snapshots
        )
        del self._surfaces[1:], self._seconds[1:]
        return batch


def _weights(model: Model, counted: Model) -> dict[str, tuple[tuple[str, ...], Floats]]:
    """For each kind of rate: its names, and what each kind of event adds to each."""
    kinds = event_kinds(counted)
    by_step = np.array([kind.name for kind in kinds])[:, None] == np.array(step_names(model))
    return {
        "events": (step_names(model), by_step * 1.0),
        "net_events": (tuple(pair.name for pair in pairs(model)), by_step @ pair_signs(model)),
        "production": (model.tof_names, tof_weights(counted)[[kind.processes[0] for kind in kinds]]),
    }


class _Means:
    """Of each site, and of the mean site of each class."""

    def __init__(self, time: Floats, classes: Counts, n_classes: int) -> None:
        self._time, self._classes = time, classes
        self.members = np.bincount(classes, minlength=n_classes)

    def _by_class(self, values: Floats) -> Floats:
        rows = [
            np.bincount(self._classes, row, len(self.members))
            for row in values.reshape(-1, len(self._classes))
        ]
        return np.reshape(rows, (*values.shape[:-1], -1)) / self.members

    def of(self, amounts: Floats, one_more: Floats) -> tuple[Estimates, Estimates]:
        """`amounts` are (replica, batch, site). `one_more` is what an event that was missed would add."""
        of_sites, of_classes = ratio(amounts, self._time), ratio(self._by_class(amounts), self._time)
        errors, missed = of_sites.error, one_more / self._time.sum()
        # A site that was seldom visited has too small a scatter. Others like it know better.
        usual = np.sqrt(self._by_class(errors**2))[self._classes]
        is_rough = errors >= _ROUGH * np.abs(of_sites.value)
        errors = np.maximum(np.where(is_rough, np.maximum(errors, usual), errors), missed)
        of_all = np.maximum(of_classes.error, np.sqrt(self._by_class(missed**2)) / self.members)
        return Estimates(of_sites.value, errors), Estimates(of_classes.value, of_all)


def spatial_of(
    conditions: Conditions, batches: Sums, *, user: Model | None = None, is_exact: bool = False
) -> Spatial:
    """`user` is the model whose steps are reported, where the one that ran was slowed."""
    model, time, snapshots = conditions.model, batches["time"], batches["snapshots"]
    seconds = np.repeat(time.ravel(), snapshots.shape[2])
    snapshots = _evenly_in_time(
        snapshots.reshape(len(seconds), -1), seconds, snapshot_count(conditions.sites)
    )
    counter, classes = PairCounter(conditions, snapshots[0]), site_classes(model)
    means, times, events = (
        _Means(time, counter.classes, len(classes)),
        batches["site_times"],
        batches["site_events"],
    )
    can_happen = np.zeros((events.shape[2], conditions.sites))
    if not is_exact:
        steps = [step_names(model).index(kind.name) for kind in event_kinds(model)]
        has_rate = conditions.books.fastest_rates[steps] > 0
        can_happen = np.tile(conditions.books.reached_sites * has_rate[:, None], conditions.cells)

    def rate(weights: Floats) -> tuple[Estimates, Estimates]:
        own = np.flatnonzero(weights)
        one_more = (np.abs(weights[own, None]) * can_happen[own]).max(axis=0, initial=0)
        return means.of(np.einsum("k,rbks->rbs", weights[own], events[:, :, own]), one_more)

    with unknown_as_nan():
        nothing = np.zeros(conditions.sites)
        found = {
            "occupancy": {
                name: means.of(times[:, :, n], nothing) for n, name in enumerate(model.species_names)
            }
        }
        for key, (names, weights) in _weights(user or model, model).items():
            found[key] = dict(zip(names, map(rate, weights.T), strict=True))
    of_sites, of_classes = (
        {key: {name: both[n] for name, both in part.items()} for key, part in found.items()} for n in (0, 1)
    )
    return Spatial(
        **of_sites,
        correlation=correlations(conditions, counter, batches, is_exact=is_exact),
        by_site_type=SiteTypes(
            **of_classes,
            names=tuple(classes.values()),
            coordination=tuple(own.coordination for own in classes),
            sites=tuple(means.members.tolist()),
        ),
        snapshots=snapshots,
    )


def spatial_of_states(
    conditions: Conditions, states: np.ndarray, chances: Floats, site_times: Floats, site_events: Floats
) -> Spatial:
    """Without noise, from the surfaces (state, site) among which the lattice stays."""
    counter = PairCounter(conditions, states[0])
    counter.add(states, chances)
    sums = counter.collect() | {"time": np.ones(()), "site_times": site_times, "site_events": site_events}
    sums["snapshots"] = _evenly_in_time(states.astype(np.int8), chances, snapshot_count(conditions.sites))
    # Two equal batches have no scatter.
    return spatial_of(conditions, {name: np.array([[own, own]]) for name, own in sums.items()}, is_exact=True)


def spatial_of_frozen(conditions: Conditions, surface: Occupants) -> Spatial:
    model = conditions.model
    species = species_of(model, surface).reshape(1, -1)
    held, events = species == np.c_[: model.occupants], np.zeros((len(event_kinds(model)), conditions.sites))
    return spatial_of_states(conditions, species, np.ones(1), held * 1.0, events)
