import json
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import numpy as np
import pytest
import stiff_models
from support import CASES, ROOT, assert_agrees, cli, cli_json, environment, exact_case

import kmcgen
from kmcgen.analysis.drivers.memory import too_short, witnesses
from kmcgen.analysis.estimators.extrapolation import extrapolate, extrapolate_rates
from kmcgen.analysis.sampling import shelf
from kmcgen.analysis.sampling.stiffness import Traffic, slow_events
from kmcgen.analysis.solvers.master_equation import MasterEquation
from kmcgen.runtime.conditions import Conditions

pytestmark = pytest.mark.filterwarnings("ignore::kmcgen.KmcgenWarning")
SCALES = 4.0 ** -np.arange(4)


def true_bias(model, size, factors):
    conditions = Conditions.of(model, size, {})
    user, slowed = (
        MasterEquation(c).rate(model.tof_names[0]) for c in (conditions, conditions.with_factors(factors))
    )
    return 1 - slowed / user


def assert_holds(result, exact, largest_error):
    """Every number, against the user's own model."""
    for key in ("tof", "step_rates", "net_rates"):
        for name, truth in getattr(exact, key).items():
            found = getattr(result, key)[name]
            assert (
                abs(found.value - truth.value)
                <= 4 * found.error + 1e-12 * exact.step_rates.get(name, truth).value + 1e-3
            ), name
    for name, truth in exact.coverage.items():
        assert_agrees(result.coverage[name], truth.value, largest_error / 2)
    for key in ("drs", "drc"):
        for name, truth in getattr(exact, key).items():
            assert_agrees(getattr(result, key)[name], truth.value, largest_error * max(1, abs(truth.value)))


@pytest.mark.parametrize(
    "curve",
    [
        lambda x: 1 / (1 + 0.6 * x),
        lambda x: 1 / (1 + 0.4 * x**0.5),
        lambda x: 1 / (1 + 0.2 * x * np.log(1 + 10 / x)),
        lambda x: 1 + 0.5 * x / (1 + x),
    ],
    ids=["series", "diffusion on a line", "diffusion in a plane", "saturating"],
)
def test_the_limit_holds_whatever_the_power(curve):
    errors = np.tile(0.002 / SCALES**0.5, (400, 1))
    values = curve(SCALES) + errors * np.random.default_rng(1).normal(size=errors.shape)
    found = extrapolate_rates(SCALES, values, errors, max(curve(1), 1 / curve(1)) - 1)
    assert np.mean(np.abs(found.value - 1) < 2 * found.error) >= 0.92  # three standard errors below 95%
    assert np.median(found.error) < 0.04
    assert abs(np.mean(found.value) - 1) < np.median(found.error)


def test_a_long_memory_counts_until_a_longer_rung_has_shown_a_shorter_one():
    """In Methanation, the TOF rises and its memory falls a thousandfold along the ladder."""
    first, second, third, top = (
        SimpleNamespace(seconds=seconds, memory=memory, trouble=None)
        for seconds, memory in [(8e9, 1e7), (3e8, 1e6), (2e7, 1e5), (3e6, 1e4)]
    )
    lower = [first, second, third]
    assert "1.0e+07 s" in too_short(top, lower).note
    assert witnesses(lower) == [second, third]
    second.seconds *= 4
    assert "1.0e+06 s" in too_short(top, lower).note
    assert witnesses(lower) == [third]
    third.seconds *= 8
    assert too_short(top, lower) is None
    third.trouble = "drifts"
    assert too_short(top, lower)


def test_many_rare_balanced_pairs_do_not_pass_for_slow_chemistry():
    """An interface has dozens. Counted in full, they would leave the hops forty times too fast."""
    rare = [Traffic(None, events=30, net=0, slowable=True)] * 50
    reaction = Traffic(None, events=40, net=40, slowable=False)
    driven = Traffic(None, events=400, net=100, slowable=True)
    assert slow_events([*rare, reaction], np.ones(51)) == 40
    assert slow_events([reaction, driven], np.ones(2)) == 440
    assert slow_events([reaction, driven], np.array([1, 0.1])) == 140


def test_a_rate_that_turns_round_has_not_come_to_rest():
    """One cause of bias raises it and dies slowly, while another lowers it and dies fast."""
    scales = SCALES[:3]
    values = 1 + 0.2 * scales**0.5 - 0.16 * scales
    found = extrapolate_rates(scales, values[None], np.full((1, 3), 0.002), 0.06)
    assert values[0] < values[1] > values[2]
    assert abs(found.value[0] - 1) < 2 * found.error[0]


