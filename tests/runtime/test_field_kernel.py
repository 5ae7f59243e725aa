"""The field kernel against whole energies, the exact solver, the list kernel and a transfer matrix."""

import subprocess
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest
from random_clusters import brute_force_rates, random_model
from recount import assert_bookkeeping_is_right
from support import assert_agrees, assert_refused, cli, cli_json

import kmcgen
from kmcgen.model.recount import Recount
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.export import export_sources
from kmcgen.runtime.trajectory import Trajectory

ENERGIES = {"e1": 0.9, "e2": -0.4, "e3": 0.3, "trio": -0.6}
# With these, the transfer matrix gives every energy a sensitivity that is far above the noise.
STRONG = {"e1": 2.0, "e2": -1.2, "e3": 1.0, "trio": -1.5}


@pytest.fixture(autouse=True)
def field_kernel(monkeypatch):
    monkeypatch.setenv("KMCGEN_KERNEL", "field")


@pytest.mark.parametrize(
    ("seed", "build", "size", "shape"),
    [
        (1, "debug", (6, 5), {"reach": 1, "processes": 8, "clusters": 12, "largest": 4}),
        (2, "native", (11,), {"reach": 2, "processes": 70, "clusters": 15, "largest": 5}),
    ],
)
def test_rates_follow_the_whole_energy(monkeypatch, seed, build, size, shape):
    monkeypatch.setenv("KMCGEN_BUILD", build)
    model = random_model(seed, dimension=len(size), sites=2, **shape)
    trajectory = Trajectory(conditions := Conditions.of(model, size, {}))
    trajectory.start(1, (0,), None)
    seen = 0
    for steps, changed in ((500, {}), (1, {}), (20_000, {}), (700, {"e1": 1.7, "low": 0.0}), (90, {})):
        trajectory.set_conditions(conditions := conditions.with_parameters(changed))
        trajectory.batch_of_steps(steps)
        occupants, kept = trajectory.kernel.occupants(), trajectory.kernel.present()["expected"]
        truth = brute_force_rates(model, size, occupants, conditions.rates.parameters())
        np.testing.assert_allclose(kept, truth, rtol=1e-11)
        np.testing.assert_allclose(Recount(conditions.rates, size, occupants).step_rates(), truth, rtol=1e-11)
        seen += truth
    assert np.mean(seen > 0) > 0.5


@cache
def small_random():
    return random_model(3, dimension=1, sites=1, reach=1, processes=4, clusters=5, largest=2)


@pytest.mark.parametrize(("method", "largest_error"), [("auto", 0.004), ("irf", 0.02)])
def test_sensitivities_agree_with_the_exact_solver(monkeypatch, method, largest_error):
    model = small_random()
    result = kmcgen.sensitivity(model, 4, method=method, max_steps=6e6, tol=1e-4, workers=1)
    on_field = kmcgen.exact(model, 4)
    monkeypatch.setenv("KMCGEN_KERNEL", "list")
    exact = kmcgen.exact(model, 4)
    assert_agrees(result.tof["out"], exact.tof["out"].value, 0.002)
    for key in ("parameters", "drs"):
        for name, truth in getattr(exact, key).items():
            assert getattr(on_field, key)[name].value == pytest.approx(truth.value, abs=1e-7)
            assert_agrees(getattr(result, key)[name], truth.value, largest_error)
    assert sum(abs(truth.value) > 0.02 for truth in exact.parameters.values()) >= 3


@cache
def chain():
    model = kmcgen.ModelBuilder("chain", kmcgen.Lattice.chain(), ["X"], size=200)
    model.parameters(T=500, p=1, **ENERGIES)
    model.step("on", "-> X@top", "p", bep=0.3, reverse=("off", 1))
    model.step("hop", "X@top + empty@top -> empty@top + X@top", 0.5, shell=1)
    for shell in (1, 2, 3):
        model.interaction("X@top + X@top", f"e{shell}*500/T", shell=shell, unit="kT")
    model.interaction("X@top + X@top.(1) + X@top.(2)", "trio*500/T", unit="kT")
    return model.build()


