"""Random models with clusters, and their rates from whole energies before and after each event."""

from itertools import product

import numpy as np

from kmcgen.model.core import (
    Action,
    Cluster,
    Condition,
    Coord,
    Layer,
    Model,
    Parameter,
    Process,
    Site,
    Species,
)
from kmcgen.model.steps import step_of_process
from kmcgen.model.validate import validate

INTERACTING = ("empty", "A", "B")
SPECIES = (*INTERACTING, "C", "D")


def random_model(seed, *, dimension, sites, reach, processes, clusters, largest):
    """Every site can always change, so that no step stays at zero and there is one steady state."""
    generator = np.random.default_rng(seed)
    names = ["s", "t"][:sites]
    cells = product(*[range(reach + 1) if axis < dimension else [0] for axis in range(3)])
    coords = [Coord(name, "main", cell) for cell in cells for name in names]

    def pick(items, n):
        return [items[i] for i in generator.choice(len(items), min(n, len(items)), replace=False)]

    def process(number, conditions, actions, **more):
        return Process(
            f"p{number}", str(generator.choice(["0.5", "1", "2*q"])), tuple(conditions), tuple(actions),
            tof_count=(("out", 1.0),) * (number % 3 == 0), step=f"p{number}",
            bep=float(generator.choice([0, 0.3, 1])), barriers=("low", "0.4") if number % 2 else None, **more,
        )  # fmt: skip

    turns = product(coords[:sites], zip(SPECIES, SPECIES[1:] + SPECIES[:1], strict=True))
    made = [
        process(n, [Condition(coord, (old,))], [Action(coord, new)])
        for n, (coord, (old, new)) in enumerate(turns)
    ]
    for _ in range(processes):
        *tested, spare = pick(coords, generator.integers(2, 6))
        choices = [*((name,) for name in INTERACTING), ("C", "D")]
        conditions = [Condition(coord, pick(choices, 1)[0]) for coord in tested]
        changed = conditions[: generator.integers(1, 4)]
        actions = [Action(c.coord, pick([n for n in SPECIES if n not in c.species], 1)[0]) for c in changed]
        unless = (Condition(spare, ("A", "C")),) * int(generator.random() < 0.3)
        made.append(process(len(made), conditions, actions, unless=unless))
    terms = [
        Cluster(
            tuple(Condition(c, (pick(INTERACTING, 1)[0],)) for c in pick(coords, 1 + n % largest)),
            f"e{n % 3}",
        )
        for n in range(clusters)
    ]
    values = {"q": 1.3, "low": 0.25, "e0": 0.31, "e1": -0.47, "e2": 0.59}
    model = Model(
        "random", dimension, tuple(map(Species, SPECIES)), "empty",
        tuple(Parameter(name, repr(value)) for name, value in values.items()),
        ((1, 0, 0), (0, 1, 0), (0, 0, 1)), (Layer("main"),), "main",
        tuple(Site(name, "main", (n / 2, 0, 0)) for n, name in enumerate(names)), tuple(made),
        clusters=tuple(terms),
    )  # fmt: skip
    validate(model)
    return model


def brute_force_rates(model, size, occupants, values):
    """Shares no code with the product's polynomials."""
    lattice, axes = occupants.reshape(*size, -1), tuple(range(len(size)))
    sites = [site.name for site in model.sites]

    def holds(surface, conditions):
        seen = (
            np.isin(
                np.roll(surface[..., sites.index(c.coord.site)], [-c.coord.offset[a] for a in axes], axes),
                [SPECIES.index(name) for name in c.species],
            )
            for c in conditions
        )
        return np.all(list(seen), axis=0)

    def energy(surface):
        return sum(values[c.energy] * holds(surface, c.conditions).sum() for c in model.clusters)

    totals, before = np.zeros(max(step_of_process(model)) + 1), energy(lattice)
    for process, step in zip(model.active, step_of_process(model), strict=True):
        possible = holds(lattice, process.conditions)
        if process.unless:
            possible &= ~holds(lattice, process.unless)
        for cell in np.argwhere(possible):
            after = lattice.copy()
            for action in process.actions:
                there = (cell + action.coord.offset[: len(size)]) % size
                after[(*there, sites.index(action.coord.site))] = SPECIES.index(action.species)
            change = energy(after) - before
            rise = process.bep * change
            if process.barriers:
                rise = max(rise, -values["low"], change - 0.4)
            totals[step] += {"0.5": 0.5, "1": 1, "2*q": 2 * values["q"]}[process.rate] * np.exp(-rise)
    return totals
