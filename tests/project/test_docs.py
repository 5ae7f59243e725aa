"""The code in the README, the manual and examples/ runs as it is written."""

import os
import re
import subprocess
import sys

import pytest
from support import ROOT, environment

import kmcgen

LONG_EXAMPLES = (
    "pt111",
    "nanoparticle",
    "random_alloy",
    "zacros_figures",
    "reproduce_paper",
    "tpd_series",
    "voltammogram",
)
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))


def blocks(page):
    found = re.findall(r"```(python|sh|ini|csv)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    # make is how these tests were started, and benchmarks take minutes.
    return [(kind, code) for kind, code in found if not code.startswith(("make", "python "))]


def succeed(command, folder, **options):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=600, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(p, id=p.name, marks=[pytest.mark.thorough] * (p.stem != "README"))
        for p in PAGES
        if blocks(p)
    ],
)
def test_code_in_the_manual(page, tmp_path):
    launcher = tmp_path / "bin" / "kmcgen"
    launcher.parent.mkdir()
    launcher.write_text(f'#!/bin/sh\nexec "{sys.executable}" -m kmcgen "$@"\n')
    launcher.chmod(0o755)
    env = environment(PATH=f"{launcher.parent}{os.pathsep}{os.environ['PATH']}")
    for kind, code in blocks(page):
        if kind == "sh":
            assert succeed(["sh", "-ec", code], tmp_path, env=env)
        elif kind == "csv":
            (tmp_path / code[2:].split("\n")[0]).write_text(code)
        elif kind == "ini":
            (tmp_path / "model.ini").write_text(code)
            assert kmcgen.exact(tmp_path / "model.ini", 4).converged
        else:
            script = tmp_path / (code[2:].split("\n")[0] if code.startswith("# ") else "script.py")
            script.write_text(code, encoding="utf-8")
            succeed([sys.executable, script], tmp_path, env=env)


@pytest.mark.thorough
@pytest.mark.parametrize(
    "script",
    [pytest.param(s, id=s.name, marks=[pytest.mark.slow] * (s.stem in LONG_EXAMPLES)) for s in EXAMPLES],
)
def test_examples(script, tmp_path):
    quick = ["--quick"] if script.stem == "reproduce_paper" else []
    output = succeed([sys.executable, script, *quick], tmp_path, env=environment())
    assert re.search(r"\d\.\d", output)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target
        if anchor:
            headings = re.findall(
                r"^#+ (.*)", (page.parent / target).read_text(encoding="utf-8"), re.MULTILINE
            )
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]
