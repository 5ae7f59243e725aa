"""Box features: the Fortran against plain sums, and the grid on every kind of lattice."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from support import CASES, assert_agrees

import kmcgen
from kmcgen.analysis.drivers import auto
from kmcgen.analysis.estimators.channels import choose_channels
from kmcgen.runtime.boxes import Channel, box_grid
from kmcgen.runtime.seam import BlockDesign
from kmcgen.runtime.simulation import trajectory_of

CHANNELS = (Channel(0, (1,)), Channel(1, (0, 2)), Channel(1, (2,), (4, 0, 0), sine=True))


def simulation_on(size):
    lattice = kmcgen.Lattice(3 * np.eye(3), {"a": (0, 0, 0), "b": (0.5, 0.5, 0.5)})
    model = kmcgen.ModelBuilder("m", lattice, ["A", "B"])
    for site, species in itertools.product("ab", "AB"):
        model.step(f"{species}{site}", f"-> {species}@{site}", 1, reverse=(f"no_{species}{site}", 2))
    simulation = kmcgen.Simulation(model, size)
    simulation.run(5000)
    return simulation


def read(simulation, features):
    blocks, trajectory = [], trajectory_of(simulation)
    before = simulation.configuration
    trajectory.batch_of_steps(
        8, trajectory.kernel.blocks(BlockDesign(4, (), (0,), 1, CHANNELS, features), blocks.append)
    )
    return (before, blocks[0].boxes[0]), (simulation.configuration, blocks[0].boxes[-1])


def boxes_on_an_axis(bins):
    """(position, bin) for each length."""
    length = 1
    while length < bins:
        starts = np.arange(0, bins, max(length // 4, 1))
        yield (np.arange(bins) - starts[:, None]) % bins < length
        length *= 2
    yield np.ones((1, bins))


def plain_sums(configuration):
    counts = np.stack([np.isin(configuration[..., c.kind], c.occupants) for c in CHANNELS], -1).astype(float)
    counts[..., 2] *= np.sin(2 * np.pi / 3 * np.arange(len(counts)))[:, None, None]
    for x, y, z in itertools.product(*map(boxes_on_an_axis, configuration.shape[:3])):
        n = np.einsum("ax,by,cz,xyzk->abck", x, y, z, counts, optimize=True).reshape(-1, 3)
        yield from [*np.sum(n**2, axis=0), *np.sum(n[:, :2] == 0, axis=0)]


@pytest.mark.parametrize("size", [(64, 1, 1), (20, 12, 1), (6, 3, 10), (1, 1, 1), (1, 7, 2)])
def test_the_fortran_equals_plain_sums(size):
    simulation = simulation_on(size)
    features = box_grid(simulation.model, simulation.size, CHANNELS).features(CHANNELS)
    for chosen in (slice(None), slice(None, None, 17), slice(-1, None)):
        for configuration, sums in read(simulation, features[chosen]):
            np.testing.assert_allclose(sums, list(plain_sums(configuration))[chosen], rtol=1e-5, atol=1e-4)


def test_a_large_lattice_has_coarser_bins():
    grid = box_grid(kmcgen.load("zgb"), (1000, 600), ())
    assert np.prod(grid.extent) <= 2**16
    assert np.bincount(grid.bin).max() <= 16


def test_a_superstructure_is_found():
    for parameters, waves in (({}, {(6, 6, 0)}), ({"boost": 1}, set())):
        simulation = kmcgen.Simulation(CASES / "ordering.xml", (24, 24), parameters)
        trajectory = trajectory_of(simulation)
        occupancy = trajectory.batch_of_steps(10**5)["occupancy"]
        channels = choose_channels(trajectory.conditions, occupancy, [trajectory.kernel.occupants()])
        assert {channel.wave for channel in channels} - {(0, 0, 0)} == waves


def ring(n, *, placed=True):
    """`coalescence` as one cell of n sites, in a shuffled order."""
    order = np.random.default_rng(0).permutation(n)
    lattice = kmcgen.Lattice([(n,)], {f"s{i}": (i / n if placed else 0,) for i in order})
    model = kmcgen.ModelBuilder("ring", lattice, ["A"], size=1)
    model.parameters(k_hop=1, k_in=1e-3)
    for i in range(n):
        model.step(f"ads_{i}", f"-> A@s{i}", "k_in")
        for j in ((i + 1) % n, (i - 1) % n):
            model.step(f"hop_{i}_{j}", f"A@s{i} -> A@s{j}", "k_hop", tof="product")
            model.step(f"merge_{i}_{j}", f"A@s{i} + A@s{j} -> A@s{j}", "k_hop")
    built = model.build()
    return replace(
        built, processes=tuple(replace(p, step=p.step.split("_")[0]) for p in built.processes)
    ), order


@pytest.mark.parametrize("placed", [True, False])
def test_on_an_irregular_graph_neighbours_get_neighbouring_bins(placed):
    model, order = ring(60, placed=placed)
    grid = box_grid(model, (1,), ())
    places = np.array(np.unravel_index(grid.bin[np.argsort(order)], grid.extent))
    assert len(set(grid.bin)) >= 12
    assert np.abs(np.diff(places)).max() <= 1


def test_an_irregular_graph_gives_what_its_lattice_gives(monkeypatch):
    chosen, choose = [], auto.Survey.applied_to
    monkeypatch.setattr(auto.Survey, "applied_to", lambda *given: chosen.append(choose(*given)) or chosen[-1])
    graph = kmcgen.sensitivity(ring(60)[0], workers=1).parameters["k_in"]
    assert chosen[0].design.boxes
    lattice = kmcgen.sensitivity(CASES / "coalescence.xml", 60, {"k_in": 1e-3}, workers=1).parameters["k_in"]
    assert_agrees(replace(graph, error=np.hypot(graph.error, lattice.error)), lattice.value, 0.05)
