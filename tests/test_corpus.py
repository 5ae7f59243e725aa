"""The models of kmos and kmcos. They are GPL, so they are read from outside the project."""

import json
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from recount import assert_bookkeeping_is_right
from support import ROOT

import kmcgen
from kmcgen.model.patterns import patterns
from kmcgen.model.rates import Rates
from kmcgen.model.validate import rate_constants

SHARED = Path(os.environ.get("KMCGEN_SHARED", ROOT.parent / "shared"))
FILES = sorted((SHARED / "kmos-corpus").glob("*"))
pytestmark = [
    pytest.mark.skipif(not FILES, reason="the kmos corpus is not beside this checkout"),
    pytest.mark.filterwarnings("ignore::kmcgen.KmcgenWarning"),
]


@pytest.mark.parametrize("path", FILES or [None], ids=lambda path: path and path.name)
def test_rates_and_event_counts_match_kmos(path, tmp_path):
    model = kmcgen.load(path, include_disabled=True)
    for suffix in ("xml", "ini"):
        kmcgen.save(model, tmp_path / f"m.{suffix}")
        assert kmcgen.load(tmp_path / f"m.{suffix}") == model
    simulation = kmcgen.Simulation(model, 8)
    assert simulation.run(2000).kmc_steps == 2000
    assert_bookkeeping_is_right(simulation)

    reference = json.loads((SHARED / "reference" / "kmos_corpus.json").read_text()).get(path.name, {})
    if "rates" in reference:
        assert rate_constants(Rates(model)) == pytest.approx(reference["rates"], rel=1e-6, abs=0)
    if expected := reference.get("trajectories"):
        runs = [kmcgen.Simulation(model, 8, seed=seed).run(2000).events for seed in range(200)]
        for name, (mean, error) in expected["events"].items():
            counts = np.array([events[name] for events in runs])
            # Rare events come in bursts, so that a handful more or less is within chance.
            assert abs(counts.mean() - mean) <= 4.5 * np.hypot(error, counts.std() / np.sqrt(200)) + 0.02, (
                name
            )


@pytest.mark.parametrize("stem", ["AB_model", "CO_oxidation_Ruo2", "pairwise_interaction"])
def test_ini_and_xml_twins(stem):
    def content(suffix):
        model = kmcgen.load(SHARED / "kmos-corpus" / f"{stem}.{suffix}")
        model = replace(model, species=tuple(sorted(model.species, key=lambda species: species.name)))
        return {
            p.name: (p.rate, p.tof_count, pattern)
            for p, pattern in zip(model.active, patterns(model), strict=True)
        }

    assert content("ini") == content("xml")
