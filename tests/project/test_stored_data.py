"""Files that released versions wrote must open, whole, for good. Never remake these."""

import json
import shutil

import pytest
import xarray as xr
from support import CASES, ROOT, branching, cli

import kmcgen
from kmcgen.model.lowering import network_of

STORED = ROOT / "tests/stored"


@pytest.mark.filterwarnings("ignore:saved by another release")
def test_checkpoint_format_1():
    simulation = kmcgen.Simulation.restore(STORED / "checkpoint_1.npz")
    assert (simulation.model.name, simulation.size, simulation.kmc_steps) == ("ruo2_600K", (4, 3), 5000)
    assert (simulation.parameters["p_CO"], simulation.time) == (2, 2.3471408008986432e-05)
    assert "".join(map(str, simulation.configuration.ravel())) == "111111111111112121111111"
    assert simulation.run(100).kmc_steps == 100


def test_results_format_1(tmp_path):
    dataset = kmcgen.open_results(STORED / "results_1.nc")
    assert dataset["p_A"].values.tolist() == [0.5, 2]
    point = dataset.sel(p_A=2)
    assert (point["drs"].sel(step="couple"), point["tof"].sel(observable="Q")) == (
        0.6716211023222574,
        0.7953800337106903,
    )
    assert point["verdict"] == "converged"
    assert cli("convert", STORED / "results_1.nc", tmp_path / "r.csv").returncode == 0
    (tmp_path / "m.xml").write_text(dataset.attrs["model"])
    assert {process.step for process in kmcgen.load(tmp_path / "m.xml").active} == set(dataset["step"].values)


def test_a_newer_format_is_refused(tmp_path):
    dataset = kmcgen.open_results(STORED / "results_1.nc")
    dataset.assign_attrs(format_version=99).to_netcdf(tmp_path / "r.nc", engine="h5netcdf")
    with pytest.raises(kmcgen.KmcgenError, match="newer kmcgen"):
        kmcgen.open_results(tmp_path / "r.nc")


@pytest.mark.filterwarnings("ignore:saved by another release")
def test_checkpoint_format_1_with_a_space_in_a_name():
    simulation = kmcgen.Simulation.restore(STORED / "checkpoint_1_spaced_name.npz")
    assert (simulation.model.species_names, simulation.kmc_steps) == (("empty", "CO ads"), 1000)
    assert simulation.model.active[1].bystanders[0].species == ("CO ads",)


def test_a_single_point_of_format_1_is_handed_back(tmp_path, tasks_run):
    with pytest.warns(kmcgen.KmcgenWarning, match="from kmcgen 0.1.0,"):
        result = kmcgen.sensitivity(
            branching(), output=shutil.copy(STORED / "point_1.nc", tmp_path), workers=1
        )
    with xr.open_dataset(STORED / "point_1.nc", engine="h5netcdf") as stored:
        assert result.drs["flip"].value == stored["drs"].sel(step="flip")
    assert (result.converged, list(result.selectivity), tasks_run) == (True, ["P", "Q"], [])


@pytest.mark.filterwarnings("ignore:saved by another release")
def test_checkpoint_format_2_with_clusters():
    simulation = kmcgen.Simulation.restore(STORED / "checkpoint_2.npz")
    assert (simulation.model.name, len(simulation.model.clusters), simulation.kmc_steps) == ("chain", 4, 5000)
    assert "".join(map(str, simulation.configuration.ravel())) == "11010100000010000001"
    assert simulation.run(100).kmc_steps == 100


def test_results_format_2():
    dataset = kmcgen.open_results(STORED / "results_2.nc")
    assert dataset["p"].values.tolist() == [0.5, 2]
    assert dataset["tof"].sel(p=2, observable="off") == 0.709733482648279


def test_results_format_3(tmp_path):
    ladder, transient = (kmcgen.open_results(STORED / name) for name in ("results_3.nc", "transient_3.nc"))
    assert (ladder["tof"].item(), ladder["rung_steps"].count()) == (2.2400364242726685, 4)
    assert ladder["thermodynamic_drc"].notnull().values.tolist() == [True, True]
    assert transient["tof"].sel(time=20).item() == 0.08555155655917532
    for name, dataset in (("ladder", ladder), ("transient", transient)):
        kmcgen.export_results(dataset, tmp_path / f"{name}.csv")


