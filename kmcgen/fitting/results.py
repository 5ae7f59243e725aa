"""What the two fits return."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from kmcgen.model.core import Model
from kmcgen.runtime.averages import to_plain
from kmcgen.runtime.statistics import Estimate

Matrix = list[list[float]]


@dataclass(frozen=True)
class FittedStructure:
    """A structure's energy in eV: as it was given, by the fit, and by a fit to all the others."""

    name: str
    sites: float  # that can be occupied
    energy: float
    fitted: float
    cross_validated: float
    substrate: float  # the part of the fitted energy that is the bare surface's


@dataclass(frozen=True, kw_only=True)
class ClusterFit:
    """A cluster expansion, fitted to structures. All energies are in eV, and `model` has the terms."""

    terms: dict[str, Estimate]
    covariance: Matrix  # in the order of `terms`
    cv_error: float  # for each site that can be occupied
    one_body: dict[str, Estimate]  # of a lone adsorbate, on the structures' scale
    predicted: list[Estimate]
    structures: list[FittedStructure]
    left_out: dict[str, str]  # each structure that is not used, with the reason
    notes: tuple[str, ...]
    model: Model = field(repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """The document that `--json` prints."""
        return dict(to_plain(self))


@dataclass(frozen=True)
class FittedRow:
    """A row of measurements, with what the fitted model gives for it."""

    quantity: str
    conditions: dict[str, float]
    time: float | None
    program: str
    cover: str
    scale: str
    value: float
    error: float
    unit: str
    prediction: Estimate  # in the row's unit, with the noise of the simulation


@dataclass(frozen=True, kw_only=True)
class ParameterFit:
    """Parameters, fitted to measurements. `model` has their values.

    The errors hold only if the search has `converged` and the model `fits`.
    """

    parameters: dict[str, Estimate]
    covariance: Matrix  # in the order of `parameters`
    priors: dict[str, Estimate]
    scales: dict[str, Estimate]  # of signals in arbitrary units: the signal for a value of 1
    chi2: float  # of the data alone
    degrees_of_freedom: float
    converged: bool
    fits: bool
    undetermined: list[str]  # whose errors are still most of their priors'
    rows: list[FittedRow]
    evaluations: int
    kmc_steps: int
    notes: tuple[str, ...]
    model: Model = field(repr=False, compare=False)

    derived_keys: ClassVar[tuple[str, ...]] = ("correlation",)

    @property
    def correlation(self) -> Matrix:
        """In the order of `parameters`."""
        errors = np.sqrt(np.diag(self.covariance))
        return list((self.covariance / np.outer(errors, errors)).tolist())

    def to_dict(self) -> dict[str, Any]:
        """The document that `--json` prints."""
        return dict(to_plain(self))
