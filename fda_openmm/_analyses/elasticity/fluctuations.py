"""From the frames of runs to the parts of the stiffness, with their errors.

    C(g) = ⟨B(g)⟩ − (V/kT) cov(σ(g) − n(g) kT δ, σ_box) + ⟨n(g)⟩ kT (δδ + δδ)

σ has no kinetic part, and n is the number density. The box is treated as one more node g. Under a
barostat, what the box explains of the covariance is taken off, which leaves that at a fixed box.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._analysis.correlations import LEAST_REPLICAS, Correlation
from ..._analysis.series import Series
from ..._arrays import Floats
from ..._errors import FDAError, warn
from ..._forces.constraints.solver import GAS_CONSTANT
from ..._forces.strain.voigt import COLUMNS, DOUBLED_IDENTITY, IDENTITY, ROWS, as_components
from ..._store.records import Signal
from ..stress.tensors import BAR
from .constants import ElasticConstants, Parts, RunFacts, constants_from
from .result import DRUDE, Elasticity

# Where these stand in the vector of which a run keeps the products: 1, the stress, the box.
_STRESS, _BOX, _SIZE = slice(1, 7), slice(7, 13), 13
# A variance of the box below this, alone or relative to the largest, is rounding.
_RIGID_BOX, _NO_FREEDOM = 1e-12, 1e-5
_LEAST_FRAMES = 20
# The share of the variance of the stress that may lie between the blocks of a run.
_MOST_DRIFT = 0.15


def _box_coordinates(box: Floats) -> Floats:
    """Logarithms of the lengths, and cosines. Scaling the box moves them along a straight line."""
    metric = box @ box.T
    lengths = np.sqrt(metric.diagonal())
    return np.append(np.log(lengths), (metric / np.outer(lengths, lengths))[ROWS[3:], COLUMNS[3:]])


def signals_of(frame: Elasticity) -> dict[str, Signal]:
    """The first row is that of the box, and the nodes follow."""

    def rows(of_box: Any, field: Floats | None, width: int) -> Floats:
        parts = [of_box] if field is None else [of_box, field]
        return np.concatenate([np.reshape(part, (-1, width)) for part in parts])

    stress = as_components(rows(frame.stress, frame.stress_field, 9).reshape(-1, 3, 3))
    local = np.hstack([stress, rows(frame.number_density, frame.number_density_field, 1)])
    common = np.concatenate([[1.0], stress[0], _box_coordinates(frame.box)])
    state = [abs(np.linalg.det(frame.box)), frame.temperature or np.nan, *frame.box.ravel()]
    values = {
        "state": np.array([state]),
        "products": np.outer(common, common).reshape(1, -1),
        "local products": (local[:, :, None] * common).reshape(len(local), -1),
    }
    if frame.born is not None:
        crossing = rows(frame.crossing, frame.crossing_field, 36)
        values["born"] = np.hstack([rows(frame.born, frame.born_field, 36), crossing])
    return {name: Signal(array, lagged=False) for name, array in values.items()}


def _mean(signal: Correlation) -> Floats:
    return np.average(signal.means, axis=0, weights=signal.n_frames)


def _shifted_means(signal: Correlation) -> Iterator[Floats]:
    """For each block, the mean moved by that block's share of the standard error."""
    means, counts, mean = signal.means, signal.n_frames, _mean(signal)
    for block, count in zip(means, counts, strict=True):
        yield mean + (block - mean) * np.sqrt(count / counts.sum() / (len(counts) - 1))


def _of_born(mean: Floats) -> dict[str, Floats]:
    born, crossing = mean.reshape(-1, 2, 6, 6).swapaxes(0, 1)
    return {"born": born, "crossing": crossing}


