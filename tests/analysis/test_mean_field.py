import numpy as np
import pytest
import stiff_models
from scipy.optimize import brentq
from scipy.stats import norm
from support import CASES, cli, cli_json

import kmcgen

pytestmark = pytest.mark.filterwarnings("ignore::kmcgen.KmcgenWarning")


def independent_sites(fast=1.0):
    model = kmcgen.ModelBuilder("sites", kmcgen.Lattice.chain(), ["A", "B"], size=2)
    model.parameters(p=2, T=500, E=0.3)
    model.step("ads", "-> A@top", f"{fast}*p", reverse=("des", 3 * fast), tof="uptake")
    model.step("turn", "A@top -> B@top", kmcgen.arrhenius("E", 1e3), reverse=("back", 0.2))
    model.step("leave", "B@top ->", 0.7, tof="out")
    return model.build()


def test_independent_sites_are_exact():
    found, exact = kmcgen.meanfield(independent_sites()), kmcgen.exact(independent_sites(), None)
    for key in ("tof", "coverage", "step_rates", "net_rates", "drs", "drc", "slopes", "thermodynamic_drc"):
        for name, truth in getattr(exact, key).items():
            assert getattr(found, key)[name].value == pytest.approx(truth.value, abs=1e-9), name


def test_a_net_rate_thirty_decades_below_its_gross_rates():
    result = kmcgen.meanfield(independent_sites(1e30), tof="uptake")
    turn = 0.4 * 1e3 * np.exp(-0.3 / (8.6173324e-5 * 500))
    assert result.tof["uptake"].value == pytest.approx(0.7 * turn / (turn + 0.9))
    assert sum(drc.value for drc in result.drc.values()) == pytest.approx(1)


def test_a_rate_of_next_to_nothing_costs_no_digits():
    model = kmcgen.load("ruo2_600K")
    usual, tiny = (kmcgen.meanfield(model, None, {"k_O2_des_br_br": k}) for k in (1e-21, 1e-120))
    assert [drc.value for drc in tiny.drc.values()] == pytest.approx(
        [drc.value for drc in usual.drc.values()], abs=1e-9
    )


def test_syngas():
    printed = cli_json("meanfield", CASES / "syngas.py")
    assert [round(tof["value"], 1) for tof in printed["tof"].values()] == [503.8, 62.5]
    assert sum(drc["value"] for drc in printed["drc"].values()) == pytest.approx(1)


@pytest.mark.parametrize(
    "lattice",
    [kmcgen.Lattice.square(), kmcgen.Lattice.square().cut(5, periodic="xy")],
    ids=["cells", "graph"],
)
def test_interactions_give_frumkins_isotherm_and_the_start_picks_the_branch(lattice):
    model = kmcgen.ModelBuilder("gas", lattice, ["A"])
    model.step("ads", "-> A@top", 0.02, reverse=("des", 1))
    model.interaction("A@top + A@top", -2, unit="kT")

    def balance(theta):
        return 0.02 * (1 - theta) - theta * np.exp(-8 * theta)

    for start, bracket in ((0, (0, 0.2)), (1, (0.8, 1))):
        found = kmcgen.meanfield(model, cover={"A@top": start}).coverage["A@top"]
        assert found.value == pytest.approx(brentq(balance, *bracket))


@pytest.mark.parametrize(("start", "reached"), [(0.7, 0.0084), (0.8, 0.9785)])
def test_a_fast_spectator_does_not_change_the_branch(start, reached):
    """The coverages are those of scipy's own solution without the spectator."""
    model = kmcgen.ModelBuilder("bistable", None, ["A", "O", "Y"], size=100)
    model.step("a", "-> A@top", 1, reverse=("d", 0.02))
    model.step("o", "-> O@top + O@top", 1, shell=1)
    model.step("r", "A@top + O@top ->", 10, shell=1, tof="P")
    model.step("y", "-> Y@top", 1e10, reverse=("yd", 1e18))
    result = kmcgen.meanfield(model, cover={"A@top": start})
    assert (result.coverage["A@top"].value, result.converged) == (pytest.approx(reached, abs=1e-4), True)


def test_an_oscillation_is_not_called_steady_beside_a_fast_step():
    model = kmcgen.ModelBuilder("oscillator", None, ["A", "O", "Z", "Y"])
    model.step("o", "-> O@top + O@top", 1.25, shell=1)
    model.step("a", "-> A@top", 1, reverse=("d", 0.12))
    model.step("r", "A@top + O@top ->", 2.5, shell=1, tof="P")
    model.step("z", "-> Z@top", 0.0675, reverse=("zd", 0.02))
    model.step("y", "-> Y@top", 1e6, reverse=("yd", 1e12))
    with pytest.raises(kmcgen.KmcgenError, match="they oscillate"):
        kmcgen.meanfield(model)


def test_what_is_conserved_stays_and_a_trap_is_left():
    assert kmcgen.meanfield(CASES / "hop_only.ini", cover={"X@s": 0.25}).tof["flux"].value == pytest.approx(
        2 * 0.25 * 0.75
    )
    assert kmcgen.meanfield(stiff_models.trap()).tof["out"].value == pytest.approx(1 / 3)


def test_what_has_no_mean_field_is_refused(tasks_run):
    start = kmcgen.Simulation(independent_sites(), 4)
    with pytest.raises(kmcgen.KmcgenError, match="no mean field, because it has an ordered surface"):
        kmcgen.sweep(start, {"T": [500]}, meanfield=True, workers=1)
    assert tasks_run == []


