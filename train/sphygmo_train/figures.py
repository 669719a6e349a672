"""Saving plots."""

import io
from pathlib import Path

from matplotlib.figure import Figure

from sphygmo_edge.errors import InputError
from sphygmo_edge.files import write_atomically


def save_figure(figure: Figure, path: Path) -> None:
    """In the format that the name ends in."""
    kind = path.suffix.lower().removeprefix(".")
    if kind not in ("png", "svg", "pdf"):
        raise InputError(f"{path}: the name of a plot must end in .png, .svg or .pdf")
    content = io.BytesIO()
    figure.savefig(content, format=kind, dpi=100)
    write_atomically(path, content.getvalue())
