"""Surfaces with several long-lived states, and surfaces that remember their arrangement."""

import csv
import json
import shutil
from contextlib import nullcontext

import lxml.html
import numpy as np
import pytest
from scipy.stats import hypergeom
from support import CASES, assert_agrees, branching, cli

import kmcgen
from kmcgen.analysis.drivers.campaign import Campaign, SeveralStatesError, patience
from kmcgen.analysis.drivers.rung import Rung
from kmcgen.analysis.drivers.states import in_each_state
from kmcgen.analysis.settings import Budget, Settings
from kmcgen.model.arrangements import frozen_species
from kmcgen.model.pairs import pairs
from kmcgen.model.rates import Rates
from kmcgen.runtime.conditions import Conditions
from kmcgen.study.execution.executors import executor_for
from kmcgen.study.execution.scheduling import run_job
from kmcgen.study.storage.journal import Journal

pytestmark = pytest.mark.filterwarnings("ignore::kmcgen.KmcgenWarning")


def two_phases():
    """Whichever of A and B has the chain keeps it. Each phase is then a Langmuir model with its own rates."""
    model = kmcgen.ModelBuilder("phases", kmcgen.Lattice.chain(), ["A", "a", "B", "b"], size=20)
    model.parameters(k=2)
    for phase, rate in (("A", "k"), ("B", "0.01*k")):
        busy = phase.lower()
        model.step(f"seed_{phase}", f"-> {phase}@top", 1e-6 if phase == "A" else 1e-9)
        grown = f"{phase} or {busy}@top"
        model.step(f"grow_{phase}", f"{grown} + empty@top -> {grown} + {phase}@top", 1e3, shell=1)
        model.step(f"on_{phase}", f"{phase}@top -> {busy}@top", rate)
        model.step(f"off_{phase}", f"{busy}@top -> {phase}@top", 1, tof="P")
    return model.build()


@pytest.mark.parametrize("method", ["auto", "differences"])
def test_each_state_has_its_own_result(method):
    result = kmcgen.sensitivity(two_phases(), method=method, workers=1)
    assert result.converged
    assert len(result.states) == 2
    assert (result.tof, result.drc) == (result.states[0].tof, result.states[0].drc)
    for state, phase, k in zip(result.states, "AB", (2, 0.02), strict=True):
        assert_agrees(state.tof["P"], k / (1 + k), 0.01 * k)
        assert_agrees(state.drs[f"on_{phase}"], 1 / (1 + k), 0.03)
        assert state.states is None


@pytest.mark.parametrize("is_outlasted", [True, False])
def test_a_rung_splits_only_if_it_outlasts_the_one_below(is_outlasted):
    """A high rung covers little time. A slow mode would there look like two states, and undo the ladder."""

    def job():
        user = yield from Campaign.begin(Conditions.of(two_phases(), None, {}), Settings(), Budget(10**9))
        factors, alike = np.ones(len(pairs(user.conditions.model))), [user.surfaces()[0]] * 4
        low = yield from Rung.begin(user, factors, alike, 0, "rung 1")
        assert not low.reading.trouble
        together = low.time_together * (1e-3 if is_outlasted else 1e3)
        user.budget.spent = patience(user.conditions, user.settings)
        return (yield from Rung.begin(user, factors, user.surfaces(), 0, "rung 2", time_together=together))

    with executor_for(1) as executor, pytest.raises(SeveralStatesError) if is_outlasted else nullcontext():
        high = run_job(job(), executor, Journal(None), lambda *_: None)
        assert high.reading.trouble.verdict == kmcgen.Verdict.REPLICAS_DISAGREE


def test_a_state_is_not_split_again_for_want_of_steps():
    """Replicas that part anew in each state would be analysed ever more often, with ever fewer steps."""
    budgets = []

    def job():
        user = yield from Campaign.begin(Conditions.of(two_phases(), None, {}), Settings(), Budget(8 * 10**6))
        apart = list(user.starts)

        def analyse(campaign):
            budgets.append(campaign.budget.left)
            campaign.starts = apart
            return campaign.steady_state(*(yield from campaign.relax(campaign.budget.limit, lambda _: True)))

        return (yield from in_each_state(user, analyse))

    with executor_for(1) as executor:
        result = run_job(job(), executor, Journal(None), lambda *_: None)
    assert len(budgets) == 3  # of the whole, and of each of its two states
    assert result.verdict == "replicas disagree"


def test_a_stop_in_the_second_state_gives_all_of_the_first(stop_after, tasks_run):
    whole = kmcgen.sensitivity(two_phases(), max_steps=4e6, workers=1)
    stop_after(len(tasks_run) - 2)
    cut = kmcgen.sensitivity(two_phases(), max_steps=4e6, workers=1, wall=1000)
    assert (cut.tof, cut.drc.keys(), cut.converged) == (whole.tof, whole.drc.keys(), False)
    assert "different states" in " ".join(cut.notes)


def test_one_state_has_none():
    assert kmcgen.sensitivity(branching(), workers=1).to_dict()["states"] is None


def test_states_from_a_short_run_are_not_called_converged():
    result = kmcgen.sensitivity(two_phases(), max_steps=4e6, workers=1)
    assert_agrees(result.tof["P"], 2 / 3, 0.01)
    assert {result.verdict, result.drc["on_A"].verdict, result.states[1].verdict} == {"replicas disagree"}