def transfer_matrix(e1, e2, e3, trio):
    """The coverage, and the rate of desorption, from the chances of all rows of seven sites."""

    def added(row):
        return row[3] * (e1 * row[2] + e2 * row[1] + e3 * row[0] + trio * row[1] * row[2])

    states = list(product((0, 1), repeat=3))
    matrix = np.array([[np.exp(-added((*a, b[2]))) * (a[1:] == b[:2]) for b in states] for a in states])
    (values, right), (duals, left) = np.linalg.eig(matrix), np.linalg.eig(matrix.T)
    right, left = right[:, values.real.argmax()].real, left[:, duals.real.argmax()].real
    rows = np.array(list(product((0, 1), repeat=7)))
    weights = np.array(
        [
            left[states.index(tuple(row[:3]))]
            * np.exp(-sum(added(row[n : n + 4]) for n in range(4)))
            * right[states.index(tuple(row[4:]))]
            for row in rows
        ]
    )
    x = rows.T
    felt = e1 * (x[2] + x[4]) + e2 * (x[1] + x[5]) + e3 * (x[0] + x[6])
    felt = felt + trio * (x[1] * x[2] + x[2] * x[4] + x[4] * x[5])
    return np.average(x[3], weights=weights), np.average(x[3] * np.exp(0.7 * felt), weights=weights)


def chain_sensitivity(name, energies):
    ends = [transfer_matrix(**energies | {name: energies[name] * np.exp(h)})[1] for h in (1e-4, -1e-4)]
    return np.log(ends[0] / ends[1]) / 2e-4


@pytest.mark.thorough
@pytest.mark.parametrize(
    "energies", [pytest.param(ENERGIES, marks=pytest.mark.slow), STRONG], ids=["mild", "strong"]
)
def test_a_long_chain_matches_its_transfer_matrix(energies):
    result = kmcgen.sensitivity(chain(), None, energies, tof="off", max_steps=2e7, tol=1e-4, workers=1)
    coverage, rate = transfer_matrix(**energies)
    assert_agrees(result.coverage["X@top"], coverage, 5e-4)
    assert_agrees(result.tof["off"], rate, 5e-4)
    truths = {name: chain_sensitivity(name, energies) for name in energies}
    for name, truth in (truths | {"T": -sum(truths.values())}).items():
        # Within 4 errors of a sixteenth each, half or twice the truth cannot pass.
        assert_agrees(result.parameters[name], truth, abs(truth) / 16 if energies is STRONG else 0.01)


@pytest.mark.slow
def test_differences_reach_the_energies():
    options = {"tof": "off", "method": "differences", "max_steps": 1.2e7, "workers": 1}
    found = kmcgen.sensitivity(chain(), 40, **options).parameters["trio"]
    assert_agrees(found, chain_sensitivity("trio", ENERGIES), 0.03)
    found = kmcgen.sensitivity(chain(), 40, STRONG, **options).parameters["e2"]
    assert_agrees(found, chain_sensitivity("e2", STRONG), 0.045)


def test_a_checkpoint_goes_on_bit_for_bit(tmp_path, monkeypatch):
    simulation = kmcgen.Simulation(chain(), 30)
    simulation.run(5000)
    simulation.save(tmp_path / "state.npz")
    monkeypatch.setenv("KMCGEN_KERNEL", "list")
    resumed = kmcgen.Simulation.restore(tmp_path / "state.npz")
    assert resumed.model == chain()
    assert resumed.run(20_000).tof == simulation.run(20_000).tof
    assert resumed.time == simulation.time
    np.testing.assert_array_equal(resumed.configuration, simulation.configuration)


@cache
def with_laws():
    """Branches, integer division and functions, in a law that is not proportional to its base rate."""
    model = kmcgen.load("lattice_gas_otf")
    first = next(process for process in model.processes if process.otf_rate and process.tof_count)
    counter = f"nr_{first.bystanders[0].species[0]}_{first.bystanders[0].flags[0]}"
    law = (
        f"half = {counter}/2\nif ({counter} == 0) then\notf_rate = sqrt(base_rate)\n"
        f"else if (half > 1 .or. .not. {counter} /= 1) then\notf_rate = max(base_rate, 2, half)**1.1\n"
        f"else\notf_rate = base_rate*(1 + mod({counter}, 2)) + nint(2.5) + round(2.5) + 2**(-1)\nend if"
    )
    return replace(
        model, processes=tuple(replace(p, otf_rate=law) if p is first else p for p in model.processes)
    )


