import os
import pickle
import subprocess

import numpy as np
import pytest
from support import assert_agrees, assert_refused, cli, cli_json
from zacros_by_hand import ByHand, molecules_of, seed_file

import kmcgen
from kmcgen.model.lowering import recount
from kmcgen.runtime.simulation import trajectory_of

EXAMPLE = "co_oxidation_100"
N_RANDOM = int(os.environ.get("KMCGEN_EXAMPLES", 6))
pytestmark = pytest.mark.filterwarnings("ignore::kmcgen.KmcgenWarning")


@pytest.mark.parametrize("seed", range(N_RANDOM))
def test_random_models_agree_with_brute_force(seed, tmp_path, monkeypatch):
    monkeypatch.setenv("KMCGEN_BUILD", "debug")
    by_hand = ByHand(seed, explicit=seed % 4 == 3)
    simulation = kmcgen.Simulation(by_hand.write(tmp_path), seed=seed)
    trajectory = trajectory_of(simulation)
    for _ in range(4):
        simulation.run(steps=300)
        occupants = trajectory.kernel.occupants()
        state = molecules_of(occupants)
        counted = recount(trajectory.conditions.rates, simulation.size, occupants)
        wanted = by_hand.step_rates(state)
        assert counted.energy() == pytest.approx(by_hand.energy(state), abs=1e-10)
        assert counted.step_rates() == pytest.approx(wanted, rel=1e-10)
        assert trajectory.kernel.present()["expected"] == pytest.approx(wanted, rel=1e-10)
    seed_file(tmp_path, [(name, [site + 1 for site in sites]) for name, sites in state])
    kmcgen.save(tmp_path, tmp_path / "converted.xml")
    start = cli_json("check", tmp_path / "converted.xml")["start"]
    assert list(start["step_rates"].values()) == pytest.approx(wanted, rel=1e-10)


def test_a_parameter_wakes_a_step_that_had_no_rate():
    simulation = kmcgen.Simulation(EXAMPLE, parameters={"p_O2": 0})
    assert simulation.run(steps=2000).tof["CO2"].value == 0
    simulation.set_parameters(p_O2=0.01, E_O_O_O=0.2)
    assert simulation.run(steps=20000).tof["CO2"].value > 0
    trajectory = trajectory_of(simulation)
    counted = recount(trajectory.conditions.rates, simulation.size, trajectory.kernel.occupants())
    assert trajectory.kernel.present()["expected"] == pytest.approx(counted.step_rates(), rel=1e-10)


def test_a_checkpoint_continues_bit_for_bit(tmp_path):
    first = kmcgen.Simulation(EXAMPLE, parameters={"E_O2": -1.2})
    first.run(steps=5000)
    assert first.coverage["O2**@hollow"] > 0
    first.save(tmp_path / "saved.npz")
    others = [kmcgen.Simulation.restore(tmp_path / "saved.npz"), pickle.loads(pickle.dumps(first))]
    result = first.run(time=1e-3)
    for other in others:
        assert other.run(time=1e-3).to_dict() == result.to_dict()
        assert np.array_equal(other.configuration, first.configuration)


def test_a_surface_can_be_edited_but_no_molecule_broken():
    simulation = kmcgen.Simulation(EXAMPLE, parameters={"E_O2": -1.3})
    simulation.run(steps=3000)
    before = simulation.coverage["O2**@hollow"]
    simulation.put("CO*", "top", (0, 0))
    simulation.put("*", 1, (0, 1))
    assert simulation.configuration[0, :2, 0].tolist() == [1, 0]
    assert simulation.coverage["O2**@hollow"] == before > 0
    with pytest.raises(kmcgen.KmcgenError, match="broken"):
        simulation.put("*", "hollow", np.argwhere(simulation.configuration[..., 1] == 3)[0])
    with pytest.raises(kmcgen.KmcgenError, match="state_input.dat"):
        simulation.put("O2**", "top", (0, 0))
    assert len(kmcgen.to_atoms(simulation)) == np.bincount(simulation.configuration.ravel()) @ [0, 2, 1, 1]


