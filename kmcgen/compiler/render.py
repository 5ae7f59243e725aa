"""From a plan to Fortran and its meson.build, through the templates."""

import math
import re
import textwrap
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import groupby

import jinja2

from kmcgen import resources
from kmcgen.compiler.constants import BOX_CHANNELS, BURST, LANES
from kmcgen.compiler.list_kernel.events import Shape
from kmcgen.compiler.list_kernel.plan import Plan
from kmcgen.compiler.list_kernel.tables import Table, integer_kind, model_tables, shape_tables
from kmcgen.model.patterns import Spot
from kmcgen.model.steps import step_names

# In the order in which they use each other.
MODULES = (
    "model", "random", "lattice", "events", "rates", "recorder", "kernel",
    "boxes", "blocks", "summation_tree", "tac", "irf", "api",
)  # fmt: skip
_BUILD_FILES = ("modules.f90", "extension.f90", "meson.build", "meson_options.txt", "kind_map")
# The standard allows a statement 255 continuation lines; longer tables go in data statements.
_LONGEST_CONSTRUCTOR = 2000


def _comment(text: object, width: int = 100) -> str:
    """Users' text inside a Fortran comment: one line of plain characters."""
    plain = re.sub(r"[^ -~]|[\\&]", "?", str(text))
    return plain if len(plain) <= width else plain[: width - 3] + "..."


def _continued(items: Iterable[object]) -> str:
    return " &\n".join(textwrap.wrap(", ".join(map(str, items)), 100))


def _data_statements(table: Table) -> Iterator[tuple[int, int, str]]:
    for first in range(0, len(table.values), _LONGEST_CONSTRUCTOR):
        part = table.values[first : first + _LONGEST_CONSTRUCTOR]
        runs = ((value, len(list(run))) for value, run in groupby(part))
        yield first, first + len(part) - 1, _continued(f"{n}*{v}" if n > 1 else v for v, n in runs)


@lru_cache(maxsize=1)
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([resources.TEMPLATES / "list_kernel", resources.TEMPLATES / "common"]),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(comment=_comment, continued=_continued, data_statements=_data_statements)
    environment.globals.update(
        lanes=LANES,
        burst=BURST,
        box_channels=BOX_CHANNELS,
        modules=MODULES,
        longest_constructor=_LONGEST_CONSTRUCTOR,
    )
    return environment


def render_file(name: str, plan: Plan, **extra: object) -> str:
    model = plan.model
    steps = step_names(model)

    def spot_label(spot: Spot) -> str:
        return f"{model.site_labels[spot.site]}.{spot.offset[: model.dimension]}"

    def processes_of(shape: Shape) -> list[str]:
        """One name for each of its events."""
        return [model.active[plan.events.changes.index(event)].name for event in shape.events]

    def class_label(offer: tuple[int, ...]) -> str:
        channels = (plan.classes.channels[number] for number in offer)
        return ", ".join(steps[c.step] + "".join(f" {name}={n}" for name, n in c.counters) for c in channels)

    template = _environment().get_template(f"{name}.j2")
    return template.render(
        plan=plan,
        model=model,
        key_kind=integer_kind(len(plan.classes.class_of_key)),
        border_kind=integer_kind(math.prod(2 * reach + 1 for reach in plan.reach)),
        model_tables=model_tables,
        shape_tables=shape_tables,
        spot_label=spot_label,
        processes_of=processes_of,
        class_label=class_label,
        **extra,
    )


def render(plan: Plan, *, debug: bool = False) -> dict[str, str]:
    """File names and their text. No rate, size or seed is in them."""
    variants = {"rates": "rates_tree" if plan.tree_levels else "rates_flat"}
    files = {
        f"kmc_{module}.f90": render_file(f"{variants.get(module, module)}.f90", plan, debug=debug)
        for module in MODULES
    }
    return files | {name: render_file(name, plan) for name in _BUILD_FILES}
