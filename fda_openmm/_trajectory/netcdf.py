"""Amber's NetCDF trajectories."""

import math
import struct
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .._arrays import Floats
from .._geometry.box import box_from_cell
from .base import Reader, Snapshot

# 1 kcal/(mol Å) in kJ/(mol nm).
_FORCE_UNIT = 41.84


class _Header:
    """The layout of a classic NetCDF file.

    SciPy's reader maps or loads the whole file, and refuses one that is cut short.
    """

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream
        version = stream.read(4)
        if version not in (b"CDF\1", b"CDF\2"):
            raise ValueError("it is not in NetCDF's classic or 64-bit offset format")
        self.claimed = self._integer()
        lengths = [(self._name(), self._integer())[1] for _ in self._list()]
        self._attributes()
        # For each variable along the frames: offset, type, shape and attributes.
        self.records: dict[str, tuple[int, Any, list[int], dict[str, Any]]] = {}
        sizes = []
        for _ in self._list():
            name = self._name()
            shape = [lengths[self._integer()] for _ in range(self._integer())]
            attributes, dtype, size = self._attributes(), self._dtype(), self._integer()
            offset = (
                self._integer() if version == b"CDF\1" else struct.unpack(">q", stream.read(8))[0]
            )
            if shape[:1] == [0]:
                if math.prod(shape[1:]) * dtype.itemsize > size:
                    raise ValueError("its header is damaged")
                self.records[name] = offset, dtype, shape[1:], attributes
                sizes.append(size)
        self.record_size = sum(sizes)

    def _integer(self) -> int:
        return int(struct.unpack(">I", self._stream.read(4))[0])

    def _list(self) -> range:
        self._integer()
        return range(self._integer())

    def _padded(self, size: int) -> bytes:
        if size > 1 << 24:
            raise ValueError("its header is damaged")
        return self._stream.read((size + 3) // 4 * 4)[:size]

    def _name(self) -> str:
        return self._padded(self._integer()).decode("latin-1")

    def _dtype(self) -> Any:
        return np.dtype({1: "i1", 2: "S1", 3: ">i2", 4: ">i4", 5: ">f4", 6: ">f8"}[self._integer()])

    def _attributes(self) -> dict[str, Any]:
        found = {}
        for _ in self._list():
            name, dtype = self._name(), self._dtype()
            found[name] = np.frombuffer(self._padded(self._integer() * dtype.itemsize), dtype)
        return found


class NetcdfReader(Reader):
    forces_may_lag = True

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with path.open("rb") as stream:
            self._header = header = _Header(stream)
        if "coordinates" not in header.records:
            raise ValueError("it holds no frames of coordinates")
        self.n_atoms = header.records["coordinates"][2][0]
        body = path.stat().st_size - min(record[0] for record in header.records.values())
        self.n_frames, rest = divmod(max(body, 0), header.record_size)
        if self.n_frames < header.claimed < 0xFFFFFFFF or (
            rest and self.n_frames != header.claimed
        ):
            self.report_cut()

    def _variable(self, stream: BinaryIO, name: str, index: int) -> Any:
        if name not in self._header.records:
            return None
        offset, dtype, shape, attributes = self._header.records[name]
        stream.seek(offset + index * self._header.record_size)
        values = np.frombuffer(stream.read(int(np.prod(shape)) * dtype.itemsize), dtype)
        return values.astype(np.float64).reshape(shape) * attributes.get("scale_factor", [1])[0]

    def has_velocities(self, index: int) -> bool:
        return "velocities" in self._header.records

    def has_forces(self, index: int) -> bool:
        return "forces" in self._header.records

    def forces(self, index: int) -> Floats:
        with self.path.open("rb") as stream:
            return _FORCE_UNIT * self._variable(stream, "forces", index)

    def stamp(self, index: int) -> tuple[int, float]:
        with self.path.open("rb") as stream:
            time = self._variable(stream, "time", index)
        return -1, np.nan if time is None else float(time)

    def read(self, index: int) -> Snapshot:
        with self.path.open("rb") as stream:
            positions, velocities, lengths, angles, time = (
                self._variable(stream, name, index)
                for name in ("coordinates", "velocities", "cell_lengths", "cell_angles", "time")
            )
        has_box = lengths is not None and angles is not None and lengths.all()
        return Snapshot(
            positions / 10,
            box_from_cell(lengths / 10, np.cos(np.radians(angles))) if has_box else None,
            None if velocities is None else velocities / 10,
            np.nan if time is None else float(time),
        )
