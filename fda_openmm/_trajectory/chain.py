"""Several trajectory files, read as one."""

from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate
from pathlib import Path
from typing import Any, Self

import numpy as np

from .._arrays import Floats
from .._errors import AnyPath, FDAError, existing_file, listed, reading
from .._formats.coordinates import SUFFIXES
from .base import Reader, Snapshot
from .dcd import DcdReader
from .netcdf import NetcdfReader
from .structures import StructureReader
from .trr import TrrReader
from .xtc import XtcReader

READERS: dict[str, Callable[[Path], Reader]] = {
    ".dcd": DcdReader,
    ".trr": TrrReader,
    ".xtc": XtcReader,
    ".nc": NetcdfReader,
    ".ncdf": NetcdfReader,
    ".netcdf": NetcdfReader,
    **dict.fromkeys(SUFFIXES, StructureReader),
}


def _open(path: Path, readers: Mapping[str, Callable[[Path], Reader]]) -> Reader:
    suffix = path.suffix.lower()
    with reading(path, "a trajectory"), path.open("rb") as stream:
        start = stream.read(3)
    # Amber users give NetCDF files the names of its older formats, too.
    kind = ".nc" if start == b"CDF" else suffix
    if kind not in readers:
        raise FDAError(f"{path} is no known trajectory. Use one of: {', '.join(readers)}.")
    with reading(path, f"a {kind} trajectory"):
        reader = readers[kind](path) if start else None
    if reader is None or not reader.n_frames:
        raise FDAError(f"{path} holds no frame with positions. Check that the run wrote any.")
    return reader


class Trajectory:
    def __init__(self, paths: AnyPath | Sequence[AnyPath], model: Any = None) -> None:
        """A Model may bring formats of its own."""
        readers = {**READERS, **(model._readers if model else {})}
        self.paths = [existing_file(path) for path in listed(paths)]
        if not self.paths:
            raise FDAError("The list of trajectories is empty. Name at least one file.")
        self._readers = [_open(path, readers) for path in self.paths]
        self._current = first = self._readers[0]
        self.n_atoms = first.n_atoms
        for reader in self._readers:
            if reader.n_atoms != self.n_atoms:
                raise FDAError(
                    f"{reader.path} has {reader.n_atoms} atoms, but {first.path} has "
                    f"{self.n_atoms}. Files in a row must hold the same atoms."
                )
        self._starts = [0, *accumulate(reader.n_frames for reader in self._readers)]
        self.notes = list(dict.fromkeys(note for r in self._readers for note in r.notes))

    def __len__(self) -> int:
        return self._starts[-1]

    def _locate(self, index: int) -> tuple[Reader, int]:
        k = bisect_right(self._starts, index) - 1
        return self._readers[k], index - self._starts[k]

    def describe(self, index: int) -> str:
        reader, local = self._locate(index)
        return f"{reader.path}, frame {local}"

    def has_velocities(self, index: int) -> bool:
        reader, local = self._locate(index)
        return reader.has_velocities(local)

    def name(self, index: int) -> str:
        """Of the file that holds a frame."""
        return self._locate(index)[0].path.name

    def has_forces(self, index: int) -> bool:
        reader, local = self._locate(index)
        return reader.has_forces(local)

    def may_lag(self, index: int) -> bool:
        return self._locate(index)[0].forces_may_lag

    def forces(self, index: int) -> Floats:
        reader, local = self._locate(index)
        with reading(self.describe(index), "forces"):
            return reader.forces(local)

    def stamps(self) -> dict[str, Floats]:
        """The "step" and the "time" of every frame; NaN where a file has none."""
        found = []
        for reader in self._readers:
            with reading(reader.path, "a trajectory"):
                found += [reader.stamp(index) for index in range(reader.n_frames)]
            reader.close()
        steps, times = np.array(found, float).T
        return {"step": np.where(steps < 0, np.nan, steps), "time": times}

    def __getitem__(self, index: int) -> Snapshot:
        return self.read_leading(index, self.n_atoms)

    def read_leading(self, index: int, n_atoms: int) -> Snapshot:
        """At least the first so many atoms."""
        reader, local = self._locate(index)
        if reader is not self._current:
            self._current.close()
            self._current = reader
        with reading("the frame", "coordinates", "The file is damaged; use the frames before."):
            return reader.read_leading(local, n_atoms)

    def __enter__(self) -> Self:
        return self

    def close(self) -> None:
        """Another read opens the file again."""
        self._current.close()

    def __exit__(self, *error: object) -> None:
        self.close()
