"""The rows of measurements that one simulation can predict, with all their input checked."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from kmcgen.errors import KmcgenError, ModelError
from kmcgen.fitting.quantities import COVERAGE, SELECTIVITY, Quantity, quantity_of
from kmcgen.formats.measurements import Measurement
from kmcgen.formats.programme_table import names_a_table
from kmcgen.model.programmes import Programme
from kmcgen.runtime.conditions import Conditions
from kmcgen.study import experiments
from kmcgen.study.options import Start
from kmcgen.study.starting import conditions_from


@dataclass(frozen=True)
class Setup:
    """A steady state, or a transient if its rows have times."""

    conditions: Conditions
    programmes: dict[str, Programme]
    numbers: list[int]  # of its rows among all
    rows: list[Measurement]
    quantities: list[Quantity]

    @property
    def duration(self) -> float:
        return max(row.time or 0 for row in self.rows)


@contextmanager
def blaming(row: Measurement) -> Iterator[None]:
    try:
        yield
    except KmcgenError as error:
        here = row.source.locate
        raise ModelError(str(error) if str(error).startswith(here("")) else here(str(error))) from None


def measured_quantity(base: Conditions, row: Measurement) -> Quantity:
    with blaming(row):
        found = quantity_of(base.model, row.quantity)
        if found.kind == SELECTIVITY and row.time is not None:
            raise KmcgenError("a transient has no selectivities; give its TOFs")
        if found.kind == SELECTIVITY and found.name not in (base.products or base.model.tof_names):
            raise KmcgenError(f"{found.name} is not among --products")
        if found.kind == COVERAGE and not row.scale and row.value - 5 * row.error > 1:
            raise KmcgenError("a coverage is a share of the sites, from 0 to 1; do not give it in percent")
    return found


def _setup(base: Conditions, rows: dict[int, Measurement], free: Collection[str]) -> Setup:
    quantities, first = [measured_quantity(base, row) for row in rows.values()], next(iter(rows.values()))
    with blaming(first):
        start, folder = Start(cover=first.assignments("cover")), Path(first.source.path).parent
        own = conditions_from(base.model, base.size, first.conditions, start)
        own, given = replace(own, per=base.per, products=base.products), first.assignments("program")
        programmes = experiments.programmes_of(
            {name: folder / text if names_a_table(text) else text for name, text in given.items()}
        )
        programmes = {} if first.time is None else experiments.for_the_model(own, programmes)
        for name in sorted(set(free) & {*first.conditions, *programmes}):
            raise KmcgenError(f"this row sets {name}, so it cannot be free as well; leave it out of one")
        for name in sorted(set(first.conditions) & set(programmes) - experiments.read_by(programmes)):
            raise KmcgenError(f"the program sets {name}, so leave this row's {name} empty")
        setup = Setup(own, programmes, list(rows), list(rows.values()), quantities)
        if first.time is not None:
            if not setup.duration:
                raise KmcgenError(
                    "all rows of this transient are at the time 0; for a steady state, leave it empty"
                )
            experiments.Experiment.of(own, programmes, setup.duration, 1, 0.5)
    return setup


def setups_of(base: Conditions, measurements: Sequence[Measurement], free: Collection[str]) -> list[Setup]:
    groups: dict[object, dict[int, Measurement]] = {}
    for number, row in enumerate(measurements):
        key = (tuple(sorted(row.conditions.items())), row.program, row.cover, row.time is None)
        groups.setdefault(key, {})[number] = row
    return [_setup(base, rows, free) for rows in groups.values()]
