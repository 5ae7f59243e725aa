"""What the draws of an uncertainty study say together."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from kmcgen.analysis.results import Verdict, beyond_noise
from kmcgen.common.arrays import Floats
from kmcgen.runtime.averages import to_plain
from kmcgen.study.storage.dataset import settings_of

SAMPLE = "sample"
_PERCENTILES = (2.5, 16, 50, 84, 97.5)


@dataclass(frozen=True, kw_only=True)
class UncertaintyResult:
    """What random draws of the energies have shown: the spread of the TOFs, and which steps control them.

    Draws are `used` if converged, poisoned or merely noisy. Shares of control are of all draws.
    """

    observable: str
    samples: int
    used: int
    verdicts: dict[str, int]
    tof: dict[str, dict[str, float]]  # percentiles
    control: dict[str, float]  # the share of draws in which a pair's DRC is the largest in size
    undecided: float  # the rest
    worth: dict[str, float]  # the share of the variance of ln TOF that knowing a parameter would remove
    notes: tuple[str, ...]
    per: str = "cell"
    dataset: xr.Dataset = field(repr=False, compare=False)  # every draw, as a point of a sweep

    def to_dict(self) -> dict[str, Any]:
        """The document that `--json` prints."""
        return dict(to_plain(self))


def is_uncertainty(dataset: xr.Dataset) -> bool:
    return "uncertain" in settings_of(dataset)


def usable(dataset: xr.Dataset) -> np.ndarray:
    sound = (Verdict.CONVERGED, Verdict.POISONED, Verdict.BUDGET_SPENT)
    return np.isin(dataset["verdict"].values, list(map(str, sound)))


def _worth(slopes: Floats, errors: Floats, covariance: Floats) -> Floats:
    """To first order in each draw, less what the slopes' own noise adds; slopes are (draw, parameter)."""
    is_known = np.isfinite(slopes + errors).all(axis=1)
    slopes, noise, variances = slopes[is_known], errors[is_known] ** 2, np.diag(covariance)
    removed = np.sum((slopes @ covariance) ** 2 - noise @ covariance**2, axis=0) / variances
    total = np.sum(slopes @ covariance * slopes) - np.sum(noise @ variances)
    return np.clip(removed / total, 0, 1) if total > 0 else np.full(len(variances), np.nan)


def summarised(dataset: xr.Dataset) -> UncertaintyResult:
    settings, n = settings_of(dataset), dataset.sizes[SAMPLE]
    used, names = dataset.isel({SAMPLE: usable(dataset)}), settings["uncertain"]
    drc = used["drc"].values
    sizes = np.where(beyond_noise(drc, used["drc_error"].values) > 0, np.abs(drc), 0)
    leaders = np.bincount(sizes.argmax(axis=1)[sizes.any(axis=1)], minlength=dataset.sizes["pair"])
    slopes = (used[name].sel(parameter=names).values for name in ("slope", "slope_error"))
    worth = _worth(*slopes, np.array(settings["covariance"]))  # type: ignore[call-arg]
    notes, verdicts = [], dict(Counter(dataset["verdict"].values.tolist()).most_common())
    if left_out := n - used.sizes[SAMPLE]:
        first = next(filter(None, dataset["notes"].values[~usable(dataset)]), "it has not been run")
        notes.append(
            f"{left_out} of {n} draws have no trustworthy result, and are in no percentile. They "
            "are often the "
            f"slowest, so the low end may be too high. The first: {first}"
        )
    if poisoned := verdicts.get(str(Verdict.POISONED)):
        notes.append(
            f"{poisoned} of {n} draws are poisoned: they count with their nil TOFs, and have no DRCs"
        )
    if noisy := verdicts.get(str(Verdict.BUDGET_SPENT)):
        notes.append(f"{noisy} of {n} draws spent their steps, and are used with their larger errors")
    return UncertaintyResult(
        observable=settings["tof"],
        samples=n,
        used=used.sizes[SAMPLE],
        verdicts=verdicts,
        tof={
            name: {
                f"{p:g}": float(np.percentile(values, p, method="inverted_cdf"))
                for p in _PERCENTILES
                if len(values)
            }
            for name, values in zip(used["observable"].values.tolist(), used["tof"].values.T, strict=True)
        },
        control={
            dataset["pair"].values[k]: float(leaders[k] / n) for k in np.argsort(-leaders, kind="stable")
        },
        undecided=float(1 - leaders.sum() / n),
        worth={names[k]: float(worth[k]) for k in np.argsort(-worth, kind="stable")},
        notes=tuple(notes),
        per=settings["per"],
        dataset=dataset,
    )
