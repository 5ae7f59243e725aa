"""A stiff model is slowed without being asked, and only such a one."""

import json

import numpy as np
import pytest
import stiff_models
from random_networks import drawn_parameters, network
from support import assert_agrees, cli, exact_case, langmuir

import kmcgen
from kmcgen.analysis.drivers.campaign import Campaign
from kmcgen.analysis.drivers.rung import Rung
from kmcgen.analysis.drivers.screening import screen
from kmcgen.analysis.settings import Budget, Settings
from kmcgen.runtime.conditions import Conditions
from kmcgen.study.execution.executors import executor_for
from kmcgen.study.execution.scheduling import run_job
from kmcgen.study.storage.journal import Journal
from kmcgen.study.storage.result_file import write_results

pytestmark = pytest.mark.filterwarnings("ignore::kmcgen.KmcgenWarning")
ONE = {"workers": 1}


@pytest.mark.parametrize("study", [kmcgen.sensitivity, kmcgen.run])
def test_a_stiff_model_is_slowed_with_a_note(study):
    with pytest.warns(kmcgen.KmcgenWarning, match="the model is stiff.*CO_hop, CO_ads.*--no-accelerate"):
        result = study("stiff", 3, **ONE)
    assert_agrees(result.tof["CO_oxidation"], exact_case("stiff", {})["tof"], 0.07)
    assert "the model is stiff" in result.notes[0]
    assert result.acceleration.decisions[-1].endswith("stop, because the errors are small enough")


def test_no_accelerate_forbids_it():
    done = cli("run", "stiff", "--steps", "2e6", "--no-accelerate", "--json")
    assert json.loads(done.stdout)["acceleration"] is None
    assert "CO_hop, CO_ads" in done.stderr
    with pytest.raises(kmcgen.KmcgenError, match="was zero throughout"):
        kmcgen.sensitivity("stiff", 3, accelerate=False, max_steps=1e7, **ONE)


def test_a_model_that_makes_enough_is_left_alone():
    assert kmcgen.run("ruo2_600K", None, {"p_CO": 20}, steps=2e6).acceleration is None
    plain, free = (kmcgen.sensitivity(langmuir(), accelerate=own, **ONE) for own in (False, None))
    assert plain.to_dict() == free.to_dict()


def test_the_bias_bound_follows_the_tolerance_unless_it_is_given():
    def bound(**options):
        return kmcgen.sensitivity(stiff_models.tiers(), accelerate=True, **ONE, **options).acceleration.bound

    assert (bound(tol=0.5), bound(tol=0.5, bias_bound=0.03)) == (pytest.approx(0.1), 0.03)


def test_one_file_holds_plain_and_slowed_points(tmp_path):
    path, slow = tmp_path / "s.nc", {"k_CO_ads": 20, "k_CO_des": 20}
    swept = kmcgen.sweep("stiff", {"k_hop": [10, 1e9]}, 3, slow, output=path, tol=0.3, **ONE)
    assert swept["converged"].all()
    assert np.isnan(swept["bias"].values).tolist() == [True, False]
    for hop, tof, error in zip(
        [10, 1e9], swept["tof"].values[:, 0], swept["tof_error"].values[:, 0], strict=True
    ):
        truth = kmcgen.exact("stiff", 3, slow | {"k_hop": hop}).tof["CO_oxidation"].value
        assert_agrees(kmcgen.Estimate(tof, error), truth, 0.05 * truth)
    stored = kmcgen.open_results(path)
    assert stored["ladder_decisions"].values.tolist() == swept["ladder_decisions"].values.tolist()
    with pytest.raises(kmcgen.KmcgenError, match="--no-accelerate is given here alone"):
        kmcgen.sweep("stiff", {"k_hop": [10, 1e9]}, 3, slow, output=path, accelerate=False, **ONE)


def test_a_stiff_point_of_a_sweep_has_fewer_steps_unless_they_are_given(tmp_path, monkeypatch, tasks_run):
    def sweep(**options):
        vary, path = {"k_hop": [1e9]}, tmp_path / "s.nc"
        return kmcgen.sweep("stiff", vary, 3, output=path, tol=0.003, **ONE, **options).isel(k_hop=0)

    monkeypatch.setattr("kmcgen.study.many_points.patience", lambda *_: 10**6)
    monkeypatch.setattr("kmcgen.runtime.kernels.books.SlotBooks.step_cost", 2000)
    first = sweep()
    assert 10**6 <= first["kmc_steps"] <= first["max_steps"] == 4 * 10**6 and not first["converged"]
    assert "gets 4.0e+06 steps at most" in first["notes"].item()
    tasks_run.clear()
    assert sweep().identical(first) and not tasks_run
    longer = sweep(max_steps=8e6)
    assert longer["kmc_steps"] > 4 * 10**6 and "steps at most" not in longer["notes"].item()


