"""The terminal opens with the finding, in the field's words, and fits one screen."""

import re

import pytest
import stiff_models
from support import branching

import kmcgen
from kmcgen.cli.terminal import show_run, show_sensitivity
from kmcgen.model.equations import equations
from kmcgen.model.names import adsorbate_labels

pytestmark = pytest.mark.filterwarnings("ignore::kmcgen.KmcgenWarning")


def printed(capsys, result, *, everything=False):
    (show_run if isinstance(result, kmcgen.RunResult) else show_sensitivity)(result, False, everything)
    return capsys.readouterr().out


def crowded(n=14):
    """Many products, adsorbates and pressures, all of which matter. The last product is the largest."""
    model = kmcgen.ModelBuilder("crowded", kmcgen.Lattice.chain(), [f"A{k}" for k in range(n + 1)], size=1)
    model.parameters(T=500, **{f"p_A{k}": 1 + k for k in range(n)})
    for k in range(n):
        model.step(f"on{k}", f"-> A{k}@top", f"p_A{k}")
        model.step(f"off{k}", f"A{k}@top ->", kmcgen.arrhenius(0.1, 100), tof=f"P{k}")
    model.step("never", f"A{n}@top ->", 1)
    model.step("hardly", "-> A0@top", 1e-43)
    return model


def test_the_finding_of_a_crowded_model_has_the_largest_on_one_screen(capsys):
    result = kmcgen.exact(crowded(), 1, spatial=True, group={f"g{k}": f"on{k}" for k in range(12)})
    text = printed(capsys, result)
    assert len(text.splitlines()) <= 70
    assert re.findall(r"^TOF (\w+) = \S+ per cell and second", text, re.MULTILINE)[:3] == ["P0", "P13", "P12"]
    assert re.findall(r"^(A\d+) on top", text, re.MULTILINE)[:2] == ["A13", "A12"]
    assert text.split("Rate-controlling steps of P0")[1].splitlines()[2].startswith("g0 ")
    assert "Reaction orders: p_A0 " in text
    assert "Verdict: converged" in text
    whole = printed(capsys, result, everything=True)
    assert all(f"off{k} " in whole for k in range(14))
    assert not re.search(r"never|hardly|e-[2-9]\d", whole)


def test_ordinary_output_has_no_private_words(capsys):
    result = kmcgen.sensitivity(stiff_models.tiers(), accelerate=True, tol=0.3, workers=1)
    text = printed(capsys, result)
    assert "fast steps were slowed" in text
    assert not re.search(r"\b(rungs?|ladder|surveying|TAC|pairs?)\b", " ".join([text, *result.notes]))


def test_a_run_has_selectivities_and_adsorbates(capsys):
    result = kmcgen.run(branching(), steps=1e5)
    text = printed(capsys, result)
    assert all(f"{name} {share.fraction}" in text for name, share in result.selectivity.items())
    assert f"A on top         {result.coverage['A@top']}" in text


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [(941.63, 17.8, "942 ± 18"), (65012.3, 1310, "65000 ± 1300"), (2.4812e-6, 2.1e-8, "2.481e-06 ± 2.1e-08")],
)
def test_digits_match_errors(value, error, text):
    assert str(kmcgen.Estimate(value, error)) == text


def test_names_and_equations_are_a_chemists():
    zacros = equations(kmcgen.load("co_oxidation_100"))
    assert str(zacros["O2_dissociation"]) == "O2 on hollow -> 2 O on hollow"
    assert str(zacros["CO_oxidation"]) == "CO on top + O on hollow -> CO2(g)"
    model = kmcgen.ModelBuilder("names", kmcgen.Lattice.square(1, {"Pt": (0, 0), "tC": (0.5, 0.5)}), ["C_Pt"])
    model.step("on", "-> C_Pt@Pt", 1)
    assert adsorbate_labels(model.build())["C_Pt@Pt"] == "C on Pt"
