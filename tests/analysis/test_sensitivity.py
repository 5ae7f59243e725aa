import json

import numpy as np
import pytest
from support import MILD, REFERENCE, assert_agrees, branching, exact_case, langmuir, switch

import kmcgen
from kmcgen import Verdict
from kmcgen.analysis.estimators import moments
from kmcgen.analysis.estimators.gradient import Gradient, Origin
from kmcgen.analysis.estimators.sensitivities import Derivatives
from kmcgen.analysis.settings import Settings
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.statistics import Sampled

RUO2 = {case["p_CO"]: case for case in json.loads((REFERENCE / "ruo2_20x20.json").read_text())}
pytestmark = pytest.mark.filterwarnings("ignore::kmcgen.KmcgenWarning")


def analyse(model, size=None, parameters=None, **options):
    return kmcgen.sensitivity(model, size, parameters, **({"workers": 1} | options))


@pytest.mark.parametrize("method", ["auto", "paper", "irf", pytest.param("cfd", marks=pytest.mark.slow)])
def test_every_method_matches_the_master_equation(method):
    case, result = (
        exact_case("stiff", MILD),
        analyse("stiff", 3, MILD, method=method, tol=0.01, max_steps=1e9 if method == "cfd" else 4e8),
    )
    assert result.converged
    assert_agrees(result.tac, case["tac"], 0.03 * case["tac"])
    for step, value in case["drs"].items():
        assert_agrees(result.drs[step], value, 0.01)
        assert result.drs[step].method == {"auto": "regression", "paper": "irf"}.get(method, method)
    assert result.drc["CO_ads"].value == pytest.approx(
        result.drs["CO_ads"].value + result.drs["CO_des"].value
    )
    assert result.drs["CO_hop"].bound == pytest.approx(
        kmcgen.exact("stiff", 3, MILD).drs["CO_hop"].bound, rel=0.05
    )


def test_cfd_goes_on_until_the_pairs_meet_the_tolerance_too():
    result = analyse("stiff", 3, MILD, method="cfd", tol=0.05)
    assert result.converged
    for pair, drc in kmcgen.exact("stiff", 3, MILD).drc.items():
        assert_agrees(result.drc[pair], drc.value, 0.05)


def test_forced_cfd():
    exact, result = kmcgen.exact(branching(), 6), analyse(branching(), method="cfd", tol=0.05, max_steps=1e8)
    assert result.converged
    for step, drs in result.drs.items():
        assert drs.method == "cfd"
        assert_agrees(drs, exact.drs[step].value, 0.06)


@pytest.mark.thorough
@pytest.mark.parametrize("pressure", [pytest.param(5, marks=pytest.mark.slow), 20])
def test_ruo2_on_two_by_two_cells(pressure):
    case, result = exact_case("ruo2_600K", {"p_CO": pressure}), analyse("ruo2_600K", 2, {"p_CO": pressure})
    for step, value in case["drs"].items():
        assert_agrees(result.drs[step], value, 0.1 * max(1, abs(result.drs[step].value)))


def assert_matches_reference(result, case):
    assert result.converged
    tof = result.tof["CO_oxidation"]
    assert abs(tof.value - case["tof"][0]) < 4 * np.hypot(tof.error, case["tof"][1])
    for step, (value, error) in case["drs"].items():
        drs = result.drs[step]
        assert abs(drs.value - value) < 4 * np.hypot(drs.error, error) + 0.01 + 0.03 * abs(value), step


@pytest.mark.parametrize(
    "pressure",
    [0.1, 1, 3, pytest.param(1.8, marks=pytest.mark.slow), pytest.param(20, marks=pytest.mark.slow)],
)
def test_ruo2_reference(pressure):
    result = analyse("ruo2_600K", 20, {"p_CO": pressure})
    assert_matches_reference(result, RUO2[pressure])
    assert result.kmc_steps < (2e9 if pressure in (1.8, 20) else 6e8)
    assert len(result.drs) == 22
    assert all(value.converged for value in [*result.drc.values(), *result.parameters.values()])


@pytest.mark.parametrize("pressure", [pytest.param(0.1, marks=pytest.mark.slow), 1])
def test_ruo2_reference_by_the_papers_method(pressure):
    result = analyse("ruo2_600K", 20, {"p_CO": pressure}, method="paper")
    assert_matches_reference(result, RUO2[pressure])
    assert result.drs["O2_des_br_br"].method == "bound"


