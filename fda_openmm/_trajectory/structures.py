"""GRO, G96 and PDB files of one frame or many, and restarts."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from openmm import app

from .._arrays import plain
from .._formats.coordinates import Coordinates, read_coordinates, real_box
from .._inputs.structures import STRUCTURE_SUFFIXES, read_structure
from .._text import suffix_of
from .base import Reader, Snapshot


class StructureReader(Reader):
    """Text has no index, so a step back reads from the start again."""

    _at: int

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        found = [(len(f.positions), f.velocities is not None) for f in read_coordinates(path)]
        sizes, self._moving = zip(*found, strict=True)
        if len(set(sizes)) > 1:
            raise ValueError(f"its frames have from {min(sizes)} to {max(sizes)} atoms")
        self.n_atoms, self.n_frames = sizes[0], len(sizes)
        self.close()

    def has_velocities(self, index: int) -> bool:
        return self._moving[index]

    def read(self, index: int) -> Snapshot:
        if index < self._at:
            self.close()
        if index > self._at:
            self._frame = next(islice(self._frames, index - self._at - 1, None))
            self._at = index
        return Snapshot(*self._frame[1:])

    def close(self) -> None:
        self._frames: Iterator[Coordinates] = read_coordinates(self.path)
        self._at = -1


class RestartReader(Reader):
    """The positions and the box of any file that `load` takes as its structure."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        if suffix_of(path) in STRUCTURE_SUFFIXES:
            structure = read_structure(path)
            self._frame = Snapshot(structure.positions, structure.box)
        else:
            # An Amber restart under another name.
            file = app.AmberInpcrdFile(str(path))
            self._frame = Snapshot(plain(file.positions, "positions"), real_box(file.boxVectors))
        self.n_atoms, self.n_frames = len(self._frame.positions), 1

    def read(self, index: int) -> Snapshot:
        return self._frame
