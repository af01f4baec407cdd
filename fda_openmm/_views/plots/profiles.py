"""Plots of pressure profiles: planar, radial, and through time."""

import textwrap
from collections.abc import Mapping, Sequence
from itertools import cycle, islice
from typing import TYPE_CHECKING

import numpy as np

from ..._analyses.local_stress.leaflets import midplane_of
from ..._analyses.local_stress.result import StressField
from ..._analyses.stress.planes import axis_index, plane_normal
from ..._analysis.estimates import Estimate
from ..._analysis.results import AnyResults
from ..._arguments import Number
from ..._arrays import Floats, Ints
from ..._errors import FDAError, choice
from .. import colours
from .axes import axes_or_new, legend_label, literal, zero_line
from .fields import mean_field

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

_BLUE, _RED, _GREEN = colours.NEGATIVE, "#d55e00", "#009e73"
# Those of Okabe and Ito, which stay apart under colour blindness. Later lines are dashed.
_COLOURS = ("#e69f00", "#0072b2", _GREEN, "#cc79a7", _RED, "#56b4e9", "#7f7f7f")
_STYLES = [(colour, dashes) for dashes in ("-", "--", ":") for colour in _COLOURS]
# In letters.
_LEGEND_WIDTH = 50
_EXCESS = r"$P_\mathrm{L} - P_\mathrm{N}$, bar"


