from dataclasses import replace

import numpy as np
import pytest
import stiff_models
from support import assert_agrees, cli, cli_json, exact_case

import kmcgen
from kmcgen.analysis.drivers.acceleration import measure_bias
from kmcgen.analysis.drivers.auto import run_auto
from kmcgen.analysis.drivers.campaign import Campaign
from kmcgen.analysis.drivers.forecast import Forecast
from kmcgen.analysis.settings import Budget, Settings
from kmcgen.analysis.solvers.master_equation import MasterEquation
from kmcgen.runtime.conditions import Conditions
from kmcgen.study.execution.executors import executor_for
from kmcgen.study.execution.scheduling import run_job
from kmcgen.study.storage.journal import Journal


def true_bias(model, size, factors):
    conditions = Conditions.of(model, size, {})
    user, slowed = (
        MasterEquation(c).rate(model.tof_names[0]) for c in (conditions, conditions.with_factors(factors))
    )
    return 1 - slowed / user


@pytest.mark.parametrize("tol", [0.1, pytest.param(0.01, marks=pytest.mark.slow)])
def test_the_stiff_benchmark(tol):
    case, result = (
        exact_case("stiff", {}),
        kmcgen.sensitivity("stiff", 3, accelerate=True, tol=tol, workers=1),
    )
    assert result.converged
    assert result.tof["CO_oxidation"].value == pytest.approx(case["tof"], rel=0.02)
    for step, value in case["drs"].items():
        assert_agrees(result.drs[step], value, tol)
    factors = result.acceleration.factors
    assert factors["CO_ads"] == factors["CO_des"] < 0.01
    assert set(factors) == {"CO_ads", "CO_des", "CO_hop"}


@pytest.mark.parametrize("make", [stiff_models.tiers, stiff_models.diffusion, stiff_models.competition])
def test_the_bias_is_the_true_one_and_results_are_for_the_users_model(make):
    model = make()
    result = kmcgen.sensitivity(model, accelerate=True, bias_bound=0.03, workers=1)
    assert result.converged
    truth = true_bias(model, None, result.acceleration.factors)
    assert abs(truth) < 0.03
    assert_agrees(result.acceleration.bias, truth, 0.015)
    exact = kmcgen.exact(model, None)
    for name, drc in exact.drc.items():
        # What is left is of second order: the bias times the sensitivity.
        assert abs(result.drc[name].value - drc.value) < 4 * result.drc[name].error + abs(truth) + 1e-4
    if make is stiff_models.competition:
        assert result.acceleration.factors.get("A_ads", 1) > 0.3


def sampled_at(model, factors):
    def job():
        conditions, settings = Conditions.of(model, None, {}).with_factors(factors), Settings(tol=0.02)
        return (yield from run_auto((yield from Campaign.begin(conditions, settings, Budget(10**8))), 0))

    with executor_for(1) as executor:
        return run_job(job(), executor, Journal(None), lambda *_: None)


def tier_factors(scale):
    return {"A_ads": 2e-12 * scale, "A_des": 2e-12 * scale, "flip": 5e-6 * scale, "flop": 5e-6 * scale}


def test_a_forecast_is_used_only_if_it_is_borne_out():
    model = stiff_models.tiers()
    earlier, later = (sampled_at(model, tier_factors(scale)) for scale in (1, 20))
    forecast = Forecast.of(earlier, np.array([2e-12, 5e-6, 1]), np.array([4e-11, 1e-4, 1]))
    assert abs(forecast.bias - true_bias(model, None, tier_factors(20))) < 4 * forecast.error < 0.01
    sharp = replace(forecast, bias=measure_bias(later).bias.value, error=1e-9)
    assert sharp.applied(later).foretold_bias
    assert not replace(sharp, log_tof=sharp.log_tof + 0.05).applied(later).foretold_bias
    assert not replace(sharp, bias=0.05).applied(later).foretold_bias


def test_a_large_bias_is_measured_and_taken_out_of_the_drc():
    model, factors = stiff_models.tiers(), tier_factors(1)
    derivatives, truth = sampled_at(model, factors), true_bias(model, None, factors)
    assert truth > 0.03
    assert_agrees(measure_bias(derivatives).bias, truth, truth / 10)
    assert not measure_bias(derivatives).within_bound
    drc = derivatives.result(0, []).drc
    assert [drc[name].value for name in ("flip", "couple")] == pytest.approx([0, 1], abs=1e-3)


def test_no_value_converges_while_the_bias_is_open():
    options = {"accelerate": True, "bias_bound": 1e-6, "max_steps": 2e7, "tol": 1, "workers": 1}
    result = kmcgen.sensitivity(stiff_models.tiers(), **options)
    assert not result.acceleration.within_bound
    assert not any(value.converged for value in [result, *result.drs.values(), *result.drc.values()])


def test_run_reports_factors_and_bias():
    result = cli_json("run", "stiff", "--size", "3x3", "--accelerate", "--bias-bound", "0.05", "--workers", 1)
    assert result["acceleration"]["within_bound"]
    tof = result["tof"]["CO_oxidation"]
    assert abs(tof["value"] / exact_case("stiff", {})["tof"] - 1) < 0.05 + 4 * tof["error"] / tof["value"]


def test_without_the_flag_the_fast_pairs_are_named():
    done = cli("run", "stiff", "--steps", "2e6")
    assert "--accelerate" in done.stderr
    assert "CO_hop, CO_ads" in done.stderr
    assert "--accelerate" not in cli("run", "ruo2_600K", "--set", "p_CO=20", "--steps", "2e6").stderr
