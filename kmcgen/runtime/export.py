"""A folder of Fortran that builds by itself, with a program set to given conditions."""

from pathlib import Path

from kmcgen.compiler.render import render, render_file
from kmcgen.errors import KmcgenError, warn
from kmcgen.runtime.conditions import Conditions, stream_state
from kmcgen.runtime.kernels.books import SlotBooks
from kmcgen.safe_writing import PathLike, write_keeping_foreign


def export_sources(conditions: Conditions, seed: int, folder: PathLike) -> None:
    model, target = conditions.model, Path(folder)
    assert isinstance(conditions.books, SlotBooks)
    slots = conditions.books.slots
    plan = slots.plan
    labels = plan.value_labels + [
        f"class {number} in {model.tof_names[tof]}" for tof, number in plan.producers
    ]
    files = render(plan)
    files["main.f90"] = render_file(
        "main.f90",
        plan,
        extent=[*conditions.size, 1, 1][:3],
        rates=list(zip(slots.values, labels, strict=True)),
        stream=stream_state(seed, (0,)).tolist(),
    )
    if model.initial_coverage:
        warn("the exported program starts from the default species, without the model's initial coverage")
    try:
        target.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise KmcgenError(f"cannot make the folder {target}: {error.strerror}") from None
    for name, text in files.items():
        write_keeping_foreign(target / name, text)
