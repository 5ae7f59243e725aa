"""What `transient` returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kmcgen.analysis.settings import Settings
from kmcgen.common.arrays import Floats
from kmcgen.model.core import Model
from kmcgen.model.network import Size
from kmcgen.runtime.averages import to_plain
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.statistics import Estimate


@dataclass(frozen=True)
class Film:
    """Surfaces of the first replica, from its start on."""

    model: Model
    size: Size
    times: Floats
    occupants: np.ndarray  # (frame, site)


@dataclass(frozen=True, kw_only=True)
class TransientResult:
    """Each TOF is the mean over an interval; coverages and programmed parameters are those at its end."""

    times: tuple[float, ...]  # the ends of the intervals
    tof: dict[str, tuple[Estimate, ...]]
    coverage: dict[str, tuple[Estimate, ...]]
    programmes: dict[str, tuple[float, ...]]
    replicas: int
    kmc_steps: int
    complete: bool  # False if the steps were spent, so that the times end early, or if replicas are lacking
    rate_error: float = 0.0  # the most by which a rate was off at any instant, as a share of it
    notes: tuple[str, ...] = ()
    per: str = "cell"  # TOFs are per second and per this
    film: Film = field(repr=False, compare=False)
    # What was asked, for its figures.
    study: tuple[Conditions, Settings, Mapping[str, Any]] | None = field(
        default=None, repr=False, compare=False
    )

    def to_dict(self) -> dict[str, Any]:
        """The document that `--json` prints."""
        return dict(to_plain(self))
