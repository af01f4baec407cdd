"""Figures as PNG, PDF and SVG files."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._extras import require
from .._output import replacing


def write_picture(draw: Callable[..., Any], path: Path) -> None:
    """``draw(figure=figure)`` fills an empty figure. No window is opened."""
    require("matplotlib", "plots", "Plotting")
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    figure = Figure()
    draw(figure=figure)
    # Journals ask for text that can be edited.
    fonts = rc_context({"pdf.fonttype": 42, "svg.fonttype": "none"})
    with fonts, replacing(path) as temporary, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(temporary, format=path.suffix[1:].lower(), dpi=300)
