"""Plots that follow the frames of a result."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._analyses.pairs.kind import ENERGY, PAIR_KIND, SCALAR
from ..._analyses.pairs.places import known
from ..._analyses.pairs.series import need_frames
from ..._analysis.kind import chosen_quantity
from ..._analysis.quantities import FORCE_UNITS, Quantity
from ..._analysis.results import AnyResult
from ..._arrays import Floats
from ..._errors import FDAError, choice
from ..._geometry.box import any_separations
from ..._statistics.modes import Modes
from ..._statistics.runs import opened
from .. import colours
from .axes import (
    MOST_CELLS,
    axes_or_new,
    label_units,
    legend_above,
    legend_label,
    literal,
    show_image,
    zero_line,
)

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

_LINE = colours.SEQUENTIAL[3]


def clock_of(series: Any) -> tuple[Floats, str]:
    """The time of each record, if that runs evenly; otherwise its number."""
    time = series.stored.files.array("frames", "time")
    frame = np.arange(len(time))
    steps = np.diff(time)
    even = np.isfinite(time).all() and (steps > 0).all()
    even = even and (len(steps) < 2 or np.ptp(steps) < 0.1 * steps.mean())
    clock, title = (time, "Time, ps") if even else (frame + 0.0, "Frame")
    if not series.stored.is_frames:
        first = series.stored.first_frames
        clock = np.add.reduceat(clock, first) / np.diff(first, append=len(clock))
    return clock, title


def _scale(force_unit: str) -> float:
    return FORCE_UNITS[choice("force unit", force_unit, FORCE_UNITS)]


def _binned_stress(series: Any, per_row: int, per_column: int) -> Floats:
    """Means over cells, read in strips: all frames of all atoms may not fit in memory."""
    n_units, pieces = len(series.description.selected), series.stored.record_starts
    starts = np.arange(0, n_units, per_row)
    column = np.repeat(np.arange(len(series)), np.diff(pieces)) // per_column
    weight = series.stored.frames_per_record
    sums = np.zeros((column[-1] + 1, len(starts)))
    for records, values in series.stored.array_strips(range(pieces[-1]), "punctual_stress"):
        part = slice(records.start, records.stop)
        np.add.at(sums, column[part], np.add.reduceat(values, starts, axis=1) * weight[part, None])
    return sums.T / np.outer(np.diff(starts, append=n_units), np.bincount(column, weight))


def stress_in_time(
    result: AnyResult,
    *,
    limits: tuple[float, float] | None = None,
    analysis: str | None = None,
    min_separation: int = 0,
    force_unit: str = "kJ/(mol nm)",
    ax: "Axes | None" = None,
) -> "Axes":
    """A map of the punctual stress of every unit against time.

    Beyond 400 units or frames, cells are means.

    Parameters
    ----------
    result : path, Results or one analysis of those
        Stored pair forces.
    limits : (float, float), optional
        The ends of the colour scale, in the unit of the values.
    analysis : str, optional
        Its name, if the file holds several analyses.
    min_separation : int
        Leave out pairs of residues of one chain that are fewer than so many apart.
    force_unit : {"kJ/(mol nm)", "pN"}
        The unit of the forces.
    ax : matplotlib Axes, optional
        Where to draw. By default in a new figure.

    Returns
    -------
    matplotlib Axes
        Those with the plot.

    Examples
    --------
    >>> import fda_openmm as fda
    >>> ax = fda.plot.stress_in_time(fda.examples.result(), min_separation=3)
    """
    with opened(result, analysis, PAIR_KIND, min_separation=min_separation) as (series, *_):
        description, (clock, title) = series.description, clock_of(series)
        n = len(description.selected)
        per_row, per_column = (-(-count // MOST_CELLS) for count in (n, len(series)))
        values = _scale(force_unit) * _binned_stress(series, per_row, per_column)
    ax, step = axes_or_new(ax), clock[1] - clock[0] if len(clock) > 1 else 1
    left = clock[0] - step / 2
    extent = left, left + step * per_column * values.shape[1], -0.5, per_row * len(values) - 0.5
    name = f"Punctual stress, {force_unit}"
    show_image(ax, values, name, False, limits, extent=extent, aspect="auto")
    ax.set(xlabel=title, xlim=(left, clock[-1] + step / 2), ylim=(-0.5, n - 0.5))
    label_units(ax.yaxis, description.units.labels[description.selected], description.units.level)
    return ax


def _pair(
    series: Any, first: Any, second: Any, types: Any, quantity: Quantity
) -> tuple[list[int], Floats, str]:
    PAIR_KIND.check_holds(series.stored, quantity)
    units = series.description.units
    ends = [units.index(first), units.index(second)]
    if missing := [unit for unit in ends if unit not in series.description.selected]:
        raise FDAError(f"{units.labels[missing[0]]} is in no group of {series.stored.path}.")
    name = legend_label(literal(" – ".join(units.labels[ends])))
    return ends, series.series(first, second, types)[quantity.name].to_numpy(), name


def _axis_title(quantity: Quantity, force_unit: str) -> str:
    assert quantity.signs is not None
    name = f"{quantity.title.capitalize()}, {quantity.unit_in(force_unit)}"
    return f"{name}\n(positive is {quantity.signs[1].lower()})"


def pair_series(
    result: AnyResult,
    first: int | str,
    second: int | str,
    *,
    quantity: str = "scalar",
    types: str | Iterable[str] | None = None,
    analysis: str | None = None,
    force_unit: str = "kJ/(mol nm)",
    ax: "Axes | None" = None,
) -> "Axes":
    """The force or the energy of one pair against time, with its mean.

    Parameters
    ----------
    result : path, Results or one analysis of those
        Stored pair forces.
    first, second : str or int
        The two units, by label, such as "A:LYS12", or by index.
    quantity : {"scalar", "energy"}
        The force, which is positive if repulsive; or the energy in kJ/mol.
    types : str, optional
        Of a `detailed` result: the one type of interaction to follow, such as "coulomb".
    analysis : str, optional
        Its name, if the file holds several analyses.
    force_unit : {"kJ/(mol nm)", "pN"}
        The unit of the forces.
    ax : matplotlib Axes, optional
        Where to draw. By default in a new figure.

    Returns
    -------
    matplotlib Axes
        Those with the plot.

    Examples
    --------
    >>> import fda_openmm as fda
    >>> ax = fda.plot.pair_series(fda.examples.result(), 2, 6, force_unit="pN")
    """
    shown = chosen_quantity([SCALAR, ENERGY], quantity)
    with opened(result, analysis, PAIR_KIND) as (series, *_):
        (_, force, name), (clock, title) = (
            _pair(series, first, second, types, shown),
            clock_of(series),
        )
        weights = np.add.reduceat(series.stored.frames_per_record, series.stored.record_starts[:-1])
    ax, force = axes_or_new(ax), shown.scale(force_unit) * force
    line = ax.plot(clock, force, lw=0.9, marker="." if len(clock) < 3 else "", label=name)[0]
    mean = np.average(force, weights=weights)
    ax.axhline(
        mean, color=line.get_color(), ls="--", lw=1, label=f"Mean: {mean:.4g}".replace("-", "−")
    )
    zero_line(ax)
    ax.set(xlabel=title, ylabel=_axis_title(shown, force_unit))
    legend_above(ax)
    return ax


def force_distance(
    result: AnyResult,
    first: int | str,
    second: int | str,
    *,
    quantity: str = "scalar",
    types: str | Iterable[str] | None = None,
    analysis: str | None = None,
    force_unit: str = "kJ/(mol nm)",
    ax: "Axes | None" = None,
) -> "Axes":
    """The force of one pair against the distance of its centres of mass, a dot for each frame.

    Parameters
    ----------
    result : path, Results or one analysis of those
        Stored pair forces.
    first, second : str or int
        The two units, by label, such as "A:LYS12", or by index.
    quantity, types, analysis, force_unit
        As in `pair_series`.
    ax : matplotlib Axes, optional
        Where to draw. By default in a new figure.

    Returns
    -------
    matplotlib Axes
        Those with the plot.

    Examples
    --------
    >>> import fda_openmm as fda
    >>> ax = fda.plot.force_distance(fda.examples.result(), 2, 6)
    """
    shown = chosen_quantity([SCALAR, ENERGY], quantity)
    with opened(result, analysis, PAIR_KIND) as (series, *_):
        need_frames(series, "this plot")
        ends, force, name = _pair(series, first, second, types, shown)
        places = np.searchsorted(series.description.selected, ends)
        strips = series.stored.array_strips(range(len(series)), "centres")
        centres = known(np.concatenate([values[:, places] for _, values in strips]), series)
        zero, one = np.array([0]), np.array([1])
        frames = zip(centres, series.stored.boxes, strict=True)
        distance = [np.linalg.norm(any_separations(x, zero, one, box)) for x, box in frames]
    ax = axes_or_new(ax)
    ax.scatter(distance, shown.scale(force_unit) * force, 12, alpha=0.6, lw=0, label=name)
    zero_line(ax)
    ax.set(xlabel="Distance of the centres of mass, nm")
    ax.set(ylabel=_axis_title(shown, force_unit))
    legend_above(ax)
    return ax


def convergence(table: "pandas.DataFrame", *, ax: "Axes | None" = None) -> "Axes":
    """How far the running mean is from the final one, against the number of frames.

    Parameters
    ----------
    table : pandas.DataFrame
        What `fda_openmm.convergence` returns.
    ax : matplotlib Axes, optional
        Where to draw. By default in a new figure.

    Returns
    -------
    matplotlib Axes
        Those with the plot.

    Examples
    --------
    >>> import fda_openmm as fda
    >>> ax = fda.plot.convergence(fda.convergence(fda.examples.result()))
    """
    if "to_final" not in getattr(table, "columns", ()):
        raise FDAError("This plot takes the table that fda_openmm.convergence returns.")
    ax, unit = axes_or_new(ax), table.attrs.get("unit", "kJ/(mol nm)")
    ax.plot(table.n_frames, table.to_final, "o-", ms=4, color=_LINE, label="From the final mean")
    ax.plot(
        table.n_frames, table.change, "s--", ms=4, color="#d55e00", label="From the point before"
    )
    ax.set(xlabel="Frames in the mean", ylabel=f"RMS difference, {unit}", ylim=(0, None))
    ax.xaxis.get_major_locator().set_params(integer=True)
    legend_above(ax)
    return ax


def pca_spectrum(modes: Modes, *, ax: "Axes | None" = None) -> "Axes":
    """The share of the variance in each principal component, and its running sum.

    Parameters
    ----------
    modes : Modes
        What `fda_openmm.pca` returns.
    ax : matplotlib Axes, optional
        Where to draw. By default in a new figure.

    Returns
    -------
    matplotlib Axes
        Those with the plot.

    Examples
    --------
    >>> import fda_openmm as fda
    >>> ax = fda.plot.pca_spectrum(fda.pca(fda.examples.result()))
    """
    if not isinstance(modes, Modes):
        raise FDAError(f"This plot takes what pca returns, not {modes!r}.")
    ax, share = axes_or_new(ax), 100 * modes.explained
    ax.bar(range(len(share)), share, color=_LINE, label="Each mode")
    ax.plot(np.cumsum(share), "o-", ms=4, color="0.2", label="Running sum")
    ax.set(xlabel="Mode", ylabel="Share of the variance, %")
    ax.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    legend_above(ax)
    return ax
