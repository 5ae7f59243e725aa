"""Series of transients, and the rate equations beside them."""

import csv
import math

import numpy as np
import pytest
import tpd_chain
from scipy.integrate import cumulative_trapezoid
from support import cli, cli_json

import kmcgen

pytestmark = pytest.mark.filterwarnings("ignore::kmcgen.KmcgenWarning")
QUICK = {"points": 6, "replicas": 8, "rate_error": 0.2, "workers": 1}


def desorbing(size=400):
    model = kmcgen.ModelBuilder("tpd", kmcgen.Lattice.chain(), ["A"], size=size)
    model.parameters(T=300, E=1)
    model.step("des", "A@top ->", kmcgen.arrhenius("E", 1e13), tof="gas")
    return model


def left(times, heating_rate, energy=1):
    t = np.linspace(0, times[-1], 6 * 2000 + 1)
    rates = 1e13 * np.exp(-energy / (tpd_chain.BOLTZMANN * (330 + heating_rate * t)))
    return np.exp(-cumulative_trapezoid(rates, t)[1999::2000])


@pytest.mark.usefixtures("no_images")
def test_a_series_over_coverages_and_heating_rates_has_one_file(tmp_path, tasks_run):
    def transient(**options):
        vary = {"A@top": [0.5, 1], "b": "2,5"}
        return kmcgen.transient(
            desorbing(),
            time="60/b",
            program={"T": "330+b*t"},
            vary=vary,
            output=tmp_path / "s.nc",
            **QUICK,
            **options,
        )

    mixed, series = transient(meanfield=True), transient()
    assert series.values[1] == {"A@top": 0.5, "b": 5} and series.runs[1].times[-1] == 12
    for values, run, beside in zip(series.values, series.runs, mixed.runs, strict=True):
        truth = values["A@top"] * left(run.times, values["b"])
        assert [own.value for own in beside.coverage["A@top"]] == pytest.approx(truth, abs=1e-6)
        assert all(
            abs(own.value - x) < 5 * own.error < 0.08
            for own, x in zip(run.coverage["A@top"], truth, strict=True)
        )
    count, stored = len(tasks_run), kmcgen.open_results(tmp_path / "s.nc")
    assert transient() == series and len(tasks_run) == count
    assert stored["tof"].dims == ("A@top", "b", "interval", "observable") and stored["time"][0, 0, -1] == 30
    assert stored["meanfield_tof"][1, 0, 2, 0] == mixed.runs[2].tof["gas"][2].value

    lines = kmcgen.plot(stored, "tof_against_T").lines
    assert [line.get_linestyle() for line in lines] == ["-", "--"] * 4 and lines[0].get_xdata()[0] == 335
    page = kmcgen.report(tmp_path / "s.nc", at={"b": 2, "A@top": 0.5})
    assert "A series of 4 runs" in page.read_text() and "It lasts 30 s" in page.read_text()
    rows = list(csv.DictReader((page.parent / "results.csv").read_text().splitlines()))
    assert (len(rows), rows[7]["b"], float(rows[7]["tof gas"])) == (
        24,
        "5.0",
        series.runs[1].tof["gas"][1].value,
    )


def test_a_series_over_a_parameter_and_the_size_resumes(stop_after, tmp_path):
    def transient(**options):
        options |= {"vary": {"E": [0.98, 1], "size": [50, 100]}, "cover": {"A@top": 1}, "wall": 1000}
        return kmcgen.transient(desorbing(), time=10, program={"T": "330+5*t"}, **QUICK, **options)

    stop_after(11)
    cut = transient(output=tmp_path / "s.nc")
    assert [run.complete for run in cut.runs] == [True, False, False, False] and cut.runs[3].times == ()
    stored = kmcgen.open_results(tmp_path / "s.nc")
    assert stored["tof"].dims == ("E", "size", "time", "observable") and stored["tof"][1, 1].isnull().all()
    assert len(kmcgen.plot(stored, "tof").lines) == 2
    stop_after(math.inf)
    whole = transient(output=tmp_path / "s.nc")
    assert whole == transient() == transient(output=tmp_path / "s.nc")
    assert transient(output=tmp_path / "s.nc").runs[2].film.occupants.shape == (7, 50)
    assert whole.runs[0].coverage["A@top"][3].value < whole.runs[2].coverage["A@top"][3].value


