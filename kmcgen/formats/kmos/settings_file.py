"""kmc_settings.py, read as data. It holds the model as XML, and tables that users edit, which win."""

import ast
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from kmcgen.errors import ModelError, Source, unknown, warn
from kmcgen.formats.kmos.from_tree import check_root, model_from_tree
from kmcgen.formats.xml_tree import Node, read_xml
from kmcgen.model.core import SIZE_PARAMETER, Model
from kmcgen.tables.values import format_tof_count

_READ = ("xml", "parameters", "rate_constants", "tof_count", "simulation_size")


def _assignments(tree: ast.Module) -> Iterator[tuple[str, ast.Assign]]:
    for node in tree.body:
        if isinstance(node, ast.Assign) and len(node.targets) == 1 and isinstance(node.targets[0], ast.Name):
            yield node.targets[0].id, node


def is_settings_file(tree: ast.Module) -> bool:
    found = dict(_assignments(tree))
    text = getattr(found["xml"].value, "value", None) if "xml" in found else None
    return isinstance(text, str) and "<kmc" in text and bool(found.keys() & {"model_name", "simulation_size"})


def _check_code(tree: ast.Module, path: Path) -> None:
    """Nothing is executed, so code that would change the model must not pass in silence."""
    plain = [node for _, node in _assignments(tree)]
    for node in tree.body:
        where = Source(str(path), node.lineno)
        if isinstance(node, ast.FunctionDef) and node.name == "setup_model":
            if any(isinstance(inner, ast.Call | ast.Assign) for inner in ast.walk(node)):
                warn(where.locate("setup_model is not run; give its surface with --cover or --start"))
        elif node not in plain and any(isinstance(n, ast.Name) and n.id in _READ for n in ast.walk(node)):
            raise ModelError(where.locate("this file is read, and not run; write the change into its table"))


def _set_parameter(root: Node, name: str, value: object, source: Source) -> None:
    known = root.first("parameter_list")
    if not root.all("parameter_list"):
        root.children.append(known)
    old = [node for node in known.children if node.attributes.get("name") == name]
    if not old and name != SIZE_PARAMETER:
        warn(source.locate(f"the parameter {name} is not in the file's xml; check its spelling"))
    attributes = {**(old[0].attributes if old else {}), "name": name, "value": str(value)}
    known.children[:] = [
        *(n for n in known.children if n not in old),
        Node("parameter", attributes, source=source),
    ]


def _apply(root: Node, key: str, table: Any, source: Source) -> None:
    processes = {node.attributes.get("name", ""): node for node in root.all("process_list", "process")}
    if key == "simulation_size":
        _set_parameter(
            root, SIZE_PARAMETER, " ".join(map(str, [table] if isinstance(table, int) else table)), source
        )
        return
    for node in processes.values() if key == "tof_count" else ():
        node.attributes.pop("tof_count", None)
    for name, entry in table.items():
        if key == "parameters":
            _set_parameter(root, name, entry["value"], source)
        elif name not in processes:
            raise ModelError(source.locate(f"{key}: {unknown('process', str(name), processes)}"))
        elif key == "tof_count":
            processes[name].attributes["tof_count"] = format_tof_count(tuple(entry.items()))
        else:
            rate, enabled = entry
            processes[name].attributes |= {"rate_constant": str(rate), "enabled": str(bool(enabled))}


def read_settings(tree: ast.Module, path: Path) -> Model:
    _check_code(tree, path)
    found = dict(_assignments(tree))
    text, line = ast.literal_eval(found["xml"].value), found["xml"].lineno
    # Blank lines after its declaration, so that faults name the lines of this file.
    declaration, end, body = text.partition("?>") if text.lstrip().startswith("<?") else ("", "", text)
    root = read_xml(
        (declaration + end).strip() + "\n" * (line - 1 + declaration.count("\n")) + body, str(path)
    )
    check_root(root)
    for key in (key for key in _READ[:0:-1] if key in found):
        source = Source(str(path), found[key].lineno)
        try:
            _apply(root, key, ast.literal_eval(found[key].value), source)
        except (ValueError, TypeError, KeyError, AttributeError):
            raise ModelError(
                source.locate(f"{key} is not plain data in the form that kmos writes; restore that")
            ) from None
    return model_from_tree(root, [])
