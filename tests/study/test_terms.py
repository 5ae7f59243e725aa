"""--group, --products and --per."""

import math
from functools import cache

import numpy as np
import pytest
import stiff_models
from ase.cluster import Octahedron
from support import CASES, assert_agrees, assert_refused, branching, cli, cli_json

import kmcgen

pytestmark = pytest.mark.filterwarnings("ignore::kmcgen.KmcgenWarning")
GROUPS = {"ends": ["Q_des", "couple"], "returns": "*_des", "all": "*"}


@cache
def three_ways():
    """Independent sites, on which A leaves as P, Q or R in the ratio 1:3:4."""
    model = kmcgen.ModelBuilder("three", kmcgen.Lattice.chain(), ["A"], size=20)
    model.parameters(k=2)
    model.step("ads", "-> A@top", "k")
    for name, rate in (("P", 1), ("Q", 3), ("R", 4)):
        model.step(f"to_{name}", "A@top ->", rate, tof=name)
    return model.build()


def test_a_group_is_the_sum_of_its_steps_in_the_direction_that_was_matched():
    for solve in (kmcgen.exact, kmcgen.meanfield):
        found = solve(branching(), 6, group=GROUPS)
        drc, net = ({k: v.value for k, v in part.items()} for part in (found.drc, found.net_rates))
        assert found.groups["ends"].drc.value == pytest.approx(drc["Q_des"] + drc["couple"])
        assert found.groups["ends"].net_rate.value == pytest.approx(net["Q_des"] + net["couple"])
        assert found.groups["returns"].net_rate.value == pytest.approx(net["Q_des"] - net["A_ads"])
        assert found.groups["all"].drc.value == pytest.approx(1)


def test_a_sampled_group_has_its_own_error_and_changes_no_other_number():
    true = kmcgen.exact(branching(), 6, group=GROUPS)
    found, plain = (kmcgen.sensitivity(branching(), group=own, workers=1) for own in (GROUPS, None))
    for name, group in found.groups.items():
        assert_agrees(group.drc, true.groups[name].drc.value, 0.05)
        assert_agrees(group.net_rate, true.groups[name].net_rate.value, 0.02)
    # The noise of the DRCs cancels in their sum, which errors added in quadrature would not show.
    assert found.groups["all"].drc.error < math.hypot(*(own.error for own in found.drc.values())) / 2
    assert (found.tof, found.drc, found.kmc_steps) == (plain.tof, plain.drc, plain.kmc_steps)


def test_groups_of_a_stiff_model_are_those_without_slowing():
    model, groups = stiff_models.tiers(), {"all": "*"}
    groups["first two"] = list(kmcgen.exact(model, None).drc)[:2]
    true, found = kmcgen.exact(model, None, group=groups), kmcgen.sensitivity(model, group=groups, workers=1)
    assert found.acceleration.factors
    scale = max(abs(own.value) for own in true.net_rates.values())
    for name, group in found.groups.items():
        assert_agrees(group.drc, true.groups[name].drc.value, 0.15)
        assert_agrees(group.net_rate, true.groups[name].net_rate.value, 0.3 * scale)


def test_selectivities_are_among_the_products_that_are_named():
    found = kmcgen.exact(three_ways(), 3, products="P,Q")
    assert {name: own.fraction.value for name, own in found.selectivity.items()} == pytest.approx(
        {"P": 1 / 4, "Q": 3 / 4}
    )
    assert found.selectivity["P"].drc["to_Q"].value == pytest.approx(-3 / 4)
    assert found.selectivity["P"].drc["to_R"].value == pytest.approx(0, abs=1e-12)
    assert kmcgen.exact(three_ways(), 3).selectivity["P"].fraction.value == pytest.approx(1 / 8)


def test_runs_and_sweeps_without_sensitivities_have_selectivities():
    true = kmcgen.exact(branching(), 6).selectivity["P"].fraction.value
    assert_agrees(kmcgen.run(branching(), steps=1e6).selectivity["P"].fraction, true, 0.01)
    found = kmcgen.sweep(branching(), {"p_A": [1]}, sensitivities=False, workers=1).sel(observable="P")
    assert_agrees(kmcgen.Estimate(found["selectivity"].item(), found["selectivity_error"].item()), true, 0.01)
    named = kmcgen.run(three_ways(), steps=1e4, products=["Q", "R"]).selectivity
    assert {name: own.fraction.value for name, own in named.items()} == pytest.approx(
        {"Q": 3 / 7, "R": 4 / 7}
    )


def test_a_product_that_is_used_up_is_named():
    found = kmcgen.exact(branching(), 6, {"p_Q": 50}, products="P,Q")
    assert found.tof["Q"].value < 0 < found.tof["P"].value
    assert any("names Q, which is used up" in note for note in found.notes)


@pytest.mark.parametrize(("per", "units"), [("site", 2), ("nm2", 0.643 * 0.312)])
def test_the_unit_divides_every_rate_and_nothing_else(per, units):
    usual, found = (
        kmcgen.exact("ruo2_600K", (2, 2), per=own, group={"g": "CO_ads*"}) for own in ("cell", per)
    )
    assert found.to_dict()["per"] == per
    for key in ("tof", "step_rates", "net_rates"):
        for name, own in getattr(found, key).items():
            assert own.value * units == pytest.approx(getattr(usual, key)[name].value)
    assert found.groups["g"].net_rate.value * units == pytest.approx(usual.groups["g"].net_rate.value)
    assert (found.coverage, found.drc) == (usual.coverage, usual.drc)