def test_standing_still_far_from_the_limit_proves_nothing():
    """Syngas's CH4, whose limit is 64, while CH3OH is off by a factor of six on the first rung."""
    found = extrapolate_rates(SCALES[:3], np.array([[149.5, 146.9, 94]]), np.array([[2.8, 4, 20]]), 4.9)
    assert abs(found.value[0] - 64.4) < 2 * found.error[0]


@pytest.mark.parametrize("rungs", [slice(3), slice(4), slice(1, 5), slice(2, 6)])
def test_both_products_of_syngas_hold_from_any_rungs(rungs):
    """The rungs are the exact solver's, with noise."""
    exact = np.array([[82.4, 211.2, 350.1, 431.9, 465.1, 478], [150, 147, 112.9, 85.2, 72.5, 67.2]])[:, rungs]
    scales = 4.0 ** -np.arange(exact.shape[1])
    errors = np.repeat(0.01 * exact / scales**0.35, 200, axis=0)
    values = np.repeat(exact, 200, axis=0) + errors * np.random.default_rng(1).normal(size=errors.shape)
    found = extrapolate_rates(scales, values, errors, 483.75 / exact[0, 0] - 1)
    holds = np.abs(found.value - np.repeat([483.75, 64.38], 200)) < 2 * found.error
    assert holds.reshape(2, -1).mean(axis=1).min() >= 0.9  # three standard errors below 95%


def test_a_noisy_quantity_gets_the_bias_that_is_expected():
    found = extrapolate(
        SCALES[:1], np.array([[0.5], [0.5]]), np.array([[0.01], [0.01]]), np.array([10, 1e-2]), 0.01
    )
    assert found.value.tolist() == [0.5, 0.5]
    assert found.error == pytest.approx([0.2, 0.01], rel=0.2)
    exact = extrapolate(SCALES, np.ones((1, 4)), np.zeros((1, 4)), np.ones(1), 0.3)
    assert (exact.value[0], exact.error[0]) == (1, 0)


@pytest.mark.parametrize("tol", [0.1, pytest.param(0.01, marks=pytest.mark.slow)])
def test_the_stiff_benchmark(tol):
    case, result = (
        exact_case("stiff", {}),
        kmcgen.sensitivity("stiff", 3, accelerate=True, tol=tol, workers=1),
    )
    assert result.converged
    assert_agrees(result.tof["CO_oxidation"], case["tof"], 0.02 * case["tof"])
    for step, value in case["drs"].items():
        assert_agrees(result.drs[step], value, tol)
    factors = result.acceleration.factors
    assert factors["CO_ads"] == factors["CO_des"] < 0.1
    assert set(factors) == {"CO_ads", "CO_des", "CO_hop"}
    assert result.drc["CO_ads"].value == pytest.approx(
        result.drs["CO_ads"].value + result.drs["CO_des"].value
    )


@pytest.mark.parametrize("make", [stiff_models.tiers, stiff_models.diffusion, stiff_models.competition])
def test_every_number_is_for_the_users_model(make):
    model = make()
    result = kmcgen.sensitivity(model, accelerate=True, workers=1)
    assert result.converged
    assert_agrees(result.acceleration.bias, true_bias(model, None, result.acceleration.factors), 0.02)
    assert_holds(result, kmcgen.exact(model, None), 0.1)
    if make is stiff_models.competition:
        assert result.acceleration.factors.get("A_ads", 1) > 0.3


@pytest.mark.slow
def test_a_loose_bound_gives_wide_errors_and_no_wrong_ones():
    """The last rung is far off, so this fails if its bias is not in the values and the errors."""
    model = kmcgen.load(CASES / "syngas.py")
    exact = kmcgen.exact(model, 2)
    result = kmcgen.sensitivity(model, 2, accelerate=True, bias_bound=0.2, tol=0.3, max_steps=2e8, workers=1)
    assert result.converged
    assert result.acceleration.bias.value > 0.05
    assert_holds(result, exact, 0.3)
    for name, truth in exact.other_tofs["CH4"].drc.items():
        assert_agrees(result.other_tofs["CH4"].drc[name], truth.value, 1)