@pytest.mark.slow
def test_the_slow_mode_at_three_bar():
    result = kmcgen.sensitivity("ruo2_600K", 20, {"p_CO": 3}, tol=0.005, max_steps=1.2e9)
    assert result.drs["COcus_Obr"].error < 0.003
    assert result.drs["COcus_Obr"].value == pytest.approx(0.089, abs=0.01)


def test_the_irf_warns_of_a_slow_mode():
    """The poison hardly shows in the TAC, which levels off long before the poison relaxes."""
    slow = analyse(langmuir(), 2000, {"k_poison": 1e-4, "k_clean": 2e-2}, method="irf", max_steps=3e7)
    assert any("S@top has a slow mode" in note for note in slow.notes)
    assert not analyse(langmuir(), 4, method="irf", max_steps=1e7).notes


def test_what_chemists_quote():
    exact, result = kmcgen.exact(branching(), 6), analyse(branching(), tol=0.004)
    for found, truth in (
        (result, exact), (result.other_tofs["Q"], exact.other_tofs["Q"]),
        (result.selectivity["P"], exact.selectivity["P"]),
    ):  # fmt: skip
        for key in ("drs", "drc", "parameters", "reaction_orders"):
            for name, value in getattr(truth, key).items():
                assert_agrees(getattr(found, key)[name], value.value, 0.02)
        assert_agrees(found.activation_energy, truth.activation_energy.value, 0.001)
    assert_agrees(result.selectivity["P"].fraction, exact.selectivity["P"].fraction.value, 0.002)


@pytest.mark.parametrize(
    ("model", "method"), [("lattice_gas", "auto"), ("lattice_gas_otf", "auto"), ("lattice_gas_otf", "irf")]
)
def test_an_interaction_energy(model, method):
    result = analyse(model, 3, method=method, tol=0.01, max_steps=1e8)
    assert_agrees(result.parameters["eps"], kmcgen.exact("lattice_gas", 3).parameters["eps"].value, 0.02)


def test_intervals_hold_the_truth():
    """Thirty seeds, with the stopping rule active; benchmarks/calibration.py does it at length."""
    exact = kmcgen.exact(branching(), 6)
    results = [analyse(branching(), seed=seed, max_steps=1e6, tol=0.02) for seed in range(30)]
    for pick in (lambda r: r.drs["A_ads"], lambda r: r.drc["A_ads"], lambda r: r.parameters["T"]):
        squares = sum(((pick(r).value - pick(exact).value) / pick(r).error) ** 2 for r in results)
        assert 9.3 < squares < 67.6  # chi-squared, 30 degrees, p = 1e-4 on each side


def test_workers_change_nothing():
    one, two = (analyse(branching(), workers=n, seed=5, tol=0.007).to_dict() for n in (1, 2))
    assert one == two
    assert one != analyse(branching(), seed=6, tol=0.007).to_dict()


def test_budget_spent():
    result = analyse("stiff", 3, MILD, tol=1e-4, max_steps=2e6)
    assert (result.verdict, result.converged) == (Verdict.BUDGET_SPENT, False)
    assert 1.7e6 < result.kmc_steps <= 2e6
    worst = max(value.error for value in [*result.drs.values(), *result.drc.values()])
    assert result.steps_needed == pytest.approx(result.kmc_steps * (worst / 1e-4) ** 2, rel=1e-6)


@pytest.mark.parametrize("budget", [1e3, 2e4])
def test_a_tiny_budget_never_converges(budget):
    result = analyse("ruo2_600K", 20, {"p_CO": 3}, max_steps=budget)
    assert not any(drs.converged for drs in result.drs.values())
    assert result.kmc_steps <= budget


def test_not_stationary():
    result = analyse("ruo2_600K", 20, {"p_CO": 3}, max_steps=4e6)
    assert result.verdict in (Verdict.NOT_STATIONARY, Verdict.REPLICAS_DISAGREE)
    assert not any(drs.converged for drs in result.drs.values())


def test_a_common_drift():
    """The replicas agree with each other, while a poison slowly builds up on all of them."""
    parameters = {"k_poison": 1e-3, "k_clean": 3e-3}
    result = analyse(langmuir(), 20_000, parameters, max_steps=6e6, replicas=2, accelerate=False)
    assert result.verdict == Verdict.NOT_STATIONARY
    assert "drifts" in result.notes[-1]


