"""Tables for a terminal."""

from collections.abc import Iterable, Sequence

from kmcgen.analysis.results import Sensitivity
from kmcgen.runtime.statistics import Estimate


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Never cut to the terminal's width, so that no name or number is lost."""
    lines = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        print("  ".join(map(str.ljust, line, widths)).rstrip())


def print_section(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """After a blank line, and only if it has rows."""
    if rows := list(rows):
        print()
        print_table(header, rows)


def flagged(value: Estimate) -> str:
    return (
        f"{value} ({value.verdict})" if isinstance(value, Sensitivity) and not value.converged else str(value)
    )