def test_per_site_on_a_particle_and_in_a_transient(tmp_path):
    model = kmcgen.ModelBuilder("particle", kmcgen.Lattice.from_atoms(Octahedron("Pt", 2)), ["A"])
    model.step("ads", "-> A@top", 1)
    model.step("des", "A@top ->", 3, tof="out")
    assert kmcgen.exact(model, None, per="site").tof["out"].value == pytest.approx(3 / 4)
    usual = kmcgen.transient("ruo2_600K", 4, time=1e-6, points=2, replicas=2, workers=1)
    for _ in range(2):  # the second comes from the file
        found = kmcgen.transient(
            "ruo2_600K", 4, time=1e-6, points=2, replicas=2, workers=1, per="site", output=tmp_path / "t.nc"
        )
        assert found.per == "site"
        assert found.tof["CO_oxidation"][1] == usual.tof["CO_oxidation"][1].times(1 / 2)


def test_terms_are_stored_and_recalled_and_a_file_keeps_its_own(tmp_path):
    model, path = "co_oxidation_100", tmp_path / "r.nc"
    terms = {"group": {"all": "*"}, "per": "site", "max_steps": 4e5, "workers": 1, "size": 4}
    first, again = (kmcgen.sensitivity(model, output=path, **terms) for _ in range(2))
    assert again.to_dict() == first.to_dict()
    stored = kmcgen.open_results(path)
    assert stored["tof"].attrs["units"] == "1/(site s)"
    assert stored["group_drc"].item() == first.groups["all"].drc.value
    for other, word in (({"per": "cell"}, "per is"), ({"group": None}, "group is")):
        with pytest.raises(kmcgen.KmcgenError, match=word):
            kmcgen.sensitivity(model, output=path, **terms | other)


def test_a_sweep_and_its_mean_field_share_the_unit():
    options = {"size": 4, "sensitivities": False, "meanfield": True, "max_steps": 1e5, "workers": 1}
    usual, found = (kmcgen.sweep("ruo2_600K", {"p_CO": [1]}, per=own, **options) for own in ("cell", "site"))
    for name in ("tof", "tof_error", "meanfield_tof", "step_rate"):
        np.testing.assert_allclose(2 * found[name], usual[name])


def test_a_group_on_an_alloy_is_a_mean_over_arrangements():
    found = kmcgen.sensitivity(CASES / "random_alloy.py", group={"all": "*"}, tol=0.3, workers=1)
    assert_agrees(found.groups["all"].drc, 1, 0.1)


def test_from_the_command_line():
    options = ["--group", "ads=CO_ads*", "--group", "ads=O2_ads_br_br,O2_ads_cus_cus", "--per", "site"]
    found = cli_json("exact", "ruo2_600K", "--size", "2x2", *options)
    steps = [name for name in found["drc"] if name.startswith("CO_ads") or name[7:] in ("br_br", "cus_cus")]
    steps = [name for name in steps if "_ads_" in name]
    assert len(steps) == 4
    assert set(found["groups"]["ads"]) == {"drc", "net_rate"}
    assert found["groups"]["ads"]["drc"]["value"] == pytest.approx(
        sum(found["drc"][n]["value"] for n in steps)
    )
    assert_refused(cli("run", "ruo2_600K", "--group", "g=nothing*"), "no step matches")


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"group": "flip"}, "patterns by name"),
        ({"group": {"g": []}}, "has no steps"),
        ({"group": {"flip": "couple"}}, "name of a step"),
        ({"group": {"g": 3}}, "named by text"),
        ({"products": "P"}, "two products"),
        ({"products": "P,X"}, "unknown TOF 'X'"),
        ({"per": "atom"}, "choose from cell, site, nm2"),
        ({"per": "nm2"}, "needs the area"),
    ],
)
def test_bad_terms_are_refused(terms, words):
    with pytest.raises(kmcgen.KmcgenError, match=words):
        kmcgen.exact(branching(), 4, **terms)


def test_selectivities_are_in_the_document_of_any_method():
    result = kmcgen.sensitivity(branching(), method="irf", products="P,Q", max_steps=2e6, workers=1)
    truth = kmcgen.exact(branching(), 6).selectivity["P"].fraction.value
    assert_agrees(kmcgen.Estimate(**result.to_dict()["shares"]["P"]), truth, 0.01)


def test_products_that_cancel_have_no_selectivity():
    model = kmcgen.ModelBuilder("through", kmcgen.Lattice.chain(), ["A"], size=3)
    model.step("on", "-> A@top", 1.3, tof={"A": -1})
    model.step("off", "A@top ->", 2.9, tof="B")
    result = kmcgen.exact(model, 3, products="A,B")
    assert (result.shares, result.selectivity, "cancel" in result.notes[-1]) == ({}, {}, True)


def test_groups_that_share_a_step_get_a_note():
    result = kmcgen.exact(branching(), 3, group={"in": "A_ads", "out": "*_des"})
    assert "in and out both count A_ads" in result.notes[-1]