def test_replicas_in_different_states():
    assert analyse(switch(), max_steps=5e6).verdict == Verdict.REPLICAS_DISAGREE


def test_a_poison_too_slow_to_be_seen():
    parameters = {"k_poison": 1e-14, "k_clean": 1e-14}
    result = analyse(langmuir(), parameters=parameters, max_steps=5e6, accelerate=False)
    assert result.verdict == Verdict.NOT_STATIONARY
    assert "S@top" in result.notes[-1]
    slowed, exact = analyse(langmuir(), parameters=parameters), kmcgen.exact(langmuir(), 2, parameters)
    assert_agrees(slowed.coverage["S@top"], exact.coverage["S@top"].value, 0.02)


def test_a_step_that_never_fired_has_its_bound():
    drs = analyse(langmuir(), parameters={"k_poison": 1e-12, "k_clean": 5}).drs["poison"]
    assert (drs.method, drs.value, drs.converged) == ("bound", 0, True)
    assert drs.error == pytest.approx(drs.bound)
    assert drs.error > 0


def test_too_few_events():
    result = analyse(langmuir(), parameters={"k_poison": 1e-5, "k_clean": 5}, tol=1e-5, max_steps=2e6)
    assert result.drs["poison"].verdict == Verdict.TOO_FEW_EVENTS


def test_no_plateau():
    result = analyse(langmuir(), 50_000, method="irf", max_steps=6e6, replicas=2)
    assert result.verdict == Verdict.NO_PLATEAU


def test_a_drc_is_judged_by_its_own_error():
    """Both DRS are large, and well within their tolerance. Their sum is small, and is not."""
    conditions = Conditions.of(branching(), None, {})
    values = Sampled(np.array([20.0, -17, 0.5, 0, 0, 0.2]), np.zeros((1, 2, 6)))
    origins = tuple(Origin("made up", variance=variance) for variance in (2, 2, 1e-4, 0, 0, 1e-4))
    averages, rates = (
        {"tof": {}, "coverage": {}, "step_rates": {}},
        Sampled(np.array([1.0, 0]), np.zeros((1, 2, 2))),
    )
    gradients = {0: Gradient.of(values, origins, np.ones(6))}
    result = Derivatives(conditions, Settings(), 0, gradients, rates, averages, None).result(1000, [])
    assert all(drs.converged for drs in result.drs.values())
    assert (str(result.drc["A_ads"]), result.verdict) == ("3.0 ± 2.0", Verdict.BUDGET_SPENT)
    assert result.steps_needed == int(1000 * (2 / 0.3) ** 2)
    assert result.controlling_steps() == ["flip", "couple"]


def test_a_tof_of_zero_is_refused():
    with pytest.raises(kmcgen.KmcgenError, match="is zero"):
        analyse(langmuir(), parameters={"k_ads": 0})


def test_a_regression_with_little_room_is_still_right(monkeypatch):
    conditions = Conditions.of(branching(), None, {})
    ample = moments.Room.of(conditions)
    monkeypatch.setattr(moments, "_MOST_NUMBERS", 400)
    assert moments.Room.of(conditions).patterns < ample.patterns / 8
    exact, result = kmcgen.exact(branching(), 6), analyse(branching(), tol=0.02)
    for step, truth in exact.drs.items():
        assert_agrees(result.drs[step], truth.value, 0.02)


def test_many_classes_of_which_few_are_controls(monkeypatch):
    """The kernel then sums the dwell of those few alone."""
    monkeypatch.setattr(moments, "_MOST_CONTROLS", 5)
    model = kmcgen.ModelBuilder("cycle", kmcgen.Lattice.chain(), [f"S{n}" for n in range(59)], size=5)
    names, rates = ["empty", *(f"S{n}" for n in range(59))], [1, *[30] * 58, 0.5]
    for n, rate in enumerate(rates):
        made = "out" if n == 59 else None
        model.step(f"s{n}", f"{names[n]}@top -> {names[(n + 1) % 60]}@top", rate, tof=made)
    result = analyse(model.build(), tol=0.01)
    for n, rate in enumerate(rates):
        assert_agrees(result.drs[f"s{n}"], 1 / rate / sum(1 / k for k in rates), 0.01)
