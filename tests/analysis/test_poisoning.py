"""Surfaces that stop making their product, against closed forms; and slow surfaces, which do not."""

import csv
import math
from functools import cache

import numpy as np
import pytest
from support import assert_agrees, cli, cli_json

import kmcgen
from kmcgen.analysis.estimators import lifetime
from kmcgen.study.storage.findings import finding
from kmcgen.study.storage.summary import point_summaries

pytestmark = pytest.mark.filterwarnings("ignore::kmcgen.KmcgenWarning")
HALF_LIFE = math.log(2) / (0.5 * 2)  # half of the clean sites hold A, which turns into C at 2/s
ONE = {"workers": 1}


@cache
def coking(kind="periodic"):
    """Carbon takes the metal for good. A spectator comes and goes on twice as many other sites."""
    lattice = kmcgen.Lattice.square(3.0, {"metal": (0, 0), "left": (0.5, 0), "right": (0, 0.5)})
    if kind == "piece":
        model = kmcgen.ModelBuilder("coking", lattice.cut((7, 7)), ["A", "C", "S"])
    else:
        model = kmcgen.ModelBuilder("coking", lattice, ["A", "C", "S"], size=7)
    model.parameters(k_coke=2, k_fast=1e9, k_clean=0, k_react=20, k_S_off="0.1*k_fast")
    model.step("A_on", "-> A@metal", "k_fast", reverse=("A_off", "k_fast"))
    model.step("react", "A@metal ->", "k_react", tof="P")
    model.step("coke", "A@metal -> C@metal", "k_coke")
    model.step("clean", "C@metal ->", "k_clean")
    model.step("S_on", "-> S@left", "k_fast", reverse=("S_off", "k_S_off"))
    model.step("S_too", "-> S@right", "k_fast", reverse=("S_gone", "k_S_off"))
    return model.build()


def assert_coked(result, half_life=HALF_LIFE):
    assert (result.verdict, result.converged) == ("poisoned", False)
    assert result.poisoning.species == "C@metal"
    assert_agrees(result.poisoning.time, half_life, 0.2 * half_life)
    assert result.coverage["C@metal"].value == pytest.approx(1)
    assert result.tof["P"].value == 0
    assert result.tof["P"].error < 1e-5
    assert not result.drc


@pytest.mark.parametrize("kind", ["periodic", pytest.param("piece", marks=pytest.mark.slow)])
def test_the_poison_and_the_half_life(kind):
    result = kmcgen.sensitivity(coking(kind), **ONE)
    assert_coked(result)
    assert_agrees(result.coverage["S@left"], 1 / 1.1, 0.01)
    assert result.kmc_steps < 1e8
    assert "poisoned by C@metal" in " ".join(result.notes)
    assert "poisoned" in result.acceleration.decisions[-1]


@pytest.mark.parametrize("method", ["auto", "differences", "paper"])
def test_without_slowing(method):
    """A has 1e3 / (2e3 + 22) of the clean sites."""
    parameters = {"k_fast": 1e3, "k_react": 20}
    result = kmcgen.sensitivity(coking(), None, parameters, accelerate=False, method=method, **ONE)
    assert_coked(result, HALF_LIFE * 1.011)
    assert result.acceleration is None


def test_a_surface_that_freezes_is_poisoned_too():
    result = kmcgen.sensitivity(coking(), None, {"k_fast": 1e3, "k_S_off": 0}, **ONE)
    assert_coked(result, HALF_LIFE * 1.011)
    assert result.frozen


def test_a_replica_that_freezes_early_does_not_cut_the_history_short():
    """The replica that starts rich in C freezes long before one from the model's own start would."""
    model = kmcgen.ModelBuilder("coking", kmcgen.Lattice.square(), ["A", "C"], size=8)
    model.step("A_on", "-> A@top", 100, reverse=("A_off", 100))
    model.step("react", "A@top ->", 10, tof="P")
    model.step("coke", "A@top -> C@top", 0.01)
    result = kmcgen.sensitivity(model, **ONE)
    assert result.poisoning.species == "C@top"
    assert_agrees(result.poisoning.time, math.log(2) / (0.01 * 100 / 210), 30)


def test_a_site_that_is_cleaned_once_in_an_age_is_not_taken_for_the_steady_state():
    """All steps go to the spells in which a site is clean, and all time to the waits between them."""
    result = kmcgen.sensitivity(coking(), None, {"k_clean": 1e-14, "k_S_off": 0}, **ONE)
    assert (result.verdict, result.poisoning.species) == ("poisoned", "C@metal")
    assert_agrees(result.tof["P"], 10 * 1e-14, 2e-13)


def test_a_poison_that_would_take_the_last_sites_too():
    model = kmcgen.ModelBuilder.from_model(coking())
    model.initial_coverage({"C@metal": 45 / 49})
    result = kmcgen.run(model, None, {"k_clean": 1e-14}, steps=1e5, accelerate=False)
    assert "C@metal arrives slowly" in " ".join(result.notes)