@pytest.mark.parametrize(("tof", "drc"), [("n_leave", [0, 2 / 3, 1 / 3]), ("n_on", [1, -1 / 3, 1 / 3])])
def test_a_counted_gross_rate_is_slowed_and_reported_in_full(tof, drc):
    result = kmcgen.sensitivity(CASES / "all_counted.ini", tof=tof, accelerate=True, workers=1)
    assert result.converged
    assert set(result.acceleration.factors) == {"on", "off"}
    assert_agrees(result.tof["n_leave"], 1 / 3, 0.01)
    assert_agrees(result.tof["n_on"], 1e7 / 3, 1e5)
    assert_agrees(result.step_rates["off"], 1e7 / 3, 1e5)
    assert_agrees(result.net_rates["on"], 1 / 3, 0.01)
    for found, truth in zip(result.drc.values(), drc, strict=True):
        assert_agrees(found, truth, 0.1)


def test_a_trapped_start_is_left_quickly():
    result = kmcgen.sensitivity(stiff_models.trap(), accelerate=True, max_steps=1e8, workers=1)
    assert result.converged
    assert_agrees(result.tof["out"], 1 / 3, 0.01)


def test_a_trap_that_outlasts_the_budget_is_not_called_steady():
    result = kmcgen.sensitivity(
        stiff_models.trap(), None, {"k_escape": 1e-7}, accelerate=True, max_steps=2e7, workers=1
    )
    assert result.verdict == "not stationary"
    assert "T@top is still being used up by escape" in " ".join(result.notes)


def test_a_fast_pair_that_is_spared_is_named():
    done = cli("sensitivity", "--accelerate", "--workers", 1, CASES / "fast_cycle.py", "--all")
    assert "Not slowed: on, because it has no reverse" in done.stdout
    assert "hop" in done.stdout.split("slowed step")[1].split("slowing")[0]


def test_differences_carry_the_bias_too():
    model = stiff_models.tiers()
    result = kmcgen.sensitivity(model, accelerate=True, method="differences", workers=1)
    assert result.converged
    assert_holds(result, kmcgen.exact(model, None), 0.1)


def test_a_bound_that_is_not_met_is_said():
    options = {"accelerate": True, "bias_bound": 1e-6, "max_steps": 2e7, "tol": 1, "workers": 1}
    result = kmcgen.sensitivity(stiff_models.tiers(), **options)
    assert not result.acceleration.within_bound
    assert not result.converged
    assert result.kmc_steps <= 2e7
    assert "not shown to be within" in " ".join(result.notes)


@pytest.mark.parametrize("steps", [1000, 1e4, 3e5])
@pytest.mark.parametrize("method", ["auto", "differences"])
def test_no_budget_is_too_small_to_be_honest(steps, method):
    truth = exact_case("stiff", {})["tof"]
    try:
        result = kmcgen.sensitivity("stiff", 3, accelerate=True, method=method, max_steps=steps, workers=1)
    except kmcgen.KmcgenError as error:
        assert "was zero throughout" in str(error) or "max_steps is too small" in str(error)
        return
    found = result.tof["CO_oxidation"]
    assert result.kmc_steps <= steps
    assert result.verdict not in ("converged", "budget spent") or abs(found.value - truth) <= 4 * found.error


@pytest.mark.thorough
@pytest.mark.usefixtures("no_images")
def test_run_and_sweep_report_the_users_model(tmp_path):
    truth, options = exact_case("stiff", {})["tof"], ("--size", "3x3", "--accelerate", "--workers", 1)
    result = cli_json("run", "stiff", *options, "-o", tmp_path / "run.nc")
    assert result["acceleration"]["within_bound"]
    assert_agrees(kmcgen.Estimate(**result["tof"]["CO_oxidation"]), truth, 0.02 * truth)
    assert cli_json("run", "stiff", *options, "-o", tmp_path / "run.nc") == result
    page = kmcgen.report(tmp_path / "run.nc").read_text()
    assert all(words in page for words in ('id="ladder"', "its own reverse", "irreversible", "1 - "))
    swept = kmcgen.sweep("stiff", {"k_hop": [1e9]}, 3, accelerate=True, sensitivities=False, workers=1)
    assert swept["verdict"].item() == "converged"
    assert_agrees(kmcgen.Estimate(swept["tof"].item(), swept["tof_error"].item()), truth, 0.01 * truth)


