"""What `transient` returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from kmcgen.analysis.settings import Settings
from kmcgen.common.arrays import Floats
from kmcgen.model.core import ELECTRONS, Model
from kmcgen.model.electrons import current_of_one_electron
from kmcgen.model.network import Size
from kmcgen.runtime.averages import to_plain
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.statistics import Estimate

Curve = tuple[Estimate, ...]  # one value for each interval


@dataclass(frozen=True)
class Film:
    """Surfaces of the first replica, from its start on."""

    model: Model
    size: Size
    times: Floats
    occupants: np.ndarray  # (frame, site)


MAIN_TOF = 0.05  # of the largest; a smaller one is neither held to the tolerance nor printed


def label_of_run(values: Mapping[str, float]) -> str:
    """In a series."""
    return ", ".join(f"{name} = {value:g}" for name, value in values.items())


@dataclass(frozen=True)
class Peak:
    """A maximum of a TOF along a ramp: its temperature in K, and its shift in K for each eV of an energy."""

    temperature: Estimate
    shifts: dict[str, Estimate] = field(default_factory=dict)


@dataclass(frozen=True)
class Slowing:
    """How the fast steps of a transient were slowed. The result is that of the last separation.

    A separation is the events of each slowed pair for one slow event. `factors` has each pair's smallest
    factor in the last run. `bias` is the most that slowing is seen to change a curve, as a share of it, in
    the mean over all times. `within_bound` says whether each curve's is under `bound`, or lost in its noise.
    """

    separations: tuple[float, ...]
    factors: dict[str, float]
    bias: float
    bound: float
    within_bound: bool


@dataclass(frozen=True, kw_only=True)
class TransientResult:
    """TOFs and coverages against time.

    Each TOF is the mean over an interval; coverages and programmed parameters are those at its end.
    """

    times: tuple[float, ...]  # the ends of the intervals
    tof: dict[str, Curve]
    coverage: dict[str, Curve]
    programmes: dict[str, tuple[float, ...]]
    replicas: int  # 0 for rate equations
    kmc_steps: int
    complete: bool  # False if the steps were spent, so that the times end early, or if replicas are lacking
    rate_error: float = 0.0  # the most by which a rate was off at any instant, as a share of it
    notes: tuple[str, ...] = ()
    per: str = "cell"  # TOFs are per second and per this
    acceleration: Slowing | None = None
    peaks: dict[str, tuple[Peak, ...]] = field(default_factory=dict)  # of each TOF, if T only rises or falls
    slopes: dict[str, dict[str, Curve]] = field(default_factory=dict)  # d TOF / dq, by TOF and parameter
    drc: dict[str, dict[str, Curve]] = field(default_factory=dict)  # d ln TOF / d ln k, by TOF and pair
    film: Film = field(repr=False, compare=False)
    # d coverage / dq, of those that a fit asks for.
    coverage_slopes: dict[str, dict[str, Curve]] = field(default_factory=dict, repr=False, compare=False)
    # What was asked, for its figures.
    study: tuple[Conditions, Settings, Mapping[str, Any]] | None = field(
        default=None, repr=False, compare=False
    )

    derived_keys: ClassVar[tuple[str, ...]] = ("current",)

    @property
    def current(self) -> Curve | None:
        """The current density in mA/cm², anodic positive. None if no step moves electrons."""
        factor = current_of_one_electron(self.film.model, self.per)
        return tuple(own.times(factor) for own in self.tof[ELECTRONS]) if factor else None

    def to_dict(self) -> dict[str, Any]:
        """The document that `--json` prints."""
        return dict(to_plain(self))


@dataclass(frozen=True)
class TransientSeries:
    """Transients at every combination of the values in `vary`. `values[n]` has those of `runs[n]`."""

    vary: dict[str, tuple[float, ...]]
    values: tuple[dict[str, float], ...]
    runs: tuple[TransientResult, ...]

    def to_dict(self) -> dict[str, Any]:
        """The document that `--json` prints."""
        return dict(to_plain(self))


def curves(names: tuple[str, ...], values: Floats, errors: Floats) -> dict[str, Curve]:
    """From arrays (interval, name)."""
    columns = zip(names, values.T.tolist(), errors.T.tolist(), strict=True)
    return {name: tuple(map(Estimate.of, own, its_errors)) for name, own, its_errors in columns}
