"""GROMACS's TRR files.

MDAnalysis's reader stores offsets beside the input, counts a cut frame as whole, and rounds a
double-precision file to single.
"""

import os
import struct
from array import array
from pathlib import Path
from typing import BinaryIO

import numpy as np

from .._arrays import Floats
from .base import Reader, Snapshot

_TRR_MAGIC = 1993


class _TrrHeader:
    """Raises ValueError or struct.error if the stream is not at a header."""

    def __init__(self, stream: BinaryIO) -> None:
        magic, _, text_length = struct.unpack(">3i", stream.read(12))
        if magic != _TRR_MAGIC or not 0 <= text_length < 256:
            raise ValueError("it does not start with a TRR header")
        stream.seek((text_length + 3) // 4 * 4, os.SEEK_CUR)
        numbers = struct.unpack(">13i", stream.read(52))
        # In bytes: box, virial, pressure; then positions, velocities, forces.
        self.sizes = [*numbers[2:5], *numbers[7:10]]
        self.n_atoms, self.step = numbers[10:12]
        counts = [9] * 3 + [3 * self.n_atoms] * 3
        widths = {
            size / max(count, 1) for size, count in zip(self.sizes, counts, strict=True) if size
        }
        if self.n_atoms < 1 or widths not in ({4}, {8}):
            raise ValueError("its header is inconsistent")
        self.dtype = np.dtype(f">f{widths.pop():g}")
        self.time = float(np.frombuffer(stream.read(2 * self.dtype.itemsize), self.dtype, 2)[0])


class TrrReader(Reader):
    """Only frames with positions count."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._moving, self._with_forces = bytearray(), bytearray()
        self._offsets, offset, size, skipped = array("q"), 0, path.stat().st_size, 0
        with path.open("rb") as stream:
            self.n_atoms = _TrrHeader(stream).n_atoms
            while offset < size:
                stream.seek(offset)
                try:
                    header = _TrrHeader(stream)
                except (ValueError, struct.error):
                    break
                end = stream.tell() + sum(header.sizes)
                if end > size or header.n_atoms != self.n_atoms:
                    break
                if header.sizes[3]:
                    self._offsets.append(offset)
                    self._moving.append(header.sizes[4] > 0)
                    self._with_forces.append(header.sizes[5] > 0)
                offset, skipped = end, skipped + (not header.sizes[3])
        self.n_frames = len(self._offsets)
        if offset < size:
            self.report_cut()
        if skipped:
            self.notes.append(f"{path.name}: {skipped} frames without positions are skipped.")

    def has_velocities(self, index: int) -> bool:
        return bool(self._moving[index])

    def has_forces(self, index: int) -> bool:
        return bool(self._with_forces[index])

    def forces(self, index: int) -> Floats:
        with self.path.open("rb") as stream:
            stream.seek(self._offsets[index])
            header = _TrrHeader(stream)
            stream.seek(sum(header.sizes[:5]), os.SEEK_CUR)
            values = np.frombuffer(stream.read(header.sizes[5]), header.dtype)
        return values.astype(np.float64).reshape(-1, 3)

    def stamp(self, index: int) -> tuple[int, float]:
        with self.path.open("rb") as stream:
            stream.seek(self._offsets[index])
            header = _TrrHeader(stream)
        return header.step, header.time

    def read(self, index: int) -> Snapshot:
        with self.path.open("rb") as stream:
            stream.seek(self._offsets[index])
            header = _TrrHeader(stream)
            box, _, _, positions, velocities = (
                np.frombuffer(
                    stream.read(size), header.dtype, size // header.dtype.itemsize
                ).reshape(-1, 3)
                for size in header.sizes[:5]
            )
        return Snapshot(
            positions,
            box.astype(np.float64) if box.any() else None,
            velocities if velocities.size else None,
            header.time,
            header.step,
        )
