"""The energy conductivities between units."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._analyses.energy_flow.conductivities import EnergyConductivities
from ..._analysis.content import Content
from ..._arrays import whole_number
from ..._errors import FDAError
from ..content import content_of
from .axes import axes_or_new, colour_map, legend_label, literal, short_labels, zero_line
from .units import draw_matrix

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The colours span so many powers of ten, and the curves so many times the upper limit.
_DECADES, _SHOWN = 5, 4


def _content(found: Any, quantity: str) -> Content:
    if not isinstance(found, EnergyConductivities):
        raise FDAError(f"Give what fda.energy_conductivities returns, not {type(found).__name__}.")
    return content_of(found, quantity=quantity)


def conductivity_matrix(
    conductivities: EnergyConductivities, quantity: str = "G", *, ax: "Axes | None" = None
) -> "Axes":
    """The conductivity of every pair on a logarithmic scale, which shows backbone and contacts.

    A pair stays white if it never interacts, or if noise has made its value negative.

    Parameters
    ----------
    conductivities : EnergyConductivities
        What `fda_openmm.energy_conductivities` returns.
    quantity : {"G", "Lambda"}
        The conductivity of energy in (kJ/mol)²/ps, or that of heat in (kJ nm/mol)²/ps.
    ax : matplotlib Axes, optional
        Where to draw. By default in a new figure.

    Returns
    -------
    matplotlib Axes
        Those with the plot.

    Examples
    --------
    >>> import fda_openmm as fda
    >>> found = fda.energy_conductivities(fda.examples.result("energy_flow"), upper_limit=0.02)
    >>> ax = fda.plot.conductivity_matrix(found)
    """
    from matplotlib.colors import LogNorm

    content = _content(conductivities, quantity)
    assert content.links is not None
    links = content.links.only(content.links.force > 0)
    highest = links.force.max(initial=0) or 1.0
    ax = draw_matrix(axes_or_new(ax), replace(content, links=links), (-highest, highest))
    image = ax.images[-1]
    image.set(cmap=colour_map(False), norm=LogNorm(highest / 10**_DECADES, highest))
    return ax


def conductivity_integrals(
    conductivities: EnergyConductivities,
    quantity: str = "G",
    count: int = 6,
    *,
    ax: "Axes | None" = None,
) -> "Axes":
    """The conductivity of the best contacts against the upper limit of its integral.

    A curve that falls again belongs to a contact that stores energy and gives it back.

    Parameters
    ----------
    conductivities : EnergyConductivities
        What `fda_openmm.energy_conductivities` returns.
    quantity : {"G", "Lambda"}
        The conductivity of energy in (kJ/mol)²/ps, or that of heat in (kJ nm/mol)²/ps.
    count : int
        The number of curves.
    ax : matplotlib Axes, optional
        Where to draw. By default in a new figure.

    Returns
    -------
    matplotlib Axes
        Those with the plot.

    Examples
    --------
    >>> import fda_openmm as fda
    >>> found = fda.energy_conductivities(fda.examples.result("energy_flow"), upper_limit=0.02)
    >>> ax = fda.plot.conductivity_integrals(found, count=3)
    """
    found, links = conductivities, _content(conductivities, quantity).links
    assert links is not None
    aside = np.zeros(len(links.i), bool) if links.is_neighbour is None else links.is_neighbour
    rows = np.lexsort((-links.force, aside))[: whole_number(count, "count")]
    ax, lags = axes_or_new(ax), np.array(found.lags)
    shown = lags <= _SHOWN * found.upper_limit
    ends = short_labels(found.labels[np.append(found.i[rows], found.j[rows])])
    for row, first, second in zip(rows, ends, ends[len(rows) :], strict=False):
        name = legend_label(f"{first} – {second}")
        ax.plot(lags[shown], getattr(found, f"running_{quantity}")[row, shown], lw=1.2, label=name)
    ax.axvline(found.upper_limit, color="0.3", lw=0.7, ls="--")
    zero_line(ax)
    ax.set(xlabel="Upper limit of the integral, ps", ylabel=literal(links.title), xlim=(0, None))
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, fontsize="small")
    return ax
