"""How far to slow each pair on the first rung of a ladder: little if it has control, and much if it has none.

A pair's **slowing** is x = 1/factor - 1. Its share of the bias is x times its DRC in the user's model, and it
costs steps in proportion to its factor. The ladder will measure the bias, so rough DRCs do no harm here.
"""

from dataclasses import dataclass

import numpy as np

from kmcgen.analysis.drivers.campaign import Campaign
from kmcgen.analysis.drivers.rung import Rung, can_begin
from kmcgen.analysis.drivers.tuning import SMALLEST_FACTOR
from kmcgen.analysis.estimators.extrapolation import RUNG_RATIO
from kmcgen.analysis.estimators.ladder import as_arrays
from kmcgen.analysis.sampling.stiffness import gross_counts, traffic
from kmcgen.analysis.sampling.tasks import Job
from kmcgen.analysis.settings import wanted_tofs
from kmcgen.arrays import Floats
from kmcgen.model.pairs import pairs

_FIRST_BIAS = 0.4  # on the first rung; beyond it, the rung says little about the user's model
_FIRST_TO_THIRD = RUNG_RATIO**2
_CLEAR = 3  # standard errors; a DRC that is smaller may be noise
_USUAL_CONTROL = 0.5  # times the largest net rate over its gross rate: the DRC of a pair in series with it
_LEAST_SEPARATION = 8  # events of a slowed pair for each of that net rate
_LARGEST_SPEED_UP, _LARGEST_SLOWING = 8, 16  # in one attempt; the law is not trusted further
_NEARLY_THE_SAME = 1.6  # a factor in the cost, which is not worth another attempt
_ATTEMPTS = 12
_ROUGH = 0.1  # the relative error of a TOF whose DRCs are worth asking


@dataclass(frozen=True)
class Shape:
    """By pair."""

    slowing: Floats
    events: Floats  # in a second of the user's model
    control: Floats  # the user's DRC, at a guess
    proven: Floats  # the same where it stands out of the noise, and else 0
    least_events: float

    @staticmethod
    def of(user: Campaign, rung: Rung) -> "Shape":
        flows, found = traffic(user.conditions, rung.fired, len(user.starts)), rung.slowed
        events = np.array([max(flow.events, 1) for flow in flows])
        flux = max(1, *(flow.net for flow in flows))
        usual = _USUAL_CONTROL * flux / events
        control, proven = 0 * usual if found and found.rates.value[found.tof] else usual, 0 * usual
        is_fast = np.array([flow.equilibrated for flow in flows]) | (rung.factors < 1)
        for tof in wanted_tofs(user.conditions, user.settings.tof) if found else ():
            assert found is not None
            is_known = found.rates.error[tof] < 2 * _ROUGH * abs(found.rates.value[tof])
            for n in np.flatnonzero(is_fast):
                value, error = 0.0, np.inf
                gross = gross_counts(user.conditions.model)[n]
                if is_known and gross is not None and not gross[tof]:
                    members = np.isin(np.arange(len(user.conditions.directions)), flows[n].pair.steps)
                    value, error = found.gradients[tof].along(members.astype(float))
                proven[n] = max(proven[n], abs(value) * (abs(value) > _CLEAR * error))
                control[n] = max(control[n], proven[n], np.fmin(np.hypot(value, error), usual[n]))
        in_user = rung.factors / rung.seconds
        return Shape(
            np.where(is_fast, 1 / rung.factors - 1, np.nan), events * in_user / rung.factors**2,
            control * rung.factors, proven * rung.factors, _LEAST_SEPARATION * flux / rung.seconds,
        )  # fmt: skip

    def cost(self, slowing: Floats) -> float:
        """Of a second on the third rung."""
        return float(np.sum(self.events / (1 + np.nan_to_num(slowing) / _FIRST_TO_THIRD)))

    def cheapest(self) -> Floats:
        """Slowings for the first bias. On the third rung, a pair's events go as the root of its control."""
        can_slow, now = np.isfinite(self.slowing), np.nan_to_num(self.slowing)
        most = np.fmin(np.fmax(self.events / self.least_events - 1, 0), 1 / SMALLEST_FACTOR)
        merit = np.sqrt(self.events / np.fmax(self.control, 1e-300))
        for price in np.geomspace(1e6, 1e-8, 600) / np.sqrt(self.least_events):
            slowing = np.clip(_FIRST_TO_THIRD * (price * merit - 1), 0, most) * can_slow
            if slowing @ self.control <= _FIRST_BIAS:
                break
        slowing = np.clip(slowing, (1 + now) / _LARGEST_SPEED_UP - 1, (1 + now) * _LARGEST_SLOWING - 1)
        return np.where(slowing < 1, 0, slowing)  # a factor near 1 gains nothing


