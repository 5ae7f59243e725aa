"""Parameters that follow a programme in the time t: an expression, or a table of values."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kmcgen.common.arrays import Floats
from kmcgen.errors import ModelError
from kmcgen.model.arithmetic import evaluate
from kmcgen.model.expression import Call, Chain, Expression, Name, Number, names_in, parse, walk

TIME = "t"
Lookup = Callable[[str], float]
_PULSE = "pulse"
_TRIANGLE = "triangle"
_MOST_PULSES = 10**5
_SHORTEST_PULSE = 1e-11  # its edges are then rounded by 1e-5 of its length


def _pulse_shape(call: Call, lookup: Lookup) -> tuple[float, float, float]:
    """Its start, its length, and its period or 0."""
    if len(call.arguments) not in (2, 3) or TIME in names_in(call):
        raise ModelError("write pulse(start, length), or pulse(start, length, period), without t")
    start, length, *period = (evaluate(argument, lookup) for argument in call.arguments)
    if length <= 0 or (period and period[0] < length):
        raise ModelError("a pulse must have a length above 0, and no longer than its period")
    return start, length, period[0] if period else 0


def _triangle_shape(call: Call, lookup: Lookup) -> tuple[float, float, float]:
    """Its first value, the one at which it turns, and the seconds from one to the other."""
    if len(call.arguments) != 3 or TIME in names_in(call):
        raise ModelError("write triangle(first value, turning value, change in a second), without t")
    first, turning, rate = (evaluate(argument, lookup) for argument in call.arguments)
    if rate <= 0 or first == turning:
        raise ModelError("a triangle needs two different values, and a rate above 0")
    return first, turning, abs(turning - first) / rate


def _with_shapes_at(time: float, tree: Expression, lookup: Lookup) -> Expression:
    """With a number in place of each pulse and triangle."""
    match tree:
        case Call(function) if function == _PULSE:
            start, length, period = _pulse_shape(tree, lookup)
            since = (time - start) % period if period and time >= start else time - start
            return Number(float(0 <= since < length), is_integer=False)
        case Call(function) if function == _TRIANGLE:
            first, turning, half = _triangle_shape(tree, lookup)
            return Number(first + (turning - first) * (1 - abs(time / half % 2 - 1)), is_integer=False)
        case Call(_, arguments):
            return replace(tree, arguments=tuple(_with_shapes_at(time, item, lookup) for item in arguments))
        case Chain(first_operand, rest):
            others = tuple((symbol, _with_shapes_at(time, item, lookup)) for symbol, item in rest)
            return Chain(_with_shapes_at(time, first_operand, lookup), others)
    return tree


def _degree(tree: Expression) -> float:
    """As a polynomial in t between the corners; infinite for any other function of it."""
    match tree:
        case Name(name):
            return name == TIME
        case Call(function, arguments):
            inner = max(map(_degree, arguments), default=0)
            return 1 if function == _TRIANGLE else inner if function == "-" or not inner else math.inf
        case Chain(first, rest):
            degree = _degree(first)
            for symbol, operand in rest:
                other = _degree(operand)
                if symbol in ("+", "-"):
                    degree = max(degree, other)
                elif symbol == "*" or (symbol == "/" and not other):
                    degree += other
                elif degree or other:
                    return math.inf
            return degree
    return 0


@dataclass(frozen=True)
class Formula:
    """Other names in it have the values that they would have without any programme."""

    text: str

    @property
    def is_straight(self) -> bool:
        """Between its corners."""
        return _degree(parse(self.text)) <= 1

    def value(self, time: float, lookup: Lookup) -> float:
        tree = _with_shapes_at(time, parse(self.text), lookup)
        return float(evaluate(tree, lambda name: time if name == TIME else lookup(name)))

    def corners(self, duration: float, lookup: Lookup) -> Iterator[float]:
        """The times at which it is known to jump or to bend."""
        for call in walk(parse(self.text)):
            if isinstance(call, Call) and call.function == _TRIANGLE:
                if duration / (half := _triangle_shape(call, lookup)[2]) > _MOST_PULSES:
                    raise ModelError(f"it turns over {_MOST_PULSES} times; use a shorter time")
                yield from np.arange(half, duration, half).tolist()
            if isinstance(call, Call) and call.function == _PULSE:
                start, length, period = _pulse_shape(call, lookup)
                if length < _SHORTEST_PULSE * duration:
                    raise ModelError(
                        f"a pulse must last {_SHORTEST_PULSE:g} of the run at least; make it longer and lower"
                    )
                if period and (duration - start) / period > _MOST_PULSES:
                    raise ModelError(f"it has over {_MOST_PULSES} pulses; use a shorter time")
                for begin in np.arange(start, duration, period).tolist() if period else [start]:
                    yield from (begin, begin + length)


@dataclass(frozen=True)
class Table:
    """Straight lines between its rows. A time that stands twice makes a jump."""

    times: tuple[float, ...]
    values: tuple[float, ...]
    is_straight = True

    @cached_property
    def _columns(self) -> tuple[Floats, Floats]:
        return np.array(self.times), np.array(self.values)

    def value(self, time: float, lookup: Lookup) -> float:
        return float(np.interp(time, *self._columns))

    def rows_between(self, *added: float) -> tuple[Floats, Floats]:
        """The times and values from the first of these rising times to the last, with a row at each."""
        times, values = self._columns
        own = slice(*np.searchsorted(times, [added[0], added[-1]], "right"))
        places = np.searchsorted(times[own], added, "right")
        return (
            np.insert(times[own], places, added),
            np.insert(values[own], places, np.interp(added, times, values)),
        )

    def corners(self, duration: float, lookup: Lookup) -> Iterator[float]:
        if self.times[0] > 0 or self.times[-1] < duration * (1 - 1e-12):
            raise ModelError(
                f"its table goes from {self.times[0]:g} to {self.times[-1]:g} s, and the run from 0 to "
                f"{duration:g} s; add rows, or use a shorter time"
            )
        yield from self.times


Programme = Formula | Table
