"""What the user may ask of an analysis. The command line reads this, so it imports little."""

from dataclasses import dataclass

METHODS = ("auto", "paper", "irf", "cfd", "differences")
MOST_STEPS = 5 * 10**9  # of an analysis, unless `max_steps` is given


@dataclass(frozen=True)
class Accuracy:
    """Result files keep each of these. One that a file lacks is taken to have had its default."""

    tof: str | None = None
    tol: float = 0.1
    max_steps: float | None = None
    method: str = "auto"
    accelerate: bool | None = None
    bias_bound: float | None = None
    replicas: int = 4