def test_ctrl_c_prints_what_is_known():
    """Progress lines come at once here, so that the test can wait for the first estimate."""
    program = "import kmcgen.common.progress as p; p._SECONDS_BETWEEN_LINES = 0; import kmcgen.__main__"
    arguments = "sensitivity stiff --size 3x3 --accelerate --tol 1e-4 --workers 1 --json"
    with subprocess.Popen(
        [sys.executable, "-c", program, *arguments.split()],
        env=environment(), cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True,
    ) as process:  # fmt: skip
        line = next(line for line in process.stderr if "to go" in line)
        time.sleep(0.1)
        process.send_signal(signal.SIGINT)
        printed = json.loads(process.communicate(timeout=120)[0])
    assert "slowing level" in line
    assert "TOF CO_oxidation = 2." in line
    assert process.returncode == 130
    assert not printed["converged"]
    assert_agrees(kmcgen.Estimate(**printed["tof"]["CO_oxidation"]), exact_case("stiff", {})["tof"], 0.1)


def test_a_run_with_an_absent_species_a_tof_that_is_zero_or_a_frozen_end():
    model = kmcgen.ModelBuilder("poisoned", kmcgen.Lattice.chain(), ["A", "P"], size=5)
    model.parameters(k_poison=0, k_free=0)
    model.step("ads", "-> A@top", 1e7, reverse=("des", 1e7))
    model.step("use", "A@top ->", 1, tof="out")
    model.step("poison", "-> P@top", "k_poison", reverse=("free", "k_free"), tof="bad")
    options = {"accelerate": True, "steps": 1e6, "max_steps": 2e7, "workers": 1}
    assert_agrees(kmcgen.run(model, **options).tof["out"], 0.5, 0.01)
    assert kmcgen.run(model, None, {"k_poison": 1}, **options).frozen
    rare = kmcgen.run(model, None, {"k_poison": 1e-9, "k_free": 1e-6}, **options | {"steps": 10})
    assert_agrees(rare.coverage["P@top"], 5e-4, 1e-3)
    assert_agrees(rare.net_rates["poison"], 0, 1e-8)
    assert "those of the slowed runs" in " ".join(rare.notes)


def test_a_step_that_overtakes_a_slowed_pair_is_named():
    model = kmcgen.ModelBuilder("shoulder", kmcgen.Lattice.chain(), ["A", "B"], size=6)
    model.parameters(k=1e5)
    model.step("A_ads", "-> A@top", 1e7, reverse=("A_des", 5e6))
    model.step("B_ads", "-> B@top", 3)
    model.step("AB", "A@top + B@top ->", "k", shell=1, tof="AB")
    options = {"accelerate": True, "steps": 0, "bias_bound": 0.1, "max_steps": 2e7, "workers": 1}
    assert "A_ads is slower than AB" in " ".join(kmcgen.run(model, **options).notes)
    assert "slower than" not in " ".join(kmcgen.run(model, None, {"k": 5}, **options).notes)


@pytest.mark.parametrize(("share", "is_noted"), [(0.3, False), (1e-5, True)])
def test_a_converged_result_names_the_tofs_that_are_not(share, is_noted):
    model = kmcgen.ModelBuilder("side", kmcgen.Lattice.chain(), ["A", "B"], size=6)
    model.step("ads", "-> A@top", 1e7, reverse=("des", 1e7))
    model.step("main", "A@top + A@top ->", 1, shell=1, tof="main")
    model.step("turn", "A@top -> B@top", share)
    model.step("side", "B@top ->", 10, tof="side")
    result = kmcgen.sensitivity(model.build(), tof="main", accelerate=True, max_steps=1e8, workers=1)
    assert result.converged
    assert any("--tof side" in note for note in result.notes) == is_noted


@pytest.mark.parametrize("has_room", [True, False])
def test_rungs_that_wait_on_disk_give_the_same_numbers(monkeypatch, has_room):
    def analyse():
        return kmcgen.sensitivity("stiff", 3, accelerate=True, tol=1e-3, max_steps=2e7, workers=1).to_dict()

    def new_file():
        files.append(temporary_file() if has_room else open("/dev/full", "w+b"))  # noqa: SIM115
        return files[-1]

    in_memory, files, temporary_file = analyse(), [], shelf.tempfile.TemporaryFile
    monkeypatch.setattr(shelf, "_WORTH_SHELVING", 1)
    monkeypatch.setattr(shelf.tempfile, "TemporaryFile", new_file)
    assert analyse() == in_memory
    assert len(files) > 3
