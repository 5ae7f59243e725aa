"""Random models, for hypothesis."""

from dataclasses import replace

from hypothesis import strategies as st

from kmcgen.model.core import (
    Action,
    Bystander,
    Condition,
    Coord,
    Layer,
    Model,
    Parameter,
    Process,
    Site,
    Species,
)
from kmcgen.model.validate import validate

RATES = st.sampled_from(["0.5", "1", "2", "3*q"])


def _hold(coord, *species):
    return Condition(coord, species)


@st.composite
def _process(draw, name, species, coords, widest):
    spots = draw(st.lists(st.sampled_from(coords), min_size=1, max_size=widest, unique=True))
    n_changed = draw(st.integers(1, min(3, len(spots))))
    n_tested = draw(st.integers(n_changed, len(spots)))
    any_species = st.sampled_from(species)
    some_species = st.lists(any_species, min_size=1, max_size=2, unique=True)
    conditions = tuple(
        _hold(c, *draw(st.one_of(any_species.map(lambda s: [s]), some_species))) for c in spots[:n_tested]
    )
    bystanders = tuple(Bystander(c, tuple(draw(some_species)), ("n",)) for c in spots[n_tested:][:4])
    return Process(
        name,
        draw(st.one_of(RATES, RATES, RATES, st.just("0"))),
        conditions,
        tuple(Action(c, draw(any_species)) for c in spots[:n_changed]),
        bystanders,
        "base_rate*exp(0.3*q*nr_A_n)/(1d0 + nr_empty_n)" if bystanders else None,
        (("out", draw(st.sampled_from([1.0, 2.0]))),) if draw(st.booleans()) else (),
    )


@st.composite
def models(draw, *, tiny):
    """A model and a size. Every site turns over by itself, so that there is one steady state.

    A tiny one is within reach of the exact solver; the others have wide patterns.
    """
    dimension = draw(st.sampled_from([1, 2, 3]))
    layered = draw(st.booleans()) and not (tiny and dimension == 3)
    sites = [("a", "main")] + [("b", "main")] * (dimension == 1 or not tiny) * draw(st.integers(0, 1))
    sites += [("a", "other")] * layered
    few = tiny and (dimension == 3 or len(sites) > 1)
    species = ["empty", "A", "B", "C"][: 2 if few else draw(st.integers(2, 3 if tiny else 4))]
    if tiny:
        size = {1: [5 - len(sites)], 2: [2, 2 if layered else draw(st.integers(1, 3))], 3: [2, 2, 2]}[
            dimension
        ]
    else:
        size = [draw(st.integers(1, 5)) for _ in range(dimension)]
    # Offsets use the whole lattice, so that this is about the smallest that is allowed.
    extent = [*size, 1, 1]
    coords = [
        Coord(name, layer, (x - 1, y, -z))
        for name, layer in sites
        for x in range(extent[0]) for y in range(extent[1]) for z in range(extent[2])
    ]  # fmt: skip

    processes = []
    for name, layer in sites:
        here = Coord(name, layer)
        for old, new in zip(species, species[1:] + species[:1], strict=True):
            counted = (("out", 1.0),) if not processes else ()
            turn = (_hold(here, old),), (Action(here, new),)
            processes.append(Process(f"turn_{name}_{layer}_{old}", draw(RATES), *turn, tof_count=counted))
    if layered:
        top, bottom = Coord("a", "other"), Coord("a", "main")
        processes.append(Process("grow", "1", (_hold(bottom, "A"),), (Action(top, "A", "^"),)))
        processes.append(Process("shrink", "2", (_hold(top, "A"),), (Action(top, "A", "$"),)))
    for number in range(draw(st.integers(1, 5 if tiny else 40))):
        processes.append(draw(_process(f"p{number}", species, coords, 4 if tiny else 16)))
        if draw(st.integers(0, 5)) == 0:
            processes.append(replace(processes[-1], name=f"p{number}_again"))

    model = Model(
        name="random",
        dimension=dimension,
        species=tuple(map(Species, species)),
        default_species="empty",
        parameters=(Parameter("q", "0.8"),),
        cell=((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)),
        layers=tuple(map(Layer, dict.fromkeys(layer for _, layer in sites))),
        default_layer="main",
        sites=tuple(Site(name, layer, (0.0, 0.0, 0.0)) for name, layer in sites),
        processes=tuple(processes),
    )
    return validate(model), tuple(size)
