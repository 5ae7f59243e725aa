"""Tables as spreadsheets and people save them: any column order, delimiter and decimal mark."""

import csv
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

from kmcgen.errors import ModelError, Source, excerpt, unknown, warn
from kmcgen.model.expression import literal
from kmcgen.tables import values
from kmcgen.tables.spread_lists import with_list_joined
from kmcgen.tables.text import plain_spaces, read_text

_DELIMITERS = "\t;,| "
_COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/A)")  # a spreadsheet's #DIV/0! is none
THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")


@dataclass(frozen=True)
class Row:
    cells: dict[str, str]
    source: Source
    unread: dict[str, str] = field(default_factory=dict)  # the other cells, by their headings

    def fault(self, cause: str) -> ModelError:
        return ModelError(self.source.locate(cause))


def _key(heading: str) -> str:
    """`T (K)`, `T / K` and `t_k` are one heading."""
    return re.sub(r"[\s_/,()\[\]\"]", "", heading).lower()


def _split(lines: list[str], first: int, delimiter: str, path: Path) -> list[tuple[Source, list[str]]]:
    """The cells of each row, from line number `first` on. A quoted cell may span lines."""
    reader = csv.reader(
        (line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    records, number = [], first
    try:
        for cells in reader:
            if delimiter == "\t" and any("\t" in cell and "\n" in cell for cell in cells):
                raise csv.Error  # the quote has swallowed a row
            records.append((Source(str(path), number), cells))
            number = first + reader.line_num
    except csv.Error:
        if delimiter != "\t":
            raise ModelError(Source(str(path), number).locate("a quotation mark is out of place")) from None
        # Programs such as CatMAP part cells by tabs alone, and a quotation mark is text to them.
        return [
            (Source(str(path), n), [re.sub(r'^"(.*)"$', r"\1", cell.strip()) for cell in line.split("\t")])
            for n, line in enumerate(lines, first)
        ]
    return records


def _records(lines: list[str], first: int, delimiter: str, path: Path) -> list[tuple[Source, list[str]]]:
    """The rows that hold anything."""
    rows = (
        (source, [cell.strip() for cell in cells]) for source, cells in _split(lines, first, delimiter, path)
    )
    return [(source, cells) for source, cells in rows if any(cells) and not _COMMENT.match(cells[0])]


def _find_header(
    lines: list[str], columns: Mapping[str, Sequence[str]], optional: Mapping[str, Sequence[str]], path: Path
) -> tuple[int, str, list[str | None]]:
    """Its line number, the delimiter, and the column that each of its cells heads."""
    names = {
        _key(heading): name for name, others in {**columns, **optional}.items() for heading in (name, *others)
    }
    best: tuple[int, str, list[str | None]] = (1, ",", [])
    # Some programs write the headings as a comment, but a comment may also just mention them.
    for number, line in sorted(enumerate(lines, 1), key=lambda item: item[1].lstrip().startswith("#")):
        text = re.sub(r" +(?=[(\[])", "", line.removeprefix("#")[:10_000])
        for delimiter in _DELIMITERS:
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
            # k_a and K_a may be two parameters, so a heading that fits exactly comes first.
            heads = [
                cell.strip() if cell.strip() in (*columns, *optional) else names.get(_key(cell))
                for cell in cells
            ]
            if len(set(heads) - {None}) > len(set(best[2]) - {None}):
                best = (number, delimiter, heads)
        if set(best[2]) >= set(columns):
            break
    here = Source(str(path), best[0]).locate
    if missing := [name for name in columns if name not in best[2]]:
        raise ModelError(
            here(f"no column is headed {missing[0]}; it needs {', '.join(columns)} (units: s, K, bar, eV)")
        )
    if twice := [name for name in (*columns, *optional) if best[2].count(name) > 1]:
        raise ModelError(here(f"two columns are headed {twice[0]}; rename one"))
    return best


def _has_fallen_apart(cells: list[str], heads: list[str | None], with_points: set[int]) -> bool:
    """An unquoted -0,62 becomes -0 and 62, and the 62 lands in a column that is not read."""
    for n, (whole, rest) in enumerate(pairwise(cells[: len(heads)])):
        may_be = heads[n] and not heads[n + 1] and re.fullmatch(r"\W?[0-9]+", whole) and rest.isdigit()
        if may_be and (whole == "-0" or n not in with_points):
            return True
    return False


def read_rows(
    path: Path,
    columns: Mapping[str, Sequence[str]],
    optional: Mapping[str, Sequence[str]] = {},
    remarks: Sequence[str] = (),
    list_column: str | None = None,
    titles: int = 0,
) -> list[Row]:
    """The cells of these columns, each given with its other headings. A title may stand above.

    The first `titles` lines are known to hold no headings.

    Where some are optional, a column that is neither read nor one of `remarks` may be a misspelt one.
    """
    lines = [re.sub(r'" +(?=[\t;,|]|$)', '"', line) for line in plain_spaces(read_text(path)).split("\n")]
    number, delimiter, heads = _find_header([""] * titles + lines[titles:], columns, optional, path)
    for above, line in enumerate(lines[: number - 1], 1):
        if not line.startswith("#") and sum(literal(cell) is not None for cell in line.split(delimiter)) > 1:
            warn(Source(str(path), above).locate("this line is above the headings, and is taken as a title"))
    written = next(csv.reader([lines[number - 1].removeprefix("#")], delimiter=delimiter), [])
    for cell, name in zip(written, heads, strict=False) if optional else ():
        if not name and _key(cell) not in ("", *map(_key, remarks)):
            warn(
                Source(str(path), number).locate(
                    f"a column is left out: {unknown('heading', cell, [*columns, *optional])}"
                )
            )
    body = ["" if _COMMENT.match(line) else line for line in lines[number:]]
    rows: list[Row] = []
    records = _records(body, number + 1, delimiter, path)
    if list_column and list_column in heads and delimiter != " ":
        records = with_list_joined(records, heads.index(list_column), written, heads, delimiter)
    with_points = {n for _, cells in records for n, cell in enumerate(cells) if "." in cell}
    for source, cells in records:
        unread = {own: cell for own, name, cell in zip(written, heads, cells, strict=False) if not name}
        row = Row({name: cell for name, cell in zip(heads, cells, strict=False) if name}, source, unread)
        if rows and all(_key(cell) == _key(name) for name, cell in row.cells.items()):
            continue  # the headings again, where tables were joined
        if delimiter == " " and (len(cells) != len(heads) or any(re.match("0[0-9]", cell) for cell in cells)):
            raise row.fault("the cells do not line up with the headings; separate them with commas or tabs")
        if any(cells[len(heads) :]) or (delimiter == "," and _has_fallen_apart(cells, heads, with_points)):
            raise row.fault(
                "this row has more cells than there are headings; if a number has a decimal comma, "
                "write a point, or separate the columns with ';'"
            )
        if empty := [name for name in columns if not row.cells.get(name)]:
            raise row.fault(f"{empty[0]} is empty; fill in every row")
        rows.append(row)
    if not rows:
        raise ModelError(Source(str(path), number).locate("the table has headings, but no rows"))
    return rows


def read_numbers(rows: Sequence[Row], columns: Sequence[str]) -> list[list[float]]:
    """Of each row. A table has one decimal mark, and 1,000 alone does not tell which."""
    cells = [row.cells[name] for row in rows for name in columns]
    telling = [cell for cell in cells if not THOUSANDS.fullmatch(cell) or cell.startswith("-")]
    mark = "," if any("," in c for c in telling) and not any("." in c for c in telling) else "."

    def number(row: Row, name: str) -> float:
        cell = row.cells[name]
        factors = [literal(part) for part in re.split("[*/]", cell.replace(mark, "."))]
        value = (
            values.number(cell.replace(mark, "."))
            if all(f is not None and abs(f) < 1e100 for f in factors) and all(factors[1:])
            else None
        )
        if (mark == "," and "." in cell) or (mark == "." and "," in cell):
            remedy = "use one decimal mark in the whole table, and no thousands mark"
        elif cell.startswith("("):
            remedy = "brackets may or may not mean a negative number, so write a minus sign or none"
        elif value is None:
            remedy = "write a plain number, without a unit"
        else:
            return value
        raise row.fault(f"{name} is {excerpt(cell)}; {remedy}")

    return [[number(row, name) for name in columns] for row in rows]
