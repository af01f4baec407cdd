"""Errors from the spread of blocks."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._arrays import whole_number


class Estimate(NamedTuple):
    """A value with its standard error. It unpacks as ``value, error``.

    Attributes
    ----------
    value : float or ndarray
        The mean over all frames.
    error : float or ndarray
        Its standard error, in the same unit, from the spread of blocks of frames. It is NaN without
        at least two blocks, and too small if the blocks are shorter than the slowest motion.

    Examples
    --------
    >>> import fda_openmm as fda
    >>> with fda.open(fda.examples.result("water")) as results:
    ...     value, error = results["pressure"].mean_pressure()
    >>> value.shape, error.shape
    ((3, 3), (3, 3))
    """

    value: Any
    error: Any


def cut_into_blocks(entries: range, blocks: int) -> list[range]:
    count = min(whole_number(blocks, "blocks"), len(entries))
    ends = np.linspace(entries.start, entries.stop, count + 1).round().astype(int)
    return [range(low, high) for low, high in pairwise(ends)]


def mean_of_blocks(of_blocks: Any, weights: Any) -> Estimate:
    """The weighted mean along the first axis, and its standard error. The weights broadcast."""
    total, count = weights.sum(axis=0), np.count_nonzero(weights, axis=0)
    mean = (weights * of_blocks).sum(axis=0) / total
    spread = (weights * (of_blocks - mean) ** 2).sum(axis=0) / total
    return Estimate(mean, np.sqrt(spread / np.where(count > 1, count - 1, np.nan)))


def with_error(value: Any, of_blocks: Sequence[Any], n_frames: Sequence[int]) -> Estimate:
    """`of_blocks` has the same quantity in each block, and `n_frames` the blocks' lengths."""
    value = np.asarray(value)
    if len(of_blocks) < 2:
        return Estimate(value[()], np.full(value.shape, np.nan)[()])
    weights = np.reshape(n_frames, (-1, *[1] * value.ndim))
    return Estimate(value[()], mean_of_blocks(np.asarray(of_blocks), weights).error)


def value_and_error(value: float, error: float, digits: int, sign: str = "±") -> str:
    """As text. An unknown error is left out."""
    text = f"{value:z.{digits}f}"
    return text if np.isnan(error) else f"{text} {sign} {error:.{digits}f}"
