"""A figure as files."""

import base64
import io
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from kmcgen.common.safe_writing import write_keeping_foreign


def save_figure(figure: Figure, stem: Path) -> str:
    """Write both formats, and return the PNG for embedding."""
    images = {}
    for suffix in ("png", "pdf"):
        buffer = io.BytesIO()
        with matplotlib.rc_context({"pdf.fonttype": 42}):  # journals refuse the Type 3 fonts of the default
            figure.savefig(buffer, format=suffix, dpi=300)
        figure.set_layout_engine("none")  # finding the layout takes as long as drawing
        images[suffix] = buffer.getvalue()
        write_keeping_foreign(stem.with_suffix(f".{suffix}"), images[suffix])
    return base64.b64encode(images["png"]).decode()