def test_a_bad_series_is_refused_before_any_work(tasks_run):
    for options, words in [
        ({"vary": {"A@top": [0.5, 1.2]}}, "at A@top = 1.2: .*1"),
        ({"vary": {"B@top": [0.5]}}, "B@top"),
        ({"vary": {"q": [1]}}, "unknown parameter 'q'"),
        ({"vary": {"E": [1]}, "parameters": {"E": 2}}, "both set and varied"),
        ({"vary": {"A@top": [1]}, "cover": {"A@top": 0.5}}, "both set and varied"),
        ({"vary": {"size": [5]}, "size": 4}, "both set and varied"),
        ({"vary": {"size": [4, 2.5]}}, "each size"),
        ({"vary": {"T": [300]}, "program": {"T": "400+t"}}, "both varied and programmed"),
        ({"vary": {"b": [1, 0]}, "program": {"T": "300+b*t"}, "time": "9/b"}, "at b = 0: the time"),
        ({"vary": {"b": [1, -400]}, "program": {"T": "300+b*t"}}, "at b = -400: at t = "),
        ({"vary": ["E"]}, "by name"),
    ]:
        with pytest.raises(kmcgen.KmcgenError, match=words):
            kmcgen.transient(desorbing(), **{"time": 1, **QUICK} | options)
    assert not tasks_run


def test_the_rate_equations_follow_pulses_logs_and_very_fast_steps():
    model = kmcgen.ModelBuilder("dosed", kmcgen.Lattice.chain(), ["A", "B"])
    model.parameters(p=0)
    model.step("ads", "-> A@top", "p", tof="on")
    model.step("turn", "A@top -> B@top", 1e11, reverse=("back", 3e11))
    log = [(n / 2500, n / 2500) for n in range(5001)]
    for programme, exposures in [("1e6*pulse(0.7, 1e-6)", [1, 1]), (log, [0.5, 2])]:
        result = kmcgen.transient(model, time=2, points=2, program={"p": programme}, meanfield=True)
        assert [own.value for own in result.coverage["B@top"]] == pytest.approx(
            -np.expm1(-np.array(exposures)) / 4, 1e-4
        )
    with pytest.warns(kmcgen.KmcgenWarning, match="--replicas has no effect"):
        kmcgen.transient(model, time=1, meanfield=True, replicas=3)


@pytest.mark.thorough
def test_the_command(tmp_path):
    kmcgen.save(desorbing(), model := tmp_path / "tpd.xml")
    command = (
        "transient",
        model,
        "--time",
        "100/b",
        "--program",
        "T=300+b*t",
        "--vary",
        "b=2,5",
        "--points",
        20,
    )
    command += ("--cover", "A@top=1", "--rate-error", 0.2, "--sensitivities", "--only", "E", "--tol", 0.2)
    printed = cli_json(*command, "-o", tmp_path / "s.nc")
    shift = printed["runs"][1]["peaks"]["gas"][0]["shifts"]["E"]
    assert printed["values"][1] == {"b": 5} and abs(shift["value"] - 355) < 4 * shift["error"] < 200
    assert "shift in K for each eV" in cli(*command, "-o", tmp_path / "s.nc").stdout


RAMP = {"time": 24, "program": {"T": "330+5*t"}, "cover": {"A@top": 1}, **QUICK}


@pytest.mark.parametrize("points", [4, 20, 100])
def test_a_peak_shifts_as_redhead_says(points):
    from scipy.optimize import brentq

    def peak(energy):
        kelvin = energy / tpd_chain.BOLTZMANN
        return brentq(lambda T: np.log(kelvin / T**2 * 5 / 1e13) + kelvin / T, 200, 900)

    found = kmcgen.transient(desorbing(), **RAMP | {"points": points}, meanfield=True, sensitivities=True)
    shift, truth = found.peaks["gas"][0].shifts["E"], (peak(1.001) - peak(0.999)) / 0.002
    assert abs(shift.value - truth) < (2 * shift.error if points < 20 else 0.02 * truth)


def test_a_later_call_takes_nothing_out_of_a_file(tmp_path):
    def stored(**options):
        kmcgen.transient(desorbing(), **RAMP, output=tmp_path / "t.nc", **options)
        return kmcgen.open_results(tmp_path / "t.nc")

    stored(meanfield=True)
    assert stored(max_steps=2000).sizes["time"] < 6
    assert stored()["meanfield_tof"].notnull().all()
    assert stored(sensitivities=True, max_steps=2000).sizes["time"] == 6
    stored(sensitivities=True, only="E", tol=0.5)
    both = stored(sensitivities=True, only="des", tol=0.5)
    assert both["tof_slope"].sel(parameter="E").notnull().all() and "des" in both["pair"]
    stored(sensitivities=True, max_steps=6e9, tol=1e-3, wall=0.5)
    assert stored()["tof_slope"].sel(parameter="E").notnull().all()


def test_a_run_that_fails_leaves_the_others_of_its_series():
    model = desorbing(40)
    model.parameters(k=0)
    model.step("ads", "-> A@top", "k")
    model.step("off", "A@top ->", "k")
    options = {"max_steps": 1e4, "accelerate": False, **QUICK}
    series = kmcgen.transient(model, time=1, vary={"k": [1, 1e12]}, **options)
    assert series.runs[0].complete and not series.runs[1].times and "no result" in series.runs[1].notes[-1]
    with pytest.raises(kmcgen.KmcgenError, match="at k = "):
        kmcgen.transient(model, time=1, vary={"k": [1e12, 2e12]}, **options)