class _Run(NamedTuple):
    state: Correlation
    products: Correlation
    local: Correlation
    born: Correlation

    @property
    def n_frames(self) -> int:
        return int(self.state.n_frames.sum())

    def of_stress(self, products: Floats, local: Floats, kt: float) -> dict[str, Floats]:
        """The parts that every frame adds to. `kt` is in bar nm³."""
        products, local = products.reshape(_SIZE, _SIZE), local.reshape(-1, 7, _SIZE)
        density, total = local[:, 6, 0], local[:, :6] - kt * IDENTITY[:, None] * local[:, 6:]
        within = products - np.outer(products[0], products[0])
        between = total - total[..., :1] * products[0]
        variances, axes = np.linalg.eigh(within[_BOX, _BOX])
        free = variances > max(_RIGID_BOX, _NO_FREEDOM * variances.max())
        slopes = axes[:, free] / variances[free] @ axes[:, free].T @ within[_BOX, _STRESS]
        covariance = between[..., _STRESS] - between[..., _BOX] @ slopes
        return {
            "fluctuation": -_mean(self.state)[0, 0] / kt * covariance,
            "kinetic": kt * density[:, None, None] * DOUBLED_IDENTITY,
            "stress": total[..., 0],
        }

    def parts(self, kt: float) -> Parts:
        of_stress = self.of_stress(_mean(self.products), _mean(self.local), kt)
        return Parts(**_of_born(_mean(self.born)), **of_stress)

    def changes(self, kt: float) -> Iterator[dict[str, Floats]]:
        """Of the parts, one for each block. Their squares add up to the variance of the mean.

        Few frames have a Born term, so its blocks are taken to be independent of the others.
        """
        own = self.parts(kt)._asdict()
        for means in zip(_shifted_means(self.products), _shifted_means(self.local), strict=True):
            yield {name: part - own[name] for name, part in self.of_stress(*means, kt).items()}
        for mean in _shifted_means(self.born):
            yield {name: part - own[name] for name, part in _of_born(mean).items()}

    def drift(self, kt: float) -> float:
        """The largest share of a stress's variance that its blocks do not have within them."""
        blocks = zip(self.products.means, self.local.means[:, :1], strict=True)
        inside = [self.of_stress(*means, kt)["fluctuation"][0].diagonal() for means in blocks]
        whole = self.parts(kt).fluctuation[0].diagonal()
        varies = whole < min(_NO_FREEDOM * whole.min(), 0)
        shares = np.average(inside, 0, self.state.n_frames)[varies] / whole[varies]
        return float(1 - shares.min(initial=1))


def _read(series: Series, start: int) -> _Run:
    path = series.stored.path
    if DRUDE in series.left_out:
        raise FDAError(
            f"{path} gives only a Born term: {series.left_out[DRUDE]}. Take the constants from "
            "the mean pressures of runs in strained boxes."
        )
    state = series.correlation("state", start)
    if state.n_frames.sum() < _LEAST_FRAMES:
        raise FDAError(
            f"{path} has {state.n_frames.sum()} frames to use, but the fluctuations of the stress "
            "need hundreds. Analyse a longer run."
        )
    others = (series.correlation(name, start) for name in ("products", "local products", "born"))
    run = _Run(state, *others)
    if len(run.born.n_frames) < 2:
        raise FDAError(f"{path} has too few frames with a Born term. Lower born_every.")
    return run


def _temperature(series: Series, measured: float, given: float | None, notes: list[str]) -> float:
    stated = given or series.settings["temperature"]
    if stated is None and np.isnan(measured):
        raise FDAError(
            f"{series.stored.path} has no velocities, and does not tell the temperature of its "
            "thermostat. Give temperature= (--temperature)."
        )
    if stated is not None and abs(measured / stated - 1) > 0.05:
        notes.append(
            f"The velocities imply {measured:.4g} K, but the constants are for {stated:g} K. The "
            "fluctuation part is wrong by that ratio, unless the latter is the thermostat's."
        )
    return float(stated or measured)


def constants_of(
    series: Sequence[Series], start: int, temperature: float | None
) -> ElasticConstants:
    """Each replica fluctuates about its own mean stress, which in a glass is not the others'."""
    runs, notes = [_read(each, start) for each in series], list[str]()
    weights = np.array([run.n_frames for run in runs]) / sum(run.n_frames for run in runs)
    state = weights @ np.array([_mean(run.state)[0] for run in runs])
    kelvin = _temperature(series[0], state[1], temperature, notes)
    kt = BAR * GAS_CONSTANT * kelvin
    each = [run.parts(kt) for run in runs]
    mean = Parts._make(np.average(part, 0, weights) for part in zip(*each, strict=True))
    if len(runs) >= LEAST_REPLICAS:
        shifted = [
            Parts._make(m + (p - m) * scale for m, p in zip(mean, parts, strict=True))
            for parts, scale in zip(each, np.sqrt(weights / (len(runs) - 1)), strict=True)
        ]
    else:
        shifted = [
            mean._replace(**{name: getattr(mean, name) + weight * d for name, d in change.items()})
            for run, weight in zip(runs, weights, strict=True)
            for change in run.changes(kt)
        ]
    if (drift := max(run.drift(kt) for run in runs)) > _MOST_DRIFT:
        notes.append(
            f"{drift:.0%} of the variance of the stress is slower than a block of the run, so the "
            "constants have not converged. Run longer, or leave out the first frames with start."
        )
    for one in series:
        if one.stored.header.run.get("dynamics", {}).get("thermostat") is False:
            notes.append(
                f"The run of {one.stored.path.name} names no thermostat at a fixed temperature. "
                "Without one the pressure fluctuates less, so the bulk modulus is too high. "
                "Simulate with a thermostat."
            )
    for note in notes:
        warn(note)
    n_frames, description = sum(run.n_frames for run in runs), series[0].description
    facts = RunFacts(state[2:].reshape(3, 3), kelvin, n_frames, description, notes)
    every, shape = [mean, *shifted], description.settings["shape"]
    of_box = constants_from(every, lambda rows: rows[0], facts)
    if shape is not None:
        of_box.local = constants_from(every, lambda a: a[1:].reshape(*shape, *a.shape[1:]), facts)
    return of_box