def _is_rough(rung: Rung) -> bool:
    return bool(rung.slowed and not rung.slowed.rates.error[rung.tof] < _ROUGH * abs(rung.tofs[rung.tof]))


def _went_too_far(user: Campaign, earlier: Rung, later: Rung) -> bool:
    """Whether more slowing has moved a TOF by more than any DRC foretold. Those can be lost in noise."""
    values, errors = as_arrays([earlier.averages["tof"], later.averages["tof"]])
    moved = np.abs(values[:, 1] - values[:, 0]) - 2 * np.hypot(*errors.T) > _FIRST_BIAS * np.abs(values[:, 0])
    is_cheaper = later.kept_steps / later.seconds < earlier.kept_steps / earlier.seconds
    return bool(is_cheaper and moved[wanted_tofs(user.conditions, user.settings.tof)].any())


def first_rung(user: Campaign, factors: Floats, tof: int | None) -> Job[tuple[Rung, Shape]]:
    """From tuned factors, by short runs that each go on from the last."""
    budget, surfaces = user.budget, user.surfaces()
    limit = budget.share(1 / 4)
    earlier: tuple[Rung, Shape] | None = None
    for _ in range(_ATTEMPTS):
        rung = yield from Rung.begin(
            user, factors, surfaces, tof, "finding the pairs that matter", brief=True
        )
        if earlier and _went_too_far(user, earlier[0], rung):
            return earlier
        own_limit = budget.spent + (limit - budget.spent) // 2
        while _is_rough(rung) and rung.can_grow(own_limit):
            yield from rung.grow(2, 0, own_limit)
        shape, surfaces = Shape.of(user, rung), rung.campaign.surfaces()
        now, better = np.nan_to_num(shape.slowing), shape.cheapest()
        bias, better_bias = (max(float(x @ shape.control), _FIRST_BIAS / 4) for x in (now, better))
        gain = shape.cost(now) / shape.cost(better) * max(bias / better_bias, 1)
        is_good = bias <= _NEARLY_THE_SAME * _FIRST_BIAS and gain < _NEARLY_THE_SAME
        earlier, factors = (rung, shape), 1 / (1 + better)
        if is_good or budget.spent + rung.work > limit or not can_begin(user):
            break
    return rung, shape


def spared_pairs(user: Campaign, rung: Rung, shape: Shape) -> dict[str, str]:
    """Those that are not slowed, though each has a twentieth of all events and is far above the TOF."""
    model, spared = user.conditions.model, {}
    made = np.abs(rung.tofs[rung.tof]) * user.conditions.cells * rung.seconds if rung.tof is not None else 0
    for n, flow in enumerate(traffic(user.conditions, rung.fired, len(user.starts))):
        if rung.factors[n] < 1 or flow.events < max(rung.fired.sum() / 20, _LEAST_SEPARATION * made):
            continue
        if not pairs(model)[n].backward:
            reason = "it has no reverse"
        elif not flow.slowable:
            reason = "its processes count differently towards a TOF"
        elif not flow.equilibrated:
            reason = f"it is not in equilibrium: {flow.net / flow.events:.0%} of its events are net flow"
        elif shape.proven[n]:
            reason = f"it has control, with a DRC of about {shape.proven[n]:.2g} in size"
        else:
            reason = "slowing it would save too little for its bias"
        spared[flow.pair.name] = reason
    return spared
