import csv
import errno
import json
import random
import resource
import signal
import subprocess
import time

import numpy as np
import pytest
import xarray as xr
from support import COMMAND, assert_refused, branching, cli, environment, langmuir

import kmcgen
from kmcgen.study.execution import executors
from kmcgen.study.storage import journal

VARY = {"p_A": "log:0.25:4:4"}


def sweep(vary=VARY, **options):
    return kmcgen.sweep(branching(), vary, **({"workers": 1, "tol": 0.02} | options))


def test_values_labels_and_the_file(tmp_path):
    dataset = sweep({"p_A": "0.5,2", "T": "lin:450:500:2"}, output=tmp_path / "s.nc")
    xr.testing.assert_equal(dataset, kmcgen.open_results(tmp_path / "s.nc"))
    assert dataset["drs"].dims == ("p_A", "T", "step")
    assert dataset["tof"].attrs["units"] == "1/(cell s)"
    assert dataset["converged"].all()
    point, exact = dataset.sel(p_A=2, T=450), kmcgen.exact(branching(), 6, {"p_A": 2, "T": 450})
    for variable, truth in {
        "tof": exact.tof,
        "drs": exact.drs,
        "drc": exact.drc,
        "sensitivity": exact.parameters,
    }.items():
        gaps = np.abs(point[variable] - [estimate.value for estimate in truth.values()])
        assert (gaps <= 4 * point[f"{variable}_error"]).all()
    (tmp_path / "again.xml").write_text(dataset.attrs["model"])
    assert kmcgen.load(tmp_path / "again.xml") == branching()


def test_a_point_does_not_depend_on_its_neighbours_or_on_the_workers():
    alone, among = sweep({"p_A": [4]}), sweep({"p_A": [1, 4, 2]}, workers=2)
    xr.testing.assert_equal(alone.sel(p_A=4), among.sel(p_A=4))


def test_failed_and_frozen_points_are_recorded():
    dataset = kmcgen.sweep(langmuir(), {"k_poison": [-1, 0, 1]}, sensitivities=False, workers=1)
    assert dataset["verdict"].values.tolist() == ["failed", "converged", "frozen"]
    assert "negative" in dataset["notes"].values[0]
    np.testing.assert_allclose(dataset["tof"].values[:, 0], [np.nan, 0.75, 0], rtol=0.01)
    assert "drs" not in dataset


def test_repeating_is_free_and_tightening_adds(tmp_path, tasks_run):
    path = tmp_path / "s.nc"
    loose = sweep({"p_A": [1, 2]}, output=path)
    first = len(tasks_run)
    xr.testing.assert_equal(sweep({"p_A": [1, 2]}, output=path), loose)
    assert len(tasks_run) == first
    tight = sweep({"p_A": [1, 2]}, output=path, tol=0.006)
    assert len(set(tasks_run)) == len(tasks_run) > first
    xr.testing.assert_equal(tight, sweep({"p_A": [1, 2]}, tol=0.006))
    xr.testing.assert_equal(sweep({"p_A": [1, 2]}, output=path, tol=0.5), tight)


@pytest.mark.thorough
@pytest.mark.parametrize("is_dear", [False, True])
def test_only_cheap_tasks_of_finished_points_are_dropped(tmp_path, tasks_run, monkeypatch, is_dear):
    path = tmp_path / "s.nc"
    monkeypatch.setattr(journal, "_SPARE_BYTES", 1e5)
    monkeypatch.setattr(journal, "_DEAR", 0 if is_dear else 1)
    sweep({"p_A": [1, 2]}, output=path)
    sizes = [file.stat().st_size for file in tmp_path.glob("s.nc.work/**/*.npz")]
    assert (len(sizes) == len(tasks_run)) if is_dear else (0 < sum(sizes) <= 1e5)
    tight = sweep({"p_A": [1, 2]}, output=path, tol=0.006)
    assert (len(set(tasks_run)) == len(tasks_run)) == is_dear
    xr.testing.assert_equal(tight, sweep({"p_A": [1, 2]}, tol=0.006))


def test_a_resumed_sweep_counts_the_spare_tasks_of_its_earlier_runs(tmp_path, tasks_run, monkeypatch):
    monkeypatch.setattr(journal, "_DEAR", 1)
    sweep({"p_A": [1]}, output=tmp_path / "one.nc", max_steps=1e6)
    of_one = sum(file.stat().st_size for file in tmp_path.glob("one.nc.work/**/*.npz"))
    monkeypatch.setattr(journal, "_SPARE_BYTES", of_one)
    first, run_task = len(tasks_run), executors.run_task

    def until_interrupted(task):
        if len(tasks_run) == 2 * first + 2:
            raise KeyboardInterrupt
        return run_task(task)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(executors, "run_task", until_interrupted)
        sweep({"p_A": [1, 2]}, output=tmp_path / "s.nc", max_steps=1e6)
    assert kmcgen.open_results(tmp_path / "s.nc")["kmc_steps"].values[0] > 0
    sweep({"p_A": [1, 2]}, output=tmp_path / "s.nc", max_steps=1e6)
    assert 0 < sum(file.stat().st_size for file in tmp_path.glob("s.nc.work/**/*.npz")) <= of_one


def test_values_must_come_by_name():
    with pytest.raises(kmcgen.KmcgenError, match="by name"):
        sweep([("p_A", [1])])


