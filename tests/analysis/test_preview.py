"""A very large lattice has a first answer from a small one, which never passes for its own."""

import math

import pytest
from support import assert_agrees, langmuir

import kmcgen
from kmcgen.analysis.drivers import preview
from kmcgen.runtime.conditions import Conditions
from kmcgen.study.options import Start
from kmcgen.study.starting import conditions_from

pytestmark = pytest.mark.filterwarnings("ignore::kmcgen.KmcgenWarning")
OPTIONS = {"size": 400, "workers": 1, "wall": 1000, "tol": 0.3}


@pytest.fixture
def early(monkeypatch):
    monkeypatch.setattr(preview, "_LARGE", 400)
    monkeypatch.setattr(preview, "_SMALL_SITES", 20)


def test_only_a_stop_gives_the_small_lattice_and_it_says_so(request, stop_after, tasks_run, tmp_path):
    stop_after(math.inf)
    whole, large = kmcgen.sensitivity(langmuir(), **OPTIONS), set(tasks_run)
    request.getfixturevalue("early")
    with pytest.warns(kmcgen.KmcgenWarning, match="a first answer comes from 20 cells"):
        assert kmcgen.sensitivity(langmuir(), **OPTIONS).to_dict() == whole.to_dict()
    stop_after(len(set(tasks_run) - large) + 1)
    cut = kmcgen.sensitivity(langmuir(), output=tmp_path / "r.nc", **OPTIONS)
    assert "these values are from 20 cells, since 400 had none" in cut.notes[1]
    assert not cut.converged and not any(own.converged for own in cut.drc.values())
    assert_agrees(cut.tof["out"], 0.75, 0.01)
    assert_agrees(cut.drs["ads"], 0.75, 0.1)
    assert kmcgen.open_results(tmp_path / "r.nc")["verdict"] == "pending"
    stop_after(math.inf)
    assert kmcgen.sensitivity(langmuir(), output=tmp_path / "r.nc", **OPTIONS).to_dict() == whole.to_dict()


def test_which_lattices_have_a_small_one(early):
    def small(model, size):
        found = preview.small_lattice(Conditions.of(model, size, {}))
        return found and found.size

    zgb = kmcgen.load("zgb")
    assert [small(zgb, size) for size in (19, 40, (1000, 2))] == [None, (5, 5), (10, 2)]
    started = conditions_from(kmcgen.Simulation("zgb", 40), None, None, Start())
    assert preview.small_lattice(started) is None


def test_a_large_lattice_that_disagrees_is_shown_though_it_is_noisier():
    small = kmcgen.Estimate(2, 0.02)
    large = [(2.1, 0.05), (2.01, 0.01), (1, 0.05), (0, 1e-9), (math.nan, None)]
    assert [preview._is_outdone(small, kmcgen.Estimate(*own)) for own in large] == [
        False,
        True,
        True,
        True,
        False,
    ]
