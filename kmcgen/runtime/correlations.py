"""Pair correlations, from surfaces that each stand for a stretch of time."""

from functools import lru_cache
from itertools import combinations_with_replacement

import numpy as np

from kmcgen.common.arrays import Arrays, Counts, Floats, Occupants, unknown_as_nan
from kmcgen.model.chemistry import molecule_names
from kmcgen.model.core import Model
from kmcgen.model.neighbours import class_of_sites, shells_of, site_classes
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.spatial import Correlation
from kmcgen.runtime.statistics import Estimates, Sums, jackknife, totals


@lru_cache(maxsize=4)
def molecules_of(model: Model) -> tuple[tuple[str, ...], Counts]:
    """Their names, and the number of each occupant among them. A site that does not exist comes last."""
    names = tuple(dict.fromkeys(molecule_names(model)))
    return names, np.array([*map(names.index, molecule_names(model)), len(names)])


def correlation_names(model: Model) -> dict[str, tuple[int, int]]:
    names = molecules_of(model)[0]
    return {f"{names[a]}-{names[b]}": (a, b) for a, b in combinations_with_replacement(range(len(names)), 2)}


class PairCounter:
    """Gathers these sums, with each surface weighted by its seconds:

    frame_pairs  (shell, molecule, molecule) the links that hold the two
    frame_sites  (class of site, molecule) the sites that hold it
    frame_time   (2) the seconds, and their squares
    """

    def __init__(self, conditions: Conditions, species: Occupants) -> None:
        """`species` is any surface of the run. It tells the types of an alloy's sites."""
        model = conditions.model
        self.shells, self.classes = shells_of(model, conditions.size), class_of_sites(model, species)
        self._molecule, n = molecules_of(model)[1], len(molecules_of(model)[0]) + 1
        self._shapes = (len(self.shells.distances), n, n), (len(site_classes(model)), n)
        self._ends = np.ascontiguousarray(self.shells.sites.T)
        self._of_links, self._of_sites = self.shells.shell * n * n, self.classes * n
        self._clear()

    def _clear(self) -> None:
        self._pairs, self._sites = (np.zeros(np.prod(shape)) for shape in self._shapes)
        self._time = np.zeros(2)

    def add(self, surfaces: Occupants, seconds: Floats) -> None:
        def summed(numbers: Counts, length: int) -> Floats:
            if len(seconds) == 1:  # counting without weights is twice as fast
                return seconds * np.bincount(numbers[0], minlength=length)
            return np.asarray(np.bincount(numbers.ravel(), seconds.repeat(numbers.shape[1]), length))

        held = self._molecule.take(surfaces)
        links = (held * self._shapes[0][-1]).take(self._ends[0], axis=1)
        links += held.take(self._ends[1], axis=1)
        links += self._of_links
        self._pairs += summed(links, len(self._pairs))
        self._sites += summed(self._of_sites + held, len(self._sites))
        self._time += seconds.sum(), seconds @ seconds

    def collect(self) -> Arrays:
        pairs, sites = self._pairs.reshape(self._shapes[0]), self._sites.reshape(self._shapes[1])
        sums = {"frame_pairs": pairs, "frame_sites": sites, "frame_time": self._time}
        self._clear()
        return sums


def correlations(
    conditions: Conditions, counter: PairCounter, batches: Sums, *, is_exact: bool
) -> dict[str, Correlation]:
    """Independent sites would each hold what the mean site of their class holds."""
    shells, n_classes = counter.shells, len(site_classes(conditions.model))
    links = np.zeros((len(shells.distances), n_classes, n_classes))
    np.add.at(links, (shells.shell, *counter.classes[shells.sites.T]), 1)
    members = np.fmax(np.bincount(counter.classes, minlength=n_classes), 1)[:, None]

    def either_way(pairs: Floats) -> Floats:
        return pairs + np.swapaxes(pairs, -1, -2)

    def by_chance(sums: Sums) -> Floats:
        held = (sums["frame_sites"] / members / sums["frame_time"][..., :1, None])[..., None, :, :]
        return either_way(np.swapaxes(held, -1, -2) @ links @ held)

    def g(sums: Sums) -> Floats:
        return either_way(sums["frame_pairs"]) / sums["frame_time"][..., :1, None, None] / by_chance(sums)

    sums = {name: batches[name] for name in ("frame_pairs", "frame_sites", "frame_time")}
    found, whole = jackknife(g, sums), totals(sums)
    with unknown_as_nan():
        expected, (seconds, squares) = by_chance(whole), whole["frame_time"]
        # One pair more might have been met. Both orders of like molecules are in the sums.
        one_more = (1 + np.eye(expected.shape[-1])) * squares / seconds**2 / expected
        errors = 0 * expected if is_exact else np.hypot(found.error, one_more)
    return {
        name: Correlation(
            tuple(shells.distances[is_met].tolist()),
            Estimates(found.value[is_met, a, b], errors[is_met, a, b]),
        )
        for name, (a, b) in correlation_names(conditions.model).items()
        if (is_met := expected[:, a, b] > 0).any()
    }
