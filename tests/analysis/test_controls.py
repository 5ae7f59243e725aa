"""A large network has room for few control variates, and they go to the steps that make the noise."""

import pytest
from support import assert_agrees

import kmcgen
from kmcgen.analysis.estimators import moments, survey

pytestmark = pytest.mark.filterwarnings("ignore::kmcgen.KmcgenWarning")


def among_busy_spectators():
    """A slow cycle, on sites where a spectator comes and goes a hundred times as often."""
    model = kmcgen.ModelBuilder("spectators", kmcgen.Lattice.chain(), ["A", "S", "T"], size=50)
    model.step("on", "-> A@top", 1)
    model.step("off", "A@top ->", 3, tof="P")
    for name in "ST":
        model.step(f"{name}_on", f"-> {name}@top", 50, reverse=(f"{name}_off", 1000))
    return model.build()


def test_the_slow_steps_are_chosen_before_the_busy_ones(monkeypatch):
    def analysed():
        return kmcgen.sensitivity(among_busy_spectators(), workers=1, max_steps=8e6, accelerate=False)

    monkeypatch.setattr(moments, "_MOST_CONTROLS", 2)
    chosen = analysed()
    monkeypatch.setattr(survey.Survey, "_best_controls", lambda _: [0, 1])
    busiest = analysed()
    # A site is free, or holds a spectator, for 1.1 s, and then holds A for a third of a second.
    cycle = 1.1 + 1 / 3
    assert_agrees(chosen.tof["P"], 1 / cycle, busiest.tof["P"].error / 3)
    assert_agrees(chosen.drs["on"], 1.1 / cycle, busiest.drs["on"].error / 2)
