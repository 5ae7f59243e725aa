"""The words of a Zacros file, as entries and blocks.

An entry is a keyword, the values on its line, and the rows of numbers that follow it.
"""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from kmcgen.errors import ModelError, Source, excerpt, unknown, warn
from kmcgen.model.expression import literal, plain_minus
from kmcgen.tables.text import plain_spaces, read_text

_ROW = re.compile(r"[-+.\d&]")


@dataclass(frozen=True)
class Line:
    words: list[str]
    source: Source
    keyword: str = ""  # none for a row
    rows: list["Line"] = field(default_factory=list)

    def fault(self, cause: str) -> ModelError:
        return ModelError(self.source.locate(f"{self.keyword}: {cause}" if self.keyword else cause))

    def exactly(self, count: int, meaning: str = "") -> list[str]:
        if len(self.words) != count:
            raise self.fault(
                f"it has {len(self.words)} value(s), and needs {count}{meaning and ': '}{meaning}"
            )
        return self.words

    def real(self, word: str) -> float:
        value = literal(plain_minus(word))
        if value is None or not math.isfinite(value):
            hint = "; write a decimal point, and no commas" * ("," in word) or "; write it as 0.25 or 2.5e-1"
            raise self.fault(f"{excerpt(word, 40)} is not a number{hint}")
        return value

    def whole(self, word: str, least: float = -(2**31), most: float = 2**31) -> int:
        value = float(word) if word.isascii() and word.isdigit() else self.real(word)
        if not least <= value <= most or value != int(value):
            wanted = (
                f" from {least} to {most}" if most < 2**31 else f" of {least} or more" * (least > -(2**31))
            )
            raise self.fault(f"{excerpt(word, 40)} must be a whole number{wanted}")
        return int(value)

    def reals(self, count: int, meaning: str = "") -> list[float]:
        return [self.real(word) for word in self.exactly(count, meaning)]

    def count(self, least: int = 1, most: float = 2**31) -> int:
        return self.whole(self.exactly(1)[0], least, most)

    def name(self, kind: str, word: str, known: Sequence[str], *, or_number: bool = False) -> str:
        """One of the known names, in any letter case if only one fits."""
        alike = [word] if word in known else [name for name in known if name.lower() == word.lower()]
        if len(alike) == 1:
            return alike[0]
        if or_number and literal(word) is not None:
            return known[self.whole(word, 1, len(known)) - 1]
        raise self.fault(unknown(kind, word, known))

    def table(self, count: int, meaning: str) -> list["Line"]:
        self.exactly(0, "its numbers go on the lines below")
        if len(self.rows) != count:
            raise self.fault(f"{len(self.rows)} line(s) follow it, and it needs {count}: {meaning}")
        return self.rows


@dataclass
class Block:
    head: Line
    entries: list[Line] = field(default_factory=list)
    blocks: list["Block"] = field(default_factory=list)

    def all(self, keyword: str) -> list[Line]:
        return [entry for entry in self.entries if entry.keyword == keyword]

    def get(self, keyword: str) -> Line | None:
        found = self.all(keyword)
        for other in found[1:]:
            if [line.words for line in (other, *other.rows)] != [
                line.words for line in (found[0], *found[0].rows)
            ]:
                raise other.fault(f"it is on line {found[0].source.line} too, with other values; keep one")
        return found[0] if found else None

    def __getitem__(self, keyword: str) -> Line:
        if (entry := self.get(keyword)) is None:
            raise self.head.fault(f"{keyword} is missing; add it")
        return entry


@dataclass(frozen=True)
class Grammar:
    """What may stand in a block."""

    keywords: str = ""
    with_rows: str = ""
    blocks: Mapping[str, "Grammar"] = field(default_factory=dict)

    def knows(self, keyword: str) -> bool:
        return keyword in self.names or any(inner.knows(keyword) for inner in self.blocks.values())

    @property
    def names(self) -> list[str]:
        ends = (f"end_{name}" for name in self.blocks)
        return [*self.keywords.split(), *self.with_rows.split(), *self.blocks, *ends]


def read_entries(path: Path) -> list[Line]:
    entries: list[Line] = []
    for number, text in enumerate(read_text(path).split("\n"), 1):
        words, source = plain_spaces(text.partition("#")[0]).split(), Source(str(path), number)
        if words and entries and _ROW.match(plain_minus(words[0])):
            entries[-1].rows.append(Line(words, source))
        elif words:
            entries.append(Line(words[1:], source, words[0].lower()))
    return entries


def _without_rows(entry: Line) -> Line:
    for row in entry.rows:
        raise row.fault(
            f"these numbers belong to no keyword; the values of {entry.keyword} go on its own line"
        )
    return entry


def _read_block(
    head: Line, rest: Iterator[Line], grammar: Grammar, whole: Grammar, end: str
) -> tuple[Block, bool]:
    """And whether it was closed."""
    block, names = Block(head), grammar.names
    for entry in rest:
        if entry.keyword == end:
            _without_rows(entry)
            return block, True
        if entry.keyword in grammar.blocks:
            inner, is_closed = _read_block(
                _without_rows(entry), rest, grammar.blocks[entry.keyword], whole, f"end_{entry.keyword}"
            )
            if not is_closed:
                raise entry.fault(f"the file ends before its end_{entry.keyword}; it may be cut short")
            block.blocks.append(inner)
        elif entry.keyword in names and entry.keyword.removeprefix("end_") not in grammar.blocks:
            block.entries.append(
                entry if entry.keyword in grammar.with_rows.split() else _without_rows(entry)
            )
        elif whole.knows(entry.keyword):
            opened = f"the {head.keyword} of line {head.source.line}"
            raise entry.fault(f"it cannot stand in {opened}; move it, or close that first with {end}")
        elif not entry.keyword.startswith("debug_"):
            warn(entry.source.locate(f"this line is left out: {unknown('keyword', entry.keyword, names)}"))
    return block, False


def read_file(path: Path, opening: str, grammar: Grammar) -> Block:
    """The block from `opening` to its end. Without one, the whole file, up to `finish`."""
    entries, end = read_entries(path), f"end_{opening}" if opening else "finish"
    rest: Iterator[Line] = iter(entries)
    head = Line([], Source(str(path)))
    if opening:
        head = _without_rows(next(rest, head))
        if head.keyword != opening:
            raise ModelError(head.source.locate(f"the file must begin with the keyword {opening}"))
    block, is_closed = _read_block(head, rest, grammar, grammar, end)
    if opening and not is_closed:
        warn(entries[-1].source.locate(f"{end} is missing; check that the file is not cut short"))
    for entry in rest:
        warn(entry.source.locate(f"this line and those after it are left out, since they follow {end}"))
        break
    return block


def distinct_names(wanted: Iterable[str], suffixes: Sequence[str] = ("",)) -> list[str]:
    """A name that is taken, with any of the suffixes, gets a number."""
    taken: set[str] = set()
    names = []
    for stem in wanted:
        name, number = stem, 1
        while any(name + suffix in taken for suffix in suffixes):
            name = f"{stem}_{(number := number + 1)}"
        taken.update(name + suffix for suffix in suffixes)
        names.append(name)
    return names
