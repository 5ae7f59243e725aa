"""`--wall`, Ctrl-C and SIGTERM give what is known, never call it converged, and change no later result."""

import itertools
import json
import math
import os
import signal
import subprocess
import sys
from types import SimpleNamespace

import pytest
from spellings import as_zacros
from support import (
    ROOT,
    assert_agrees,
    assert_refused,
    branching,
    cli,
    cli_json,
    environment,
    exact_case,
    langmuir,
)

import kmcgen
from kmcgen.common import stopping
from kmcgen.study.storage.journal import Journal

pytestmark = pytest.mark.filterwarnings("ignore::kmcgen.KmcgenWarning")
LIMITED = {"wall": 1000, "workers": 1}


def doped():
    model = kmcgen.ModelBuilder("doped", None, ["A"], size=5)
    model.site_types("top", {"Pd": 0.3}, host="Au")
    model.step("on", "-> A@Pd", 1)
    model.step("off", "A@Pd ->", 3, tof="P")
    return model.build()


@pytest.mark.parametrize(
    ("case", "stops"),
    [
        ("plain", (12, 4)),
        ("differences", (12,)),
        ("slowed", (60, 18)),
        pytest.param("alloy", (70,), marks=pytest.mark.slow),
        ("zacros", (12,)),
    ],
)
def test_sensitivities_in_instalments(case, stops, stop_after, tmp_path):
    model, name, truth = langmuir(), "out", 0.75
    options = {"tol": 1e-4, "max_steps": 2e6, "workers": 1}
    if case == "differences":
        options |= {"method": case}
    elif case == "slowed":
        model, name, truth = "stiff", "CO_oxidation", exact_case("stiff", {})["tof"]
        options |= {"size": 3, "accelerate": True, "tol": 0.01, "max_steps": 2e7}
    elif case == "alloy":
        model, name, truth = doped(), "P", 0.3 * 0.75
        options |= {"max_steps": 3e5}
    elif case == "zacros":
        model = as_zacros(model, tmp_path / "z", 50)
        options |= {"size": (50, 1), "tof": name}

    def instalment(tasks):
        stop_after(tasks)
        return kmcgen.sensitivity(model, output=tmp_path / "r.nc", wall=1000, **options)

    nothing, *known, last = map(instalment, (0, *stops, math.inf))
    assert math.isnan(nothing.tof[name].value)
    for own in known:
        assert stopping.is_cut_short(own.notes) and not own.converged
        assert_agrees(own.tof[name], truth, (0.1 if own is known[-1] else 2) * truth)
    assert nothing.to_dict().keys() == known[0].to_dict().keys() == last.to_dict().keys()
    assert last.to_dict() == kmcgen.sensitivity(model, **options).to_dict()
    assert kmcgen.open_results(tmp_path / "r.nc")["kmc_steps"] == last.kmc_steps


@pytest.mark.usefixtures("no_images")
def test_what_was_cut_short_is_drawn_and_never_passes_a_looser_tolerance(stop_after, tmp_path, tasks_run):
    options = {"output": tmp_path / "r.nc", "sensitivities": False, **LIMITED}
    stop_after(12)
    cut = kmcgen.sweep(branching(), {"p_A": [1, 2]}, tol=1e-5, **options)
    assert cut["verdict"].values.tolist() == ["budget spent", "pending"]
    truth = kmcgen.exact(branching(), 6).tof["P"].value
    own = cut.sel(observable="P", p_A=1)
    assert_agrees(kmcgen.Estimate(float(own["tof"]), float(own["tof_error"])), truth, 0.01 * truth)
    assert "stopped early" in kmcgen.report(options["output"]).read_text()
    stop_after(1000)
    whole = kmcgen.sweep(branching(), {"p_A": [1, 2]}, tol=0.5, **options)
    assert whole.equals(kmcgen.sweep(branching(), {"p_A": [1, 2]}, tol=0.5, sensitivities=False, workers=1))


def test_a_finished_result_outlasts_a_refinement_that_is_cut_short(stop_after, tmp_path):
    first = kmcgen.sensitivity(branching(), output=tmp_path / "r.nc", workers=1)
    stop_after(6)
    assert not kmcgen.sensitivity(branching(), output=tmp_path / "r.nc", tol=1e-4, **LIMITED).converged
    assert kmcgen.sensitivity(branching(), output=tmp_path / "r.nc", workers=1).drc == first.drc


def test_a_sweep_that_is_cut_short_keeps_the_longer_result_under_its_true_verdict(stop_after, tmp_path):
    def sweep(tasks, **options):
        stop_after(tasks)
        found = kmcgen.sweep(langmuir(), {"k_ads": [1]}, output=tmp_path / "r.nc", **options, **LIMITED)
        return found["verdict"].item(), found["kmc_steps"].item()

    verdict, first = sweep(math.inf, tol=0.1, sensitivities=False)
    assert (verdict, sweep(0, tol=1e-6, sensitivities=False)) == ("converged", ("budget spent", first))
    _, longer = sweep(20, tol=1e-6, sensitivities=False)
    assert longer > first and sweep(math.inf, tol=1e-6, max_steps=2e4, sensitivities=False)[1] == longer


@pytest.mark.usefixtures("no_images")
def test_a_transient_has_the_replicas_that_finished(stop_after, tmp_path):
    def transient(**options):
        return kmcgen.transient(langmuir(), time=1, points=4, **options | LIMITED)

    stop_after(0)
    assert transient(output=tmp_path / "t.nc").times == () and not (tmp_path / "t.nc").exists()
    stop_after(5)
    cut = transient(output=tmp_path / "t.nc")
    assert "Means of 5 replicas" in kmcgen.report(tmp_path / "t.nc").read_text()
    stop_after(1000)
    assert (cut.tof, cut.replicas, cut.complete) == (transient(replicas=5).tof, 5, False)
    assert transient(output=tmp_path / "t.nc") == transient()


