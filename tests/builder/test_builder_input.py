"""Every argument of the builder is honoured or refused."""

import warnings

import numpy as np
import pytest

import kmcgen
from kmcgen import Lattice, ModelBuilder

HOP = "A@top + empty@top -> empty@top + A@top"
pytestmark = pytest.mark.filterwarnings("error::kmcgen.KmcgenWarning")


def copies(lattice, reaction, **options):
    model = ModelBuilder("m", lattice, ["A", "B"])
    model.step("s", reaction, 1, **options)
    return model.build().active


def hollows(third, two_thirds):
    return Lattice.hexagonal(2.77, {"top": (0, 0), "fcc": (third, third), "hcp": (two_thirds, two_thirds)})


@pytest.mark.parametrize("typed", [(0.333, 0.667), (0.333, 0.666), (0.3333, 0.6667), (1 / 3, 2 / 3)])
def test_three_digits_are_enough(typed):
    lattice = hollows(*typed)
    for reaction in ("A@top + B@fcc ->", "A@top + B@hcp ->", "A@fcc + B@hcp ->"):
        assert [len(copies(lattice, reaction, shell=n)) for n in (1, 2, 3)] == [3, 3, 6]
    assert len(copies(lattice, "A@fcc + B@hcp ->", symmetric=True)) == 3


def test_three_digits_in_a_large_cell_and_in_its_vectors():
    wide = Lattice([(18, 0), (0, 3)], {"a": (0.111, 0), "b": (0.611, 0), "c": (0.278, 0), "d": (0.944, 0)})
    assert len(copies(wide, "A@a + B@b ->", shell=1)) == 2
    assert len(copies(Lattice([(2.77, 0), (1.385, 2.399)]), "A@top + B@top ->", shell=1)) == 6
    with pytest.warns(kmcgen.KmcgenWarning, match="joins distances"):
        assert len(copies(Lattice([(2.77, 0), (1.39, 2.40)]), "A@top + B@top ->", shell=1)) == 6


@pytest.mark.parametrize("options", [{"shell": 1}, {"shell": 2}, {"symmetric": True}])
def test_shells_that_nearly_coincide(options):
    with pytest.warns(kmcgen.KmcgenWarning, match="nearly coincide"):
        assert len(copies(hollows(0.33, 0.67), "A@top + B@fcc ->", **options)) < 3


def test_a_strained_lattice_keeps_its_shells():
    with pytest.warns(kmcgen.KmcgenWarning, match="nearly coincide"):
        assert len(copies(Lattice([(3, 0), (0, 3.02)]), "A@top + B@top ->", shell=1)) == 2
    assert len(copies(None, "A@top + B@top ->", shell=np.int64(10))) == 8


def lattice_gas(pair="A@top + A@top", hop_bep=None, **options):
    model = ModelBuilder("m", None, ["A"])
    model.step("ads", "-> A@top", 1, reverse=("des", 1))
    model.step("hop", HOP, 5, shell=1, bep=hop_bep)
    if pair:
        model.interaction(pair, "1", unit="kT", **options)
    return model.build()


def test_a_hop_cannot_break_detailed_balance():
    with pytest.raises(kmcgen.ModelError, match="own reverse.*detailed balance"):
        lattice_gas(hop_bep=0)
    assert lattice_gas(hop_bep=0.5) == lattice_gas()


def test_without_interactions_a_share_changes_no_result(tmp_path):
    first, second = (
        kmcgen.run(model, 4, steps=1e3, output=tmp_path / "r.nc")
        for model in (lattice_gas(None), lattice_gas(None, hop_bep=0))
    )
    assert (
        first.coverage == second.coverage == kmcgen.run(lattice_gas(None, hop_bep=0), 4, steps=1e3).coverage
    )


def test_two_steps_whose_shares_do_not_add_up():
    model = ModelBuilder("m", None, ["A"])
    model.step("ads", "-> A@top", 1, bep=0.3)
    model.step("des", "A@top ->", 1)
    model.interaction("A@top + A@top", 1, unit="kT")
    with pytest.warns(kmcgen.KmcgenWarning, match="add up to 1"):
        model.build()


