"""What every trajectory reader offers."""

from pathlib import Path
from typing import NamedTuple

from .._arrays import Floats
from .._errors import warn


class Snapshot(NamedTuple):
    """One frame as the file has it, in nm and ps. Arrays are valid until the next read."""

    positions: Floats
    box: Floats | None
    velocities: Floats | None = None
    time: float = float("nan")
    step: int = -1


class Reader:
    """Random access to the whole frames of one file. It writes nothing, and caches nothing."""

    n_atoms: int
    n_frames: int
    # Whether a frame's forces may be those of the step before its positions.
    forces_may_lag = False

    def __init__(self, path: Path) -> None:
        self.path = path
        self.notes: list[str] = []

    def read(self, index: int) -> Snapshot:
        raise NotImplementedError

    def read_leading(self, index: int, n_atoms: int) -> Snapshot:
        """At least the first so many atoms, for formats in which that is quicker."""
        return self.read(index)

    def has_velocities(self, index: int) -> bool:
        return False

    def stamp(self, index: int) -> tuple[int, float]:
        """The step and the time, for formats in which that is quicker than a frame."""
        snapshot = self.read_leading(index, 1)
        return snapshot.step, snapshot.time

    def has_forces(self, index: int) -> bool:
        return False

    def forces(self, index: int) -> Floats:
        """In kJ/(mol nm)."""
        raise NotImplementedError

    def close(self) -> None:
        """Release the file. Another read opens it again."""

    def report(self, message: str) -> None:
        self.notes.append(f"{self.path} {message}")
        warn(self.notes[-1])

    def report_cut(self) -> None:
        self.report(f"ends in mid-frame, or is damaged, after {self.n_frames} whole frames.")
