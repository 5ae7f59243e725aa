"""From a plan to Fortran and its meson.build, through the templates."""

import re
import sys
import textwrap
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import groupby

import jinja2

from kmcgen.common import resources
from kmcgen.compiler.constants import BOX_CHANNELS, BURST, LANES
from kmcgen.compiler.kernel_plan import KernelPlan
from kmcgen.compiler.tables import Table, integer_kind
from kmcgen.model.laws import WALL, barrier_rise_text

# A kernel's own modules come between these, which are in the order in which they use each other.
_FIRST_MODULES = ("model", "random")
_LAST_MODULES = (
    "sites",
    "recorder",
    "kernel",
    "books",
    "boxes",
    "blocks",
    "summation_tree",
    "tac",
    "irf",
    "api",
)
_BUILD_FILES = ("modules.f90", "extension.f90", "meson.build", "meson_options.txt", "kind_map")
# The standard allows a statement 255 continuation lines; longer tables go in data statements.
_LONGEST_CONSTRUCTOR = 2000
_LONGEST_OF_WIDE = 700  # of 64-bit numbers


def _comment(text: object, width: int = 100) -> str:
    """Users' text inside a Fortran comment: one line of plain characters."""
    plain = re.sub(r"[^ -~]|[\\&]", "?", str(text))
    return plain if len(plain) <= width else plain[: width - 3] + "..."


def _continued(items: Iterable[object]) -> str:
    return " &\n".join(textwrap.wrap(", ".join(map(str, items)), 100))


def _longest(table: Table) -> int:
    return _LONGEST_OF_WIDE if table.kind == "int64" else _LONGEST_CONSTRUCTOR


def _data_statements(table: Table) -> Iterator[tuple[int, int, str]]:
    literals = table.literals
    for first in range(0, len(literals), _longest(table)):
        part = literals[first : first + _longest(table)]
        runs = ((value, len(list(run))) for value, run in groupby(part))
        yield first, first + len(part) - 1, _continued(f"{n}*{v}" if n > 1 else v for v, n in runs)


@lru_cache(maxsize=2)
def _environment(kernel: str) -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(
            [resources.TEMPLATES / f"{kernel}_kernel", resources.TEMPLATES / "common"]
        ),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(comment=_comment, continued=_continued, data_statements=_data_statements)
    environment.globals.update(
        has_huge_pages=sys.platform == "linux",
        barrier_rise=barrier_rise_text,
        half_wall=WALL / 2,
        lanes=LANES,
        burst=BURST,
        box_channels=BOX_CHANNELS,
        integer_kind=integer_kind,
        longest_constructor=_longest,
    )
    return environment


def render_file(name: str, plan: KernelPlan, **extra: object) -> str:
    return _environment(plan.kind).get_template(f"{name}.j2").render(plan=plan, model=plan.model, **extra)


def render(plan: KernelPlan, *, debug: bool = False) -> dict[str, str]:
    """File names and their text. No rate, size or seed is in them."""
    modules = (*_FIRST_MODULES, *plan.templates, *_LAST_MODULES)
    files = {
        f"kmc_{module}.f90": render_file(f"{plan.templates.get(module, module)}.f90", plan, debug=debug)
        for module in modules
    }
    return files | {name: render_file(name, plan, modules=modules) for name in _BUILD_FILES}