def test_the_offset_of_an_interaction_names_its_shell():
    assert lattice_gas("A@top + A@top.(1,1)") == lattice_gas(shell=2) != lattice_gas()
    assert lattice_gas("A@top.(3,0) + A@top.(1,0)", shell=3) == lattice_gas(shell=3)
    with pytest.raises(kmcgen.ModelError, match="shell 2, not shell=1"):
        lattice_gas("A@top + A@top.(1,1)", shell=1)


def test_an_interaction_given_twice():
    model = ModelBuilder("m", None, ["A", "B"])
    model.interaction("A@top + B@top", 1)
    with pytest.warns(kmcgen.KmcgenWarning, match="add up"):
        model.interaction("B@top + A@top", 1)


@pytest.mark.parametrize("size", ["25x25", "25", 25, np.int64(25), np.array([25, 25]), (25, 25, 1)])
def test_sizes(size):
    model = ModelBuilder("m", None, ["A"], size=size)
    model.step("ads", "-> A@top", 1)
    assert kmcgen.Simulation(model).size == (25, 25)


@pytest.mark.parametrize("covers", [["top", "fcc"], ["fcc", "top"], ["top", "top.(-1,0)"]])
@pytest.mark.parametrize("symmetric", [False, True])
def test_the_first_site_holds_the_species(covers, symmetric):
    model = ModelBuilder("m", hollows(1 / 3, 2 / 3))
    model.species("D", covers=covers)
    model.step("ads", f"-> D@{covers[0]}", 1, symmetric=symmetric)
    heads = [action.coord for p in model.build().active for action in p.actions if action.species == "D"]
    assert [head.site for head in heads] == [covers[0]] * (3 if symmetric else 1)
    assert heads[0].offset == (0, 0, 0)


def test_offsets_that_agree_with_the_shell_are_followed():
    written = copies(None, "A@top + empty@top.(1,0) -> A@top.(1,0) + empty@top", shell=1)
    assert written == copies(None, HOP, shell=1)


def test_equivalent_sites_as_one_flat_list():
    lattice = Lattice([(3, 0), (0, 3)], {"x": (0.5, 0), "y": (0, 0.5)}, equivalent=["x", "y"])
    assert len(copies(lattice, "-> A@x", symmetric=True)) == 2


def covered_late(model):
    model.step("s", "-> A@top", 1)
    model.species("A", covers=["top", "top.(1,0)"])


@pytest.mark.parametrize(
    ("act", "cause"),
    [
        (lambda m: m.step("s", "A@top + A@top.(1,1) ->", 1, shell=1), "do not agree"),
        (lambda m: m.step("s", "A@top ->", 1, shell=1), "two sites"),
        (lambda m: m.step("s", HOP, 1, shell=1.5), "whole numbers"),
        (lambda m: m.step("s", "A@top ->", 1, tof=["H2", "O2"]), "tof="),
        (lambda m: m.step("s", "A@top ->", 1, tof={"P": float("nan")}), "must be a number"),
        (lambda m: m.step("s", "A@top ->", 1, bep="half"), "must be a number"),
        (lambda m: m.interaction("A@top + A@top", 1, shell=(1, 2)), "one shell"),
        (lambda m: m.interaction("A@top + A@top", 1, shell=0), "from 1"),
        (lambda m: m.interaction("A@top + A@top.(0,0,1)", 1), "2 number"),
        (covered_late, "in use already"),
        (lambda m: ModelBuilder("m", size=(4, 4, 4)), "2D"),
        (lambda m: ModelBuilder("m", size=2.5), "whole numbers"),
        (lambda m: ModelBuilder("m", ["A"]), "Lattice"),
        (lambda m: Lattice.square(3, {"top": (0, 0, 0, 1)}), "up to three"),
    ],
)
def test_refused(act, cause):
    with warnings.catch_warnings(action="ignore"), pytest.raises(kmcgen.KmcgenError, match=cause):
        act(ModelBuilder("m", None, ["A"]))
