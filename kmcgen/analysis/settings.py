"""What the user asks of an analysis, and the work that it may spend."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from kmcgen.analysis.accuracy import METHODS, MOST_STEPS, Accuracy
from kmcgen.common import limits
from kmcgen.common.arguments import positive_number, whole_number
from kmcgen.common.arrays import Floats
from kmcgen.errors import KmcgenError, unknown

TOF_TOLERANCE = 0.1  # without sensitivities, `tol` asks for TOFs to this part of it: 1% by default
TOF_BESIDE_DRCS = 0.3  # with them, to this part; without slowing, a TOF is at least as good when its DRCs are
_BIAS_TOLERANCE = 0.2  # the unknown bias then makes under half of the variance that such a TOF may have


@dataclass(frozen=True)
class Settings(Accuracy):
    """The same, checked and with nothing left open."""

    max_steps: int = MOST_STEPS
    slowed_steps: int | None = None  # a lower limit for a slowed run, which one of many points may have
    accelerate: bool = False  # fast steps are slowed from the start
    may_accelerate: bool = True  # or else, once the model is seen to be stiff
    seed: int = 1
    stream: tuple[int, ...] = ()  # tells the points of a sweep apart
    one_arrangement: bool = False  # all replicas start with the scattered species in the same places
    one_state: bool = False  # the replicas were parted by state, and all start from one of the parts

    @staticmethod
    def of(asked: Accuracy, seed: int, accelerate: bool | None) -> "Settings":
        """`accelerate` is None where the run is to show whether it is needed."""
        if asked.method not in METHODS:
            raise KmcgenError(unknown("method", asked.method, METHODS))
        bias_bound = None if asked.bias_bound is None else positive_number("bias_bound", asked.bias_bound)
        replicas = whole_number("replicas", asked.replicas, 2, limits.REPLICAS)
        max_steps = MOST_STEPS if asked.max_steps is None else asked.max_steps
        return replace(
            Settings(**vars(asked)),
            tol=positive_number("tol", asked.tol),
            max_steps=whole_number("max_steps", max_steps, 250 * replicas),
            seed=whole_number("the seed", seed),
            replicas=replicas,
            accelerate=bool(accelerate),
            may_accelerate=accelerate is not False,
            bias_bound=bias_bound,
        )

    def at_point(self, values: Mapping[str, float]) -> "Settings":
        """With a stream that comes from the values themselves, and not from their place in a study."""
        digest = hashlib.sha256(repr(sorted(values.items())).encode()).digest()
        return replace(self, stream=(int.from_bytes(digest[:7], "big"),) * bool(values))

    @property
    def allowed_bias(self) -> float:
        """What may stay unknown of the bias from slowing, as a share of the TOF."""
        return _BIAS_TOLERANCE * self.tol if self.bias_bound is None else self.bias_bound

    def allowed_error(self, value: Floats | float) -> Floats:
        return np.asarray(self.tol * np.fmax(1, np.abs(value)))


@dataclass
class Budget:
    """kMC steps of every stage, replica and relaxation."""

    limit: int
    spent: int = 0

    @property
    def left(self) -> int:
        return self.limit - self.spent

    def share(self, fraction: float) -> int:
        """The total at which a stage that may use this much of what is left must stop."""
        return self.spent + int(self.left * fraction)
