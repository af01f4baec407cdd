"""The block means and the autocorrelation of a signal over a run, or over replicas."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Bools, Floats, Ints
from .._errors import FDAError, warn
from .._store.correlator import COARSENING, Blocks, Correlator
from .._store.reading import StoredAnalysis
from .._store.records import Signal
from .._store.signals import KEY_BITS, Gatherer
from .estimates import Estimate, mean_of_blocks

# With fewer runs, their spread says too little, and errors come from the blocks of all of them.
LEAST_REPLICAS = 3


@dataclass(frozen=True, eq=False, repr=False)
class Correlation:
    """What a run has gathered of one `Signal` x: its mean, and C(t) = ⟨x(0)·x(t)⟩, in blocks.

    The mean is not taken off. Lags up to 16 frames (32 if the rows are no pairs) are exact. Longer
    ones come from means over 4, 16, 64, ... frames, which smooths C and keeps its integral.

    Attributes
    ----------
    i, j : ndarray or None
        The units of each row, if the rows are pairs.
    interval : float
        The time between frames in ps; NaN for a signal that is not lagged.
    sums
        What the properties are made from.

    Examples
    --------
    >>> import fda_openmm as fda
    >>> with fda.open(fda.examples.result("water")) as results:
    ...     shear = results["pressure"].correlation("shear")
    >>> shear.lags[:3].round(3).tolist()
    [0.0, 0.004, 0.008]
    >>> value, error = shear.function()
    """

    i: Ints | None
    j: Ints | None
    interval: float
    sums: Blocks

    @property
    def n_frames(self) -> Ints:
        """Of each block: the frames that had this signal."""
        return self.sums.n_frames

    @property
    def means(self) -> Floats:
        """The mean of the signal in each block, with shape (blocks, rows, components)."""
        return self.sums.totals.transpose(1, 0, 2) / self.n_frames[:, None, None]

    @property
    def mean(self) -> Estimate:
        """The mean over all frames and its error, each with shape (rows, components)."""
        return mean_of_blocks(self.means, self.n_frames[:, None, None])

    @property
    def lags(self) -> Floats:
        """The times t at which C is known, in ps, from 0 up to the longest that the run allows."""
        level, cells = self._places()
        return self.interval * cells * COARSENING**level

    @property
    def weights(self) -> Ints:
        """With shape (blocks, lags): the time origins that each value stands on; may be 0."""
        return self.sums.n_origins[:, self._places()[0]]

    @property
    def functions(self) -> Floats:
        """C at the `lags` in each block, with shape (blocks, rows, lags)."""
        return self._at_lags(self._levels())

    @property
    def integrals(self) -> Floats:
        """∫ C dt from 0 to each of the `lags`, with t in ps, and shape (blocks, rows, lags)."""
        levels = self._levels()
        steps = self.interval * COARSENING ** np.arange(levels.shape[2])[:, None]
        return self._at_lags(steps * (levels.cumsum(axis=3) - (levels + levels[..., :1]) / 2))

    def function(self) -> Estimate:
        """The autocorrelation C of the whole run.

        Returns
        -------
        Estimate
            C at the `lags`, with shape (rows, lags), and its error from the blocks. Its unit is the
            square of the signal's.
        """
        return mean_of_blocks(self.functions, self.weights[:, None])

    def integral(self) -> Estimate:
        """The running integral of C over the whole run, with t in ps.

        Returns
        -------
        Estimate
            Up to each of the `lags`, with shape (rows, lags), and its error from the blocks.
        """
        return mean_of_blocks(self.integrals, self.weights[:, None])

    def _levels(self) -> Floats:
        blocks = self.sums
        widths = float(COARSENING) ** np.arange(blocks.n_origins.shape[1])
        counts = np.maximum(blocks.n_origins, 1) * widths**2
        return blocks.products.transpose(1, 0, 2, 3) / counts[:, None, :, None]

    def _at_lags(self, by_level: Floats) -> Floats:
        level, cells = self._places()
        return by_level[:, :, level, cells]

    def _places(self) -> tuple[Ints, Ints]:
        """The level of each lag, and its length in that level's cells."""
        n_origins, longest = self.sums.n_origins, self.sums.products.shape[3] - 1
        if not (n_levels := int(np.count_nonzero(n_origins.sum(axis=0)))):
            raise FDAError(
                f"A correlation needs more than {longest} frames in a row, of a lagged signal."
            )
        level, cells = np.indices((n_levels, longest + 1))
        is_new = (level == 0) | (cells > longest // COARSENING)
        return level[is_new], cells[is_new]

    @classmethod
    def pooled(cls, runs: Sequence["Correlation"]) -> "Correlation":
        """Join the correlations of replicas.

        Parameters
        ----------
        runs : list of Correlation
            Of one signal, with the same time between frames.

        Returns
        -------
        Correlation
            From three runs on, each is one block; else their blocks stand side by side.
        """
        first = runs[0]
        for run in runs[1:]:
            if not np.isclose(run.interval, first.interval, rtol=1e-3, equal_nan=True):
                raise FDAError(
                    f"One run has a frame every {first.interval:g} ps, and another every "
                    f"{run.interval:g} ps. Only runs with one interval can be pooled."
                )
        if len(runs) == 1:
            return first
        keys = [_keys(run.i, run.j, len(run.means[0])) for run in runs]
        union = np.unique(np.concatenate(keys))
        parts = [
            _widened(run.sums, own, union, as_one=len(runs) >= LEAST_REPLICAS)
            for run, own in zip(runs, keys, strict=True)
        ]
        n_frames, totals, n_origins, products = zip(*parts, strict=True)
        blocks = Blocks(
            np.concatenate(n_frames),
            np.concatenate(totals, axis=1),
            np.concatenate(n_origins),
            np.concatenate(products, axis=1),
        )
        return cls(*_units(union, first.i is not None), first.interval, blocks)

    def __repr__(self) -> str:
        rows, count = len(self.sums.totals), self.n_frames.sum()
        return f"<Correlation: {rows} rows, {count} frames in {len(self.n_frames)} blocks>"


def _keys(i: Ints | None, j: Ints | None, n_rows: int) -> Ints:
    return np.arange(n_rows) if i is None or j is None else i << KEY_BITS | j


def _units(keys: Ints, has_pairs: bool) -> tuple[Ints | None, Ints | None]:
    return (keys >> KEY_BITS, keys & (1 << KEY_BITS) - 1) if has_pairs else (None, None)


def _widened(blocks: Blocks, keys: Ints, union: Ints, *, as_one: bool) -> Blocks:
    n_frames, totals, n_origins, products = blocks
    if as_one:
        n_frames, n_origins = (a.sum(axis=0, keepdims=True) for a in (n_frames, n_origins))
        totals, products = (a.sum(axis=1, keepdims=True) for a in (totals, products))
    wide = [np.zeros((len(union), *array.shape[1:])) for array in (totals, products)]
    rows = np.searchsorted(union, keys)
    wide[0][rows], wide[1][rows] = totals, products
    return Blocks(n_frames, wide[0], n_origins, wide[1])


def spacing(stored: StoredAnalysis) -> tuple[float, Bools]:
    """The time between frames in ps, and for each frame but the first whether it keeps to that."""
    time, step = (stored.files.array("frames", name) for name in ("time", "step"))
    if len(time) < 2 or not np.median(gaps := np.diff(time)) > 0:
        raise FDAError(
            f"{stored.path} needs frames with times for a correlation. Run again with the time "
            "between frames, dt= (--dt)."
        )
    # Steps are exact, where a late time in single precision is not.
    measure = np.diff(step) if np.median(np.diff(step)) > 0 else gaps
    is_regular = np.abs(measure / np.median(measure) - 1) < 0.25
    if is_regular.mean() < 0.9:
        raise FDAError(
            f"The frames of {stored.path} are not evenly spaced in time, which a correlation "
            "needs. If they are and their times are wrong, run again with dt= (--dt)."
        )
    return float(gaps[is_regular].mean()), is_regular


def correlation_of_frames(
    stored: StoredAnalysis, name: str, frames: Iterable[Mapping[str, Signal]], start: int
) -> Correlation:
    """`frames` has the signals of the stored frames from `start` on."""
    gatherer, positions = Gatherer(), None
    for k, signals in enumerate(frames):
        if name not in signals:
            continue
        if positions is None:
            positions = np.arange(len(stored) - start)
            if signals[name].lagged:
                # A position that is skipped keeps frames on the two sides of a jump apart.
                positions[1:] += np.cumsum(~spacing(stored)[1][start:])
        gatherer.add(int(positions[k]), {name: signals[name]})
    return _correlation(stored, name, gatherer.finish().get(name), 0)


def stored_correlation(stored: StoredAnalysis, name: str, start: int) -> Correlation:
    correlator = stored.correlator(name)
    if correlator is not None and correlator.widths:
        n_jumps = np.count_nonzero(~spacing(stored)[1]) - correlator.n_seams
        if n_jumps > 0:
            warn(
                f"The time in {stored.path} jumps in {n_jumps} places, and the correlations run "
                "across them. That matters little if each stretch is far longer than the lags."
            )
    return _correlation(stored, name, correlator, start)


def _correlation(
    stored: StoredAnalysis, name: str, correlator: Correlator | None, start: int
) -> Correlation:
    if correlator is None:
        raise FDAError(f"{stored.path} holds no signal {name!r} of {stored.name!r}. Run it again.")
    n_frames, totals, n_origins, products = correlator.blocks
    used = (n_frames > 0) & (np.arange(len(n_frames)) * correlator.block_length >= start)
    if not used.any():
        raise FDAError(f"{stored.path} has no whole block from frame {start} on. Start earlier.")
    blocks = Blocks(n_frames[used], totals[:, used], n_origins[used], products[:, used])
    interval = spacing(stored)[0] if correlator.widths else np.nan
    return Correlation(*_units(correlator.keys, correlator.has_pairs), interval, blocks)
