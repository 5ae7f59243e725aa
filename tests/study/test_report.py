import base64
import hashlib
from dataclasses import replace

import lxml.html
import numpy as np
import pytest
from support import branching, cli, edited, langmuir

import kmcgen

MARKUP = "<script>alert(1)</script> & $\\bad{$"


@pytest.fixture(scope="module")
def grid():
    model = branching()
    processes = tuple(replace(p, step=MARKUP) if p.step == "flip" else p for p in model.processes)
    model = replace(model, name=MARKUP, processes=processes)
    return kmcgen.sweep(model, {"p_A": [-1, 0.5, 2], "T": [450, 500]}, tol=0.01, max_steps=1e6, workers=1)


def test_the_page_is_self_contained_in_sections_and_text_stays_text(tmp_path, grid):
    page = lxml.html.parse(kmcgen.report(grid, tmp_path, at={"p_A": 2})).getroot()
    assert page.findtext(".//h1") == MARKUP
    (script,) = page.iter("script")
    digest = base64.b64encode(hashlib.sha256(script.text.encode()).digest()).decode()
    assert "alert" not in script.text
    assert f"script-src 'sha256-{digest}'" in page.xpath("//meta[@http-equiv]/@content")[0]
    assert page.xpath("//@href") == [f"#{own.get('id')}" for own in page.iter("section")]
    assert all(image.get("src").startswith("data:image/png") for image in page.iter("img"))
    sections = {own.findtext("h2"): set(own.xpath(".//figure/@id")) for own in page.iter("section")}
    assert list(sections) == ["Finding", "Mechanism", "Surface", "Sensitivities", "How far to trust it"]
    for found, some in zip(
        sections.values(),
        (
            {"tof_map", "selectivity_map", "control_map", "tof", "drc", "ranking"},
            {"network", "fluxes", "step_rates"},
            {"coverage_map", "adsorbate_map", "coverage", "surface", "snapshot"},
            {"reaction_orders", "drs", "thermodynamic_drc"},
            {"bounds", "tac", "windows"},
        ),
        strict=True,
    ):
        assert some <= found
    for name in set.union(*sections.values()):
        assert (content := (tmp_path / f"{name}.pdf").read_bytes()).startswith(b"%PDF")
        assert b"/Type3" not in content
    assert "per cell and second, and is highest at p_A = 2" in page.find_class("finding")[0].text
    assert "negative" in page.text_content()


def test_unconverged_values_are_hollow_and_colours_hold(grid):
    changed = grid.copy(deep=True)
    changed["drc_converged"].values[:] = np.array([False, True, False])[:, None, None]
    panels = {name: kmcgen.plot(changed, name, at={"T": 450}) for name in ("drc", "drs", "step_rates")}
    markers = [artist for artist in panels["drc"].lines if artist.get_marker() == "o"]
    assert {(artist.get_xdata()[0], artist.get_markerfacecolor() == "white") for artist in markers} == {
        (0.5, False), (2, True),
    }  # fmt: skip
    colours = set()
    for name, variable, dim in (
        ("drc", "drc", "pair"),
        ("drs", "drs", "step"),
        ("step_rates", "step_rate", "step"),
    ):
        (curve,) = (own for own in panels[name].lines if own.get_label() == "couple")
        np.testing.assert_array_equal(curve.get_ydata(), grid[variable].sel({dim: "couple", "T": 450}))
        colours.add(curve.get_color())
    assert len(colours) == 1


def test_report_of_one_run(tmp_path):
    kmcgen.run(langmuir(), steps=1e4, output=tmp_path / "r.nc")
    assert cli("report", tmp_path / "r.nc").returncode == 0
    assert (tmp_path / "r_report" / "surface.png").exists()


def test_notebook_displays_escape():
    model = replace(branching(), name=MARKUP)
    assert "<script>" not in model._repr_html_()
    assert "couple" in kmcgen.exact(model, 4)._repr_html_()


def test_lattice_picture_and_atoms(tmp_path):
    drawing = "Atoms('CO', [[0, 0, 0], [0, 0, 1.1]])"
    path = edited(
        tmp_path, "ruo2_600K",
        ('"#333333" representation=""', f'"#333333" representation="{drawing}"'),
        ('"#d62728" representation=""', "\"#d62728\" representation=\"open('x', 'w')\""),
    )  # fmt: skip
    simulation = kmcgen.Simulation(path, (3, 4))
    simulation.put("CO", "cus", (1, 2))
    simulation.put("O", "br", (0, 0))
    with pytest.warns(kmcgen.KmcgenWarning, match="left out"):
        atoms = kmcgen.to_atoms(simulation)
    assert atoms.get_chemical_symbols() == ["C", "O", "O"]
    np.testing.assert_allclose(atoms.positions[1], [1.5 * 6.43, 2.5 * 3.12, 15.1])
    shapes = kmcgen.plot_lattice(simulation).axes[0].collections
    assert [len(shape.get_paths()) for shape in shapes] == [12, 12]
    assert [len(np.unique(shape.get_facecolor(), axis=0)) for shape in shapes] == [2, 2]
