"""The file that a study writes to: checked before the work starts, and added to as it goes."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from kmcgen.analysis.reporting import reported
from kmcgen.analysis.results import Verdict, is_poisoned
from kmcgen.analysis.settings import Settings
from kmcgen.common.safe_writing import PathLike, destination, require_writable, write_keeping_foreign
from kmcgen.common.stopping import Interrupted
from kmcgen.common.version import __version__, code_identity, require_unchanged_code
from kmcgen.errors import KmcgenError, warn
from kmcgen.formats.model_files import stored_xml
from kmcgen.model.surfaces import packed
from kmcgen.runtime.averages import Averages
from kmcgen.runtime.conditions import Conditions
from kmcgen.study.storage.dataset import (
    FAILED,
    PENDING,
    SURFACE,
    Axes,
    Point,
    empty_dataset,
    finished,
    make_room_for,
    record_point,
    settings_of,
)
from kmcgen.study.storage.journal import Journal, journal_beside, result_file_of_table, work_folder
from kmcgen.study.storage.result_file import differences, existing_or, open_results, write_results
from kmcgen.study.storage.spatial import record_spatial
from kmcgen.study.storage.states import record_states
from kmcgen.study.storage.tables import TABLE_SUFFIXES, table_text
from kmcgen.study.storage.verdicts import judge_anew, meets_looser, rest_on_few_events

_SITES_TO_DRAW = 50_000  # more would be smaller than a pixel
Result = TypeVar("Result", bound=Averages)


def _is_final(result: Averages) -> bool:
    return bool(getattr(result, "converged", False) or is_poisoned(result))


@dataclass
class Output:
    """A table is a copy of the result file, which is then kept in its work folder."""

    dataset: xr.Dataset
    conditions: Conditions
    settings: Settings
    journal: Journal
    result_file: Path | None = None
    table: Path | None = None

    def _stored(self, name: str, point: Point) -> Any:
        return self.dataset[name].values[point]

    def is_settled(self, point: Point) -> bool:
        """Whether it has a result that was not cut short. Such a one has no budget to its name."""
        return (
            self._stored("verdict", point) not in (PENDING, FAILED) and self._stored("max_steps", point) > 0
        )

    def _budget(self, point: Point) -> int:
        """What the present settings give to a point like the stored one."""
        is_slowed = "ladder_bound" in self.dataset and np.isfinite(self._stored("ladder_bound", point))
        return (is_slowed and self.settings.slowed_steps) or self.settings.max_steps

    def _needs(self, point: Point) -> bool:
        if self._stored("verdict", point) == Verdict.POISONED and self.is_settled(point):
            return False
        if self._stored("tol", point) > self.settings.tol:
            return True
        return not self._stored("converged", point) and self._stored("max_steps", point) < self._budget(point)

    def points_to_run(self) -> list[Point]:
        """Those without a result, and those of which more is asked. It says what other code has made."""
        done = finished(self.dataset)
        for point in np.ndindex(done.shape):
            is_looser = done[point] and self._stored("tol", point) < self.settings.tol
            if (
                is_looser
                and self.is_settled(point)
                and meets_looser(self.dataset, point, self.conditions.model, self.settings)
            ):
                judge_anew(self.dataset, point, self.conditions.model, self.settings)
        points = [point for point in np.ndindex(done.shape) if not done[point] or self._needs(point)]
        foreign = done & (self.dataset["made_by"].values != code_identity())
        if foreign.any():
            makers = ", ".join(sorted(set(self.dataset["made_by"].values[foreign])))
            again = sum(bool(foreign[point]) for point in points)
            warn(
                f"{foreign.sum()} stored point(s) are from kmcgen {makers}, and this is {code_identity()}. "
                + (
                    f"{again} fall short of what is asked now, and are run anew. The rest"
                    if again
                    else "They"
                )
                + " stay as they are; the variable made_by says what made each"
            )
            if doubtful := np.count_nonzero(foreign & rest_on_few_events(self.dataset)):
                warn(
                    f"{doubtful} of them have a TOF that rests on next to no events. Its error may leave out "
                    "a flux that the run missed, whatever the verdict; a new file would allow for that"
                )
        if points:
            self.journal.warn_of_other_code()
        return points

    def _keep(self, point: Point) -> None:
        """A result that stays must not pass for one that meets a tighter tolerance."""
        if self.settings.tol < self._stored("tol", point):
            judge_anew(self.dataset, point, self.conditions.model, self.settings)
            # So that any budget that could do better is tried.
            self.dataset["max_steps"].values[point] = self._stored("kmc_steps", point)

    def record(self, point: Point, result: Averages | str) -> bool:
        """Put a result in, unless the stored one is better; say whether it went in."""
        if self.is_settled(point):
            if isinstance(result, str):
                notes = [*self._stored("notes", point).splitlines(), f"a longer run failed: {result}"]
                self.dataset["notes"].values[point] = "\n".join(dict.fromkeys(notes))
                self._keep(point)
                return False
            # A run with slowing may need far fewer steps than one that never got there.
            falls_short = self.settings.tol < self._stored("tol", point) or not self._stored(
                "converged", point
            )
            is_better = falls_short and _is_final(result)
            if result.kmc_steps < self._stored("kmc_steps", point) and not is_better:
                warn("a stored result rests on a longer run than this one, and stays")
                self._keep(point)
                if self.settings.slowed_steps:  # it was left early, and would be again
                    self.dataset["max_steps"].values[point] = max(
                        self._stored("max_steps", point), self._budget(point)
                    )
                return False
        elif (
            not isinstance(result, str)
            and not _is_final(result)
            and max(result.kmc_steps, self.settings.max_steps) < self._stored("kmc_steps", point)
        ):
            warn("a stored result was cut short, but rests on a longer run than this one, and stays")
            return False
        self._put(point, result)
        return True

    def _put(self, point: Point, result: Averages | str) -> None:
        result = result if isinstance(result, str) else reported(self.conditions, result)
        make_room_for(self.dataset, result)
        record_point(self.dataset, point, result)
        record_states(self.dataset, point, result)
        self._record_surface(point, result)
        record_spatial(self.dataset, point, None if isinstance(result, str) else result.spatial)
        self.dataset["tol"].values[point] = self.settings.tol
        self.dataset["max_steps"].values[point] = self._budget(point)
        self.dataset.attrs["kmcgen_version"] = __version__

    def record_so_far(self, point: Point, known: Averages | None) -> None:
        """For a point whose work was cut short. What is put in for it, any later call takes up again."""
        if is_settled := self.is_settled(point):
            self._keep(point)
        lacks_drcs = "drs" in self.dataset and not getattr(known, "drs", None)
        if is_settled and (lacks_drcs or self._stored("converged", point)):
            return
        if known is not None and known.kmc_steps > self._stored("kmc_steps", point):
            self._put(point, known)
            self.dataset["max_steps"].values[point] = 0

    def _record_surface(self, point: Point, result: Averages | str) -> None:
        if (
            not isinstance(result, str)
            and result.surface is not None
            and result.surface.size <= _SITES_TO_DRAW
        ):
            self.dataset[SURFACE].values[point] = packed((), result.surface).packed

    def save(self) -> None:
        if self.result_file is not None:
            write_results(self.dataset, self.result_file)
        self.save_table()

    def save_table(self) -> None:
        if self.table is not None:
            # A receipt of its own, so that no other command takes this table for one that can be remade.
            receipt = work_folder(destination(self.table)) / "table.sha256"
            write_keeping_foreign(self.table, table_text(self.dataset, self.table), receipt)


def _earlier_results(new: xr.Dataset, result_file: Path, target: Path) -> xr.Dataset:
    if result_file != target:
        if target.exists() and not result_file.exists():
            raise KmcgenError(
                f"{target} exists, and cannot be added to without {result_file.parent}; choose another name"
            )
        if not target.exists() and result_file.exists() and any(differences(open_results(result_file), new)):
            return new  # the user has removed the table of another study
    return existing_or(new, result_file, target)


@contextmanager
def open_output(
    path: PathLike | None, conditions: Conditions, axes: Axes, settings: Settings, job: Mapping[str, Any]
) -> Iterator[Output]:
    """`job` has the kind of study, and whatever else fixes its numbers."""
    identity = {
        k: v
        for k, v in asdict(settings).items()
        if k not in ("tol", "max_steps", "slowed_steps", "stream", "one_arrangement", "one_state")
    }
    with open_file(
        path, empty_dataset(conditions, axes, {**job, **identity}), conditions, settings
    ) as output:
        yield output


@contextmanager
def open_file(
    path: PathLike | None, dataset: xr.Dataset, conditions: Conditions, settings: Settings
) -> Iterator[Output]:
    """With the results that are there, or else with this empty dataset."""
    if path is None:
        yield Output(dataset, conditions, settings, Journal(None))
        return
    require_unchanged_code()
    stored_xml(conditions.model)
    target = destination(path)
    require_writable(target)
    table = Path(path) if Path(path).suffix.lower() in TABLE_SUFFIXES else None
    if not table and Path(path).suffix.lower() != ".nc":
        warn(f"{path} is written as NetCDF, whatever its name; the formats are .nc, .csv and .json")
    result_file = result_file_of_table(target) if table else target
    _earlier_results(dataset, result_file, target)  # before a journal is made beside a foreign file
    with journal_beside(target) as journal:
        yield Output(
            _earlier_results(dataset, result_file, target),
            conditions,
            settings,
            journal,
            result_file,
            table,
        )


def stored_or_computed(
    output: Output, compute: Callable[[Journal], Result], recall: Callable[[xr.Dataset], Result]
) -> Result:
    """The one point of a study without axes."""
    if not output.points_to_run():
        output.save_table()
        return reported(output.conditions, recall(output.dataset))
    try:
        went_in = output.record((), result := compute(output.journal))
    except Interrupted as stop:
        output.record_so_far((), stop.so_far())
        output.save()
        raise
    output.save()
    return (
        result
        if went_in or not output.is_settled(())
        else reported(output.conditions, recall(output.dataset))
    )


def stored_tof(path: PathLike) -> str | None:
    """The TOF that an earlier call has analysed into this file."""
    try:
        return settings_of(open_results(path))["tof"]
    except KmcgenError:  # there is no such file yet; or `open_output` will say what is wrong with it
        return None
