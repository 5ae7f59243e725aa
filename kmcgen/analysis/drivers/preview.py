"""A first answer for a very large lattice, from a small one. It is shown until the large one has a better."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from kmcgen.analysis.accuracy import MOST_STEPS
from kmcgen.analysis.results import SensitivityResult, SteadyState, Verdict
from kmcgen.analysis.sampling.tasks import Job, News, with_news
from kmcgen.analysis.settings import Settings
from kmcgen.errors import BuildError, KmcgenError, warn
from kmcgen.model.size import format_size, resolve_size
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.statistics import Estimate

_LARGE = 500_000  # sites times the cost of a step; a first TOF then takes half a minute or more
_SMALL_SITES = 2000
_CLEAR = 3  # standard errors
_UNRELAXED = (Verdict.NOT_STATIONARY, Verdict.REPLICAS_DISAGREE)
_LEAST_GAIN = 8  # in sites
_STEPS_PER_SITE = 2000  # of the large lattice, whose own first round takes about as many


def small_lattice(conditions: Conditions) -> Conditions | None:
    """None where the lattice is not large, cannot be made smaller, or has a start tied to its size."""
    model = conditions.model
    is_tied = model.surface or conditions.network.seeded_coverage()
    if is_tied or conditions.sites * conditions.books.step_cost < _LARGE:
        return None
    for edge in range(1, max(conditions.size)):
        size = [min(edge, cells) for cells in conditions.size]  # so a thin film keeps its thickness
        if _LEAST_GAIN * math.prod(size) > conditions.cells:
            break
        if math.prod(size) * conditions.sites >= _SMALL_SITES * conditions.cells:
            with suppress(KmcgenError):  # a process meets itself, or a pattern of site types does not fit
                return replace(conditions, size=resolve_size(model, size))
    return None


def _is_outdone(small: Estimate, large: Estimate) -> bool:
    """Whether the large lattice's TOF is the more precise, or shows that the size matters."""
    if small.error is None or large.error is None:
        return large.error is not None
    return large.error < small.error or abs(large.value - small.value) > _CLEAR * math.hypot(
        small.error, large.error
    )


def with_preview(
    analyse: Callable[[Conditions, Settings], Job[SensitivityResult]],
    conditions: Conditions,
    settings: Settings,
) -> Job[SensitivityResult]:
    """The result is that of the user's lattice alone; only the news may be of the small one."""
    steps = _STEPS_PER_SITE * conditions.sites
    if settings.max_steps < min(steps, MOST_STEPS) or (small := small_lattice(conditions)) is None:
        return (yield from analyse(conditions, settings))
    cells, tof = format_size(small.size), settings.tof or ""
    warn(
        f"{conditions.sites} sites take long to reach a steady state, so a first answer comes from {cells} "
        f"cells. If that lattice is large enough for your model, --size {cells} ends far sooner"
    )

    def marked(known: SteadyState | None) -> SteadyState | None:
        note = (
            f"these values are from {cells} cells, since {format_size(conditions.size)} had none as good yet"
        )
        # Without steps to its name, it goes into no result file.
        return known and replace(known, notes=(note, *known.notes), surface=None, states=None, kmc_steps=0)

    def of_the_small(news: News) -> News:
        return News(
            lambda done: marked(news.result(done)), news.estimate and f"on {cells} cells, {news.estimate}"
        )

    brief = replace(settings, max_steps=min(settings.max_steps // 10, steps))
    try:
        first = yield from with_news(analyse(small, brief), of_the_small)
    except BuildError:
        raise
    except KmcgenError:  # a small lattice may freeze, or make nothing, where the large one does not
        yield News(lambda _: None)
        return (yield from analyse(conditions, settings))
    estimate = f"on {cells} cells, TOF {tof} = {first.tof[tof]} per cell"

    def best(known: SteadyState | None) -> SteadyState | None:
        # A lattice that is still relaxing differs for that reason, and not by its size.
        if known is None or (known.verdict in _UNRELAXED and first.verdict not in _UNRELAXED):
            return marked(first)
        return known if _is_outdone(first.tof[tof], known.tof[tof]) else marked(first)

    def of_either(news: News) -> News:
        return News(lambda done: best(news.result(done)), news.estimate or estimate, news.steps_to_go)

    yield News(lambda _: marked(first), estimate)
    return (yield from with_news(analyse(conditions, settings), of_either))
