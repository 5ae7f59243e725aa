import csv
import json

import ase.io
import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid, solve_ivp
from support import CASES, cli, cli_json

import kmcgen
from kmcgen.analysis.sampling.schedule import staircase
from kmcgen.model.programmes import Formula, Table
from kmcgen.runtime.conditions import Conditions

pytestmark = pytest.mark.filterwarnings("ignore::kmcgen.KmcgenWarning")


def assert_follows(series, truth, largest_error):
    """Where the replicas scatter at all. Student's t with 31 degrees passes 4.5 once in 11,000."""
    values, errors = np.array([(e.value, e.error) for e in series]).T
    assert errors.max() < largest_error
    assert np.all(np.abs(values - truth) <= 4.5 * errors + 1e-3 * np.max(truth))


def desorbing(order):
    model = kmcgen.ModelBuilder("tpd", kmcgen.Lattice.chain(), ["A"])
    model.parameters(T=300)
    rate = "1e13*exp(-1/(8.617e-5*T))"
    model.step("des", "A@top ->" if order == 1 else "A@top + A@top.(1) ->", rate, tof="gas")
    return model


@pytest.mark.parametrize(
    ("order", "left"),
    [
        (1, lambda exposure: np.exp(-exposure)),
        (2, lambda exposure: np.exp(2 * np.exp(-exposure) - 2)),  # Flory's, for neighbours that cannot move
    ],
)
def test_tpd_matches_its_closed_form(order, left):
    result = kmcgen.transient(
        desorbing(order), 4000, time=30, program={"T": "300+5*t"}, points=30, replicas=32,
        cover={"A@top": 1}, workers=1,
    )  # fmt: skip
    t = np.linspace(0, 30, 30_001)
    exposure = cumulative_trapezoid(1e13 * np.exp(-1 / (8.617e-5 * (300 + 5 * t))), t, initial=0)[::1000]
    assert_follows(result.coverage["A@top"], left(exposure)[1:], 0.003)
    assert_follows(result.tof["gas"], -np.diff(left(exposure)) / order, 0.002)
    assert result.programmes["T"] == pytest.approx(300 + 5 * np.array(result.times))


def test_second_order_tpd_of_a_mixed_layer():
    """Hops mix it, so that 1/coverage grows with the exposure."""
    model = kmcgen.ModelBuilder("tpd", kmcgen.Lattice.square(), ["A"], size=24)
    model.parameters(T=300)
    rate = "1e13*exp(-1/(8.617e-5*T))"
    model.step("des", "A@top + A@top ->", rate, shell=1, tof="gas")
    model.step("hop", "A@top -> A@top", f"300*{rate}", shell=1)
    options = {"program": {"T": "300+5*t"}, "cover": {"A@top": 1}, "workers": 1}
    result = kmcgen.transient(model, time=18, points=18, replicas=32, **options)
    t = np.linspace(0, 18, 18_001)
    exposure = cumulative_trapezoid(1e13 * np.exp(-1 / (8.617e-5 * (300 + 5 * t))), t, initial=0)[1000::1000]
    assert exposure[-1] > 1
    assert_follows(result.coverage["A@top"], 1 / (1 + 4 * exposure), 0.006)


def ring():
    model = kmcgen.ModelBuilder("ring", kmcgen.Lattice.chain(), ["A"], size=4)
    model.parameters(p=1, eps=0.5)
    model.step("ads", "-> A@top", "3*p", reverse=("des", 1))
    model.step("couple", "A@top + A@top.(1) ->", 4, tof="A2", bep=0)
    model.interaction("A@top + A@top", "eps", unit="kT")
    return model


