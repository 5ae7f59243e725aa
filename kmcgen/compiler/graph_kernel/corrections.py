"""What the fields miss of an event's energy, because a term holds several of the places that it changes.

The fields of the leaving places count a whole term once for each, and that of an arriving place counts a
term that lacks only it. The truth is that a term is lost once, or gained if all that it lacks arrives.
"""

from typing import NamedTuple

import numpy as np

from kmcgen.arrays import Counts
from kmcgen.model.graphs.layout import Instances, Layout
from kmcgen.model.graphs.rows import entries_of, row_keys

_LEAVING = 64  # the mark of a leaving place; no term has as many members
_ROWS_AT_ONCE = 2**15


class Corrections(NamedTuple):
    """Sorted by instance and guard. Each holds while its term lacks exactly the places that arrive."""

    instance: Counts
    term: Counts  # of the lattice
    times: Counts
    arriving: Counts
    guard: Counts  # another member, whose absence spares the test of a whole group; -1 if there is none


def _guards(layout: Layout, channel: Instances, row: Counts, term: Counts) -> Counts:
    """Of each term's other members, the adsorbate that most terms of the same instance have."""
    terms, width = layout.terms, len(layout.places)
    cell, own = np.divmod(term, max(len(terms), 1))
    which, entry = entries_of(terms.starts, own)
    member = layout.box.moved(terms.members[entry], width, cell[which])
    is_other = (member[:, None] != channel.changed[row[which]]).all(axis=1)
    which, member = which[is_other], member[is_other]
    _, same, counts = np.unique(
        row_keys(np.column_stack([row[which], member])), return_inverse=True, return_counts=True
    )
    is_likely = (layout.places.species[member % width] == 0) | (
        member[:, None] == channel.watching[row[which]]
    ).any(axis=1)
    order = np.lexsort([member, -counts[same], is_likely, which])
    guarded, best = np.unique(which[order], return_index=True)
    guards = np.full(len(term), -1)
    guards[guarded] = member[order[best]]
    return guards


def find_corrections(layout: Layout, interacts: np.ndarray) -> Corrections:
    found, first = [np.zeros((5, 0), dtype=np.int64)], 0
    for channel, feels in zip(layout.channels, interacts, strict=True):
        changed, marks = channel.changed, np.where(channel.signs < 0, _LEAVING, 1)
        for start in range(0, len(changed) * feels, _ROWS_AT_ONCE):
            held, terms = layout.terms.overlaps(changed[start : start + _ROWS_AT_ONCE], marks)
            several = np.flatnonzero((held.data != 1) & (held.data != _LEAVING))
            leaving, arriving = np.divmod(held.data[several], _LEAVING)
            times = np.select([arriving == 0, arriving == 1, leaving == 0], [leaving - 1, -1, 1], 0)
            row, term = start + held.row[several][times != 0], terms[held.col[several]][times != 0]
            guard = _guards(layout, channel, row, term)
            found.append(np.stack([first + row, term, times[times != 0], arriving[times != 0], guard]))
        first += len(changed)
    whole = np.concatenate(found, axis=1)
    return Corrections(*whole[:, np.lexsort(whole[[1, 4, 0]])])


def twins_of(layout: Layout) -> Counts:
    """For each instance, the first that makes the same change. They share their corrections."""
    most = max(max(channel.leaving.shape[1], channel.arriving.shape[1]) for channel in layout.channels)
    rows = [
        np.hstack(
            [
                np.pad(part, ((0, 0), (0, most - part.shape[1])), constant_values=-1)
                for part in (c.leaving, c.arriving)
            ]
        )
        for c in layout.channels
    ]
    _, first, same = np.unique(row_keys(np.concatenate(rows)), return_index=True, return_inverse=True)
    return first[same]
