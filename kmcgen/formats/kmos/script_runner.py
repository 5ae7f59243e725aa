"""Runs a kmos or kmcos script up to where it would compile, and writes its model as XML.

It is a program of its own, `python script_runner.py PACKAGE SCRIPT FOLDER`, since the package may be in
another environment. So it imports nothing from kmcgen. It leaves `model.xml` or `fault.json` in the folder.
"""

import contextlib
import importlib
import importlib.util
import json
import os
import re
import runpy
import sys
import traceback
import types
from pathlib import Path
from typing import Any, NoReturn

_WRITERS = ("save", "save_model", "export_xml_file", "export_ini_file")
_COMPILERS = {
    "": ("compile", "export", "build", "rebuild", "run", "settings_export", "shell", "viewer", "edit"),
    ".cli": ("main",),
    ".io": ("export_source",),
    ".run": ("KMC_Model",),
}


class _Finished(BaseException):
    """The script has come to its compile step."""


class _Watcher:
    """None of the user's files is written or removed. What the script saves goes into the folder."""

    def __init__(self, package: str, folder: str) -> None:
        self._made: list[Any] = []
        self._saved: dict[str, str] = {}  # by the name that the script gave
        self._folder, project = folder, importlib.import_module(f"{package}.types").Project
        self._write, begin, read = (
            project.export_xml_file,
            project.__init__,
            getattr(project, "import_xml_file", None),
        )

        def made(own: Any, *arguments: Any, **options: Any) -> None:
            begin(own, *arguments, **options)
            self._made.append(own)

        project.__init__ = made
        for name in _WRITERS:
            setattr(project, name, lambda own, filename="", *_, **__: self._save(own, filename))
        if read:
            project.import_xml_file = lambda own, filename: read(
                own, self._saved.get(str(filename), filename)
            )
        project.clear_model = lambda *_, **__: None
        project.compile_model = lambda own, *_, **__: self.finish(own)
        for module, names in _COMPILERS.items():
            self._stop_at(package + module, names)

    def _save(self, project: Any, name: object) -> None:
        path = self._saved.setdefault(str(name), os.path.join(self._folder, f"saved_{len(self._saved)}.xml"))
        self._write(project, path, validate=False)

    def finish(self, *arguments: Any, **_: Any) -> NoReturn:
        self._made = [own for own in self._made if any(own is item for item in arguments)] or self._made
        raise _Finished

    def _stop_at(self, module: str, names: tuple[str, ...]) -> None:
        if module.endswith(".run"):  # it cannot be imported without a compiled model
            sys.modules[module] = types.ModuleType(module)
            sys.modules[module].__getattr__ = self._anything  # type: ignore[method-assign]
            return
        with contextlib.suppress(ImportError):
            for name in names:
                setattr(importlib.import_module(module), name, self.finish)

    def _anything(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return self.finish

    def model(self) -> bytes:
        """As it was saved, or else as the script has left it."""
        for number, project in enumerate([] if self._saved else self._made):
            if project.process_list:
                self._save(project, number)
        found = {Path(path).read_bytes() for path in self._saved.values()}
        if len(found) != 1:
            raise ValueError(f"the script makes {len(found)} models; let it save exactly one")
        return found.pop()


def _stop_at_the_command(event: str, arguments: tuple[Any, ...]) -> None:
    if event in ("os.system", "subprocess.Popen"):
        command = arguments[event == "subprocess.Popen"]
        words = command if isinstance(command, list | tuple) else [command]
        line = " ".join(map(os.fsdecode, words))
        if re.search(r"(^|[;&|]|\s-[cm])\s*(\S*/)?(kmos|kmcos)\s", line):
            raise _Finished


def main(package: str, script: str, folder: str) -> None:
    sys.path[0], sys.argv = os.path.dirname(script), [script]
    try:
        if importlib.util.find_spec("janaf_data") is None:  # or else the package offers a download
            sys.modules["janaf_data"] = types.ModuleType("janaf_data")
            sys.modules["janaf_data"].__path__ = [folder]
        watcher = _Watcher(package, folder)
        sys.addaudithook(_stop_at_the_command)
        try:
            runpy.run_path(script, run_name="__main__")
        except _Finished:
            pass
        except SystemExit as end:
            if end.code:
                raise
        Path(folder, "model.xml").write_bytes(watcher.model())
    except (Exception, SystemExit) as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == script
        ]
        fault = {
            "cause": f"{type(error).__name__}: {error}",
            "line": lines[-1] if lines else None,
            "missing": error.name if isinstance(error, ModuleNotFoundError) else None,
        }
        with open(os.path.join(folder, "fault.json"), "w", encoding="utf-8") as file:
            json.dump(fault, file)


if __name__ == "__main__":
    main(*sys.argv[1:])
