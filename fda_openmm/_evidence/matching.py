"""Which row of a table belongs to which frame of a trajectory."""

from collections.abc import Iterator

import numpy as np

from .._arrays import Floats, Ints


def nearest_rows(wanted: Floats, known: Floats, tolerance: Floats | float) -> Ints:
    """For each wanted value, the row that has it, or −1. Of equal rows the last counts, since a
    run that starts again from a checkpoint repeats some."""
    rows = np.flatnonzero(np.isfinite(known))
    if not rows.size:
        return np.full(len(wanted), -1)
    values, last = np.unique(known[rows][::-1], return_index=True)
    rows = rows[::-1][last]
    above = np.clip(np.searchsorted(values, wanted), 0, len(values) - 1)
    below = np.maximum(above - 1, 0)
    nearest = np.where(
        np.abs(values[above] - wanted) < np.abs(values[below] - wanted), above, below
    )
    return np.where(np.abs(values[nearest] - wanted) <= tolerance, rows[nearest], -1)


def time_tolerance(times: Floats) -> Floats:
    """Amber prints three decimals, and most trajectories hold times in single precision."""
    return 6e-4 + 2e-7 * np.abs(times)


def _spacing(values: Floats) -> float:
    return float(np.median(np.diff(values))) if len(values) > 1 else 0.0


def alignments(frames: dict[str, Floats], rows: dict[str, Floats]) -> Iterator[tuple[str, Ints]]:
    """The ways to pair frames with rows, the most trusted first. Each gives the row of each frame.

    Both arguments hold "step" and "time", with NaN where unknown. A DCD file does not know at which
    step its reporter was added, so its numbers may be off by a constant.
    """
    n_frames, n_rows = len(frames["step"]), len(rows["step"])
    tolerances: dict[str, Floats | float] = {"step": 0.5, "time": time_tolerance(frames["time"])}
    usable = [k for k in tolerances if np.isfinite(frames[k]).all() and np.isfinite(rows[k]).all()]
    # Some writers give every frame the same step.
    usable = [key for key in usable if n_frames == 1 or np.ptp(frames[key])]
    for key in usable:
        yield f"by {key}", nearest_rows(frames[key], rows[key], tolerances[key])
    for key in usable:
        ours, theirs = frames[key], rows[key]
        began = theirs[0] - _spacing(theirs) - (ours[0] - _spacing(ours))
        for shift in (began, theirs[-1] - ours[-1], theirs[0] - ours[0]):
            yield (
                f"by {key}, shifted by {shift:g}",
                nearest_rows(ours + shift, theirs, tolerances[key]),
            )
    order = np.arange(n_frames)
    for extra in (0, 1):
        # Some logs also have a row for the start.
        if n_rows - extra >= n_frames and (n_rows - extra) % n_frames == 0:
            yield "in their order", (order + 1) * ((n_rows - extra) // n_frames) - 1 + extra
    if n_frames > n_rows and n_frames % n_rows == 0:
        ratio = n_frames // n_rows
        yield "in their order", np.where((order + 1) % ratio, -1, order // ratio)
    yield "in their order", np.where(order < n_rows, order, -1)
