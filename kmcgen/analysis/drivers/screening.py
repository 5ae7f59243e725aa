"""Which of the slowed pairs cause the bias. Only those need be sped up.

A pair's **slowing** is x = 1/factor - 1. Short runs halve or double every pair's slowing at once, in the
orthogonal patterns of a Hadamard matrix. So each pair's effect is known about as well as the TOF of all the
runs together, which for a fast pair is far better than its score can tell.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import hadamard

from kmcgen.analysis.drivers.campaign import Campaign
from kmcgen.analysis.drivers.reading import Reading
from kmcgen.analysis.estimators.unslowing import slowed
from kmcgen.analysis.products import is_resolved, wanted_tofs
from kmcgen.analysis.sampling.ensemble import run_round
from kmcgen.analysis.sampling.starts import FromSurface
from kmcgen.analysis.sampling.tasks import Job, PlainSampler, Task, section
from kmcgen.common.arrays import Floats, Occupants
from kmcgen.model.observables import tof_weights
from kmcgen.model.pairs import pairs
from kmcgen.runtime.conditions import Conditions

FIRST_BIAS = 0.15  # aimed at for the first rung; the third then has about 1%
_CLEAR = 2.5  # standard errors; a pair that passes by chance costs only steps
_LARGEST_SPEED_UP = 16  # at a time; the law of resistances in series is not trusted further
_WILD = 4  # times the usual rate; doubling every speed can at most double it
_BATCHES = 5  # of a run, of which the first is dropped
_MEMORIES_IN_A_BATCH = 2
_STREAM = 7000  # beyond the numbers of any replicas


def pair_events(user: Conditions, rung: Reading) -> Floats:
    """By pair, in a second of the user's model."""
    events = np.array([rung.fired[list(pair.steps)].sum() for pair in pairs(user.model)])
    return np.asarray(events / rung.factors / rung.seconds)


def without_slight(slowing: Floats) -> Floats:
    """A factor near 1 gains nothing."""
    return np.where(slowing < 0.4, 0, slowing)


@dataclass(frozen=True)
class Screen:
    """By pair."""

    slowing: Floats
    events: Floats  # in a second of the user's model
    control: Floats  # |d ln TOF / d ln x| where it stands out of the noise, and else 0

    @property
    def _biases(self) -> Floats:
        """Steps in series add up as resistances do; each pair's, over that of the user's model."""
        return self.control / max(1 - self.control.sum(), 1 / _LARGEST_SPEED_UP)

    def cost(self, slowing: Floats) -> float:
        return float(np.sum(self.events / (1 + slowing)))

    def eased(self) -> Floats:
        """The cheapest slowings with the first bias. A pair's events then go as the root of its control."""
        biases, has_control = self._biases, self.control > 0
        if not has_control.any():
            return self.slowing
        merit = np.sqrt(self.events / (1 + self.slowing) / np.where(has_control, biases, np.inf))
        for price in np.geomspace(1 / merit[has_control].min(), 1e-3 / merit.max(), 400):
            shares = np.where(has_control, np.clip(price * merit, 1 / _LARGEST_SPEED_UP, 1), 1)
            if biases @ shares <= FIRST_BIAS:
                break
        return without_slight(self.slowing * shares)

    def eased_alike(self) -> Floats:
        """The same bias, by speeding up all pairs."""
        left = self._biases @ (self.eased() / np.fmax(self.slowing, 1e-300))
        return np.asarray(self.slowing * left / self._biases.sum() if self.control.any() else self.slowing)


def _signs(rung: Reading, events: Floats) -> Floats:
    """(run, pair). Each run has its mirror image, so that no joint effect of two pairs passes for a third."""
    is_tried = (rung.factors < 1) & (events > 0)
    count = int(is_tried.sum())
    rows = hadamard(1 << max(count - 1, 3).bit_length())[:, :count]
    signs = np.zeros((2 * len(rows), len(events)))
    signs[:, is_tried] = np.vstack([rows, -rows])
    return signs


def screening_steps(user: Conditions, rung: Reading, tof: int, bias: float) -> tuple[int, int]:
    """The runs, and the steps of a batch. A pair with a third of this bias then stands out."""
    runs, own = len(_signs(rung, pair_events(user, rung))), list(rung.averages["tof"].values())[tof]
    error = min(bias, 1) / (3 * (_CLEAR + 1)) * math.log(2)
    total = rung.kept_steps * ((own.error or 0) / own.value / error) ** 2
    memory = rung.memory * rung.kept_steps / rung.seconds
    steps = max(total / runs / (_BATCHES - 1), _MEMORIES_IN_A_BATCH * memory, 4 * user.sites, 2**12)
    return runs, int(steps)


def screening_work(user: Conditions, rung: Reading, tof: int, bias: float) -> int:
    return math.prod(screening_steps(user, rung, tof, bias)) * _BATCHES


def _control(signs: Floats, made: Floats, time: Floats) -> tuple[Floats, float]:
    """By pair, and the error of each. What was made and the time are (run, batch)."""
    rates = made.sum(axis=1) / time.sum(axis=1)
    misses = made - rates[:, None] * time
    variances = np.sum(misses**2, axis=1) * made.shape[1] / (made.shape[1] - 1) / time.sum(axis=1) ** 2
    # A run that was caught in a rare, busy episode would blame every pair.
    most = _WILD * np.quantile(np.abs(rates), 3 / 4) or math.inf
    rates, variances = np.clip(rates, -most, most), np.fmin(variances, most**2)
    unit = abs(rates.sum()) * math.log(2) or math.inf
    return np.abs(rates @ signs) / unit, math.sqrt(variances.sum()) / unit


def screen(user: Campaign, rung: Reading, surfaces: list[Occupants], tof: int, bias: float) -> Job[Screen]:
    conditions, settings = user.conditions, user.settings
    events, slowing = pair_events(conditions, rung), 1 / rung.factors - 1
    signs, (_, steps) = _signs(rung, events), screening_steps(conditions, rung, tof, bias)
    stream = (*settings.stream, _STREAM, user.budget.spent)
    tasks = [
        Task(
            "finding the fast steps that matter",
            slowed(conditions, 1 / (1 + slowing * 2.0**row)),
            FromSurface(settings.seed, (*stream, n), surfaces[n % len(surfaces)]),
            PlainSampler(), steps, _BATCHES, {},
        )
        for n, row in enumerate(signs)
    ]  # fmt: skip
    outcomes = yield from run_round(tasks, user.budget)
    control = np.zeros(len(events))
    if any(outcome["frozen"] for outcome in outcomes):
        return Screen(slowing, events, control)
    time, made, fired = (
        np.array([[section(outcome, str(n))[key] for n in range(1, _BATCHES)] for outcome in outcomes])
        for key in ("time", "made", "events")
    )
    counted = np.array(
        [own @ tof_weights(task.conditions.model) for own, task in zip(fired, tasks, strict=True)]
    )
    tofs = list(rung.averages["tof"].values())
    for number in (n for n in wanted_tofs(conditions, settings.tof) if is_resolved(tofs[n])):
        found = (_control(signs, own[..., number], time) for own in (made, counted) if own[..., number].any())
        values, error = min(found, key=lambda own: own[1], default=(0 * control, 0))
        control = np.fmax(control, values * (values > _CLEAR * error))
    return Screen(slowing, events, control)
