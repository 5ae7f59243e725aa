"""The small values in model files: numbers, truth values and `tof_count`."""

import re

from kmcgen.errors import ModelError, excerpt
from kmcgen.model.arithmetic import evaluate
from kmcgen.model.expression import parse

_TRUTH = dict.fromkeys(("true", "1", "yes", "on"), True) | dict.fromkeys(("false", "0", "no", "off"), False)
_TYPOGRAPHIC_QUOTES = str.maketrans("\u2018\u2019\u201c\u201d", "''\"\"")
_TOF_ENTRY = re.compile(r"""\s*u?(?:'([^']+)'|"([^"]+)")\s*:([^,]+)(?:,|$)""")


def number(text: str) -> float:
    def no_names(_: str) -> float:
        raise ModelError(f"{excerpt(text)} is not a number")

    return float(evaluate(parse(text), no_names))


def whole_number(text: str) -> int:
    value = number(text)
    if value != int(value):
        raise ModelError(f"{excerpt(text)} is not a whole number")
    return int(value)


def numbers(text: str, lengths: tuple[int, ...]) -> list[float]:
    """Numbers between spaces or, inside brackets, between commas."""
    inner = text.strip("()[] ")
    words = inner.split(",") if inner != text.strip() and "," in inner else inner.split()
    values = [number(word.rstrip(",")) for word in words]
    if len(values) not in lengths:
        raise ModelError(f"{excerpt(text)} must be {' or '.join(map(str, lengths))} numbers")
    return values


def truth(text: str) -> bool:
    word = text.lower().strip(".")
    if word not in _TRUTH:
        raise ModelError(f"{excerpt(text)} must be True or False")
    return _TRUTH[word]


def tof_count(text: str) -> tuple[tuple[str, float], ...]:
    if text.lower() in ("", "none"):
        return ()
    fault = ModelError(f"{excerpt(text)} must look like {{'CO_oxidation': 1}}")
    if not (text.startswith("{") and text.endswith("}")):
        raise fault
    inner, position = text[1:-1].translate(_TYPOGRAPHIC_QUOTES).strip(), 0
    weights = {}
    while position < len(inner):
        entry = _TOF_ENTRY.match(inner, position)
        if entry is None:
            raise fault
        if (entry[1] or entry[2]) in weights:
            raise ModelError(f"{excerpt(entry[1] or entry[2])} is counted twice; give it one weight")
        weights[entry[1] or entry[2]] = number(entry[3])
        position = entry.end()
    return tuple(sorted(weights.items()))


def format_tof_count(weights: tuple[tuple[str, float], ...]) -> str:
    def entry(name: str, weight: float) -> str:
        quote = '"' if "'" in name else "'"
        return f"{quote}{name}{quote}: {int(weight) if weight == int(weight) else weight}"

    return "{" + ", ".join(entry(*item) for item in weights) + "}"
