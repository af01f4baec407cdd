"""Text dumps of LAMMPS.

MDAnalysis's reader converts no units, fails on a dump that states them, and takes atoms without
ids as they come.
"""

from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats
from .._errors import FDAError
from .base import Snapshot
from .streams import StreamReader, open_bytes

# The units of length and time of each style, in nm and ps.
_UNITS = {"real": (0.1, 1e-3), "metal": (0.1, 1.0), "nano": (1.0, 1e3), "si": (1e9, 1e12)}
# The columns x, xu, xs and xsu; with an s they are fractions of the box.
_ENDINGS = ("", "u", "s", "su")


class _Item(NamedTuple):
    """The words after the name of an item, and the lines below it."""

    words: list[str]
    lines: list[str]


def _read_items(stream: Any) -> dict[str, _Item]:
    """Those of one frame, up to its atoms."""
    items: dict[str, _Item] = {}
    while "ATOMS" not in items:
        marker, name, *words = stream.readline().decode().split()
        if marker != "ITEM:":
            raise ValueError("a line that should start with ITEM: does not")
        n_lines = {"BOX": 3, "ATOMS": 0}.get(name, 1)
        items[name] = _Item(words, [stream.readline().decode().strip() for _ in range(n_lines)])
    return items


def _cell(item: _Item) -> tuple[Floats, Floats]:
    """The box and its origin."""
    rows = np.array([line.split() for line in item.lines], float)
    if "abc" in item.words:
        return rows[:, :3], rows[:, 3]
    xy, xz, yz = rows[:, 2] if "xy" in item.words else (0, 0, 0)
    # The bounds are those of a rectangular box around the slanted one.
    low = rows[:, 0] - [min(0, xy, xz, xy + xz), min(0, yz), 0]
    high = rows[:, 1] - [max(0, xy, xz, xy + xz), max(0, yz), 0]
    return np.diag(high - low) + np.array([[0, 0, 0], [xy, 0, 0], [xz, yz, 0]]), low


class DumpReader(StreamReader):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._offsets: list[int] = []
        self._stamps: list[tuple[int, float]] = []
        with open_bytes(path) as stream:
            first = _read_items(stream)
            self.n_atoms, self._columns = int(first["NUMBER"].lines[0]), first["ATOMS"].words
            self._set_units(first["UNITS"].lines[0] if "UNITS" in first else None)
            self._set_columns()
            stream.seek(0)
            is_whole = self._index(stream)
        self.n_frames = len(self._offsets)
        if not is_whole:
            self.report_cut()

    def _set_units(self, style: str | None) -> None:
        if style is not None and style not in _UNITS:
            raise FDAError(
                f"{self.path} is in LAMMPS's units {style}, which are not converted. Give its "
                "frames in nm as fda.trajectory.Arrays."
            )
        self._nm, self._ps = (0.1, np.nan) if style is None else _UNITS[style]
        if style is None:
            self.notes.append(
                f"{self.path.name} states no units (dump_modify units yes). Its lengths are taken "
                "to be in Å, and any velocities and times are not used."
            )

    def _set_columns(self) -> None:
        if "id" not in self._columns:
            raise FDAError(
                f"{self.path} has no column id, and LAMMPS writes atoms in any order. Dump the ids."
            )
        endings = [e for e in _ENDINGS if {axis + e for axis in "xyz"} <= set(self._columns)]
        if not endings:
            raise FDAError(f"{self.path} has no columns of positions. Dump x, y and z.")
        self._is_scaled = "s" in endings[0]
        self._moving = {"vx", "vy", "vz"} <= set(self._columns) and not np.isnan(self._ps)
        names = ["id", *(axis + endings[0] for axis in "xyz")]
        names += ["vx", "vy", "vz"] if self._moving else []
        self._wanted = [self._columns.index(name) for name in names]
        self._ids: Floats | None = None

    def _index(self, stream: Any) -> bool:
        """Find the frames. False if the last one is not whole."""
        while stream.peek(1).strip():
            offset = stream.tell()
            try:
                items = _read_items(stream)
                n_atoms, step = int(items["NUMBER"].lines[0]), int(items["TIMESTEP"].lines[0])
            except (ValueError, KeyError):
                return False
            last = next(islice(stream, n_atoms - 1, None), b"")
            # A line without its end may be cut within a number; but a lone frame may be edited.
            is_lone = not self._offsets and len(last.split()) == len(self._columns)
            if not (last.endswith(b"\n") or is_lone):
                return False
            if n_atoms != self.n_atoms or items["ATOMS"].words != self._columns:
                raise ValueError(f"the number of atoms or the columns change at step {step}")
            time = float(items["TIME"].lines[0]) * self._ps if "TIME" in items else np.nan
            self._offsets.append(offset)
            self._stamps.append((step, time))
        return True

    def has_velocities(self, index: int) -> bool:
        return self._moving

    def stamp(self, index: int) -> tuple[int, float]:
        return self._stamps[index]

    def _table(self, index: int) -> tuple[_Item, Floats]:
        """The box, and the wanted columns in the order of the ids."""
        stream = self.stream_at(self._offsets[index])
        bounds = _read_items(stream)["BOX"]
        lines = list(islice(stream, self.n_atoms))
        table = np.loadtxt(lines, usecols=self._wanted, ndmin=2)
        return bounds, table[np.argsort(table[:, 0])]

    def read(self, index: int) -> Snapshot:
        if self._ids is None:
            self._ids = self._table(0)[1][:, 0]
        bounds, table = self._table(index)
        if not np.array_equal(table[:, 0], self._ids):
            raise FDAError("It holds other atom ids than the first frame. Dump a fixed group.")
        box, origin = _cell(bounds)
        positions = origin + table[:, 1:4] @ box if self._is_scaled else table[:, 1:4]
        # Old dumps do not name their boundaries.
        is_periodic = "pp" in bounds.words or bounds.words[-1:] in (["BOUNDS"], ["yz"])
        step, time = self._stamps[index]
        return Snapshot(
            positions * self._nm,
            box * self._nm if is_periodic else None,
            table[:, 4:] * (self._nm / self._ps) if self._moving else None,
            time,
            step,
        )
