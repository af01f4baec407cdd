"""A transport coefficient as the time integral of an autocorrelation, after Green and Kubo."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import Floats, Ints, freeze, positive
from .._errors import FDAError, warn
from .._store.reading import StoredAnalysis
from .correlations import Correlation
from .estimates import Estimate, mean_of_blocks

if TYPE_CHECKING:
    import pandas

# A plateau lasts from some lag to so many times that lag, and is read in its middle.
_PLATEAU = 4
# Lags beyond this share of a run are too noisy to look at.
_LONGEST_SHARE = 1 / 20
# The share of the value by which the interval between frames may change it.
_TOLERATED = 0.05


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Transport:
    """A viscosity or a thermal conductivity, with the running integral that it was read from.

    `fda.plot.running_integral` draws it. The value holds only if that curve is flat at the
    `upper_limit`.

    Attributes
    ----------
    name, unit : str
        Such as "viscosity" and "mPa s".
    value, error : float
        The integral up to the `upper_limit`, and its standard error from blocks or replicas.
    upper_limit : float
        In ps.
    lags : ndarray
        In ps.
    running : Estimate
        The integral up to each of the `lags`, with its error.
    correlation : ndarray
        The autocorrelation at the `lags`, as a share of that at 0.
    temperature : float
        In K.
    notes : tuple of str
        What was assumed, and what may spoil the value.

    Examples
    --------
    >>> import fda_openmm as fda
    >>> found = fda.viscosity(fda.examples.result("water"), upper_limit=0.02)
    >>> found.name, found.unit
    ('viscosity', 'mPa s')
    >>> list(found.to_dataframe().columns)
    ['lag', 'correlation', 'integral', 'error']
    """

    name: str
    unit: str
    value: float
    error: float
    upper_limit: float
    lags: Floats
    running: Estimate
    correlation: Floats
    temperature: float
    notes: tuple[str, ...]

    def __post_init__(self) -> None:
        freeze(self.lags, self.correlation, *self.running)

    def to_dataframe(self) -> "pandas.DataFrame":
        """The curve as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each `lag` in ps, with the `correlation`, the `integral` and its `error`.
        """
        import pandas

        columns = {"lag": self.lags, "correlation": self.correlation}
        table = pandas.DataFrame(
            columns | {"integral": self.running.value, "error": self.running.error}
        )
        table.attrs = {"units": {"lag": "ps", "integral": self.unit, "error": self.unit}}
        return table

    def __str__(self) -> str:
        error = "" if np.isnan(self.error) else f" ± {self.error:.2g}"
        return (
            f"{self.name.capitalize()}: {self.value:.3g}{error} {self.unit} at "
            f"{self.temperature:.0f} K, integrated to {self.upper_limit:.3g} ps"
        )

    def __repr__(self) -> str:
        return f"<{self}>"


def green_kubo(
    runs: Sequence[StoredAnalysis],
    correlation: Correlation,
    *,
    name: str,
    unit: str,
    factor: float,
    temperature: float,
    upper_limit: Any = None,
    notes: Sequence[str] = (),
) -> Transport:
    """`factor` times the integral of the first row of a correlation, which is of these runs."""
    lags, weights = correlation.lags, correlation.weights
    of_blocks, function = factor * correlation.integrals[:, 0], correlation.function().value[0]
    running, problems = mean_of_blocks(of_blocks, weights), friction_problems(runs, name)
    if upper_limit is not None:
        place = place_of(upper_limit, lags)
    else:
        duration = correlation.interval * correlation.n_frames.sum() / len(runs)
        place, is_flat = _plateau(lags, of_blocks, weights, _LONGEST_SHARE * duration)
        if not is_flat:
            problems.append(
                f"The running integral has not levelled off by {lags[place]:.3g} ps, so the {name} "
                "is not converged. Run for longer."
            )
    value = float(running.value[place])
    if abs(factor * _sampling_error(function, correlation.interval)) > _TOLERATED * abs(value):
        problems.append(
            f"Frames {correlation.interval:.3g} ps apart do not resolve how the correlation "
            f"decays, so the {name} is wrong. Take frames more often: every 0.004 ps suits most."
        )
    for problem in problems:
        warn(problem)
    return Transport(
        name=name,
        unit=unit,
        value=value,
        error=float(running.error[place]),
        upper_limit=float(lags[place]),
        lags=lags,
        running=running,
        correlation=function / (function[0] or np.nan),
        temperature=temperature,
        notes=(*problems, *notes, *friction_notes(runs)),
    )


def place_of(upper_limit: Any, lags: Floats) -> int:
    """That of the nearest lag."""
    from openmm import unit

    limit = positive(upper_limit, "upper_limit", unit.picosecond)
    if limit > 1.01 * lags[-1]:
        raise FDAError(
            f"upper_limit is {limit:g} ps, but this run gives lags only up to {lags[-1]:g} ps. "
            "Lower it, or run for longer."
        )
    return max(int(np.abs(lags - limit).argmin()), 1)


def _plateau(lags: Floats, of_blocks: Floats, weights: Ints, longest: float) -> tuple[int, bool]:
    """The middle of the first stretch in which the integral changes by no more than its noise."""
    last = max(int(np.searchsorted(lags, longest, side="right")) - 1, 1)
    for first in range(1, last):
        end = int(np.searchsorted(lags, _PLATEAU * lags[first] * (1 - 1e-9)))
        if end > last:
            break
        later = slice(first + 1, end + 1)
        change = mean_of_blocks(of_blocks[:, later] - of_blocks[:, [first]], weights[:, later])
        if (np.abs(change.value) <= 2 * change.error).all():
            return int(np.abs(lags - np.sqrt(_PLATEAU) * lags[first]).argmin()), True
    return last, False


def _sampling_error(function: Floats, interval: float) -> float:
    """Of the trapezoid rule, from the same rule on every second lag. It falls as the square."""
    early = function[:17]
    return float(np.trapezoid(early[::2], dx=2 * interval) - np.trapezoid(early, dx=interval)) / 3


def has_lasting_mean(correlation: Correlation, found: Transport) -> bool:
    """Whether the square of the mean is both certain and a fair share of the integral."""
    mean, error = (np.linalg.norm(array) for array in correlation.mean)
    integral = np.interp(found.upper_limit, correlation.lags, correlation.integral().value[0])
    return bool(mean > 3 * error and mean**2 * found.upper_limit > 0.05 * abs(integral))


def _friction(run: StoredAnalysis) -> str | None:
    return run.header.run.get("dynamics", {}).get("friction")


def friction_problems(runs: Sequence[StoredAnalysis], name: str) -> list[str]:
    """To be warned of."""
    return [
        f"The run had {friction}, whose random forces change the {name}. Use no thermostat, or "
        "Nosé–Hoover or velocity rescaling."
        for friction in dict.fromkeys(filter(None, map(_friction, runs)))
    ]


def friction_notes(runs: Sequence[StoredAnalysis]) -> list[str]:
    if all(_friction(run) is not None for run in runs):
        return []
    return ["Assumed: the run had no Langevin or Andersen thermostat. Its files do not say."]