@pytest.mark.parametrize("kernel", ["list", "field"])
def test_a_sine_matches_the_master_equation(kernel, monkeypatch):
    monkeypatch.setenv("KMCGEN_KERNEL", kernel)
    held = np.arange(16)[:, None] >> np.arange(4) & 1
    pairs = held * np.roll(held, -1, axis=1)

    def change(t, y):
        flow = np.zeros(17)
        for state, site in np.ndindex(16, 4):
            near = held[state, site - 1] + held[state, (site + 1) % 4]
            flip = np.exp(near * np.cos(2 * t)) if held[state, site] else 3 * (1 + np.sin(3 * t))
            for rate, gone in ((flip, 1 << site), (4 * pairs[state, site], 1 << site | 1 << (site + 1) % 4)):
                flow[[state, state ^ gone]] += np.array([-1, 1]) * rate * y[state]
        flow[16] = y[:16] @ pairs.sum(axis=1)
        return flow

    truth = solve_ivp(change, (0, 3), np.eye(17)[0], t_eval=np.linspace(0, 3, 7), rtol=1e-8, atol=1e-10).y
    program = {"p": "1+sin(3*t)", "eps": "cos(2*t)"}
    result = kmcgen.transient(
        ring(), time=3, program=program, points=6, replicas=150, rate_error=0.1, workers=1
    )
    assert_follows(result.coverage["A@top"], (held.mean(axis=1) @ truth[:16])[1:], 0.03)
    assert_follows(result.tof["A2"], np.diff(truth[16]) / 0.5, 0.06)


def langmuir():
    model = kmcgen.ModelBuilder("langmuir", kmcgen.Lattice.chain(), ["A"], size=2000)
    model.parameters(p=0)
    model.step("ads", "-> A@top", "p", tof="on")
    return model


@pytest.mark.parametrize(
    ("programme", "exposures"),
    [
        ("1e6*pulse(0.7, 1e-6)", [1, 1]),
        ("1e3*pulse(0.1, 1e-4, 0.4)", [0.3, 0.5]),
        ("t > 0.6", [0.4, 1.4]),
        ("1e10*pulse(0.7, 1e-10)", [1, 1]),
        ([(0, 0), (1.5, 0.75), (1.5, 0), (2, 0)], [0.25, 0.5625]),
    ],
)
def test_short_pulses_and_jumps_wake_a_frozen_lattice(programme, exposures):
    result = kmcgen.transient(langmuir(), time=2, program={"p": programme}, points=2, replicas=32, workers=1)
    assert_follows(result.coverage["A@top"], 1 - np.exp(-np.array(exposures)), 0.004)


@pytest.mark.parametrize("bound", [0.1, 0.01])
def test_no_rate_is_further_off_than_is_said(bound):
    conditions = Conditions.of(desorbing(1).build(), None, {})
    stairs = sum(staircase(conditions, {"T": Formula("350+40*sin(t)")}, [3.0, 6.0, 9.0], bound).intervals, ())
    times = np.linspace(0, 9, 100_001)[:-1]
    used = np.array([values for _, values in stairs])[np.searchsorted([end for end, _ in stairs], times), 0]
    true, given = (np.exp(-1 / (8.617e-5 * T)) for T in (350 + 40 * np.sin(times), used))
    floor = np.repeat([1e-3 * part.max() for part in np.array_split(true, 3)], 33_334)[: len(true)]
    assert bound / 4 < np.max(np.abs(given - true) / np.fmax(true, floor)) <= 1.01 * bound
    assert given.sum() / true.sum() == pytest.approx(1, abs=bound / 10)


def logged(rows, noise, digits, rise=150):
    times = np.linspace(0, 30, rows)
    scatter = noise * np.random.default_rng(1).normal(size=rows)
    return times, np.round(300 + rise * times / 30 + scatter, digits)


def as_table(times, values):
    return Table(tuple(times.tolist()), tuple(values.tolist()))


def assert_within_the_rate_error(model, programmes, true_values, rates, most_stairs):
    """At a million instants, over each interval, and at the times that are reported."""
    ends, times = np.linspace(0, 30, 11)[1:], (np.arange(10**6) + 0.5) * 30e-6
    intervals = staircase(Conditions.of(model.build(), None, {}), programmes, ends.tolist(), 0.02).intervals
    stairs = sum(intervals, ())
    used = np.array([values for _, values in stairs])[np.searchsorted([end for end, _ in stairs], times)]
    true, given = (rates(*values).reshape(10, -1) for values in (true_values(times), used.T))
    assert np.max(np.abs(given - true) / np.fmax(true, 1e-3 * true.max(axis=1, keepdims=True))) <= 0.02
    assert given.sum(axis=1) == pytest.approx(true.sum(axis=1), rel=0.003)
    assert [own[-1].values for own in intervals] == pytest.approx(np.transpose(true_values(ends)))
    assert len(stairs) < most_stairs


