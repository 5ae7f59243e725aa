"""The model of a kmos or kmcos script, made by the user's own copy of that package."""

import ast
import json
import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

from kmcgen.errors import ModelError, Source, excerpt
from kmcgen.tables.text import read_text

_DISTRIBUTIONS = {"kmos": "python-kmos", "kmcos": "kmcos"}
_PYTHON = "KMCGEN_KMOS_PYTHON"


def package_of(tree: ast.Module) -> str | None:
    """kmos or kmcos, for a script that imports one of them, and not kmcgen."""
    imported = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            imported += [name.name.partition(".")[0] for name in node.names]
        elif isinstance(node, ast.ImportFrom):
            imported.append((node.module or "").partition(".")[0])
    return None if "kmcgen" in imported else next((name for name in imported if name in _DISTRIBUTIONS), None)


def xml_of_script(path: Path, package: str) -> str:
    python, runner = os.environ.get(_PYTHON) or sys.executable, Path(__file__).with_name("script_runner.py")
    with tempfile.TemporaryDirectory() as folder:
        try:
            # As its author runs it: by its bare name, from which scripts take the model's, and in its folder.
            done = subprocess.run(
                [
                    os.path.abspath(python) if os.sep in python else python,
                    "-B",
                    runner,
                    package,
                    path.name,
                    folder,
                ],
                cwd=path.parent,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                errors="replace",
                check=False,
            )
        except OSError as error:
            raise ModelError(
                f"{_PYTHON} is {excerpt(python)}, which cannot be run: {error.strerror}"
            ) from None
        if (report := Path(folder, "fault.json")).exists():
            fault = json.loads(report.read_text(encoding="utf-8"))
            if fault["missing"] in _DISTRIBUTIONS:
                command = shlex.join([python, "-m", "pip", "install", _DISTRIBUTIONS[fault["missing"]]])
                raise ModelError(
                    f"{path}: this script needs {fault['missing']}; install it with: {command}\n"
                    f"or set {_PYTHON} to a Python that has it"
                )
            raise ModelError(Source(str(path), fault["line"]).locate(fault["cause"]))
        if not Path(folder, "model.xml").exists():
            raise ModelError(
                f"{path}: the script ended without a model: {excerpt(done.stderr.strip()[-300:], 300)}"
            )
        return read_text(Path(folder, "model.xml"))