@pytest.mark.slow
def test_an_otf_rate_means_the_same_on_both_kernels(monkeypatch):
    simulation = kmcgen.Simulation(with_laws(), 8)
    for steps in (30, 3000):
        simulation.run(steps)
        assert_bookkeeping_is_right(simulation)
    result = kmcgen.sensitivity(with_laws(), (4, 4), max_steps=6e6, tol=1e-4, workers=1)
    monkeypatch.setenv("KMCGEN_KERNEL", "list")
    for name, truth in kmcgen.exact(with_laws(), (4, 4)).parameters.items():
        assert_agrees(result.parameters[name], truth.value, 0.03 * max(1, abs(truth.value)))


def test_a_rate_that_overflows_is_named():
    with pytest.raises(kmcgen.KmcgenError, match=r"process 'o.*infinite or nearly so"):
        kmcgen.run(chain(), 30, parameters={"e1": -2000}, steps=1e4)


def test_cfd_points_to_differences():
    model = kmcgen.ModelBuilder("far", None, ["X"], size=9)
    model.step("on", "-> X@top", 1)
    model.step("off", "X@top ->", 1, tof="out")
    for shell in range(1, 7):
        model.interaction("X@top + X@top", 0.5 / shell**2, shell=shell, unit="kT")
    with pytest.raises(kmcgen.KmcgenError, match="--method differences"):
        kmcgen.sensitivity(model.build(), method="cfd", max_steps=1e6, workers=1)


@pytest.mark.parametrize("make", [chain, with_laws, small_random])
def test_the_fortran_is_standard_and_runs_by_itself(tmp_path, make):
    export_sources(Conditions.of(make(), None, {}), 1, tmp_path)
    strict = ["gfortran", "-std=f2018", "-Wall", "-Werror", "-O1", "main.f90"]
    done = subprocess.run(strict, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    printed = subprocess.run(
        [tmp_path / "a.out", "200000"], capture_output=True, text=True, check=True
    ).stdout
    if make is chain:
        # 2e5 steps are some 500 turnovers a site, which fix the coverage to 0.002.
        assert float(printed.split()[-1]) == pytest.approx(transfer_matrix(**ENERGIES)[0], abs=0.008)


def test_check_names_the_kernel_and_counts_the_start(tmp_path, monkeypatch):
    kmcgen.save(replace(chain(), initial_coverage=(("X@top", 1.0),)), path := tmp_path / "full.xml")
    found = cli_json("check", path)
    felt = 2 * (ENERGIES["e1"] + ENERGIES["e2"] + ENERGIES["e3"]) + 3 * ENERGIES["trio"]
    assert found["kernel"] == "field"
    assert found["start"]["energy"] == pytest.approx(
        200 * sum(ENERGIES.values()) * 500 * 8.617333e-5, rel=1e-5
    )
    assert found["start"]["step_rates"] == pytest.approx({"on": 0, "off": 200 * np.exp(0.7 * felt), "hop": 0})
    assert_refused(cli("check", path, env={"KMCGEN_KERNEL": "fast"}), "list or field")
    monkeypatch.delenv("KMCGEN_KERNEL")
    assert Conditions.of(kmcgen.load("lattice_gas_otf"), None, {}).kernel == "list"


def test_the_edge_of_a_clamp():
    model = kmcgen.ModelBuilder("edge", kmcgen.Lattice.chain(), ["X"], size=6)
    model.parameters(T=500, e=0.05)
    model.step("on", "-> X@top", 1, reverse=("off", 1), barriers=(0, 0.05))
    model.interaction("X@top + X@top", "e")
    result = kmcgen.sensitivity(model.build(), tof="off", max_steps=3e6, tol=1e-4, workers=1)
    for name, truth in kmcgen.exact(model.build(), 6, tof="off").parameters.items():
        assert_agrees(result.parameters[name], truth.value, 0.005)
