"""A run cannot see the surfaces that it never meets. Its errors and verdicts must allow for them."""

import shutil
from functools import cache

import numpy as np
import pytest
from support import CASES, assert_agrees, cli, cli_json
from trace_networks import STEPS, drawn_rates, network

import kmcgen
from kmcgen.runtime import averages

pytestmark = pytest.mark.filterwarnings("ignore::kmcgen.KmcgenWarning")
SHORT = {"max_steps": 4e6, "workers": 1}
TRACE = CASES / "trace_readsorption.ini"
TRACE_TOF = 5e-13  # half of the sites hold A, which turns into M at 1e-12/s


@cache
def branch(kind="periodic"):
    """A leaves as Main. A trace of it leaves as P, by way of two species that no run meets."""
    lattice = kmcgen.Lattice.square()
    if kind == "slab":
        from ase.build import fcc100

        lattice = kmcgen.Lattice.from_atoms(fcc100("Pt", (1, 1, 3), vacuum=8))
    model = kmcgen.ModelBuilder("branch", lattice, ["A", "M", "P"], size=4)
    model.parameters(k_side=1e-12, k_back=0)
    site = "top"
    if kind == "alloy":
        model.site_types("top", {"Pd": 0.5}, host="Au")
        site = "Pd"
    model.step("on", "-> A@top", 1)
    model.step("main", "A@top ->", 1, tof="Main")
    model.step("side", f"A@{site} -> M@{site}", "k_side", reverse=("back", "k_back"))
    model.step("turn", "M@top -> P@top", 1e3)
    model.step("off", "P@top ->", 1e6, reverse=("again", 1e-20), tof="P")
    return model.build()


def assert_covers(estimate, truth, loosest):
    """The error reaches the truth, and is no more than `loosest` times what that takes."""
    assert abs(estimate.value - truth) <= estimate.error <= loosest * abs(truth)


@pytest.mark.parametrize("method", ["auto", "paper", "differences"])
def test_a_product_that_was_never_seen_does_not_converge(method):
    result = kmcgen.sensitivity(TRACE, method=method, accelerate=False, **SHORT)
    assert_covers(result.tof["P"], TRACE_TOF, 3)
    assert result.verdict == "too few events"
    assert not result.controlling_steps()
    assert not any(own.converged for own in result.drc.values())
    assert "what it may have missed" in " ".join(result.notes)


def test_slowing_brings_it_into_view():
    result = kmcgen.sensitivity(TRACE, accelerate=True, max_steps=5e7, workers=1)
    assert_agrees(result.tof["P"], TRACE_TOF, 0.02 * TRACE_TOF)
    assert result.controlling_steps() == ["A_to_M"]


def test_runs_and_sweeps_say_so_too():
    run = cli("run", TRACE, "--steps", "1e5")
    assert "too few events to tell the TOF of P from zero" in run.stderr
    found = kmcgen.Simulation(TRACE).run(1e5)
    for estimate in (found.tof["P"], found.step_rates["P_off"], found.net_rates["M_to_P"]):
        assert_covers(estimate, TRACE_TOF, 3)
    swept = kmcgen.sweep(branch(), {"k_side": [1e-12, 1e-2]}, sensitivities=False, accelerate=False, **SHORT)
    assert swept["verdict"].values.tolist() == ["too few events", "converged"]


def test_a_transient_allows_for_them_too():
    result = kmcgen.transient(TRACE, time=200, points=24, replicas=4, workers=1)
    assert all(abs(own.value - TRACE_TOF) < own.error < 30 * TRACE_TOF for own in result.tof["P"][1:])


@pytest.mark.parametrize("accelerate", [False, True])
def test_reactants_that_hardly_ever_meet(accelerate):
    """Most of this TOF comes from lone atoms, so even a run that sees some meetings misses it."""
    model = CASES / "trace_volcano.py"
    result = kmcgen.sensitivity(model, accelerate=accelerate, max_steps=2e7, workers=1)
    assert abs(result.tof["CO2"].value - kmcgen.exact(model, 3).tof["CO2"].value) < result.tof["CO2"].error
    assert result.verdict == "too few events"


@pytest.mark.parametrize("change", [{"E_CH2O": -1.2}, {"E_TS_H_CO": 0.6}])
def test_a_way_to_the_product_that_slowing_closes(change):
    """A trace of the product is taken up and turned into another, so the run does seem to make something."""
    model = CASES / "hydrogenation.py"
    result = kmcgen.sensitivity(model, 2, change, accelerate=True, max_steps=1e7, workers=1)
    assert result.verdict == "too few events"
    assert "Slowing may have closed this way" in " ".join(result.notes)
    for name, truth in kmcgen.exact(model, 2, change).tof.items():
        assert abs(result.tof[name].value - truth.value) < 2 * result.tof[name].error


def test_a_dopant_that_no_arrangement_held_is_named():
    model = kmcgen.ModelBuilder("hot", kmcgen.Lattice.chain(), ["A"], size=10)
    model.site_types("top", {"Pd": 1e-4}, host="Au")
    for kind, rate in (("Au", 1), ("Pd", 1e5)):
        model.step(f"on_{kind}", f"-> A@{kind}", rate)
        model.step(f"off_{kind}", f"A@{kind} ->", rate, tof="P")
    result = kmcgen.sensitivity(model, max_steps=2e6, workers=1)
    assert (result.verdict, result.drs["off_Pd"].converged) == ("too few events", False)
    for notes in (result.notes, kmcgen.transient(model, time=1, replicas=2, workers=1).notes):
        assert "10 sites hold 0.001 of Pd on average" in " ".join(notes)


