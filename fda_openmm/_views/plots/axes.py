"""What the plots share: axes, labels of units, and colour maps."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..._extras import require
from ..._output import replacing
from .. import colours
from ..scene import colour_limits

MOST_CELLS = 400


def check_plots() -> None:
    require("matplotlib", "plots", "Plotting")


def axes_or_new(ax: Any) -> Any:
    if ax is None:
        check_plots()
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    return ax


def literal(text: str) -> str:
    """matplotlib takes text between dollar signs for a formula."""
    return text.replace("$", r"\$")


def legend_label(text: str) -> str:
    """matplotlib leaves a label out of the legend if it begins with an underscore."""
    return "\N{ZERO WIDTH SPACE}" + text if text.startswith("_") else text


def short_labels(labels: Any) -> list[str]:
    """Without the chain, if all have the same."""
    chain = str(labels[0]).partition(":")[0] + ":" if len(labels) else ""
    shared = chain if np.char.startswith(labels, chain).all() else ""
    return [literal(label.removeprefix(shared)[:24]) for label in labels.tolist()]


def save_figure(figure: Any, path: Path) -> None:
    with replacing(path) as temporary, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(temporary, format=path.suffix.lower()[1:], dpi=200)


def label_units(axis: Any, labels: Any, level: str) -> None:
    """The axis runs over the places of the selected units. Labels follow when it is zoomed."""
    from matplotlib.ticker import FuncFormatter, MaxNLocator

    names = short_labels(labels)

    def label(place: float, _: Any) -> str:
        known = place == int(place) and 0 <= place < len(labels)
        return names[int(place)] if known else ""

    axis.set_major_locator(MaxNLocator(18, integer=True, min_n_ticks=1, steps=[1, 2, 4, 5, 10]))
    axis.set_major_formatter(FuncFormatter(label))
    axis.set_tick_params(labelsize="small", labelrotation=90 if axis.axis_name == "x" else 0)
    axis.set_label_text("Unit" if level in ("custom", "sidechain") else level.capitalize())


def show_image(
    ax: Any, values: Floats, title: str, signed: bool, limits: Any, **placing: Any
) -> None:
    low, high = colour_limits(values.ravel(), signed, limits)
    options = {"origin": "lower", "interpolation": "nearest"} | placing
    image = ax.imshow(values, cmap=colour_map(signed), vmin=low, vmax=high, **options)
    add_colour_bar(ax, image, values, title)


def colour_map(signed: bool) -> Any:
    from matplotlib.colors import LinearSegmentedColormap

    return LinearSegmentedColormap.from_list("fda", colours.scale(signed))


def add_colour_bar(ax: Any, image: Any, values: Floats, title: str) -> None:
    """Its ends are pointed where values lie beyond them."""
    low, high = image.get_clim()
    beyond = (values < low).any() + 2 * (values > high).any()
    extend = ("neither", "min", "max", "both")[beyond]
    ax.figure.colorbar(image, ax=ax, label=literal(title), extend=extend, shrink=0.85)


def band(ax: Any, x: Any, y: Floats, error: Floats | None, colour: str, label: str) -> None:
    """A line, within two standard errors if those are known."""
    has_error = error is not None and np.isfinite(error).any()
    ax.plot(
        x,
        y,
        marker="o" if len(x) == 1 else "",
        color=colour,
        lw=1.2,
        label=label + (" ± 2 standard errors" if has_error else ""),
    )
    if error is not None and has_error:
        ax.fill_between(x, y - 2 * error, y + 2 * error, color=colour, alpha=0.25, lw=0)


def zero_line(ax: Any) -> None:
    ax.axhline(0, color="0.6", lw=0.6, zorder=0)


def legend_above(ax: Any, **options: Any) -> None:
    """There it covers no data."""
    place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.2}
    ax.legend(**place, ncols=2, frameon=False, fontsize="small", **options)
