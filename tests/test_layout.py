import ast
import re

from support import ROOT

import kmcgen

LAYERS = ["model", "formats", "compiler", "runtime", "analysis", "study", "cli"]


def test_imports_go_one_way():
    def rank(parts):
        return LAYERS.index(parts[0]) if parts and parts[0] in LAYERS else -1

    for path in (ROOT / "kmcgen").rglob("*.py"):
        own = path.relative_to(ROOT / "kmcgen").parts
        if own in (("__init__.py",), ("__main__.py",)):
            continue
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("kmcgen"):
                for name in node.names:
                    assert rank([*node.module.split(".")[1:], name.name]) <= rank(own), (
                        f"{path}: {node.module}"
                    )
            elif isinstance(node, ast.Import):
                assert own[0] == "cli" or not any(name.name.startswith("kmcgen") for name in node.names), path


def test_the_public_interface_is_documented():
    manual = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    for name in set(kmcgen.__all__) - {"__version__"}:
        assert getattr(kmcgen, name).__doc__
        assert re.search(rf"`{name}\b", manual), name


def test_meson_states_the_version():
    assert f"version: '{kmcgen.__version__}'" in (ROOT / "meson.build").read_text()
