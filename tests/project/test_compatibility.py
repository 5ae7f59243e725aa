"""A program written against a release keeps working. Add a file for each release, and remake none."""

import json
import os

import interface
import pytest
from seeded_runs import seeded_runs
from support import ROOT

RELEASES = {
    path.stem: json.loads(path.read_text()) for path in (ROOT / "tests/stored").glob("interface_*.json")
}
# A default may change where leaving the argument out still means the same.
SAME_MEANING = {("ModelBuilder.interaction", "shell"): ("1", "None")} | {
    (function, "accelerate"): ("False", "None") for function in ("run", "sensitivity", "sweep")
}
# The bias bound follows the tolerance, unless it is given.
SAME_MEANING |= {
    (name, "bias_bound"): ("0.01", "None") for name in ("run", "sensitivity", "sweep", "uncertainty")
}
# The budget is as it was, but for the slowed points of many, which say so.
SAME_MEANING |= {
    (name, "max_steps"): ("5000000000", "None") for name in ("sensitivity", "sweep", "uncertainty")
}
each_release = pytest.mark.parametrize("release", RELEASES.values(), ids=RELEASES)


def broken_calls(name, old, new):
    by_name = {argument["name"]: argument for argument in new}
    for position, argument in enumerate(old):
        now = by_name.pop(argument["name"], None)
        if now is None or now["kind"] != argument["kind"]:
            yield f"{name} has lost {argument['name']}"
        elif argument["kind"].startswith("POSITIONAL") and new[position] is not now:
            yield f"{name} has moved {argument['name']}"
        elif argument["default"] not in (None, now["default"]) and SAME_MEANING.get(
            (name, argument["name"])
        ) != (argument["default"], now["default"]):
            yield f"{name} has another default for {argument['name']}"
    for added in by_name.values():
        if added["default"] is None and not added["kind"].startswith("VAR"):
            yield f"{name} now needs {added['name']}"


@each_release
def test_functions_classes_and_arguments(release):
    now = interface.python_interface()
    assert not set(release["python"]) - set(now)
    assert not [
        fault
        for name, old in release["python"].items()
        if old
        for fault in broken_calls(name, old, now[name])
    ]


def test_a_break_would_be_seen():
    old = interface.arguments(lambda model, size=None, seed=1: None)
    for changed in (
        lambda model, seed=1, size=None: None,
        lambda model, size=None: None,
        lambda model, size=None, seed=2: None,
        lambda model, size=None, seed=1, *, more: None,
    ):
        assert list(broken_calls("f", old, interface.arguments(changed)))
    assert not list(
        broken_calls("f", old, interface.arguments(lambda model, size=None, seed=1, more=0: None))
    )


@each_release
def test_commands_and_flags(release):
    now = interface.command_line()
    for name, old in release["flags"].items():
        is_open = name.endswith(("--bias-bound", "--max-steps"))
        assert now.get(name) == old | ({"default": "None"} if is_open else {}), name
    commands = {name.split()[0] for name in release["flags"]}
    added = set(now) - set(release["flags"])
    assert not [name for name in added if name.split()[0] in commands and now[name]["required"]]


@pytest.mark.thorough
def test_json_keys_and_stored_variables(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", os.fspath(ROOT))
    now = set(interface.documents(tmp_path))
    assert {name: set(release["documents"]) - now for name, release in RELEASES.items()} == {
        "interface_dcdb63a": set(),
        "interface_f1897b7": set(),
    }


@pytest.mark.filterwarnings("ignore::kmcgen.KmcgenWarning")
def test_a_seed_gives_the_numbers_of_the_release():
    stored = json.loads((ROOT / "tests/stored/seeded_runs_f1897b7.json").read_text())
    for name, numbers in seeded_runs().items():
        assert numbers == pytest.approx(stored[name], rel=1e-10), name
