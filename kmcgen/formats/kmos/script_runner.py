"""Runs a kmos or kmcos script up to where it would compile, and writes its model as XML.

It is a program of its own, `python script_runner.py PACKAGE SCRIPT FOLDER`, since the package may be in
another environment. So it imports nothing from kmcgen. It leaves `model.xml` or `fault.json` in the folder.
"""

import contextlib
import importlib
import importlib.util
import json
import os
import runpy
import sys
import traceback
import types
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
    def __init__(self, package: str) -> None:
        self.made: list[Any] = []
        self.saved: list[Any] = []
        project = importlib.import_module(f"{package}.types").Project
        self.write, begin = project.export_xml_file, project.__init__

        def made(own: Any, *arguments: Any, **options: Any) -> None:
            begin(own, *arguments, **options)
            self.made.append(own)

        project.__init__ = made
        # A model is only read here, so none of the user's files is written or removed.
        for name in _WRITERS:
            setattr(project, name, lambda own, *_, **__: self.saved.append(own))
        project.clear_model = lambda *_, **__: None
        project.compile_model = lambda own, *_, **__: self.finish(own)
        for module, names in _COMPILERS.items():
            self._stop_at(package + module, names)

    def finish(self, *arguments: Any, **_: Any) -> NoReturn:
        self.saved += [item for item in arguments if any(item is project for project in self.made)]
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

    def chosen(self) -> Any:
        with_steps = [project for project in self.made if project.process_list]
        found = {id(project): project for project in self.saved or with_steps}
        if len(found) != 1:
            raise ValueError(f"the script makes {len(found)} models; let it save exactly one")
        return next(iter(found.values()))


def _shell_command(command: object, *_: Any, **__: Any) -> int:
    if "kmos" in str(command) or "kmcos" in str(command):
        raise _Finished
    return _SYSTEM(str(command))


_SYSTEM = os.system


def main(package: str, script: str, folder: str) -> None:
    sys.path[0], sys.argv = os.path.dirname(script), [script]
    try:
        if importlib.util.find_spec("janaf_data") is None:  # or else the package offers a download
            sys.modules["janaf_data"] = types.ModuleType("janaf_data")
            sys.modules["janaf_data"].__path__ = [folder]
        watcher = _Watcher(package)
        os.system = _shell_command
        try:
            runpy.run_path(script, run_name="__main__")
        except _Finished:
            pass
        except SystemExit as end:
            if end.code:
                raise
        watcher.write(watcher.chosen(), os.path.join(folder, "model.xml"), validate=False)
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
