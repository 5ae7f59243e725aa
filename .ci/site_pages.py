"""MkDocs hooks: the pages that come from outside docs/, from the docstrings, and from the commands."""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer
from mkdocs.structure.files import File, Files

import kmcgen
from kmcgen.cli.main import app

ROOT = Path(__file__).resolve().parents[1]


def _entry(level: int, name: str, thing: Any) -> Iterator[str]:
    yield f"{'#' * level} `{name}`"
    if inspect.isfunction(thing):
        bare = [own.replace(annotation=own.empty) for own in inspect.signature(thing).parameters.values()]
        yield f"`{name}{inspect.Signature([own for own in bare if own.name != 'self'])}`"
    # Each argument of a docstring begins a line, and becomes a paragraph.
    yield re.sub(r"\n([a-z_, ]+): ", r"\n\n**\1**: ", re.sub(r"\n +", " ", inspect.getdoc(thing) or ""))


def _interface() -> Iterator[str]:
    yield "# Every function and class"
    for name in sorted(set(kmcgen.__all__) - {"__version__"}, key=str.lower):
        yield from _entry(2, name, thing := getattr(kmcgen, name))
        if inspect.isclass(thing) and not issubclass(thing, BaseException) and thing is not kmcgen.Model:
            for member, method in inspect.getmembers(thing, inspect.isfunction):
                if not member.startswith("_") and method.__doc__:
                    yield from _entry(3, f"{name}.{member}", method)


def _options() -> Iterator[str]:
    yield "# Every option"
    group: Any = typer.main.get_command(app)
    for name, command in group.commands.items():
        text = command.get_help(typer.Context(command, info_name=f"kmcgen {name}"))
        yield f"## `{name}`\n\n```text\n{text}\n```"


def on_files(files: Files, config: Any) -> Files:
    pages = {"interface.md": "\n\n".join(_interface()), "options.md": "\n\n".join(_options())}
    for name, source in (("index.md", "README.md"), ("CONTRIBUTING.md", "CONTRIBUTING.md")):
        pages[name] = (ROOT / source).read_text(encoding="utf-8").replace("](docs/", "](")
    for path in (*ROOT.glob("examples/*.py"), *ROOT.glob("models/*.xml")):
        pages[str(path.relative_to(ROOT))] = path.read_text(encoding="utf-8")
    for name, text in pages.items():
        files.append(File.generated(config, name, content=text))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """The site has no folder above it, and no page that lists the examples."""
    markdown = re.sub(r"\[([^]]+)\]\(\.\./examples\)", r"`\1`", markdown)
    return markdown.replace("](../README.md", "](index.md").replace("](../", "](")