@pytest.mark.parametrize(
    ("log", "most_stairs"),
    [
        (logged(3600, 0, 1), 600),
        (logged(3600, 0.5, 6), 6000),
        (logged(30_000, 0, 1), 600),
        (logged(30_000, 0.05, 6), 2000),
        (logged(30_000, 0.02, 6, rise=0), 100),
        ((np.round(logged(3600, 0, 1)[0], 1), logged(3600, 0, 1)[1]), 1500),  # a clock with too few digits
    ],
)
def test_a_logged_ramp_needs_few_stairs_and_keeps_the_rate_error(log, most_stairs):
    assert_within_the_rate_error(
        desorbing(1), {"T": as_table(*log)}, lambda t: [np.interp(t, *log)],
        lambda T: np.exp(-1 / (8.617e-5 * T)), most_stairs,
    )  # fmt: skip


@pytest.mark.parametrize("other", ["log", "formula", "switch"])
def test_a_log_shares_the_rate_error_with_another_programme(other):
    model, log = langmuir(), logged(3600, 0.05, 6, rise=30)
    pressures = (log[0], np.fmax(log[1] - 301, 0))
    model.parameters(T=300)
    model.step("des", "A@top ->", "1e13*p*exp(-1/(8.617e-5*T))" + "*(1 + (T > 310))" * (other == "switch"))
    assert_within_the_rate_error(
        model,
        {"T": as_table(*log), "p": as_table(*pressures) if other == "log" else Formula("1+t")},
        lambda t: [np.interp(t, *log), np.interp(t, *pressures) if other == "log" else 1 + t],
        lambda T, p: p * np.exp(-1 / (8.617e-5 * T)) * (1 + (T > 310) * (other == "switch")),
        10_000,
    )


def test_tpd_along_a_logged_ramp(tmp_path):
    times, values = logged(3600, 0.1, 1)
    np.savetxt(tmp_path / "log.csv", np.c_[times, values], delimiter=",", header="time,T")
    result = kmcgen.transient(
        desorbing(1), 4000, time=30, program={"T": tmp_path / "log.csv"}, points=30, replicas=32,
        cover={"A@top": 1}, workers=1,
    )  # fmt: skip
    t = np.linspace(0, 30, 300_001)
    rates = 1e13 * np.exp(-1 / (8.617e-5 * np.interp(t, times, values)))
    assert_follows(result.coverage["A@top"], np.exp(-cumulative_trapezoid(rates, t)[9999::10_000]), 0.003)


def test_too_small_a_rate_error_is_refused_after_few_rates(monkeypatch):
    calls, with_parameters = [], Conditions.with_parameters
    monkeypatch.setattr(Conditions, "with_parameters", lambda *a: calls.append(1) or with_parameters(*a))
    for programme in ("300+5*t", np.transpose(logged(3600, 0, 1))):
        with pytest.raises(kmcgen.KmcgenError, match="over 50000 changes.*a larger --rate-error"):
            kmcgen.transient(desorbing(1), time=30, program={"T": programme}, rate_error=1e-9)
    assert len(calls) < 5000


def test_a_programme_that_no_rate_follows_gets_a_note():
    model = desorbing(1)
    model.parameters(idle=1)
    result = kmcgen.transient(model, time=1, program={"idle": "t"}, points=1, replicas=2, workers=1)
    assert "no rate depends on idle" in result.notes[0]


def test_jumps_alone_meet_any_rate_error():
    conditions = Conditions.of(langmuir().build(), None, {})
    (stairs,) = staircase(
        conditions, {"p": Formula("pulse(0.1, 0.1, 0.2) + (t > 0.95)")}, [0.99], 1e-9
    ).intervals
    assert [end for end, _ in stairs] == pytest.approx([*np.arange(1, 10) / 10, 0.95, 0.99])


