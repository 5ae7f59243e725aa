"""Random models against a plain recount and the exact solver.

KMCGEN_EXAMPLES sets how many models each test draws. Debug builds check bounds and trap
floating-point faults.
"""

import os

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from random_models import models
from recount import assert_bookkeeping_is_right
from scipy import stats

import kmcgen
from kmcgen.formats.model_files import from_xml, to_xml

EXAMPLES = int(os.environ.get("KMCGEN_EXAMPLES", "3"))
# Each example costs a build, so none is spent on shrinking.
sparingly = settings(max_examples=EXAMPLES, phases=[Phase.generate])
builds = pytest.mark.parametrize(
    ("kernel", "build"), [("list", "native"), ("list", "debug"), ("field", "debug")]
)
# Student's t with 31 degrees, for one false alarm in a hundred runs of 20,000 comparisons.
SIGMAS = stats.t.isf(0.01 / 20_000 / 2, 31)


@pytest.fixture
def kind(kernel, build, monkeypatch):
    monkeypatch.setenv("KMCGEN_KERNEL", kernel)
    monkeypatch.setenv("KMCGEN_BUILD", build)


@builds
@pytest.mark.usefixtures("kind")
@sparingly
@given(drawn=models(tiny=False), lengths=st.lists(st.integers(0, 3000), min_size=2, max_size=3))
def test_bookkeeping(build, drawn, lengths):
    model, size = drawn
    assert from_xml(to_xml(model)) == model
    for cells in (size, [n + 4 for n in size]):
        simulation = kmcgen.Simulation(model, cells)
        for steps in lengths:
            simulation.run(steps)
            assert_bookkeeping_is_right(simulation)


def agree(estimate, truth, largest_error):
    assert estimate.error < largest_error
    assert abs(estimate.value - truth.value) <= SIGMAS * estimate.error + 1e-9, f"{estimate} against {truth}"


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("kernel", "build"),
    [("list", "native"), pytest.param("list", "debug", marks=pytest.mark.slow), ("field", "debug")],
)
@pytest.mark.usefixtures("kind")
@sparingly
@given(drawn=models(tiny=True))
def test_estimators(build, drawn):
    model, size = drawn
    exact = kmcgen.exact(model, size)
    work = 1e6 if build == "native" else 3e5
    result = kmcgen.sensitivity(model, size, max_steps=work, tol=1e-4, workers=1)
    agree(result.tof["out"], exact.tof["out"], 0.02 * exact.tof["out"].value)
    agree(result.parameters["q"], exact.parameters["q"], 0.1)
    for name, truth in exact.coverage.items():
        agree(result.coverage[name], truth, 0.02)

    simulation = kmcgen.Simulation(model, size)
    simulation.run(1000)
    assert_bookkeeping_is_right(simulation)
    irf = kmcgen.sample_irf(simulation, work, [256])
    for name, truth in exact.drs.items():
        agree(result.drs[name], truth, 0.1)
        agree(irf[name].estimates[0], truth, 0.1)
    leader = max(exact.drs, key=lambda name: abs(exact.drs[name].value))
    agree(kmcgen.sample_cfd(simulation, work, leader, h=0.03), exact.drs[leader], 0.1)
