"""`otf_rate`: one Fortran expression, or assignments and `if`s that set `otf_rate`."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

from kmcgen.common import limits
from kmcgen.errors import ModelError, excerpt
from kmcgen.model.arithmetic import evaluate
from kmcgen.model.expression import Chain, Expression, Name, format_expression, names_in, parse, walk

RESULT = "otf_rate"
BASE_RATE = "base_rate"

_ASSIGNMENT = re.compile(r"([^\W\d]\w*)\s*=(?!=)(.*)")
_BRANCH = re.compile(r"(else\s*)?if\s*(\(.*\))\s*then", re.IGNORECASE)
_ONE_LINE_IF = re.compile(r"if\s*(\(.*\))\s*(\w+\s*=(?!=).*)", re.IGNORECASE)


@dataclass(frozen=True)
class Statement:
    kind: str  # "=", "if", "else" or "end"; an "else" may carry a test
    expression: Expression | None = None
    target: str = ""


def _statements(line: str) -> list[Statement]:
    keyword = "".join(line.lower().split())
    if keyword == "else":
        return [Statement("else")]
    if keyword == "endif":
        return [Statement("end")]
    if match := _BRANCH.fullmatch(line):
        return [Statement("else" if match[1] else "if", parse(match[2]))]
    if match := _ONE_LINE_IF.fullmatch(line):
        return [Statement("if", parse(match[1])), *_statements(match[2]), Statement("end")]
    if match := _ASSIGNMENT.fullmatch(line):
        return [Statement("=", parse(match[2]), match[1].lower())]
    return [Statement("=", parse(line), RESULT)]


@lru_cache(maxsize=4096)
def parse_otf(text: str) -> tuple[Statement, ...]:
    if len(text) > limits.EXPRESSION_LENGTH:
        raise ModelError(f"otf_rate is longer than {limits.EXPRESSION_LENGTH} characters")
    code = re.sub(r"&\s*\n\s*&?", " ", re.sub(r"!.*", "", text))
    lines = [line.strip() for line in re.split(r"[\n;]", code) if line.strip()]
    program = tuple(statement for line in lines for statement in _statements(line))
    depth = 0
    for statement in program:
        if statement.kind in ("else", "end") and not depth:
            raise ModelError(f"in {excerpt(text)}: 'else' or 'end if' has no 'if'")
        depth += (statement.kind == "if") - (statement.kind == "end")
    if depth:
        raise ModelError(f"in {excerpt(text)}: an 'if' has no 'end if'")
    if all(statement.target != RESULT for statement in program):
        raise ModelError(f"in {excerpt(text)}: no statement assigns {RESULT}")
    return program


def free_names(text: str) -> list[str]:
    """The names that `otf_rate` reads and does not assign itself."""
    assigned: set[str] = set()
    names: list[str] = []
    for statement in parse_otf(text):
        if statement.expression is not None:
            names += [n for n in names_in(statement.expression) if n.lower() not in assigned]
        assigned.add(statement.target)
    return list(dict.fromkeys(names))


def counter_name(species: str, flag: str) -> str:
    return re.sub(r"\W", "_", f"nr_{species}_{flag}")


def is_counter(name: str) -> bool:
    return name.startswith("nr_")


def evaluate_otf(text: str, lookup: Callable[[str], float]) -> float:
    assigned: dict[str, float] = {}

    def known(name: str) -> float:
        return assigned[name.lower()] if name.lower() in assigned else lookup(name)

    def value(expression: Expression | None) -> float:
        if expression is None:
            return True
        return evaluate(expression, known if assigned else lookup, fortran=True)

    running = [True]  # per open block: is this branch the one to run?
    waiting: list[bool] = []  # per open block: may a later branch still run?
    for statement in parse_otf(text):
        if statement.kind == "if":
            waiting.append(running[-1])
            running.append(False)
        if statement.kind in ("if", "else"):
            running[-1] = waiting[-1] and bool(value(statement.expression))
            waiting[-1] = waiting[-1] and not running[-1]
        elif statement.kind == "end":
            running.pop()
            waiting.pop()
        elif running[-1]:
            assigned[statement.target] = float(value(statement.expression))
    if RESULT not in assigned:
        raise ModelError(f"{RESULT} is left unassigned; add an 'else'")
    return assigned[RESULT]


def format_otf(program: tuple[Statement, ...], rename: Callable[[str], str]) -> str:
    def line(statement: Statement) -> str:
        if statement.expression is None:
            return "else" if statement.kind == "else" else "end if"
        text = format_expression(statement.expression, rename)
        if statement.kind == "=":
            return f"{rename(statement.target)} = {text}"
        return f"{'else ' if statement.kind == 'else' else ''}if ({text}) then"

    return "\n".join(map(line, program))


def is_proportional_to_base(text: str) -> bool:
    """Whether it is `base_rate` times something that does not hold it again."""
    first, *rest = parse_otf(text)
    tree = first.expression
    if rest or not isinstance(tree, Chain) or {symbol for symbol, _ in tree.rest} - {"*", "/"}:
        return False
    factors = [tree.first, *(operand for symbol, operand in tree.rest if symbol == "*")]
    return Name(BASE_RATE) in factors and list(walk(tree)).count(Name(BASE_RATE)) == 1
