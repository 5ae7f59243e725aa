"""The file that a study writes to: checked before the work starts, and added to as it goes."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from kmcgen.analysis.settings import Settings
from kmcgen.errors import KmcgenError
from kmcgen.files import PathLike, require_writable
from kmcgen.runtime.averages import Averages
from kmcgen.runtime.conditions import Conditions
from kmcgen.study.dataset import FAILED, PENDING, Axes, empty_dataset, record_point
from kmcgen.study.journal import Journal, journal_beside
from kmcgen.study.storage import existing_or, write_results
from kmcgen.study.tables import TABLE_SUFFIXES, export_results


@dataclass
class Output:
    dataset: xr.Dataset
    settings: Settings  # no looser than what the file already holds
    journal: Journal
    path: Path | None

    @property
    def resumable(self) -> bool:
        return self.path is not None and self.path.suffix.lower() not in TABLE_SUFFIXES

    def needs(self, point: tuple[int, ...]) -> bool:
        stored = {
            name: self.dataset[name].values[point] for name in ("verdict", "converged", "tol", "max_steps")
        }
        if stored["verdict"] in (PENDING, FAILED) or stored["tol"] > self.settings.tol:
            return True
        return not stored["converged"] and bool(stored["max_steps"] < self.settings.max_steps)

    def record(self, point: tuple[int, ...], result: Averages | str) -> None:
        if isinstance(result, str) and self.dataset["verdict"].values[point] not in (PENDING, FAILED):
            self.dataset["notes"].values[point] = f"a longer run failed: {result}"
            return
        record_point(self.dataset, point, result)
        self.dataset["tol"].values[point] = self.settings.tol
        self.dataset["max_steps"].values[point] = self.settings.max_steps

    def save(self) -> None:
        if self.path is not None:
            (write_results if self.resumable else export_results)(self.dataset, self.path)


@contextmanager
def open_output(
    path: PathLike | None, conditions: Conditions, axes: Axes, settings: Settings, job: Mapping[str, Any]
) -> Iterator[Output]:
    """`job` has the kind of study, and whatever else fixes its numbers."""
    identity = {k: v for k, v in asdict(settings).items() if k not in ("tol", "max_steps", "stream")}
    dataset = empty_dataset(conditions, axes, {**job, **identity})
    if path is None:
        yield Output(dataset, settings, Journal(None), None)
        return
    target = Path(path)
    require_writable(target)
    if target.suffix.lower() in TABLE_SUFFIXES:
        if os.path.lexists(target):
            raise KmcgenError(f"{target} exists, and only a .nc file can be added to; choose another name")
        yield Output(dataset, settings, Journal(None), target)
        return
    existing_or(dataset, target)  # before a journal is made beside a foreign file
    with journal_beside(target) as journal:
        dataset = existing_or(dataset, target)
        tol = float(np.fmin.reduce(dataset["tol"].values.ravel(), initial=settings.tol))
        max_steps = int(dataset["max_steps"].values.max(initial=settings.max_steps))
        yield Output(dataset, replace(settings, tol=tol, max_steps=max_steps), journal, target)