def test_a_poisoned_replica_swamps_nothing():
    done = cli("sensitivity", CASES / "instant_reaction.py", "--max-steps", "3e7", "--json")
    reactive, poisoned = json.loads(done.stdout)["states"]
    plain = kmcgen.run(CASES / "instant_reaction.py", steps=1e7, relax=1e6).tof["AB"]
    found = reactive["tof"]["AB"]
    assert_agrees(kmcgen.Estimate(found["value"], np.hypot(found["error"], plain.error)), plain.value, 0.002)
    assert poisoned["coverage"]["A@top"]["value"] > 0.999
    assert "RuntimeWarning" not in done.stderr


@pytest.mark.usefixtures("no_images")
def test_states_are_stored_and_drawn(tmp_path):
    dataset = kmcgen.sweep(
        two_phases(), {"k": [1, 2]}, sensitivities=False, output=tmp_path / "s.nc", workers=1
    )
    stored = kmcgen.open_results(tmp_path / "s.nc")["state_tof"].sel(observable="P")
    np.testing.assert_allclose(
        stored.sel(state_number=[1, 2]), [[1 / 2, 1 / 101], [2 / 3, 2 / 102]], rtol=0.02
    )
    page = lxml.html.parse(kmcgen.report(dataset, tmp_path / "report")).getroot()
    assert page.text_content().count("(state 2)") == 2
    assert "surface_state_2" in {figure.get("id") for figure in page.iter("figure")}
    with (tmp_path / "report/results.csv").open() as table:
        rows = [float(row["value"]) for row in csv.DictReader(table) if row["quantity"] == "state_2_tof"]
    assert rows == stored.sel(state_number=2).values.tolist()


def test_states_are_handed_back_from_a_file(tmp_path):
    options = {"max_steps": 4e6, "workers": 1, "output": tmp_path / "p.nc"}
    first = kmcgen.sensitivity(two_phases(), **options)
    shutil.rmtree(tmp_path / "p.nc.work")
    assert kmcgen.sensitivity(two_phases(), **options).to_dict() == first.to_dict()


def dopant_truth(cells):
    """A site with n dopants beside it is a Langmuir site that makes 5n / (2 + 5n)."""
    n = np.arange(5)
    chance = hypergeom.pmf(n, cells - 1, cells // 20, 4)
    made = chance * 5 * n / (2 + 5 * n)
    return 0.95 * made.sum(), float(made @ (2 / (2 + 5 * n)) / made.sum())


def test_the_mean_over_arrangements():
    result = kmcgen.sensitivity(CASES / "dopant.py", 10, max_steps=3e7, workers=1)
    tof, control = dopant_truth(100)
    assert result.converged
    assert "32 arrangements" in result.notes[0]
    assert_agrees(result.tof["P"], tof, 0.003)
    assert_agrees(result.drc["react"], control, 0.03)
    assert result.tof["P"].error > 3e-4  # the scatter of arrangements, and not the noise within them


def test_a_sweep_averages_too_and_dead_arrangements_count():
    """On 4x4 cells, the two Pd atoms are neighbours in 6 arrangements of 15; the others can do nothing."""
    dataset = kmcgen.sweep(
        CASES / "random_alloy.py", {"p_H2": [1]}, 4, sensitivities=False, max_steps=4e6, workers=1
    )
    # Two neighbours spend their time as Pd-Pd, H-H and Pd-H in the ratio 3 : 1 : 2.
    truth = 6 / 15 * 1e3 * (2 * 1 + 2) / 6 / 16
    assert_agrees(kmcgen.Estimate(dataset["tof"].item(), dataset["tof_error"].item()), truth, 4)


def test_a_run_says_that_it_saw_one_arrangement():
    assert "one arrangement" in kmcgen.run(CASES / "dopant.py", steps=1e4).notes[-1]


@pytest.mark.parametrize(("hop", "frozen"), [(0, ["D@top"]), (1, [])])
def test_a_species_that_moves_is_not_frozen(hop, frozen):
    model = kmcgen.ModelBuilder("m", None, ["X", "D"])
    model.step("on", "-> X@top", 1, reverse=("off", 1))
    model.step("hop", "D@top + empty@top -> empty@top + D@top", hop, shell=1)
    model.initial_coverage({"D@top": 0.05})
    assert frozen_species(Rates(model.build())) == frozen


def doped(share, *, pairs=False):
    model = kmcgen.ModelBuilder("doped", None, ["A", "D", "DA"], size=4)
    model.step("ads", "-> A@top", 1, reverse=("des", 2))
    model.step("ads_D", "D@top -> DA@top", 1)
    if pairs:
        model.step("make", "DA@top + DA@top -> D@top + D@top", 3, shell=1, tof="Q")
    else:
        model.step("make", "DA@top -> D@top", 3, tof="Q")
    model.initial_coverage({"D@top": share})
    return model.build()


def test_a_coverage_between_whole_numbers_is_right_on_average():
    result = kmcgen.sensitivity(doped(0.09), max_steps=4e6, workers=1)
    assert_agrees(result.tof["Q"], 0.09 * 3 / 4, 0.005)
    assert "0.0625 and not 0.09" in kmcgen.run(doped(0.09), steps=1000).notes[-1]


def test_few_active_arrangements_are_too_few_events():
    result = kmcgen.sensitivity(doped(2 / 16, pairs=True), max_steps=2.6e5, workers=1)
    assert result.verdict == "too few events"


def test_arrangements_that_die_on_the_way_are_no_steady_state():
    model = kmcgen.ModelBuilder("contact", None, ["A", "D"], size=4)
    model.step("grow", "A@top + empty@top -> A@top + A@top", 1.2, shell=1)
    model.step("leave", "A@top ->", 1, tof="P")
    model.initial_coverage({"D@top": 1 / 16, "A@top": 0.5})
    result = kmcgen.sensitivity(model.build(), max_steps=2e6, workers=1)
    assert result.verdict == "not stationary"
    assert result.notes[0].startswith("D@top stays")
