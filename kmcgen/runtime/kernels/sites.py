"""Recording where things happen, on any kernel."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from kmcgen.common.arrays import Arrays, Counts, Floats, Occupants
from kmcgen.common.rows import list_starts
from kmcgen.compiler.kernel_plan import KernelPlan
from kmcgen.model.lattice import moved_to
from kmcgen.model.network import Size
from kmcgen.model.steps import event_kinds, kind_of_process
from kmcgen.runtime.kernels.facade import Facade
from kmcgen.runtime.kernels.recorders import collect_batch
from kmcgen.runtime.kernels.slots import Slots
from kmcgen.runtime.seam import Status


@lru_cache(maxsize=4)
def _members(plan: KernelPlan, size: Size) -> tuple[Counts, Counts, Counts]:
    """The kind of each member of cell 0; and for each site that one counts on, the member and the site."""
    kinds, members, sites = list[int](), [np.zeros(0, dtype=int)], [np.zeros(0, dtype=int)]
    for process, rows in plan.event_sites(size):
        rows = np.sort(rows, axis=1)
        member, column = np.nonzero(np.diff(rows, axis=1, prepend=-1))
        # Most events change one site or two. One site is listed twice, so that the CPU can foresee the loop.
        copies = 1 + (np.bincount(member)[member] == 1)
        member, column = member.repeat(copies), column.repeat(copies)
        members.append(len(kinds) + member)
        sites.append(rows[member, column])
        kinds += [kind_of_process(plan.model)[process]] * len(rows)
    return np.array(kinds or [0]), np.concatenate(members), np.concatenate(sites)


def reached_sites(plan: KernelPlan, size: Size) -> np.ndarray:
    kinds, members, sites = _members(plan, size)
    is_reached = np.zeros((len(event_kinds(plan.model)), plan.n_sites), dtype=bool)
    is_reached[kinds[members], sites % plan.n_sites] = True
    return is_reached


class SiteRecorder:
    def __init__(
        self, facade: Facade, slots: Slots, stretch: int, consume: Callable[[Occupants, Floats], None]
    ) -> None:
        self._facade, self._slots, self._consume = facade, slots, consume
        self._stretch = self._steps_left = stretch
        width, (kinds, members, sites) = slots.plan.n_sites, _members(slots.plan, facade.size)
        cells, shift = np.unique(np.append(sites // width, 0), return_inverse=True)
        near = moved_to(slots.model, facade.size, width * cells[None])
        facade.start_sites(kinds, list_starts(members, len(kinds)), sites % width, shift[:-1], near.ravel())

    def _run(self, lengths: Counts) -> Status:
        status, frames, seconds = self._facade.run_sites(lengths)
        if len(frames):
            self._consume(frames, seconds)
        return status

    def run(self, steps: int) -> Status:
        ends = np.arange(self._steps_left, steps + 1, self._stretch)
        self._steps_left += len(ends) * self._stretch - steps
        return self._run(np.diff(ends, prepend=0, append=steps))

    def collect(self) -> Arrays:
        self._run(np.zeros(2, dtype=int))
        self._steps_left = self._stretch
        times, events = self._facade.collect_sites()
        return collect_batch(self._facade, self._slots) | {"site_times": times, "site_events": events}
