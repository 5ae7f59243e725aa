"""What a fit has found, in plain words: what the data cannot determine, and what the model cannot fit."""

from collections.abc import Iterator, Sequence

import numpy as np

from kmcgen.common.arrays import Floats
from kmcgen.errors import listed
from kmcgen.fitting.misfit import scale_factors
from kmcgen.fitting.search import Progress

_UNLIKELY = 1e-3  # the chance of so large a chi-squared, or of so small a one
_OPEN = 0.6  # of the prior's error; two parameters of which only the sum is known each keep 0.71
_IN_A_COMBINATION = 0.25
_NOISY = 0.8  # of a row's variance
_STRAINED = 3  # errors of the prior


def chance_of_chi2(chi2: float, degrees_of_freedom: float) -> float:
    """Of one as large, if the model were right."""
    from scipy.special import chdtrc

    return float(chdtrc(max(degrees_of_freedom, 1), chi2))


def fits(chi2: float, degrees_of_freedom: float) -> bool:
    return chance_of_chi2(chi2, degrees_of_freedom) > _UNLIKELY


def _open_combinations(progress: Progress) -> list[Floats]:
    """Each in units of the priors' errors."""
    errors = np.sqrt(np.diag(progress.misfit.prior.covariance))
    variances, axes = np.linalg.eigh(progress.misfit.covariance / np.outer(errors, errors))
    return list(axes.T[variances > _OPEN**2])


def undetermined(progress: Progress, names: Sequence[str]) -> list[str]:
    """Those that have a share in a combination which the data leave open."""
    shares = np.sum(np.reshape(_open_combinations(progress), (-1, len(names))) ** 2, axis=0)
    return [name for name, share in zip(names, shares, strict=True) if share > _IN_A_COMBINATION**2]


def remarks(progress: Progress, names: Sequence[str], rows: Sequence[str]) -> Iterator[str]:
    """`rows` says where each measurement stands."""
    misfit, prior = progress.misfit, progress.misfit.prior
    if not progress.is_converged:
        yield (
            "the search has not converged, so neither the values nor their errors hold; the best value "
            "of a parameter may lie on a limit, such as a rate of 0"
        )
        return
    residuals, freedom = misfit.residuals_after(progress.step), misfit.degrees_of_freedom
    if not fits(chi2 := float(residuals @ residuals), freedom):
        worst = [
            f"{rows[n]} ({abs(residuals[n]):.1f} errors off)" for n in np.argsort(-np.abs(residuals))[:3]
        ]
        yield (
            f"the model cannot fit these data: chi2 is {chi2:.4g} for {freedom:.3g} degrees of "
            "freedom, so the "
            f"errors of the parameters do not hold. The worst rows are {', '.join(worst)}. Check the data's "
            "errors, signs and units, free other parameters, or start elsewhere with --guess"
        )
    elif chance_of_chi2(chi2, freedom) > 1 - _UNLIKELY and freedom >= 1:
        yield "the data scatter far less than their errors say, so those of the parameters may be too large"
    shares = dict(zip(names, np.sqrt(np.diag(misfit.covariance) / np.diag(prior.covariance)), strict=True))
    if blind := [name for name in names if shares[name] > 0.95]:
        yield f"the data say next to nothing of {listed(blind)}; the error is the prior's"
    if others := [name for name in undetermined(progress, names) if name not in blind]:
        what = "only a combination of" if len(others) > 1 else "only weakly"
        yield (
            f"the data determine {what} {listed(others)}, so the result leans on the prior; measure at "
            "other conditions"
        )
    if misfit.is_limited_by_noise:
        yield (
            "some combination of the parameters has slopes that are lost in the noise, and is left to "
            "the prior"
        )
    if noisy := [rows[n] for n in np.flatnonzero(misfit.comparison.noise_share > _NOISY).tolist()]:
        yield (
            f"the simulation is far less precise than the data at {listed(noisy, 3)}, and so they count "
            "for less"
        )
    factors = scale_factors(misfit.comparison.data, misfit.found, is_rough=False)
    is_scaled, sizes = misfit.comparison.data.scales, np.abs(misfit.found.values)
    if np.any(factors < 0):
        yield "a free scale is negative; check the sign of that signal"
    if np.any(sizes @ is_scaled == 0):
        yield "the model gives nothing for some signal in arbitrary units, so its scale means nothing"
    pulls = np.abs(misfit.point + progress.step - prior.centre) / np.sqrt(np.diag(prior.covariance))
    for name, pull in zip(names, pulls, strict=True):
        if pull > _STRAINED:
            yield (
                f"{name} has moved by {pull:.1f} errors of its prior; it may be making up for a fault "
                "of the model"
            )