@pytest.mark.usefixtures("no_images")
def test_a_sweep_adds_it_to_a_finished_file(tmp_path, tasks_run):
    options = {"sensitivities": False, "workers": 1, "output": tmp_path / "r.nc"}
    kmcgen.sweep(independent_sites(), {"T": [400, 600]}, **options)
    tasks_run.clear()
    kmcgen.sweep(independent_sites(), {"T": [400, 600]}, meanfield=True, **options)
    stored = kmcgen.open_results(tmp_path / "r.nc")
    assert tasks_run == []
    assert (abs(stored["meanfield_tof"] - stored["tof"]) < 4 * stored["tof_error"]).all()
    folder = kmcgen.report(stored, tmp_path).parent
    assert "meanfield_tof" in (folder / "results.csv").read_text()
    assert (folder / "arrhenius.pdf").exists()


def series():
    """TOF = 1/(exp(a) + exp(b)). The larger of a and b has the control."""
    model = kmcgen.ModelBuilder("series", kmcgen.Lattice.chain(), ["A", "B"], size=4)
    model.parameters(G_a=0.5, G_b=0, k=1)
    model.step("first", "-> A@top", "k*exp(-G_a)")
    model.step("second", "A@top -> B@top", "exp(-G_b)", tof="out")
    model.step("at_once", "B@top ->", 1e12)
    return model


@pytest.mark.parametrize(
    ("options", "samples"), [({"meanfield": True}, 128), ({"max_steps": 2e5}, 32)], ids=["mean field", "kMC"]
)
def test_uncertainty_matches_a_cycle_solved_by_hand(options, samples):
    covariance = np.array([[1, 0.25], [0.25, 0.25]])
    result = kmcgen.uncertainty(
        series(), covariance=(["G_a", "G_b"], covariance), samples=samples, workers=1, **options
    )
    times = np.exp(np.random.default_rng(1).multivariate_normal([0.5, 0], covariance, 10**6))
    slopes = times / times.sum(axis=1, keepdims=True)
    # Each is held to two standard errors of plain random draws, which a Sobol sequence beats by far.
    noise = samples**-0.5
    assert result.control["first"] == pytest.approx(norm.cdf(0.5 / 0.75**0.5), abs=noise)
    assert result.control["first"] + result.control["second"] + result.undecided == pytest.approx(1)
    for percent in (16, 50, 84):
        assert np.mean(1 / times.sum(axis=1) < result.tof["out"][str(percent)]) == pytest.approx(
            percent / 100, abs=noise
        )
    worth = (
        np.mean((slopes @ covariance) ** 2, axis=0)
        / np.diag(covariance)
        / np.mean(np.sum(slopes @ covariance * slopes, axis=1))
    )
    assert [result.worth["G_a"], result.worth["G_b"]] == pytest.approx(worth, abs=noise / 2)
    drawn = np.exp(result.dataset["drawn"].values).sum(axis=1)
    assert np.all(
        np.abs(result.dataset["tof"].values[:, 0] - 1 / drawn)
        <= 4.5 * result.dataset["tof_error"].values[:, 0] + 1e-9
    )


@pytest.mark.slow
@pytest.mark.usefixtures("no_images")
def test_failed_draws_are_counted_stored_and_shown(tmp_path):
    kmcgen.save(series(), tmp_path / "m.xml")
    command = (
        "uncertainty",
        tmp_path / "m.xml",
        "--sigma",
        "G_*=0.1",
        "--sigma",
        "k=2",
        "--samples",
        16,
        "--meanfield",
    )
    printed = cli_json(*command, "-o", tmp_path / "r.nc")
    negative = int((kmcgen.open_results(tmp_path / "r.nc")["drawn"].sel(uncertain="k") < 0).sum())
    assert 0 < negative == printed["verdicts"]["failed"] == 16 - printed["used"]
    assert printed["undecided"] == negative / 16
    done = cli(*command, "-o", tmp_path / "r.nc")
    assert f"{negative} failed" in done.stdout
    assert "negative" in done.stderr
    assert "another study" in cli(*command, "--sigma", "G_a=0.2", "-o", tmp_path / "r.nc").stderr
    assert (
        f"{negative} of 16 draws have no trustworthy result" in kmcgen.report(tmp_path / "r.nc").read_text()
    )


def test_bad_errors_are_refused(tmp_path):
    (tmp_path / "c.csv").write_text(",G_a,G_b\nG_a,1,2\nG_b,2,1\n")
    (tmp_path / "order.csv").write_text("name,G_a,G_b\nG_b,4,1\nG_a,1,1\n")
    for options, words in [
        ({"covariance": tmp_path / "order.csv"}, "order of its columns"),
        ({}, "say what is uncertain"),
        ({"sigma": {"E_*": 0.1}}, "unknown parameter 'E_"),
        ({"sigma": {"G_a": -1}}, "cannot be negative"),
        ({"covariance": tmp_path / "c.csv"}, "negative variance"),
        ({"covariance": (["G_a", "G_b"], [[1, 0.5], [0, 1]])}, "not symmetric"),
        ({"covariance": (["G_a"], [[1]]), "sigma": {"G_*": 1}}, "both a sigma and a covariance"),
        ({"sigma": {"G_a": 1}, "meanfield": True, "tol": 0.5}, "runs no kMC"),
    ]:
        with pytest.raises(kmcgen.KmcgenError, match=words):
            kmcgen.uncertainty(series(), **options)
