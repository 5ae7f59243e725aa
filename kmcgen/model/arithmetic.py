"""The value of an expression tree, by Python's rules or, inside `otf_rate`, by Fortran's."""

import math
import operator
from collections.abc import Callable

from kmcgen.errors import ModelError, unknown
from kmcgen.model.expression import Call, Expression, Name, Number

_INTEGER_RANGE = 2**63


def _remainder(a: float, b: float) -> float:
    return type(a + b)(math.fmod(a, b))


def _unbounded(function: Callable[..., float], sign: Callable[..., float]) -> Callable[..., float]:
    """An overflow is infinite and no error, so that a switch such as 1/(1 + exp(2500)) is 0."""

    def value(*arguments: float) -> float:
        try:
            return function(*arguments)
        except OverflowError:
            return math.copysign(math.inf, sign(*arguments))

    return value


_exp = _unbounded(math.exp, lambda _: 1)
_power = _unbounded(math.pow, lambda base, exponent: base if exponent % 2 == 1 else 1)

_FUNCTIONS: dict[str, Callable[..., float]] = {
    "sqrt": math.sqrt, "exp": _exp, "log": math.log, "log10": math.log10, "pow": _power,
    "sin": math.sin, "cos": math.cos, "tan": math.tan, "atan": math.atan, "erf": math.erf,
    "sinh": _unbounded(math.sinh, float), "cosh": _unbounded(math.cosh, abs), "tanh": math.tanh,
    "abs": abs, "min": min, "max": max, "round": round, "int": int, "float": float,
    "-": operator.neg, ".not.": operator.not_,
}  # fmt: skip
_FORTRAN_FUNCTIONS: dict[str, Callable[..., float]] = _FUNCTIONS | {
    "real": float, "dble": float, "dexp": _exp, "dlog": math.log, "dsqrt": math.sqrt,
    "floor": math.floor, "ceiling": math.ceil, "mod": _remainder,
    "nint": lambda x: int(x + math.copysign(0.5, x)),
    "sign": lambda a, b: abs(a) if b >= 0 else -abs(a),
    "merge": lambda yes, no, test: yes if test else no,
}  # fmt: skip
_OPERATORS: dict[str, Callable[[float, float], float]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv,
    "//": operator.floordiv, "%": operator.mod, "**": _power,
    "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge,
    "==": operator.eq, "/=": operator.ne,
    ".and.": lambda a, b: bool(a and b), ".or.": lambda a, b: bool(a or b),
}  # fmt: skip


def evaluate(tree: Expression, lookup: Callable[[str], float], *, fortran: bool = False) -> float:
    try:
        value = _value(tree, lookup, fortran)
        # A statement of `otf_rate` may leave an infinite value for the next one to tame.
        if math.isinf(value) and not fortran:
            raise OverflowError
        return value
    except ZeroDivisionError:
        raise ModelError("division by zero") from None
    except OverflowError:
        raise ModelError("a number is too large (infinite); check signs and units") from None
    except ValueError:
        raise ModelError(
            "not a number (NaN): a root, logarithm or power is taken outside its domain"
        ) from None


def _value(tree: Expression, lookup: Callable[[str], float], fortran: bool) -> float:
    # A transient works out millions of these, and `match` would take three times as long.
    if isinstance(tree, Name):
        return lookup(tree.name)
    if isinstance(tree, Number):
        return int(tree.value) if fortran and tree.is_integer else tree.value
    if isinstance(tree, Call):
        return _call(tree.function, [_value(item, lookup, fortran) for item in tree.arguments], fortran)
    left = _value(tree.first, lookup, fortran)
    for symbol, operand in tree.rest:
        right = _value(operand, lookup, fortran)
        whole = fortran and isinstance(left, int) and isinstance(right, int)
        if fortran and symbol == "/" and left and not right and not whole:
            left *= math.copysign(math.inf, right)
        else:
            left = _OPERATORS[symbol](left, right)
        if math.isnan(left):  # of two infinities; min, max or a test would hide it
            raise OverflowError
        if whole:
            left = int(left)
            if abs(left) >= _INTEGER_RANGE:
                raise ModelError("an integer overflows; write 10.0**20, not 10**20")
    return left


def _call(name: str, values: list[float], fortran: bool) -> float:
    functions = _FORTRAN_FUNCTIONS if fortran else _FUNCTIONS
    if name == "[]":
        raise ModelError("a list stands where a number is needed")
    function = functions.get(name.lower() if fortran else name)
    if function is None:
        raise ModelError(unknown("function", name, filter(str.isidentifier, functions)))
    try:
        result = function(*values)
    except TypeError:
        raise ModelError(f"{name}() does not take these {len(values)} argument(s)") from None
    # In Fortran, max(1, 0.5) is real, and a later division must not be cut to an integer.
    if name.lower() in ("min", "max") and any(isinstance(value, float) for value in values):
        return float(result)
    return result if fortran else float(result)
