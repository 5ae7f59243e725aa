"""Patterns in --set, --scale and --vary size=, against models that were edited by hand."""

import pytest
from ase.build import fcc100
from support import CASES, assert_refused, branching, cli, cli_json, langmuir

import kmcgen
from kmcgen import Lattice, ModelBuilder
from kmcgen.model.lowering import base_rates
from kmcgen.study.options import Start
from kmcgen.study.starting import conditions_from

pytestmark = pytest.mark.filterwarnings("ignore::kmcgen.KmcgenWarning")
ZACROS = "co_oxidation_100"


def values(model, parameters):
    return conditions_from(model, None, parameters, Start()).rates.parameters()


def test_a_pattern_sets_many_parameters_and_the_last_wins():
    own, found = values(ZACROS, {}), values(ZACROS, {"Ea_*": 0.5, "Ea_CO_adsorption": 0.1})
    assert found == own | {name: 0.5 for name in own if name.startswith("Ea_")} | {"Ea_CO_adsorption": 0.1}


def test_a_change_from_the_present_value():
    own = values(ZACROS, {})
    halved = {name: value / 2 for name, value in own.items() if name.startswith("E_")}
    assert values(ZACROS, {"E_*": "0.5*E_*", "T": "T+20"}) == own | halved | {"T": 620}
    simulation = kmcgen.Simulation(langmuir())
    for _ in range(2):
        simulation.set_parameters(k_des="k_des+1")
    assert simulation.parameters["k_des"] == 5
    assert values(simulation, {"k_des": "2*k_des"})["k_des"] == 10


def test_what_follows_from_another_is_not_shifted_twice():
    model = ModelBuilder("m", None, ["A"])
    model.parameters(E_a=1, E_b="E_a+2")
    model.step("on", "-> A@top", "E_b")
    with pytest.warns(kmcgen.KmcgenWarning, match="E_b follow"):
        assert values(model, {"E_*": "E_*+0.5"}) == {"E_a": 1.5, "E_b": 3.5}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"parameters": {"X_*": 0}}, "no parameter matches 'X_"),
        ({"parameters": {"kpair": "kpair+1"}}, "did you mean 'k_pair'"),
        ({"parameters": {"k_*": "k_pair+1"}}, "also names k_pair"),
        ({"scale": {"hop*": 2}}, "no step matches"),
        ({"scale": {"flop": 2}}, "did you mean 'flip'"),
        ({"scale": {"flip": -1}}, "from 0 on"),
        ({"scale": {"flip": "fast"}}, "from 0 on"),
        ({"scale": 2}, "takes factors"),
    ],
)
def test_bad_what_ifs_are_refused(options, words):
    with pytest.raises(kmcgen.KmcgenError, match=words):
        kmcgen.exact(branching(), 3, **options)


def test_a_pattern_that_is_overruled_is_named():
    with pytest.warns(kmcgen.KmcgenWarning, match="--scale A_ads has no effect"):
        kmcgen.exact(branching(), 3, scale={"A_ads": 2, "A_des": 3})


def cycle(lattice, exchange=1, side=1):
    model = ModelBuilder("cycle", lattice, ["A"])
    model.step("on", "-> A@top", 3 * exchange, reverse=("off", exchange))
    model.step("use", "A@top + A@top ->", 1, shell=1, tof="P")
    if side:
        model.step("side", "A@top ->", 2 * side, tof="Q")
    return model


@pytest.mark.parametrize("where", ["periodic", "slab"])
def test_a_step_is_scaled_with_its_reverse_and_0_takes_it_out(where):
    lattice = None if where == "periodic" else Lattice.from_atoms(fcc100("Pt", (1, 1, 3), vacuum=8))
    found = kmcgen.exact(cycle(lattice), 3, scale={"of*": 0.1, "side": 0})
    edited = kmcgen.exact(cycle(lattice, 0.1, 0), 3)
    assert (found.tof["P"].value, found.tof["Q"].value) == (pytest.approx(edited.tof["P"].value), 0)
    assert found.drc["on"].value == pytest.approx(edited.drc["on"].value)


@pytest.mark.parametrize(
    ("model", "size"), [(CASES / "otf_switch.ini", 4), ("lattice_gas_otf", 3), (ZACROS, (2, 1))]
)
def test_scaling_every_step_is_a_faster_clock(model, size):
    slow, fast = (kmcgen.exact(model, size, scale={"*": factor}).step_rates for factor in (1, 7))
    assert {n: own.value for n, own in fast.items()} == pytest.approx(
        {n: 7 * own.value for n, own in slow.items()}
    )


def test_the_command_line_scales_sets_and_converts(tmp_path):
    changes = ["--scale", "CO_ads*=0.1", "--set", "Ea_*=Ea_*+0.1"]
    own, changed = cli_json("check", ZACROS)["rates"], cli_json("check", ZACROS, *changes)["rates"]
    assert changed["CO_adsorption"] / own["CO_adsorption"] == pytest.approx(0.1 * 0.144556, rel=1e-4)
    assert cli("convert", ZACROS, tmp_path / "m.xml", *changes).returncode == 0
    saved = conditions_from(tmp_path / "m.xml", None, None, Start())
    assert base_rates(saved.rates, saved.size) == pytest.approx(changed)
    assert_refused(cli("check", ZACROS, "--scale", "nothing*=2"), "no step matches")


def test_a_file_of_other_factors_is_not_resumed(tmp_path):
    options = {"output": tmp_path / "r.nc", "max_steps": 1e5, "workers": 1}
    kmcgen.sensitivity(branching(), scale={"flip": 2}, **options)
    with pytest.raises(kmcgen.KmcgenError, match="another study"):
        kmcgen.sensitivity(branching(), scale={"flip": 3}, **options)


@pytest.mark.usefixtures("no_images")
def test_a_study_of_the_size(tmp_path):
    options = {"parameters": {"k_pair": 300}, "tol": 0.05, "sensitivities": False, "workers": 1}
    found = kmcgen.sweep(branching(), {"size": "2,6"}, output=tmp_path / "r.nc", **options).sel(
        observable="P"
    )
    exact = [kmcgen.exact(branching(), size, options["parameters"]).tof["P"].value for size in (2, 6)]
    assert (abs(found["tof"] - exact) < 4 * found["tof_error"]).all()
    assert abs(exact[0] - exact[1]) > 8 * found["tof_error"].max()
    page = kmcgen.report(tmp_path / "r.nc", at={"size": 6}).read_text()
    assert "snapshot" in page and "on 2, 6 cells in each direction" in page


@pytest.mark.parametrize(
    ("sizes", "more", "words"),
    [
        ("4,6", {"size": 5}, "both set and varied"),
        ("4,6.5", {}, "whole number"),
        ("1,6", {}, "meets itself"),
        ("4x4,6x6", {}, "one number"),
    ],
)
def test_bad_sizes_are_refused_before_any_work(sizes, more, words, tasks_run):
    with pytest.raises(kmcgen.KmcgenError, match=words):
        kmcgen.sweep(branching(), {"size": sizes}, workers=1, **more)
    assert not tasks_run
