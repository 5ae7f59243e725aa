"""Keys: one integer for each instance of a group, from which its processes can be looked up.

A key is a sum of one contribution for each site that the group looks at. So when a site changes,
the keys around it change by known amounts, and no pattern is ever tested again.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kmcgen.compiler.tables import Integers
from kmcgen.model.patterns import Counter, Pattern, Requirement, Spot

Digit = tuple[tuple[Spot, tuple[int, ...]], ...]  # what each occupant of each spot adds


def _radix(digit: Digit) -> int:
    return 1 + sum(max(amounts) for _, amounts in digit)


def _unmet(conditions: Requirement, occupants: int) -> Digit:
    return tuple(
        (spot, tuple(int(occupant not in allowed) for occupant in range(occupants)))
        for spot, allowed in conditions
    )


def _counted(counter: Counter, occupants: int) -> Digit:
    spots = dict.fromkeys(spot for spot, _ in counter)
    return tuple(
        (spot, tuple(counter.count((spot, occupant)) for occupant in range(occupants))) for spot in spots
    )


@dataclass(frozen=True)
class Coding:
    """A mixed-radix code. Each digit names the occupant of one spot, or counts something."""

    occupants: int
    naming: tuple[Digit, ...]
    counting: tuple[Digit, ...]

    @cached_property
    def size(self) -> int:
        return math.prod(_radix(digit) for digit in self.naming + self.counting)

    @cached_property
    def _place_values(self) -> list[int]:
        radices = [_radix(digit) for digit in self.naming + self.counting]
        return [math.prod(radices[:position]) for position in range(len(radices))]

    @cached_property
    def weights(self) -> dict[Spot, Integers]:
        """What each occupant of each spot adds to the key."""
        weights: dict[Spot, Integers] = {}
        for digit, place in zip(self.naming + self.counting, self._place_values, strict=True):
            for spot, amounts in digit:
                weights[spot] = weights.get(spot, 0) + place * np.array(amounts)
        return weights

    @cached_property
    def keys(self) -> Integers:
        """The keys that some configuration has."""
        keys = np.zeros(1, dtype=np.int64)
        for weight in self.weights.values():
            keys = np.flatnonzero(np.bincount(np.add.outer(keys, weight).ravel()))
        return keys

    def unmet(self, conditions: Requirement) -> Integers:
        """For each key, how many of the conditions fail."""
        return self._total(_unmet(conditions, self.occupants))

    def count(self, counter: Counter) -> Integers:
        return self._total(_counted(counter, self.occupants))

    @cached_property
    def _digit_values(self) -> list[Integers]:
        digits = zip(self.naming + self.counting, self._place_values, strict=True)
        return [self.keys // place % _radix(digit) for digit, place in digits]

    def _total(self, wanted: Digit) -> Integers:
        values = self._digit_values
        if wanted in self.counting:
            return values[len(self.naming) + self.counting.index(wanted)]
        total = np.zeros_like(self.keys)
        terms = dict(wanted)
        for ((spot, kinds),), value in zip(self.naming, values, strict=False):
            if spot in terms:
                by_kind = np.zeros(max(kinds) + 1, dtype=np.int64)
                by_kind[list(kinds)] = terms.pop(spot)
                total += by_kind[value]
        parts = zip(self.counting, values[len(self.naming) :], strict=True)
        for digit, value in sorted(parts, key=lambda part: -len(part[0])):
            if all(terms.get(spot) == amounts for spot, amounts in digit):
                total += value
                for spot, _ in digit:
                    del terms[spot]
        assert not terms, "a coding determines every sum that its patterns ask for"
        return total


def _naming(sums: Iterable[Digit]) -> tuple[Digit, ...]:
    """One digit a spot, with a value for each kind of occupant that the sums tell apart."""
    questions: dict[Spot, set[tuple[int, ...]]] = {}
    for digit in sums:
        for spot, amounts in digit:
            questions.setdefault(spot, set()).add(amounts)
    digits = []
    for spot, asked in sorted(questions.items()):
        answers = list(zip(*asked, strict=True))
        kinds = list(dict.fromkeys(answers))
        digits.append(((spot, tuple(kinds.index(answer) for answer in answers)),))
    return tuple(digits)


def _shared_parts(sums: Sequence[Digit]) -> tuple[Digit, ...]:
    """One digit for each set of terms that always appear together."""
    users: dict[tuple[Spot, tuple[int, ...]], list[int]] = {}
    for number, digit in enumerate(sums):
        for term in digit:
            users.setdefault(term, []).append(number)
    parts: dict[tuple[int, ...], list[tuple[Spot, tuple[int, ...]]]] = {}
    for term, numbers in users.items():
        parts.setdefault(tuple(numbers), []).append(term)
    return tuple(tuple(sorted(part)) for part in parts.values())


def smallest_coding(members: Sequence[Pattern], occupants: int) -> Coding:
    """Few sites are named one by one; of many, only the unmet conditions are counted."""
    requirements = dict.fromkeys(r for p in members for r in (p.requires, p.unless) if r)
    counters = dict.fromkeys(counter for p in members for _, counter in p.counters)
    tests = [_unmet(requirement, occupants) for requirement in requirements]
    counts = [_counted(counter, occupants) for counter in counters]
    candidates = (
        Coding(occupants, _naming(tests + counts), ()),
        Coding(occupants, _naming(tests), tuple(counts)),
        Coding(occupants, (), _shared_parts(tests + counts)),
    )
    return min(candidates, key=lambda coding: coding.size)