def test_the_exact_solver_agrees_with_its_own_differences():
    def tof(**changed):
        return kmcgen.exact(EXAMPLE, (3, 1), changed, tof="CO2").tof["CO2"].value

    result, values = kmcgen.exact(EXAMPLE, (3, 1)), kmcgen.Simulation(EXAMPLE).parameters
    assert result.observable == "CO2"
    assert result.tof["CO"].value == pytest.approx(-result.tof["CO2"].value)
    assert list(result.selectivity) == []
    for name in ("T", "p_O2", "E_CO", "E_O_O_O", "Ea_O2_dissociation"):
        slope = np.log(tof(**{name: values[name] * 1.0001}) / tof(**{name: values[name] / 1.0001})) / np.log(
            1.0001**2
        )
        assert result.parameters[name].value == pytest.approx(slope, rel=1e-4)
        assert abs(slope) > 1e-3


@pytest.mark.parametrize(
    ("method", "tol"), [("auto", 0.03), pytest.param("irf", 0.025, marks=pytest.mark.slow)]
)
def test_every_sensitivity_agrees_with_the_master_equation(tmp_path, method, tol):
    """Barriers of this model are clamped in some surroundings, and not in others."""
    folder = ByHand(0, size=(3, 2)).write(tmp_path)
    truth = kmcgen.exact(folder, None, tof="Z")
    found = kmcgen.sensitivity(folder, tof="Z", method=method, tol=tol, max_steps=3e8, workers=1)
    assert found.converged
    assert_agrees(found.tof["Z"], truth.tof["Z"].value, 0.01 * abs(truth.tof["Z"].value))
    for name, value in truth.coverage.items():
        assert_agrees(found.coverage[name], value.value, 0.01)
    for name, value in truth.drc.items():
        assert_agrees(found.drc[name], value.value, 0.1)
    for name, value in truth.parameters.items():
        assert_agrees(found.parameters[name], value.value, 0.2)
    resolved = [name for name, value in found.parameters.items() if abs(value.value) > 8 * value.error]
    assert {name.split("_")[0] for name in resolved} >= {"E", "Ea", "Egas", "T"}


def test_the_exported_program_runs_the_same_trajectory(tmp_path):
    assert cli("export", EXAMPLE, "-o", tmp_path).returncode == 0
    subprocess.run(
        ["gfortran", "-O1", "-ffp-contract=off", "main.f90", "-o", "run"], cwd=tmp_path, check=True
    )
    printed = subprocess.run(
        ["./run", "5000"], cwd=tmp_path, capture_output=True, text=True, check=True
    ).stdout
    values = {line.rsplit(maxsplit=1)[0]: float(line.split()[-1]) for line in printed.splitlines()}
    result = kmcgen.run(EXAMPLE, steps=5000)
    assert values["TOF CO2"] == pytest.approx(result.tof["CO2"].value, rel=1e-2)
    assert values["O*@hollow"] == pytest.approx(result.coverage["O*@hollow"].value, abs=1e-3)


@pytest.mark.slow
@pytest.mark.usefixtures("no_images")
def test_a_sweep_resumes_and_reports(tmp_path):
    command = (
        "sweep",
        EXAMPLE,
        "--size",
        "4x4",
        "--vary",
        "T=590,610",
        "--max-steps",
        "1e6",
        "--tof",
        "O_hop",
    )
    first = cli_json(*command, "--workers", 1, "-o", tmp_path / "sweep.nc")
    assert cli_json(*command, "-o", tmp_path / "sweep.nc") == first
    assert "E_O_O_O" in kmcgen.open_results(tmp_path / "sweep.nc")["parameter"]
    assert 'id="arrhenius"' in kmcgen.report(tmp_path / "sweep.nc").read_text()


def test_what_it_cannot_do_is_refused(tmp_path):
    assert_refused(cli("sensitivity", EXAMPLE, "--method", "cfd"), "--method differences")
    assert_refused(cli("convert", EXAMPLE, tmp_path / "model.ini"), ".xml")
    assert_refused(cli("exact", EXAMPLE), "too many states")
    assert_refused(cli("run", EXAMPLE, "--size", "5000x5000"), "smaller lattice")
    assert_refused(
        cli("run", EXAMPLE, "--set", "Ea_CO_oxidation=-30"), "mechanism_input.dat:", "CO_oxidation"
    )