def test_a_series_of_transients_of_format_4(tmp_path):
    series = kmcgen.open_results(STORED / "transient_series_4.nc")
    assert series["tof_slope"].sel(E=1.02, parameter="E", time=12).item() == -0.5793321917589991
    assert series["meanfield_tof"].notnull().all() and series["peak_shift"].notnull().all()
    kmcgen.export_results(series, tmp_path / "series.csv")


@pytest.mark.filterwarnings("ignore:saved by another release")
@pytest.mark.parametrize(
    ("name", "surface"), [("zacros", "001000100210001002"), ("alloy_particle", "131111111111112132")]
)
def test_checkpoints_on_a_graph(name, surface):
    simulation = kmcgen.Simulation.restore(STORED / f"checkpoint_2_{name}.npz")
    assert ("".join(map(str, simulation.configuration.ravel())), simulation.kmc_steps) == (surface, 2000)
    assert simulation.run(100).kmc_steps == 100


def test_results_in_which_mirror_images_are_two_steps(tmp_path):
    path = shutil.copy(STORED / "results_3_mirror_images.nc", tmp_path)
    dataset = kmcgen.open_results(path)
    (tmp_path / "m.xml").write_text(dataset.attrs["model"])
    steps = kmcgen.exact(tmp_path / "m.xml", 4).drs
    assert "react_left" in steps and list(steps) == dataset["step"].values.tolist()
    with pytest.raises(kmcgen.KmcgenError, match="mirror images"):
        kmcgen.sensitivity(CASES / "split_step.ini", 12, tol=0.3, workers=1, output=path)


def test_a_file_from_before_an_option_existed_resumes_at_its_default(tmp_path, tasks_run):
    options = {"output": tmp_path / "r.nc", "max_steps": 2e5, "workers": 1}
    first = kmcgen.sensitivity(branching(), **options)
    dataset = kmcgen.open_results(tmp_path / "r.nc")
    settings = json.loads(dataset.attrs["settings"])
    del settings["replicas"]
    dataset.assign_attrs(settings=json.dumps(settings)).to_netcdf(tmp_path / "r.nc", engine="h5netcdf")
    tasks_run.clear()
    assert (kmcgen.sensitivity(branching(), **options).tof, tasks_run) == (first.tof, [])
    with pytest.raises(kmcgen.KmcgenError, match="replicas is '4' there and '6' here"):
        kmcgen.sensitivity(branching(), replicas=6, **options)


@pytest.mark.parametrize("name", ["forbidden_3.xml", "forbidden_graph_2.xml"])
def test_models_with_limits_and_a_forbidden_pattern(name):
    """A ring of five sites holds 0, 1 or 2 molecules in 1, 5 and 5 ways, and each weighs 3."""
    model = kmcgen.load(STORED / name)
    assert kmcgen.exact(model, None).coverage["A@top"].value == pytest.approx((15 + 2 * 45) / 61 / 5)
    assert network_of(model).processes[0].barriers == ("clamp_on*eV*beta", "clamp_on_back*eV*beta")


def test_results_format_4_with_the_users_terms_and_each_site():
    dataset = kmcgen.open_results(STORED / "results_4.nc")
    point = dataset.sel(p_A=2)
    assert (point["group_drc"].item(), point["site_occupancy"].sel(species="A", site=0).item()) == (
        0.43226437109810867,
        0.4788089580583063,
    )
    assert dataset["tof"].attrs["units"] == "1/(site s)"
    assert kmcgen.plot(dataset, "correlation").get_xlabel() == "distance / Å"


@pytest.mark.parametrize(
    "name", ["point_1.nc", "results_1.nc", "results_2.nc", "results_3.nc", "transient_3.nc"]
)
def test_older_results_have_their_reports(name, tmp_path, no_images):
    assert 'id="section-surface"' in kmcgen.report(STORED / name, tmp_path).read_text()
