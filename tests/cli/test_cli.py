import signal
import subprocess
import time

import pytest
from support import COMMAND, assert_refused, cli, cli_json, edited, environment

import kmcgen


def test_check_needs_no_compiler():
    document = cli_json("check", "ruo2_600K", "--set", "p_CO=2", env={"FC": "no-such-compiler"})
    assert document["rates"]["CO_ads_cus"] == 4e8
    assert document["steps"]["CO_diff_br_br"] == ["CO_diff_br_br_n", "CO_diff_br_br_s"]


def test_run_is_a_plain_trajectory():
    document = cli_json("run", "zgb", "--size", "8x8", "--relax", "0", "--steps", "2e2", "--seed", "3")
    expected = kmcgen.Simulation("zgb", 8, seed=3).run(200)
    assert (document["kmc_steps"], document["time"], document["events"]) == (
        200,
        expected.time,
        expected.events,
    )
    assert document["coverage"]["O@top"] == {"value": expected.coverage["O@top"].value, "error": None}


def test_the_main_job():
    document = cli_json("sensitivity", "ruo2_600K", "--set", "p_CO=1")
    assert {"tof", "coverage", "kmc_steps", "tac", "drs", "drc", "parameters"} <= set(document)
    assert {"value", "error", "method", "converged", "bound"} <= set(document["drs"]["O2_des_br_br"])
    assert (len(document["drs"]), len(document["drc"])) == (22, 15)
    text = cli("sensitivity", "ruo2_600K", "--set", "p_CO=1", "--all").stdout
    assert text.split("Rate-controlling steps of CO_oxidation")[1].splitlines()[2].startswith("COcus_Ocus")
    assert all(step in text for step, drs in document["drs"].items() if abs(drs["value"]) > 1e-9)


def test_exact_has_no_errors():
    document = cli_json("exact", "lattice_gas", "--size", "3x3")
    assert document["tac"]["error"] == document["drs"]["CO_ads"]["error"] == 0


def test_a_frozen_lattice_is_a_result():
    done = cli("run", "zgb", "--size", "4", "--set", "y_CO=0.1")
    assert done.returncode == 0
    assert "frozen" in done.stdout
    assert "nothing can happen any more, after" in done.stderr


def test_models_and_doctor():
    assert {"ruo2", "ruo2_600K", "zgb"} <= set(cli_json("models")["models"])
    assert cli_json("doctor")["test"].startswith("passed")


def test_the_written_out_cfd_model(tmp_path):
    assert cli("convert", "ruo2_600K", tmp_path / "two.xml", "--cfd", "CO_ads_cus,CO_des_cus").returncode == 0
    rates = cli_json("check", tmp_path / "two.xml")["rates"]
    assert len(rates) == 4 * (2 + 2 * 2) + 32 * (2 + 2 * 8)
    assert [rates[f"CO_des_cus_{role}"] for role in ("both", "extra1")] == pytest.approx([9.108e6, 1.84e5])
    assert rates["CO_des_br_extra1"] == 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("run nothing.xml", "no such file"),
        ("run zgb --set y_C0=1", "did you mean 'y_CO'"),
        ("run zgb --set y_CO", "NAME=VALUE"),
        ("run zgb --set y_CO=2", "negative"),
        ("run zgb --set k_des=1e999", "finite"),
        ("run zgb --set k_des=nan", "nan"),
        ("run zgb --set y_CO=0,5", "comma"),
        ("run zgb --size 1x5", "meets itself"),
        ("run zgb --size 4x4x4", "2D"),
        ("run zgb --size 0", "positive"),
        ("run zgb --size 99999x99999", "limit"),
        ("run zgb --steps 1.5", "--steps"),
        ("run zgb --seed -1", "--seed"),
        ("sensitivity zgb --tol 0", "--tol"),
        ("sensitivity zgb --method irff", "did you mean 'irf'"),
        ("sensitivity zgb --tof CO2", "unknown TOF"),
        ("sensitivity ruo2_600K --set p_CO=0", "is zero"),
        ("exact zgb --size 2x2", "absorbing"),
        ("exact ruo2_600K", "too many"),
        ("convert zgb out.txt", ".xml"),
        ("convert zgb out.xml --cfd CO_adz", "did you mean"),
        ("sweep zgb --vary y_CO=log:0:1:4 -o s.nc", "zero"),
        ("sweep zgb --vary nope=1,2 -o s.nc", "unknown parameter"),
        ("sweep ruo2 --vary T=400-600 -o s.nc", "T=lin:400:600:5"),
        ("sweep ruo2 --vary T=400:600:7 -o s.nc", "T=lin:400:600:7"),
        ("sweep ruo2 --vary T=400:100:600 -o s.nc", "T=lin:400:600:3"),
        ("sweep ruo2 --vary T=300,400-600 -o s.nc", "not one number"),
        ("sweep ruo2 --vary T=1,000 -o s.nc", "thousands"),
        ("sweep ruo2 --vary T=lin:400:600:1 -o s.nc", "two points"),
        ("run ruo2 --set T=500,p_CO=2", "--set T=500 --set p_CO=2"),
        ("convert r.nc r.csv --size 4", "--size is for models"),
        ("exact zgb --tof O2_ads_e", "step 'O2_ads'"),
        ("report missing.nc", "cannot read"),
    ],
)
def test_bad_input(tmp_path, arguments, cause):
    done = cli(*arguments.split(), "--json", cwd=tmp_path)
    assert_refused(done, cause)
    assert not done.stdout
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "warning"),
    [
        ("run zgb --steps 10 --bias-bound 0.1", "no effect"),
        ("check zgb --set y_CO=0.3 --set y_CO=0.4", "twice"),
    ],
)
def test_an_idle_argument_is_named(arguments, warning):
    assert warning in cli(*arguments.split()).stderr


def test_any_name_works(tmp_path):
    long_name = "x" * 100 + "'; stop ! &amp; é"
    path = edited(
        tmp_path,
        "zgb",
        ('"O"', '"Co"'),
        ('"empty"', '"end"'),
        ('"CO"', '"CO*"'),
        ('"top"', f'"{long_name}"'),
        ('"zgb"', '"a&#10;stop 1"'),
        ('"CO_des"', '"[/bold]"'),
    )
    odd, plain = (cli_json("run", model, "--steps", "1e4") for model in (path, "zgb"))
    assert list(odd["coverage"].values()) == list(plain["coverage"].values())
    assert "[/bold]" in cli("check", path).stdout


@pytest.mark.thorough
@pytest.mark.parametrize("arguments", ["run zgb --steps 1e12", "sensitivity zgb --tol 1e-9 --workers 2"])
def test_ctrl_c(arguments):
    kmcgen.Simulation("zgb")
    process = subprocess.Popen(
        [*COMMAND, *arguments.split()], env=environment(), stderr=subprocess.PIPE, text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )  # fmt: skip
    time.sleep(5)
    process.send_signal(signal.SIGINT)
    try:
        assert "Traceback" not in process.communicate(timeout=20)[1]
        assert process.returncode == 130
    finally:
        process.kill()
