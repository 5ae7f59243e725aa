"""Where things happen, after an analysis: plain runs from the surface that it has reached."""

import math
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from kmcgen.analysis.estimators.spatial import unslowed_spatial
from kmcgen.analysis.estimators.unslowing import slowed
from kmcgen.analysis.results import SteadyState
from kmcgen.analysis.sampling.ensemble import FIRST_BATCHES, Ensemble, FrozenError
from kmcgen.analysis.sampling.starts import FromSurface
from kmcgen.analysis.sampling.tasks import BatchStream, Job, News
from kmcgen.analysis.settings import Budget, Settings
from kmcgen.common.arrays import Arrays
from kmcgen.model.arrangements import frozen_species
from kmcgen.model.pairs import pairs
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.site_sums import SpatialRecorder, spatial_of, spatial_of_frozen
from kmcgen.runtime.trajectory import Trajectory

Result = TypeVar("Result", bound=SteadyState)

_SHARE = 1 / 4  # of the steps of the analysis
_BURN_IN = 1 / 4  # in which the replicas, which start from one surface, part from each other
_STREAM = 6000  # beyond the numbers of any replicas


@dataclass(frozen=True)
class SpatialSampler:
    warm_up: int = 0

    def batches(self, trajectory: Trajectory, steps: int, carried: Arrays) -> BatchStream:
        recorder = SpatialRecorder(trajectory, steps)
        while True:
            yield trajectory.batch_of_steps(steps, recorder)


def _notes(conditions: Conditions, result: SteadyState) -> list[str]:
    notes = ["the spatial results are those of the first state"] * bool(result.states)
    if frozen := frozen_species(conditions.rates):
        notes.append(f"the spatial results are those of one arrangement of {', '.join(frozen)}")
    return notes


def with_spatial(job: Job[Result], conditions: Conditions, settings: Settings) -> Job[Result]:
    """It comes after the job and its budget, so that no other number depends on it."""
    result = yield from job
    assert result.surface is not None
    yield News(lambda _: result)
    factors = result.acceleration.factors if result.acceleration else {}
    run = slowed(conditions, np.array([factors.get(pair.name, 1.0) for pair in pairs(conditions.model)]))
    stream = (*settings.stream, _STREAM)
    starts = [FromSurface(settings.seed, (*stream, n), result.surface) for n in range(settings.replicas)]
    batch_steps = max(math.ceil(_SHARE * result.kmc_steps / (FIRST_BATCHES * len(starts))), 1)
    ensemble = Ensemble("mapping the surface", run, starts, SpatialSampler(), batch_steps)
    budget = Budget(result.kmc_steps + FIRST_BATCHES * ensemble.next_batch, result.kmc_steps)
    notes = _notes(conditions, result)
    try:
        yield from ensemble.grow(budget, budget.limit)
    except FrozenError as frozen:
        found = spatial_of_frozen(conditions, frozen.surface)
        if not result.frozen:
            notes.append(f"the spatial results are those of a further run, in which {frozen.state}")
    else:
        found = spatial_of(run, ensemble.after(_BURN_IN), user=conditions.model)
        found = unslowed_spatial(conditions, found, result)
    return replace(result, spatial=found, kmc_steps=budget.spent, notes=(*result.notes, *notes))
