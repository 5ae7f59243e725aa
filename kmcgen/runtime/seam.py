"""What every kernel offers, in the model's own terms. `analysis` knows of kernels only what is here.

A **batch** is the sums over a stretch of steps, by name. All of them add up from batch to batch:

    time        seconds
    events      (process) how often each fired
    fired       (step) the same by step
    expected    (step) the integral of its total rate w over time
    made        (TOF) the integral of R
    occupancy   (coverage) the integral of the number of sites that hold the species
    patterns    (pattern) the same for what else the kernel keeps; only its `Books` can read them

A **direction** is a way to change the rates: by a factor exp(e * weight), for a small e. Each step is
one, with weight 1 for its own events. The batches of a sampler also have:

    direct       (TOF, direction) the integral of dR/de
    information  (direction) the integral of the rate times the squared weight
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Protocol

import numpy as np

from kmcgen.common.arrays import Arrays, Counts, Floats, Occupants, Sparse
from kmcgen.model.network import Environment
from kmcgen.runtime.boxes import Channel

NO_HORIZON = -1.0


class Status(IntEnum):
    OK = 0
    FROZEN = 1
    HORIZON = 2
    NO_MEMORY = 3
    BAD_RATE = 4


@dataclass(frozen=True)
class Directions:
    """The steps come first. A parameter that changes the rates within a step unequally, as an
    interaction energy does, adds one more direction: its deviation from that step's mean."""

    n_steps: int
    strength: Sparse  # (direction, step): the mean squared weight of the step's events
    parameters: dict[str, Floats]  # d ln k / dq, times q's unit, as a combination of directions
    units: dict[str, float]  # q itself, unless it is next to 0; and 0 where a step's rate is 0 because q is
    # Their scores hold a random stand-in for their expectation, so they cannot be control variates.
    sampled: tuple[int, ...] = ()
    # Parameters on a limit, such as a barrier of 0: 1 where the slope is that of raising one, else -1.
    sides: dict[str, int] = field(default_factory=dict)

    def __len__(self) -> int:
        return self.strength.shape[0]


@dataclass(frozen=True)
class BlockDesign:
    """What the regression wants to know of every block of steps."""

    steps: int
    patterns: tuple[int, ...]  # whose counts serve as features
    order: tuple[int, ...]  # of the directions
    n_controls: int  # so many of the first directions serve as control variates
    channels: tuple[Channel, ...] = ()  # what the box features count
    boxes: tuple[int, ...] = ()  # the box features to read


@dataclass(frozen=True)
class Blocks:
    """One row for each block."""

    made: Floats  # (block, TOF)
    time: Floats
    scores: Floats  # (block, direction in the design's order): the weights of events, less their expectation
    patterns: Floats  # (block + 1, pattern): the counts before the first block, and after each
    boxes: Floats  # (block + 1, box feature), likewise


class Flight(Protocol):
    """The rates of some stairs of a programme, in the form in which a kernel takes them."""

    constants: Floats  # (stair, step): the largest rate constant
    bytes: int


class Recorder(Protocol):
    """One way to run a kernel."""

    def run(self, steps: int) -> Status: ...

    def collect(self) -> Arrays:
        """The batch since the last call."""


class Kernel(Recorder, Protocol):
    """One lattice that runs."""

    chunk: int  # steps in one call: few, so that Ctrl-C is heard, and fixed, so that sums repeat

    def run(self, steps: int, horizon: float = NO_HORIZON) -> Status:
        """With a horizon, draw true waiting times, and stop when the batch's time reaches it."""

    def climb(
        self,
        flight: Flight,
        first: int,
        seconds: Floats,
        is_watched: np.ndarray,
        factors: Floats | None,
        steps: int,
    ) -> tuple[Arrays, int]:
        """Run for so many seconds on each stair from `first` on, with the rates of steps times `factors`.

        It returns once it has taken `steps` steps. Then come a batch for each stair that it began, and the
        number that it finished. A watched stair also has `held`, the sites with each species at its end.
        """

    def start_stream(self, stream: Counts) -> None: ...

    def set_occupants(self, occupants: Occupants) -> None: ...

    def occupants(self) -> Occupants: ...

    def steps(self) -> int: ...

    def fired(self) -> Counts:
        """The events of each step since the start."""

    def present(self) -> Arrays:
        """What one second in this state would add to `expected`, `made`, `occupancy` and `patterns`."""

    def state(self) -> Arrays:
        """With `occupants`, all that the kernel's future depends on."""

    def resume(self, state: Mapping[str, np.ndarray]) -> None: ...

    def blocks(self, design: BlockDesign, consume: Callable[[Blocks], None]) -> Recorder:
        """Hands its blocks to `consume` as it runs. Its batches also have:

        dwell       (direction in order, then TOF; TOF, 1, control): over single steps, the weight of
                    the event times R dt, dt, and the controls' rates times dt
        dt_squared  (1) the sum over steps
        overlap     (direction in order, control): the integral of the rate times both weights
        """

    def tac(self, tof: int, centre: float, top_level: int) -> AbstractContextManager[Recorder]:
        """Its batches also have `tac` (level, 3): with s = (R - centre) dt, and S and T the sums of s and
        dt over a step and the 2**level before it, the sums of s S, s T + dt S and dt T."""

    def irf(self, tof: int, centre: float, levels: tuple[int, ...]) -> AbstractContextManager[Recorder]:
        """Its batches also have `irf` (level, 2, direction): each score times the sum of s, and of dt,
        over the 2**level steps after it, less the step's own s, and dt, times its rate times dt."""

    def sites(self, stretch: int, consume: Callable[[Occupants, Floats], None]) -> Recorder:
        """Of every `stretch` steps, it hands `consume` a row with the species on the sites at a random
        one of their instants, and their seconds. Its batches also have:

        site_times   (occupant, site) the seconds for which the site held it
        site_events  (kind of event, site): an event is shared equally among the sites that it changes
        """


class Books(Protocol):
    """What is known of a kernel at given rates before it runs. Only `kernel` needs a compiler."""

    step_cost: int  # of a usual step, in those of the cheapest kernel; a driver cannot time it

    def kernel(self) -> Kernel: ...

    def load_into(self, kernel: Kernel) -> None:
        """Give these rates to a kernel of the same model and lattice."""

    def flight(self, stairs: Sequence["Books"]) -> Flight:
        """Of books of the same model and lattice."""

    def check_rates(self) -> None:
        """Raise if a rate is invalid. What cannot be known ahead, the kernel raises when it meets it."""

    def check_memory(self) -> None: ...

    @property
    def directions(self) -> Directions: ...

    @property
    def fastest_rates(self) -> Floats:
        """Of one instance of each step, or an estimate from above."""

    @property
    def rate_extremes(self) -> Floats:
        """Rates among which those of all instances lie, to tell how far new parameters move any."""

    @property
    def irf_bytes_per_step(self) -> int:
        """What the IRF must remember of each step in its window."""

    def can_make(self, tof: int) -> bool:
        """Whether any environment offers an event that counts towards this TOF."""

    def information_of_one_visit(self, wait: float) -> Floats:
        """The most that each direction's `information` could gain in one step of this length."""

    def independent_patterns(self, patterns: Floats, most: int) -> tuple[int, ...]:
        """Site occupations, then the commonest patterns in a batch, less those that the others determine."""

    @property
    def reached_sites(self) -> np.ndarray:
        """(kind of event, site of a cell): whether such an event can count there."""

    def weights_in(self, environments: list[Environment]) -> Floats:
        """(direction, environment), for solvers that list the environments themselves."""
