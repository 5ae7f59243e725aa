"""A plain recount of what can fire, straight from the model's processes."""

import itertools

import numpy as np

from kmcgen.model.otf import counter_name
from kmcgen.model.steps import step_names, step_of_process
from kmcgen.runtime.simulation import trajectory_of


def step_rates(simulation):
    model, lattice = simulation.model, simulation.configuration
    rates = trajectory_of(simulation).conditions.rates
    axes = tuple(range(model.dimension))
    sites = [(site.layer, site.name) for site in model.sites]

    def holds(coord, names):
        seen = np.roll(
            lattice[..., sites.index((coord.layer, coord.site))],
            [-n for n in coord.offset[: len(axes)]],
            axes,
        )
        return np.isin(seen, [model.species_names.index(name) for name in names])

    totals = np.zeros(len(step_names(model)))
    for process, step in zip(model.active, step_of_process(model), strict=True):
        possible = np.all([holds(c.coord, c.species) for c in process.conditions], axis=0)
        if process.unless:
            possible &= ~np.all([holds(c.coord, c.species) for c in process.unless], axis=0)
        counters = {}
        for bystander in process.bystanders:
            for species, flag in itertools.product(bystander.species, bystander.flags):
                key = counter_name(species, flag)
                counters[key] = counters.get(key, 0) + holds(bystander.coord, [species]).astype(int)
        for cell in zip(*np.nonzero(possible), strict=True):
            totals[step] += rates.rate(process, {key: int(value[cell]) for key, value in counters.items()})
    return totals


def assert_bookkeeping_is_right(simulation):
    trajectory = trajectory_of(simulation)
    conditions, kernel = trajectory.conditions, trajectory.kernel.facade
    kept = trajectory.kernel.present()["expected"]
    np.testing.assert_allclose(kept, step_rates(simulation), rtol=1e-10)
    lattice = simulation.configuration.reshape(conditions.cells, -1, 1)
    counted = np.mean(lattice == np.arange(len(simulation.model.species)), axis=0).ravel()
    np.testing.assert_allclose(list(simulation.coverage.values()), counted)
    # Lists made anew from the configuration, in the present order, must be the present lists.
    order = trajectory.state().get("order")
    if order is None:
        return
    assert sorted(order) == list(range(len(order)))
    kernel.set_order(order)
    np.testing.assert_array_equal(kernel.order(len(order)), order)