@pytest.mark.parametrize("kernel", ["list", "field"])
def test_a_long_transient_has_its_early_times(stop_after, monkeypatch, tmp_path, kernel):
    def transient(**options):
        return kmcgen.transient(langmuir(), time=1, points=40, replicas=4, **options | LIMITED)

    monkeypatch.setenv("KMCGEN_KERNEL", kernel)
    stop_after(math.inf)
    in_one_piece = transient()
    monkeypatch.setattr("kmcgen.analysis.sampling.ensemble._SHORTEST_PART", in_one_piece.kmc_steps / 40)
    stop_after(4)
    cut = transient(output=tmp_path / "t.nc")
    assert 0 < len(cut.times) < 20 and (cut.replicas, cut.complete) == (4, False)
    assert f"had come to {cut.times[-1]:.4g} s" in cut.notes[0]
    assert cut.coverage == {name: own[: len(cut.times)] for name, own in in_one_piece.coverage.items()}
    stop_after(math.inf)
    whole = transient(output=tmp_path / "t.nc")
    assert (whole.coverage, whole.kmc_steps) == (in_one_piece.coverage, in_one_piece.kmc_steps)
    assert (whole.film.occupants == in_one_piece.film.occupants).all()


def test_an_uncertainty_study_counts_finished_draws_alone(stop_after):
    stop_after(40)
    found = kmcgen.uncertainty(branching(), sigma={"E_flip": 0.01}, samples=8, **LIMITED)
    assert found.verdicts == {"converged": found.used, "pending": 8 - found.used} and 0 < found.used < 8


def test_a_run_averages_over_its_finished_batches(monkeypatch):
    def run(looks):
        clock = itertools.chain([0] * looks, itertools.repeat(sys.float_info.max))
        monkeypatch.setattr(stopping, "time", SimpleNamespace(monotonic=clock.__next__))
        return kmcgen.run(langmuir(), steps=32 * 4000, relax=4000, wall=1000)

    assert run(2).tof["out"].error is None and "of one instant" in run(2).notes[0]
    assert run(21).kmc_steps == 20 * 4000
    assert_agrees(run(21).tof["out"], 0.75, 0.01)


@pytest.mark.parametrize(
    "arguments",
    ["run stiff --steps 1e13", "run stiff --accelerate", "transient stiff --time 1e9"],
)
def test_the_wall_ends_a_command_well(arguments):
    found = cli_json(*arguments.split(), "--wall", 1e-3, "--workers", 1)
    assert found["notes"][0].startswith("stopped early") and "tof" in found


def test_a_bad_wall_is_refused():
    assert_refused(cli("sensitivity", "zgb", "--wall", "0"), "--wall")


@pytest.mark.thorough
def test_sigterm_to_every_process_prints_what_a_sweep_knows(tmp_path):
    """Progress lines come at once here, so that the test can wait for the sampling to be under way."""
    program = "import kmcgen.common.progress as p; p._SECONDS_BETWEEN_LINES = 0; import kmcgen.__main__"
    kmcgen.save(branching(), tmp_path / "m.xml")
    arguments = f"sweep {tmp_path}/m.xml --vary p_A=1 --tol 1e-6 --workers 2 --json -o {tmp_path}/s.nc"
    with subprocess.Popen(
        [sys.executable, "-c", program, *arguments.split()], start_new_session=True,
        env=environment(), cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True,
    ) as process:  # fmt: skip
        next(itertools.islice((line for line in process.stderr if "sampling" in line), 8, None))
        os.killpg(process.pid, signal.SIGTERM)
        printed, said = process.communicate(timeout=120)
    (point,) = json.loads(printed)["points"]
    assert (process.returncode, point["verdict"]) == (143, "budget spent") and "Traceback" not in said
    assert_agrees(kmcgen.Estimate(**point["tof"]["P"]), kmcgen.exact(branching(), 6).tof["P"].value, 0.01)


def test_a_long_point_of_a_sweep_waits_for_the_others_and_ends_with_the_same_numbers(monkeypatch, tmp_path):
    def record(_journal, task, *rest, keep=Journal.record):
        order.append(float(dict(task.conditions.overrides)["k_ads"]))
        keep(_journal, task, *rest)

    def sweep(**options):
        """At the fourth point molecules seldom meet, so it needs far more steps."""
        order.clear()
        axes = {"k_ads": [1, 2, 3, 1e-4, 4]}
        found = kmcgen.sweep(model, axes, sensitivities=False, tol=0.2, workers=1, **options)
        return found, [value for value, _ in itertools.groupby(order)], len(order)

    order = []
    monkeypatch.setattr(Journal, "record", record)
    model = kmcgen.ModelBuilder("crowded", None, ["A"], size=4)
    model.parameters(k_ads=1)
    model.step("on", "-> A@top", "k_ads")
    model.step("off", "A@top ->", 1)
    model.step("pair", "A@top + A@top.(1) ->", 0.3, tof="P")
    (plain, in_order, tasks), (found, in_turns, same) = sweep(), sweep(output=tmp_path / "r.nc")
    assert (in_order, in_turns, tasks) == ([1, 2, 3, 1e-4, 4], [1, 2, 3, 1e-4, 4, 1e-4], same)
    assert found.equals(plain)