def test_a_poison_that_comes_before_any_product():
    result = kmcgen.sensitivity(coking(), None, {"k_react": 1e-4}, accelerate=True, **ONE)
    assert_coked(result)
    assert "before any product" in " ".join(result.notes)


def test_a_surface_that_is_cleaned_again_is_only_slow():
    """A site is clean for 1 s and coked for 1e3 s, and makes 10 molecules in each turn."""
    result = kmcgen.sensitivity(coking(), None, {"k_clean": 1e-3}, accelerate=True, tol=0.2, **ONE)
    assert (result.verdict, result.poisoning) == ("converged", None)
    assert_agrees(result.tof["P"], 10 / 1001, 0.001)
    assert_agrees(result.drc["clean"], 1, 0.2)


def test_a_nil_tof_on_a_free_surface_is_analysed():
    result = kmcgen.sensitivity(coking(), None, {"k_coke": 0, "k_react": 1e-13, "k_S_off": 1e9}, **ONE)
    assert result.converged
    assert_agrees(result.tof["P"], 5e-14, 2e-15)


def test_half_lives_hold_over_many_courses():
    """Sites die at 1/s, and each living one makes 50 molecules a second."""
    random, times, misses = np.random.default_rng(1), np.linspace(0, 8, 200), []
    for _ in range(40):
        courses = []
        for deaths in random.exponential(size=(8, 100)):
            lived = np.fmin(times[:, None], deaths).sum(axis=1)
            made = np.append(0, random.poisson(50 * np.diff(lived)).cumsum())
            courses.append(lifetime.Course(times, made, np.zeros((200, 1))))
        found = lifetime.with_error(courses, lifetime.half_life)
        misses.append((found.value - math.log(2)) / found.error)
    assert np.mean(np.abs(misses) < 2) >= 0.85  # three standard errors below 95%
    assert np.std(misses) > 0.4


def test_a_sweep_keeps_its_poisoned_points(tmp_path, tasks_run):
    options = {"output": tmp_path / "map.csv", "tol": 0.3, **ONE}
    vary, plain = {"k_clean": [0, 2], "k_react": [10, 20]}, {"k_fast": 1e3}
    swept = kmcgen.sweep(coking(), vary, None, plain, **options)
    assert swept["verdict"].values.tolist() == [["poisoned"] * 2, ["converged"] * 2]
    assert swept["poisoning_species"].values.tolist() == [["C@metal"] * 2, [""] * 2]
    with open(tmp_path / "map.csv", newline="") as table:
        assert [row["name"] for row in csv.DictReader(table) if row["quantity"] == "poisoning"] == [
            "C@metal"
        ] * 2
    tasks_run.clear()
    kmcgen.sweep(coking(), vary, None, plain, max_steps=1e10, **options)
    assert not tasks_run
    assert "poisoned at 2 of 4 points" in finding(swept, point_summaries(swept))


@pytest.mark.thorough
@pytest.mark.usefixtures("no_images")
def test_from_the_command_line(tmp_path):
    kmcgen.save(coking(), tmp_path / "m.xml")
    arguments = ("sensitivity", tmp_path / "m.xml", "--workers", 1, "-o", tmp_path / "point.nc")
    printed = cli_json(*arguments)
    assert set(printed["poisoning"]) == {"species", "time"}
    assert cli_json(*arguments) == printed
    assert "Poisoned by C on metal, with a half-life of" in cli(*arguments).stdout
    assert "The surface is poisoned" in kmcgen.report(tmp_path / "point.nc").read_text()


def burst():
    """The start reacts away at once. P then comes too seldom for a short plain run, and Q steadily."""
    model = kmcgen.ModelBuilder("burst", kmcgen.Lattice.chain(), ["B", "A", "M"], size=30)
    model.parameters(k_turn=1e-4, k_main=0)
    model.step("burst", "B@top ->", 1e9, tof="P")
    model.step("on", "-> A@top", 1e7, reverse=("off", 1e5))
    model.step("turn", "A@top -> M@top", "k_turn")
    model.step("leave", "M@top ->", 1e3, tof="P")
    model.step("main", "A@top + A@top ->", "k_main", shell=1, tof="Q")
    model.initial_coverage({"B@top": 1})
    return model.build()


@pytest.mark.parametrize("parameters", [{}, {"k_turn": 1e-30, "k_main": 1e5}], ids=["slow", "by-product"])
def test_a_burst_at_the_start_makes_no_poisoning(parameters):
    swept = kmcgen.sweep(
        burst(), {"size": [30]}, None, parameters, tof="P", accelerate=False, max_steps=2e7, **ONE
    )
    assert swept["verdict"].item() in ("too few events", "failed")