def test_bad_programmes_are_refused_before_any_work(tmp_path, tasks_run):
    (tmp_path / "late.csv").write_text("t,p\n0,1\n3,2\n2,1\n")
    (tmp_path / "sheet.csv").write_text("t,p\n0,1\n#DIV/0!,2\n9,1\n")
    for options, words in [
        ({"program": {"p": tmp_path / "sheet.csv"}}, "sheet.csv:3: time is '#DIV/0!'"),
        ({"program": {"p": "sin(t)"}}, "at t = .* gives p = -.*negative"),
        ({"program": {"q": "t"}}, "unknown parameter 'q'"),
        ({"program": {"p": "1/t"}}, "programme of p, at t = 0 s: division by zero"),
        ({"program": {"p": "tt"}}, "unknown parameter 'tt'"),
        ({"program": {"p": "pulse(t, 1)"}}, "write pulse"),
        ({"program": {"p": "1+sin(1e7*t)"}}, "turns too often"),
        ({"program": {"p": [(0, 1), (1, 2)]}}, "goes from 0 to 1 s, and the run from 0 to 5"),
        ({"program": {"p": tmp_path / "late.csv"}}, "late.csv:4: the time 2 comes after 3"),
        ({"program": {"p": [1, 2, 3]}}, "or rows"),
        ({"program": {"p": "t"}, "parameters": {"p": 2}}, "both set and programmed"),
        ({"time": None}, "--time"),
        ({"replicas": 1}, "replicas must be"),
        ({"replicas": 1e7}, "from 2 to 10000"),
        ({"program": {"p": [(n / 100, 1 - 2 * (n == 321)) for n in range(501)]}}, "at t = 3.21 s .*negative"),
    ]:
        with pytest.raises(kmcgen.KmcgenError, match=words):
            kmcgen.transient(langmuir(), **{"time": 5, "workers": 1} | options)
    assert tasks_run == []


def test_spent_steps_end_it_early_and_more_are_added(tmp_path):
    options = {"time": 4000, "points": 4, "replicas": 2, "cover": {"X@s": 0.5}, "output": tmp_path / "r.nc"}
    short = kmcgen.transient(CASES / "hop_only.ini", max_steps=7e4, workers=1, **options)
    assert (short.complete, short.times) == (False, (1000, 2000))
    assert "--max-steps" in short.notes[0]
    whole = kmcgen.transient(CASES / "hop_only.ini", workers=1, **options)
    assert whole.complete
    assert whole.tof["flux"][:2] == short.tof["flux"]


@pytest.mark.thorough
def test_the_command_its_files_and_its_report(tmp_path):
    kmcgen.save(desorbing(1), model := tmp_path / "tpd.xml")
    (tmp_path / "ramp.csv").write_text("time (s);T (K)\n0;300,0\n30;450,0\n")
    command = ("transient", model, "--time", 30, "--points", 10, "--replicas", 4, "--cover", "A@top=1")
    printed = cli_json(
        *command, "--program", f"T={tmp_path / 'ramp.csv'}", "-o", tmp_path / "r.nc", "--workers", 2
    )
    assert printed["times"] == pytest.approx(3 * np.arange(1, 11))
    assert cli_json(*command, "--program", f"T={tmp_path / 'ramp.csv'}", "-o", tmp_path / "r.nc") == printed
    assert "another study" in cli(*command, "--program", "T=300+4*t", "-o", tmp_path / "r.nc").stderr
    table = cli(
        *command, "--program", f"T={tmp_path / 'ramp.csv'}", "-o", tmp_path / "r.csv", "--workers", 1
    ).stdout
    assert "within 2% of their true values" in table
    with open(tmp_path / "r.csv") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["tof gas"]) for row in rows] == [e["value"] for e in printed["tof"]["gas"]]

    folder = kmcgen.report(tmp_path / "r.nc").parent
    assert 'id="tof_against_T"' in (folder / "report.html").read_text()
    frames = ase.io.read(folder / "trajectory.extxyz", ":")
    assert (len(frames), len(frames[0]), frames[1].info["time"]) == (11, 20, 3)
    movie = json.loads((folder / "movie.html").read_text().split("const movie = ")[1].split(";\n")[0])
    assert (len(movie["frames"]), movie["captions"][-1]) == (11, "t = 30 s, T = 450")