def pressure_profile(
    field: StressField | AnyResults,
    axis: str = "z",
    *,
    by: str | None = None,
    midplane: Number | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The lateral and normal pressure in bar along an axis, within two standard errors.

    Parameters
    ----------
    field : StressField, or one or more results
        Of results, the mean field is taken.
    axis : {"x", "y", "z"}
        The direction of the profile; of a membrane, its normal.
    by : {"group", "type"}, optional
        Show the lateral minus the normal pressure, of each such part and of the total.
    midplane : float in nm, optional
        Count heights from this one.
    ax : matplotlib Axes, optional
        Where to draw. By default in a new figure.

    Returns
    -------
    matplotlib Axes
        Those with the plot.

    Examples
    --------
    >>> import fda_openmm as fda
    >>> ax = fda.plot.pressure_profile(fda.examples.result("water"), "z")
    """
    profile = planar(mean_field(field), axis)
    if by is not None and not _parts(profile, by):
        fix = "groups= (--stress-group)" if by == "group" else "detailed=True (--detailed)"
        raise FDAError(f"The field has no parts by {by}. Run it with {fix}.")
    ax = axes_or_new(ax)
    heights, order = _height_axis(ax, profile, axis, midplane)
    if by is None:
        lateral = profile.estimate(lambda part: part.lateral_pressure(axis)[order])
        normal = profile.estimate(lambda part: part.normal_pressure(axis)[order])
        both = [("Lateral", lateral), ("Normal", normal)]
        _draw_curves(ax, heights, both, [(_BLUE, "-"), (_RED, "-")])
        _finish_pressures(ax, "Pressure, bar")
    else:

        def excess(part: StressField) -> Floats:
            return (part.lateral_pressure(axis) - part.normal_pressure(axis))[order]

        curves = {name: profile.only(name).estimate(excess) for name in _parts(profile, by)}
        # An isotropic part, such as the dispersion correction, would be a line at zero.
        largest = max(np.abs(curve.value).max() for curve in curves.values())
        if by == "type":
            curves = {k: c for k, c in curves.items() if np.abs(c.value).max() > 1e-9 * largest}
        _draw_parts(ax, heights, curves, profile.estimate(excess))
        _finish_pressures(ax, _EXCESS)
    return ax


def draw_densities(ax: "Axes", profile: StressField, axis: str, midplane: Number | None) -> None:
    heights, order = _height_axis(ax, profile, axis, midplane)
    # Groups come first, so that they have the colours of their stress.
    curves = {
        name: profile.estimate(lambda part, name=name: part.densities[name].ravel()[order])  # type: ignore[misc]
        for name in dict.fromkeys([*profile.by_group, *profile.densities])
    }
    _draw_parts(ax, heights, curves, profile.estimate(lambda part: part.density.ravel()[order]))
    ax.set(ylabel="Density, kg/m³", ylim=(0, None))


def planar(field: StressField, axis: str) -> StressField:
    if field.shape[axis_index(axis)] < 2:
        raise FDAError(f"The field has only one node along {axis}. Choose another axis.")
    return field.profile(axis)


def _parts(field: StressField, by: str) -> Mapping[str, Floats]:
    return field.by_group if choice("by", by, ("group", "type")) == "group" else field.by_type


def _height_axis(
    ax: "Axes", profile: StressField, axis: str, midplane: Number | None
) -> tuple[Floats, Ints]:
    """Label the axis, and return the heights in rising order with the node of each."""
    index, heights = axis_index(axis), profile.coordinates(axis)
    label = f"{'xyz'[index]}, nm"
    if midplane is not None:
        period = plane_normal(profile.box, index)[1]
        heights = (heights - midplane_of(profile, index, midplane) + period / 2) % period
        heights -= period / 2
        label = f"{'xyz'[index]} from the midplane, nm"
    order = np.argsort(heights)
    ax.set(xlabel=label, xlim=(heights.min(), heights.max()))
    return heights[order], order


def _draw_curves(
    ax: "Axes", x: Floats, curves: Sequence[tuple[str, Estimate]], styles: Sequence[tuple[str, str]]
) -> None:
    """Lines within two standard errors, each with its name, colour and dashes."""
    lines = []
    for (_, (value, error)), (colour, dashes) in zip(curves, styles, strict=True):
        lines += ax.plot(x, value, color=colour, ls=dashes, lw=1.1)
        if np.isfinite(error).any():
            ax.fill_between(x, value - 2 * error, value + 2 * error, color=colour, alpha=0.2, lw=0)
    _legend(ax, lines, [name for name, _ in curves])


def _draw_parts(ax: "Axes", x: Floats, parts: Mapping[str, Estimate], total: Estimate) -> None:
    styles = [*islice(cycle(_STYLES), len(parts)), ("black", "-")]
    _draw_curves(ax, x, [*parts.items(), ("total", total)], styles)


def _legend(ax: "Axes", lines: Sequence["Line2D"], names: Sequence[str]) -> None:
    """Above the axes, in as many columns as fit a narrow panel."""
    labels = [textwrap.fill(name, _LEGEND_WIDTH - 6) for name in names]
    ax.legend(
        lines,
        [legend_label(literal(label)) for label in labels],
        loc="lower left",
        bbox_to_anchor=(0, 1),
        borderaxespad=0.2,
        ncols=max(_LEGEND_WIDTH // (max(map(len, labels)) + 5), 1),
        frameon=False,
        fontsize="small",
        columnspacing=1,
        handlelength=1.8,
        handletextpad=0.5,
        labelspacing=0.25,
    )


def _finish_pressures(ax: "Axes", label: str) -> None:
    zero_line(ax)
    ax.set_ylabel(label)
    if ax.collections:
        ax.margins(y=0.1)
        place = {"transform": ax.transAxes, "ha": "right", "va": "bottom"}
        ax.text(0.99, 0.01, "Bands: ± 2 standard errors", **place, fontsize="x-small", color="0.35")


def radial_profile(table: "pandas.DataFrame", *, ax: "Axes | None" = None) -> "Axes":
    """The pressures in bar against the radius, within two standard errors.

    Parameters
    ----------
    table : pandas.DataFrame
        What a field's `cylindrical_profile` or `spherical_profile` returns.
    ax : matplotlib Axes, optional
        Where to draw. By default in a new figure.

    Returns
    -------
    matplotlib Axes
        Those with the plot.

    Examples
    --------
    >>> import fda_openmm as fda
    >>> with fda.open(fda.examples.result("water")) as results:
    ...     field = results.stress.mean()
    >>> ax = fda.plot.radial_profile(field.spherical_profile())
    """
    if "radial_pressure" not in getattr(table, "columns", ()):
        raise FDAError("Give the table of a field's cylindrical_profile or spherical_profile.")
    ax = axes_or_new(ax)
    curves, styles = [], []
    for name, colour in (("radial", _RED), ("tangential", _BLUE), ("axial", _GREEN)):
        if f"{name}_pressure" in table:
            value, error = (table[f"{name}_pressure{end}"].to_numpy() for end in ("", "_error"))
            curves.append((name.capitalize(), Estimate(value, error)))
            styles.append((colour, "-"))
    _draw_curves(ax, table["r"].to_numpy(), curves, styles)
    _finish_pressures(ax, "Pressure, bar")
    origin = "axis" if "axial_pressure" in table else "centre"
    ax.set(xlabel=f"Distance from the {origin}, nm", xlim=(0, table["r"].max()))
    return ax


def draw_radial_densities(ax: "Axes", table: "pandas.DataFrame") -> None:
    unknown = np.full(len(table), np.nan)
    curves = {
        name.removeprefix("density "): Estimate(table[name].to_numpy(), unknown)
        for name in table
        if name.startswith("density ")
    }
    _draw_parts(ax, table["r"].to_numpy(), curves, Estimate(table["density"].to_numpy(), unknown))
    ax.set(ylabel="Density, kg/m³", ylim=(0, None))


def pressure_series(
    table: "pandas.DataFrame", quantity: str = "pressure", *, ax: "Axes | None" = None
) -> "Axes":
    """The pressure of the box, or its surface tension, against time.

    Parameters
    ----------
    table : pandas.DataFrame
        What `PressureSeries.to_dataframe` or `VirialSeries.to_dataframe` returns.
    quantity : {"pressure", "surface_tension"}
        The diagonal of the pressure tensor in bar; or the tension in mN/m, with its running mean.
    ax : matplotlib Axes, optional
        Where to draw. By default in a new figure.

    Returns
    -------
    matplotlib Axes
        Those with the plot.

    Examples
    --------
    >>> import fda_openmm as fda
    >>> with fda.open(fda.examples.result("water")) as results:
    ...     ax = fda.plot.pressure_series(results["pressure"].to_dataframe())
    """
    if "pressure_xx" not in getattr(table, "columns", ()):
        raise FDAError("Give the table of stored virials: results.virial.to_dataframe().")
    choice("quantity", quantity, ("pressure", "surface_tension"))
    ax, has_time = axes_or_new(ax), bool((np.diff(table["time"]) > 0).all())
    x = table["time" if has_time else "frame"].to_numpy()
    if quantity == "pressure":
        for axes, colour in (("xx", _BLUE), ("yy", _GREEN), ("zz", _RED)):
            ax.plot(x, table[f"pressure_{axes}"].to_numpy(), color=colour, lw=0.9, label=axes)
        ax.set_ylabel("Pressure, bar")
    else:
        tension, n_frames = table["surface_tension"].to_numpy(), table["n_frames"].to_numpy()
        label = "Each frame" if (n_frames == 1).all() else "Each block"
        ax.plot(x, tension, color="0.6", lw=0.9, label=label)
        running = np.cumsum(tension * n_frames) / np.cumsum(n_frames)
        ax.plot(x, running, color="black", lw=1.2, label="Mean so far")
        ax.set_ylabel("Surface tension, mN/m")
    zero_line(ax)
    ax.set_xlabel("Time, ps" if has_time else "Frame")
    _legend(ax, *ax.get_legend_handles_labels())
    return ax