@pytest.mark.parametrize("accelerate", [None, False])
def test_a_file_from_before_these_defaults_is_still_added_to(tmp_path, tasks_run, accelerate):
    first = kmcgen.sensitivity(langmuir(), output=tmp_path / "old.nc", **ONE)
    stored = kmcgen.open_results(tmp_path / "old.nc")
    settings = json.loads(stored.attrs["settings"]) | {"bias_bound": 0.01}
    del settings["may_accelerate"]
    write_results(stored.assign_attrs(settings=json.dumps(settings)), tmp_path / "old.nc")
    tasks_run.clear()
    assert (
        kmcgen.sensitivity(langmuir(), output=tmp_path / "old.nc", accelerate=accelerate, **ONE).tof
        == first.tof
    )
    assert not tasks_run


def test_a_second_state_is_reported_with_slowing():
    """Whichever of A and B has the chain keeps it, and then flickers between two forms."""
    model = kmcgen.ModelBuilder("phases", kmcgen.Lattice.chain(), ["A", "B", "a", "b", "A2", "B2"], size=20)
    for phase, rate in (("A", 2), ("B", 0.02)):
        busy = phase.lower()
        model.step(f"seed_{phase}", f"-> {phase}@top", 1e-3 if phase == "A" else 1e-7)
        grown = f"{phase} or {busy}@top"
        model.step(f"grow_{phase}", f"{grown} + empty@top -> {grown} + {phase}@top", 1e3, shell=1)
        model.step(f"on_{phase}", f"{phase}@top -> {busy}@top", 1e9, reverse=(f"back_{phase}", 1e9))
        model.step(f"off_{phase}", f"{busy}@top -> {phase}2@top", rate, tof="P")
        model.step(f"heal_{phase}", f"{phase}2@top -> {phase}@top", 1e3 * rate)
    result = kmcgen.sensitivity(model.build(), **ONE)
    assert len(result.states) == 2
    for state, truth in zip(result.states, (1, 0.01), strict=True):
        assert state.acceleration.factors
        assert_agrees(state.tof["P"], truth, 0.03 * truth)


def test_screening_finds_the_pair_that_causes_the_bias():
    """Against the slopes of the exact solver, at the slowed rates."""
    conditions = Conditions.of(stiff_models.tiers(), None, {})
    factors = np.array([1e-11, 3e-7, 1])

    def job():
        user = yield from Campaign.begin(conditions, Settings(accelerate=True), Budget(10**9))
        rung = yield from Rung.begin(user, factors, user.surfaces(), 0, "rung 1")
        return (yield from screen(user, rung.reading, rung.campaign.surfaces(), 0, 0.08))

    with executor_for(1) as executor:
        found = run_job(job(), executor, Journal(None), lambda *_: None)

    def tof(share):
        scale = {"A_ads": factors[0], "flip": share * factors[1]}
        return kmcgen.exact(stiff_models.tiers(), None, scale=scale).tof["B2"].value

    truth = (tof(2) - tof(1 / 2)) / (tof(2) + tof(1 / 2)) / np.log(2)
    assert truth > 0.3
    assert found.control[1] == pytest.approx(
        truth, abs=4 * 0.08 / 10
    )  # the error is a tenth of the bias given
    assert found.control[0] < 0.05


@pytest.mark.parametrize("seed", range(3))
def test_random_stiff_networks(seed):
    parameters = drawn_parameters(seed)
    result, exact = (
        kmcgen.sensitivity(network(), None, parameters, seed, tof="P", **ONE),
        kmcgen.exact(network(), None, parameters, tof="P"),
    )
    assert result.converged
    assert_agrees(result.tof["P"], exact.tof["P"].value, 0.03 * exact.tof["P"].value)
    for name, truth in exact.drc.items():
        assert abs(result.drc[name].value - truth.value) <= 4 * result.drc[name].error + 1e-9, name


def test_a_stop_loses_a_fifth_of_the_work_at_most(monkeypatch):
    from kmcgen.analysis.sampling import ensemble

    rounds, run_round = [], ensemble.run_round

    def watched(tasks, budget):
        rounds.append((budget.spent, sum(task.steps for task in tasks), tasks[0].batches))
        return run_round(tasks, budget)

    def analyse():
        return kmcgen.sensitivity(langmuir(), tol=1e-6, max_steps=4e7, **ONE).drc

    whole = analyse()
    monkeypatch.setattr(ensemble, "run_round", watched)
    monkeypatch.setattr(ensemble, "_SHORTEST_PART", 1)
    for name, own in analyse().items():
        assert own.value == pytest.approx(whole[name].value, rel=1e-6, abs=1e-9)
    late = [steps / (spent + steps) for spent, steps, _ in rounds if spent > 4e6]
    assert len(late) > 5
    assert max(late) <= 0.2