def test_a_gas_that_is_used_up_has_no_selectivity():
    model = kmcgen.ModelBuilder("counted", kmcgen.Lattice.chain(), ["A"])
    model.step("on", "-> A@top", 1, tof={"A": -1})
    model.step("p", "A@top ->", 3, tof="P")
    model.step("q", "A@top ->", 1, tof="Q")
    found = {name: own.fraction.value for name, own in kmcgen.exact(model, 2).selectivity.items()}
    assert found == pytest.approx({"P": 0.75, "Q": 0.25})


def test_an_earlier_result_that_rests_on_no_events_is_doubted(tmp_path):
    path = shutil.copy(CASES.parent / "stored/results_3_unseen_product.nc", tmp_path)
    with pytest.warns(kmcgen.KmcgenWarning, match="rests on next to no events"):
        kmcgen.sensitivity(TRACE, 10, output=path, **SHORT)


@pytest.mark.parametrize(("kind", "share"), [("periodic", 1), ("slab", 1), ("alloy", 0.5)])
def test_a_trace_beside_the_main_product(kind, share):
    result = kmcgen.sensitivity(branch(kind), tof="Main", **SHORT)
    assert result.converged
    assert_covers(result.tof["P"], share * TRACE_TOF, 5)
    assert_covers(result.selectivity["P"].fraction, share * TRACE_TOF / 0.5, 5)
    for response in (result.other_tofs["P"], result.selectivity["P"]):
        assert {own.verdict for own in response.drc.values()} == {"too few events"}
        assert not response.controlling_steps()
    assert all(own.converged for own in result.selectivity["Main"].drc.values())
    assert "too few events to tell the TOF of P" in " ".join(result.notes)


def test_a_trace_gas_of_a_zacros_model():
    found = cli_json("sensitivity", CASES / "trace_default_tof", "--max-steps", "4e6", "--workers", 1)
    assert (found["observable"], found["verdict"]) == ("Main", "converged")
    assert_covers(kmcgen.Estimate(**found["tof"]["Trace"]), 0.005, 20)


def test_the_bound_follows_the_branching_of_species_that_were_never_seen():
    result = kmcgen.run(branch(), parameters={"k_back": 1e9}, steps=1e5)
    assert_covers(result.tof["P"], TRACE_TOF * 1e3 / 1e9, 3)


def test_a_slow_step_that_is_always_possible_needs_no_event():
    model = kmcgen.ModelBuilder("slow", None, ["A", "P"], size=4)
    model.step("on", "-> A@top", 1, reverse=("off", 1))
    model.step("turn", "A@top -> P@top", 1e-12, reverse=("back", 1), tof="P")
    model.step("leave", "P@top ->", 1e6)
    result = kmcgen.sensitivity(model, **SHORT)
    assert (result.verdict, result.controlling_steps()) == ("converged", ["turn"])
    assert_agrees(result.tof["P"], 5e-13 / (1 + 1e-6), 1e-15)


def test_a_gas_that_only_piles_up_has_no_precise_rate():
    """Frequent steps make and remove M and P together, so the M that arrives by itself stays."""
    rates = {"f1": 1e5, "b1": 1e5, "f2": 1e-4, "b2": 9e-3, "f3": 1e-8, "b3": 9e-4, "f4": 2e-8, "b4": 1e-4}
    found = kmcgen.run(network("splitting"), 4, rates, steps=1e5).tof["Q"]
    assert abs(found.value - kmcgen.exact(network("splitting"), 4, rates).tof["Q"].value) < 2 * found.error


def test_a_difference_without_any_product_is_no_number_and_no_warning_of_numpy():
    rates = drawn_rates("splitting", 23)
    result = kmcgen.sensitivity(
        network("splitting"), 4, rates, method="differences", max_steps=5e5, workers=1
    )
    assert not result.converged
    assert all(np.isfinite(own.value) for own in result.drs.values() if own.converged)


def share_that_holds():
    holds = []
    for name, seed in ((name, seed) for name in STEPS for seed in range(1000, 1050)):
        rates = drawn_rates(name, seed)
        run = kmcgen.run(network(name), 4, rates, steps=1e5)
        if not any("not stationary" in note for note in run.notes):
            truth = kmcgen.exact(network(name), 4, rates, tof="s0").tof
            holds += [abs(own.value - truth[tof].value) <= 2 * own.error for tof, own in run.tof.items()]
    return np.mean(holds), len(holds)


@pytest.mark.slow
def test_intervals_hold_on_random_networks_whose_rates_span_twenty_decades(monkeypatch):
    share, count = share_that_holds()
    least = 0.95 - 3 * np.sqrt(0.95 * 0.05 / count)
    assert share > least
    monkeypatch.setattr(averages, "missed_events", lambda conditions, _: 0 * conditions.step_factors)
    assert share_that_holds()[0] < least
