"""The options that studies share, as four records: `Start`, `Accuracy`, `Terms` and `Execution`.

A new option is a field of one of them, and a row of `cli/options.py`. All studies with that record have it.
"""

import inspect
import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import Field, dataclass, field, fields, is_dataclass, replace
from functools import wraps
from typing import TYPE_CHECKING, Any, TypeVar, cast

from kmcgen.common.arguments import positive_number
from kmcgen.common.stopping import Interrupted

if TYPE_CHECKING:
    from kmcgen.common.safe_writing import PathLike
    from kmcgen.runtime.simulation import Simulation

Result = TypeVar("Result")


@dataclass(frozen=True)
class Start:
    """What is changed in the model before it runs."""

    start: "PathLike | Simulation | None" = None
    cover: Mapping[str, float | str] | None = None
    scale: Mapping[str, float | str] | None = None
    electrons: Mapping[str, float | str] | None = None


@dataclass(frozen=True)
class Terms:
    """The user's own terms for the results. They change no trajectory."""

    group: Mapping[str, str | Sequence[str]] | None = None
    products: str | Sequence[str] | None = None
    per: str = "cell"


@dataclass(frozen=True)
class Execution:
    """Where the work is done, and for how long. It changes no number of work that is finished."""

    workers: int | None = None
    scheduler: Any = None
    progress: bool = False
    wall: float | None = None
    began: float = field(default_factory=time.monotonic, init=False)

    def __post_init__(self) -> None:
        self.deadline()

    def in_this_process(self) -> "Execution":
        own = replace(self, workers=1)
        object.__setattr__(own, "began", self.began)
        return own

    def deadline(self) -> float:
        return math.inf if self.wall is None else self.began + positive_number("wall", self.wall)


def _options(record: Any) -> list[Field[Any]]:
    return [own for own in fields(record) if own.init]


def with_options(study: Callable[..., Result]) -> Callable[..., Result]:
    """For its callers, each argument of a study that is a record becomes that record's fields.

    A study that reaches its `wall` returns what it knows.
    """
    signature = inspect.signature(study)
    records: dict[str, Any] = {
        own.name: own.annotation for own in signature.parameters.values() if is_dataclass(own.annotation)
    }
    spelled_out = [own for own in signature.parameters.values() if own.name not in records] + [
        inspect.Parameter(own.name, inspect.Parameter.KEYWORD_ONLY, default=own.default, annotation=own.type)
        for record in records.values()
        for own in _options(record)
    ]

    @wraps(study)
    def call(*arguments: Any, **options: Any) -> Result:
        given = {
            name: record(
                **{own.name: options.pop(own.name) for own in _options(record) if own.name in options}
            )
            for name, record in records.items()
        }
        try:
            return study(*arguments, **options, **given)
        except Interrupted as stop:
            if not stop.is_out_of_time:
                raise
            return cast(Result, stop.so_far())

    call.__signature__ = signature.replace(parameters=spelled_out)  # type: ignore[attr-defined]
    return call
