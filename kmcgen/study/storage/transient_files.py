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


def _will_do(run: xr.Dataset, study: Study) -> bool:
    settings, asked = study[1], sensitivities_asked(study)
    if is_mean_field(run) or not run["max_steps"]:
        return False
    has_steps, notes = run["max_steps"] >= settings.max_steps, run["notes"].item()
    if asked and ("sensitivities" not in run or run["sensitivities"] != asked or run["tol"] > settings.tol):
        return False
    return bool(has_steps or (run["complete"] and "--max-steps" not in notes))


def _merged(old: xr.Dataset | None, result: TransientResult, budget: int, *, meanfield: bool) -> xr.Dataset:
    """The better of both. A result that was cut short has a budget of 0."""
    new = dataset_of_transient(result, budget)
    if old is None or not old.sizes["time"]:
        return new
    if not result.times:
        return old
    if meanfield:
        return new if is_mean_field(old) else with_mean_field(old, new)
    is_worse = not budget and old["kmc_steps"] >= result.kmc_steps
    return old if is_worse and not is_mean_field(old) else with_mean_field(new, old)


def stored_or_computed_transients(
    path: PathLike,
    axes: Axes,
    studies: Sequence[Study],
    compute: Callable[[Journal], list[TransientResult]],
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
            results = compute(output.journal)
        except Interrupted as stop:
            save(stop.so_far(), is_final=False)
            raise
        save(results, is_final=True)
        return results
