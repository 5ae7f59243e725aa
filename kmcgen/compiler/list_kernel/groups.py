"""Groups: processes that look at the same sites share one key in each cell."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

from kmcgen.compiler.list_kernel.keys import Coding, smallest_coding
from kmcgen.model.core import Model
from kmcgen.model.patterns import Pattern, Spot, add, negate, patterns

# A table of keys may be this large, or this large for each process that it serves.
_KEYS_PER_GROUP = 512
_KEYS_PER_PROCESS = 32
# Folding saves a list move for each change of a site, but multiplies the host's classes.
_KEYS_AFTER_FOLDING = 32

Members = list[tuple[int, Pattern]]


@dataclass(frozen=True)
class Group:
    members: tuple[tuple[int, Pattern], ...]  # process number, and its pattern in the group's frame
    coding: Coding


def _group(members: Members, occupants: int) -> Group:
    return Group(tuple(members), smallest_coding([pattern for _, pattern in members], occupants))


def _is_compact(group: Group) -> bool:
    return group.coding.size <= max(_KEYS_PER_GROUP, _KEYS_PER_PROCESS * len(group.members))


def _split(members: Members, occupants: int) -> Iterator[Group]:
    whole = _group(members, occupants)
    if _is_compact(whole):
        yield whole
        return
    current = _group(members[:1], occupants)
    for member in members[1:]:
        grown = _group([*current.members, member], occupants)
        if _is_compact(grown) or grown.coding.size <= current.coding.size:
            current = grown
        else:
            yield current
            current = _group([member], occupants)
    yield current


def _reads(group: Group) -> frozenset[Spot]:
    return group.members[0][1].reads


def _folded(guest: Group, host: Group, occupants: int) -> Group | None:
    """The host with the guest's processes too, if it looks at all their sites anyway."""
    anchor = min(_reads(guest))
    for spot in sorted(_reads(host)):
        shift = add(spot.offset, negate(anchor.offset))
        if {own.moved(shift) for own in _reads(guest)} <= _reads(host):
            moved = [(number, pattern.moved(shift)) for number, pattern in guest.members]
            merged = _group([*host.members, *moved], occupants)
            return merged if merged.coding.size <= _KEYS_AFTER_FOLDING else None
    return None


@lru_cache(maxsize=4)
def group_processes(model: Model) -> list[Group]:
    by_sites: dict[frozenset[Spot], Members] = {}
    for number, pattern in enumerate(patterns(model)):
        placed = pattern.moved(negate(min(pattern.reads).offset))
        by_sites.setdefault(placed.reads, []).append((number, placed))

    groups: list[Group] = []
    for sites in sorted(by_sites, key=len, reverse=True):
        for guest in _split(by_sites[sites], model.occupants):
            hosts = [n for n, host in enumerate(groups) if host.coding.size <= _KEYS_AFTER_FOLDING]
            # A host on one site type has no mirror image with which it could share classes.
            hosts.sort(key=lambda n: len({spot.site for spot in _reads(groups[n])}))
            for number in hosts:
                if merged := _folded(guest, groups[number], model.occupants):
                    groups[number] = merged
                    break
            else:
                groups.append(guest)
    return groups
