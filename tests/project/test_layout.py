import ast
import re
from graphlib import TopologicalSorter

from support import ROOT

import kmcgen

# Each room may import those before it.
ROOMS = [
    "common", "model", "tables", "builder", "formats.kmos", "formats.zacros", "formats.graph_xml", "formats",
    "compiler.list_kernel", "compiler.field_kernel", "compiler.graph_kernel", "compiler",
    "runtime.kernels", "runtime.list_kernel", "runtime.field_kernel", "runtime.graph_kernel", "runtime",
    "analysis", "analysis.sampling", "analysis.estimators", "analysis.solvers", "analysis.drivers",
    "structures", "fitting", "study.storage", "study.execution", "study.figures", "study", "cli",
]  # fmt: skip
# What the rooms of a layer share. It comes before them all.
COMMON = {
    "formats": ("gas_table", "xml_tree", "start_note"),
    "compiler": ("constants", "tables", "kernel_plan", "tree_plan"),
    "runtime": ("seam", "boxes"),
    "study": ("options",),
}


def room_of(module):
    parts = module.split(".")[1:]
    if len(parts) > 1 and parts[1] in COMMON.get(parts[0], ()):
        return next(n for n, room in enumerate(ROOMS) if room.startswith(parts[0])) - 0.5
    return next((ROOMS.index(room) for n in (2, 1) if (room := ".".join(parts[:n])) in ROOMS), -1)


def modules():
    for path in (ROOT / "kmcgen").rglob("*.py"):
        if path.parent != ROOT / "kmcgen" or not path.name.startswith("__"):
            yield ".".join(path.relative_to(ROOT).with_suffix("").parts), path.read_text(encoding="utf-8")


def imports(text):
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{name.name}" for name in node.names)
        elif isinstance(node, ast.Import):
            yield from (name.name for name in node.names)


def test_imports_go_one_way():
    folders = {path.parent.relative_to(ROOT / "kmcgen") for path in (ROOT / "kmcgen").glob("*/**/*.py")}
    assert {".".join(folder.parts) for folder in folders} == {
        *ROOMS,
        "model.graphs",
    }  # it is one room with model
    for module, text in modules():
        for name in imports(text):
            assert name != "kmcgen" or module.startswith("kmcgen.cli"), module
            assert not name.startswith("kmcgen.") or room_of(name) <= room_of(module), f"{module}: {name}"


def test_no_modules_import_each_other_in_a_circle():
    texts = dict(modules())
    uses = {module: {name.rpartition(".")[0] for name in imports(text)} for module, text in texts.items()}
    assert set(TopologicalSorter(uses).static_order()) >= set(texts)


def test_no_helper_lies_loose_at_the_top_of_the_package():
    loose = {path.stem for path in (ROOT / "kmcgen").glob("*.py")}
    assert loose == {"__init__", "__main__", "errors"}


def test_only_the_runtime_knows_how_a_kernel_keeps_its_books():
    for module, text in modules():
        if module.split(".")[1] in ("analysis", "study", "cli"):
            assert not [name for name in imports(text) if re.search(r"_kernel\.|\.kernels\.", name)], module
        if module.startswith("kmcgen.analysis"):
            assert not re.search(r"slot|\btall(y|ies)|exposure|\.plan\b|facade", text), module


def test_nothing_above_the_model_asks_whether_it_is_a_graph():
    for module, text in modules():
        if module.split(".")[1] in ("analysis", "study", "cli", "runtime") and "graph_kernel" not in module:
            used = {node.attr for node in ast.walk(ast.parse(text)) if isinstance(node, ast.Attribute)}
            assert "graph" not in used, module
            assert not [name for name in imports(text) if re.search(r"\.(graphs|process_network)\.", name)], (
                module
            )


def test_the_public_interface_is_documented():
    manual = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    for name in set(kmcgen.__all__) - {"__version__"}:
        # A dataclass without a docstring is given its signature as one.
        assert not (getattr(kmcgen, name).__doc__ or f"{name}(").startswith(f"{name}("), name
        assert re.search(rf"`{name}\b", manual), name


def test_meson_states_the_version():
    assert f"version: '{kmcgen.__version__}'" in (ROOT / "meson.build").read_text()
