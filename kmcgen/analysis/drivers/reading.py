"""What one rung of a ladder has shown. It is plain data, so all that is decided from it can be tested."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from kmcgen.analysis.drivers.poisoning import Yield
from kmcgen.analysis.estimators.sensitivities import Derivatives
from kmcgen.analysis.results import Sensitivity
from kmcgen.analysis.sampling.stationarity import Trouble
from kmcgen.common.arrays import Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Reading:
    factors: Floats  # by pair
    work: int
    least_growth: int  # in steps
    kept_steps: int  # after the relaxation; the fields below are from these
    seconds: float
    fired: Floats  # by step
    averages: dict[str, Any]  # in the terms of the user's model, as are the derivatives
    derivatives: Derivatives | None = None
    trouble: Trouble | None = None
    memory: float = 0.0  # the TOF's correlation time, in seconds
    slowed_control: float = 0.0  # the summed DRC of the slowed pairs as they ran, as far as it is no noise
    last_fired: Floats  # in the last batch, which shows a surface that is changing
    stalled: Floats  # the events of late batches that took next to no time, if there are many such
    late: Yield

    def response(self, tof: int) -> dict[tuple[str, str], Sensitivity]:
        """Every DRS and DRC."""
        if not self.derivatives or tof not in self.derivatives.gradients:
            return {}
        found = self.derivatives.steps_and_pairs(self.work, tof)
        return {(key, name): s for key, part in found.items() for name, s in part.items()}

    @property
    def tofs(self) -> Floats:
        return np.array([estimate.value for estimate in self.averages["tof"].values()])