def test_an_unfinished_point_keeps_all_its_tasks(tmp_path, tasks_run, monkeypatch):
    monkeypatch.setattr(journal, "_SPARE_BYTES", 0)
    monkeypatch.setattr(journal, "_DEAR", 1)
    sweep({"p_A": [1]})
    first, run_task = len(tasks_run), executors.run_task
    tasks_run.clear()

    def until_interrupted(task):
        if len(tasks_run) == first + 6:
            raise KeyboardInterrupt
        return run_task(task)

    monkeypatch.setattr(executors, "run_task", until_interrupted)
    with pytest.raises(KeyboardInterrupt):
        sweep({"p_A": [1, 2]}, output=tmp_path / "s.nc")
    assert {file.stem[-32:] for file in tmp_path.glob("s.nc.work/*.npz")} == set(tasks_run[first:])


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"seed": 2}, "seed is '1' there"), ({"size": 7}, "size"), ({"parameters": {"T": 400}}, "set is"),
     ({"vary": {"p_A": [2]}}, "vary"), ({"model": langmuir(), "vary": {"k_ads": [1]}}, "the model")],
)  # fmt: skip
def test_another_study_is_left_alone(tmp_path, change, cause):
    options = {
        "model": branching(),
        "vary": {"p_A": [1]},
        "output": tmp_path / "s.nc",
        "workers": 1,
        "max_steps": 1e5,
    }
    kmcgen.sweep(**options)
    before = (tmp_path / "s.nc").read_bytes()
    with pytest.raises(kmcgen.KmcgenError, match=cause):
        kmcgen.sweep(**options | change)
    assert (tmp_path / "s.nc").read_bytes() == before


def test_damaged_files(tmp_path, tasks_run):
    path = tmp_path / "s.nc"
    whole = sweep({"p_A": [1]}, output=path)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(kmcgen.KmcgenError, match="not a whole"):
        sweep({"p_A": [1]}, output=path)
    path.unlink()
    next((tmp_path / "s.nc.work").rglob("*.npz")).write_bytes(b"PK")
    tasks_run.clear()
    xr.testing.assert_equal(sweep({"p_A": [1]}, output=path), whole)
    assert len(tasks_run) == 1


@pytest.fixture
def command(tmp_path):
    kmcgen.save(branching(), tmp_path / "m.xml")
    return ["sweep", tmp_path / "m.xml", "--vary", f"p_A={VARY['p_A']}", "-o", tmp_path / "s.nc"]


@pytest.mark.thorough
def test_killed_at_random_moments(tmp_path, command):
    unbroken, generator, folder = sweep(tol=0.007), random.Random(0), tmp_path / "s.nc.work"
    for _ in range(3):
        wanted = len(list(folder.glob("*.npz"))) + generator.randint(1, 8)
        process = subprocess.Popen(
            [*COMMAND, *command, "--tol", "0.007", "--workers", "2"], env=environment()
        )
        while len(list(folder.glob("*.npz"))) < wanted and process.poll() is None:
            time.sleep(0.005)
        time.sleep(generator.uniform(0, 0.05))
        process.kill()
        assert process.wait() == -signal.SIGKILL
        assert "pending" in kmcgen.open_results(tmp_path / "s.nc")["verdict"]
    assert cli(*command, "--tol", "0.007").returncode == 0
    xr.testing.assert_equal(kmcgen.open_results(tmp_path / "s.nc"), unbroken)


def test_a_full_disk_leaves_results_whole(tmp_path, command, monkeypatch):
    assert cli(*command, "--workers", 1).returncode == 0
    before = (tmp_path / "s.nc").read_bytes()
    done = cli(
        *command, "--tol", "1e-3", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (9999, 9999))
    )
    assert_refused(done, "cannot write")

    def no_space(_descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.fsync", no_space)
    with pytest.raises(kmcgen.KmcgenError, match="No space left"):
        sweep(output=tmp_path / "s.nc", tol=1e-3)
    assert (tmp_path / "s.nc").read_bytes() == before
    assert not list(tmp_path.rglob("*.partial"))


def test_an_unwritable_path_is_found_first(tmp_path, tasks_run):
    with pytest.raises(kmcgen.KmcgenError, match="cannot write"):
        sweep(output=tmp_path / "missing" / "s.nc")
    assert not tasks_run


def test_single_points_and_exports(tmp_path):
    model = kmcgen.ModelBuilder("m", kmcgen.Lattice.chain(), ["=A"], size=50)
    model.step("=1+1", "-> =A@top", 1, reverse=("des", 3), tof={"@sum": -1})
    result = kmcgen.run(model, steps=1e4, output=tmp_path / "r.nc")
    dataset = kmcgen.open_results(tmp_path / "r.nc")
    assert dataset["events"].values.tolist() == list(result.events.values())
    for suffix in ("csv", "json"):
        assert cli("convert", tmp_path / "r.nc", tmp_path / f"r.{suffix}").returncode == 0
    rows = {(row["quantity"], row["name"]): row for row in csv.DictReader((tmp_path / "r.csv").open())}
    assert float(rows["step_rate", "'=1+1"]["value"]) == result.step_rates["=1+1"].value
    assert json.loads((tmp_path / "r.json").read_text())["data_vars"]["time"]["data"] == result.time

    analysed = kmcgen.sensitivity(branching(), workers=1, output=tmp_path / "s.nc")
    assert kmcgen.open_results(tmp_path / "s.nc")["drs"].sel(step="flip") == analysed.drs["flip"].value
