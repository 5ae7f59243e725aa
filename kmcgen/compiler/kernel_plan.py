"""What the plans of all kernels have in common. A plan is all the thinking, done before any text is written.

A kernel keeps **tallies**: first its classes, then the sites of each type with each occupant. A class offers
**slots**, and a slot's total rate is its own rate times its class's tally. Each slot runs one channel.
The last `n_inputs` classes and slots run nothing; they carry the slopes of rates within channels.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from kmcgen.common.arrays import Counts, Floats, Occupants
from kmcgen.compiler.constants import LANES
from kmcgen.compiler.tables import Integers, Table, starts, table
from kmcgen.model.core import Model, Offset
from kmcgen.model.lattice import site_types
from kmcgen.model.rates import Rates
from kmcgen.model.steps import step_names

STREAM_WORDS = 4


@dataclass(frozen=True)
class Channel:
    """Events of one step that follow one rate law, and count alike towards the TOFs."""

    step: int
    process: int  # any one of its processes
    counters: tuple[tuple[str, int], ...] = ()


class KernelPlan(ABC):
    kind: ClassVar[str]
    tally_type: ClassVar[str]
    model: Model

    @property
    @abstractmethod
    def channels(self) -> tuple[Channel, ...]: ...

    @property
    @abstractmethod
    def n_classes(self) -> int: ...

    @property
    @abstractmethod
    def slot_class(self) -> Integers: ...

    @property
    @abstractmethod
    def slot_channel(self) -> Integers:
        """Without the slots of inputs."""

    @property
    @abstractmethod
    def offsets(self) -> tuple[Offset, ...]: ...

    @property
    @abstractmethod
    def templates(self) -> dict[str, str]:
        """The kernel's own modules and their templates, in the order in which they use each other."""

    @property
    @abstractmethod
    def own_tables(self) -> list[Table]: ...

    @property
    @abstractmethod
    def own_code(self) -> object:
        """With the tables, all that its Fortran is made from, names aside."""

    @property
    @abstractmethod
    def numbering(self) -> tuple[Integers, ...]:
        """All that gives a saved state its meaning."""

    @property
    @abstractmethod
    def own_counters(self) -> int:
        """How many integers of its state there are, besides those that every kernel has."""

    @property
    @abstractmethod
    def value_labels(self) -> list[str]:
        """One for each number that is set at run time."""

    @property
    @abstractmethod
    def is_slow(self) -> bool:
        """Whether an event may take microseconds."""

    @abstractmethod
    def own_bytes(self, cells: int) -> int: ...

    @abstractmethod
    def channel_rates(self, rates: Rates) -> Floats:
        """The factor that all instances of a channel have in common."""

    @abstractmethod
    def feature_candidates(self, exposure: Floats) -> list[int]:
        """The tallies that may serve the regression as features, the most promising first."""

    @abstractmethod
    def event_sites(self, size: tuple[int, ...]) -> list[tuple[int, Counts]]:
        """Processes, with the sites that their events count on, in the order of the Fortran.

        Each has a row of sites for every way in which it lies in cell 0. A row may name a site twice.
        """

    def input_values(self, rates: Rates) -> Floats:
        return np.zeros(0)

    def heights_above_clamps(self, rates: Rates) -> Floats:
        """Over kT: how far each barrier could fall at zero coverage, before a limit holds it."""
        texts = sorted({text for process in self.model.active for text in process.barriers or ()})
        return np.array([rates.energy(text, self.model.source) for text in texts])

    def steepest_slopes(self, rates: Rates) -> Floats:
        """(input, channel): how large d ln k / d input may be."""
        return np.zeros((0, len(self.channels)))

    def load(self, occupants: Occupants) -> NDArray[np.int32]:
        """A surface as the Fortran takes it."""
        return occupants.ravel().astype(np.int32)

    def unload(self, surface: NDArray[np.int32]) -> Occupants:
        return surface.astype(np.int8)

    @property
    def packed_tables(self) -> NDArray[np.int32] | None:
        """Those that are loaded at run time."""
        return None

    @property
    def n_sites(self) -> int:
        return len(site_types(self.model))

    @property
    def has_sparse_slopes(self) -> bool:
        return False

    @property
    def n_inputs(self) -> int:
        return 0

    @property
    def own_tallies(self) -> int:
        """After those of classes and sites."""
        return 0

    @property
    def dwell_stride(self) -> int:
        return 1

    @property
    def step_names(self) -> tuple[str, ...]:
        return step_names(self.model)

    @property
    def n_slots(self) -> int:
        return len(self.slot_class)

    @property
    def n_counters(self) -> int:
        return STREAM_WORDS + 1 + self.n_slots + self.own_counters

    @property
    def n_tallies(self) -> int:
        used = self.occupancy_tally(len(self.model.sites), 0) + self.own_tallies
        return -(-used // LANES) * LANES

    def occupancy_tally(self, site: int, occupant: int) -> int:
        return self.n_classes + site * self.model.occupants + occupant

    @cached_property
    def coverage_tallies(self) -> Integers:
        """In the order of `model.coverage_names`."""
        sites, species = range(len(self.model.sites)), range(len(self.model.species))
        return np.array([self.occupancy_tally(site, n) for site in sites for n in species])

    @cached_property
    def slot_step(self) -> Integers:
        """Without the slots of inputs."""
        return np.array([channel.step for channel in self.channels])[self.slot_channel]

    @cached_property
    def slot_tof(self) -> Floats:
        """What one event of each slot adds to each TOF: (TOF, slot)."""
        counts = [dict(self.model.active[c.process].tof_count) for c in self.channels]
        weights = [[count.get(name, 0.0) for count in counts] for name in self.model.tof_names]
        by_slot = np.array(weights).reshape(-1, len(counts))[:, self.slot_channel]
        return np.hstack([by_slot, np.zeros((len(by_slot), self.n_inputs))])

    @cached_property
    def producers(self) -> tuple[tuple[int, int], ...]:
        """The (TOF, class) for which the class adds to the TOF."""
        tofs, slots = np.nonzero(self.slot_tof)
        return tuple(sorted({*zip(tofs.tolist(), self.slot_class[slots].tolist(), strict=True)}))

    def producer_rates(self, slot_rates: Floats) -> Floats:
        """What each unit of a producer's tally adds to its TOF in a second."""
        by_class = [np.bincount(self.slot_class, row * slot_rates) for row in self.slot_tof]
        return np.array([by_class[tof][number] for tof, number in self.producers])

    @property
    def reach(self) -> tuple[int, ...]:
        return tuple(max(abs(offset[axis]) for offset in self.offsets) for axis in range(3))

    @property
    def borders(self) -> int:
        """The ways in which a cell can lie to the periodic boundary."""
        return math.prod(2 * reach + 1 for reach in self.reach)

    @property
    def tables(self) -> list[Table]:
        producers_of = [[c for tof, c in self.producers if tof == n] for n in range(len(self.slot_tof))]
        return [
            table("offset_xyz", "x, y and z of each offset between cells", np.array(self.offsets)),
            table("first_producer", "where the classes of each TOF start", starts(producers_of)),
            table("producer", "the classes that add to each TOF", [c for _, c in self.producers]),
            *self.own_tables,
        ]

    def lattice_bytes(self, cells: int) -> int:
        """An upper estimate."""
        strides = 4 * min(cells, self.borders) * len(self.offsets)
        return self.own_bytes(cells) + cells * (4 + self.n_sites) + strides
