"""The file of a transient or of a series: what a later call takes from it, and what it adds."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import zip_longest

import xarray as xr

from kmcgen.analysis.transient_result import TransientResult
from kmcgen.common.safe_writing import PathLike
from kmcgen.common.stopping import Interrupted
from kmcgen.common.version import code_identity
from kmcgen.errors import warn
from kmcgen.study.storage.dataset import Axes
from kmcgen.study.storage.journal import Journal
from kmcgen.study.storage.output import open_file
from kmcgen.study.storage.transient_series import (
    MEANFIELD_PREFIX,
    as_one_dataset,
    is_mean_field,
    runs_of,
    series_attributes,
    with_mean_field,
)
from kmcgen.study.storage.transients import (
    Study,
    dataset_of_transient,
    recalled_transient,
    sensitivities_asked,
)

_SENSITIVITIES = ("tof_slope", "drc", "peak_shift")
_OF_SENSITIVITIES = ("parameter", "pair", "energy")  # their own dimensions


def _will_do(run: xr.Dataset, study: Study) -> bool:
    settings, asked = study[1], sensitivities_asked(study)
    if is_mean_field(run) or not run["max_steps"]:
        return False
    has_steps, notes = run["max_steps"] >= settings.max_steps, run["notes"].item()
    if asked and ("sensitivities" not in run or run["sensitivities"] != asked or run["tol"] > settings.tol):
        return False
    return bool(has_steps or (run["complete"] and "--max-steps" not in notes))


def _sensitivities_in(run: xr.Dataset) -> list[str]:
    return [name for own in _SENSITIVITIES for name in (own, f"{own}_error") if name in run]


def _with_earlier_sensitivities(new: xr.Dataset, old: xr.Dataset) -> xr.Dataset:
    """Those that the new run was not asked for, or has not come to."""
    names = [
        n for n in _sensitivities_in(old) if "peak" not in n or old.sizes["peak"] == new.sizes.get("peak")
    ]
    if not names or old.sizes["time"] != new.sizes["time"]:
        return new
    both = new[_sensitivities_in(new)].combine_first(old[names])
    kept = new.drop_dims(_OF_SENSITIVITIES, errors="ignore").assign(both)
    return kept.assign_attrs(new.attrs)


def _merged(old: xr.Dataset | None, result: TransientResult, budget: int, *, meanfield: bool) -> xr.Dataset:
    """The better of both. A result that was cut short has a budget of 0."""
    new = dataset_of_transient(result, budget)
    if old is None or not old.sizes["time"]:
        return new
    if not result.times:
        return old
    if meanfield and is_mean_field(old):
        return _with_earlier_sensitivities(new, old)
    if meanfield or is_mean_field(old):
        run, beside = (old, new) if meanfield else (new, old)
        if _sensitivities_in(beside):
            warn("beside kMC, the file keeps the curves of the rate equations, but not their sensitivities")
        return with_mean_field(run, beside)
    if len(result.times) < old.sizes["time"] or (not budget and old["kmc_steps"] >= result.kmc_steps):
        if budget:
            warn("the file has a run that came further than this one, and keeps that")
        return old
    return with_mean_field(_with_earlier_sensitivities(new, old), old)


def _lacks_some_mean_field(run: xr.Dataset) -> bool:
    """It is kept only for the times that kMC has reached."""
    return MEANFIELD_PREFIX + "coverage" in run and bool(run[MEANFIELD_PREFIX + "coverage"].isnull().any())


def stored_or_computed_transients(
    path: PathLike,
    axes: Axes,
    studies: Sequence[Study],
    compute: Callable[[Journal, bool], list[TransientResult]],
    *,
    meanfield: bool,
) -> list[TransientResult]:
    attrs, (conditions, settings, _) = series_attributes(axes, studies), studies[0]
    with open_file(path, xr.Dataset(attrs=attrs), conditions, settings) as output:
        stored = [run for _, run in runs_of(output.dataset)] if "complete" in output.dataset else []

        def save(results: list[TransientResult], is_final: bool) -> None:
            runs = [
                _merged(old, new, settings.max_steps * (is_final or new.complete), meanfield=meanfield)
                for old, new in zip_longest(stored, results)
            ]
            if any(run.sizes["time"] for run in runs):
                output.dataset = as_one_dataset(runs, axes, attrs)
                output.save()

        if stored and not meanfield and all(map(_will_do, stored, studies)):
            for maker in {run["made_by"].item() for run in stored} - {code_identity()}:
                warn(
                    f"the stored result is from kmcgen {maker}, and this is {code_identity()}; it "
                    "stays as it is"
                )
            output.save_table()
            return [
                replace(recalled_transient(run), study=own) for run, own in zip(stored, studies, strict=True)
            ]
        if not meanfield:
            output.journal.warn_of_other_code()
        try:
            results = compute(output.journal, meanfield)
        except Interrupted as stop:
            save(stop.so_far(), is_final=False)
            raise
        save(results, is_final=True)
        stored = [run for _, run in runs_of(output.dataset)] if "complete" in output.dataset else []
        if not meanfield and any(map(_lacks_some_mean_field, stored)):
            beside = map(dataset_of_transient, compute(output.journal, True))
            output.dataset = as_one_dataset(list(map(with_mean_field, stored, beside)), axes, attrs)
            output.save()
        return results
