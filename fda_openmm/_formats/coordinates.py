"""The frames of GRO, G96 and PDB files, with every atom named and numbered as the file has it."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from .._errors import reading
from .._geometry.box import as_box
from .._text import suffix_of, text_pieces

SUFFIXES = (".gro", ".g96", ".pdb", ".ent", ".brk")


class Site(NamedTuple):
    serial: str
    name: str
    residue_name: str
    residue_number: str
    insertion_code: str = ""
    chain: str = "A"
    element: str = ""


class Coordinates(NamedTuple):
    """In nm and ps. A G96 trajectory names no sites."""

    sites: list[Site]
    positions: Floats
    box: Floats | None
    velocities: Floats | None = None
    time: float = float("nan")


def read_coordinates(path: Path) -> Iterator[Coordinates]:
    lines = (line for piece in text_pieces(path) for line in piece.removesuffix("\n").split("\n"))
    with reading(path, "a structure"):
        frames = {".gro": _gro, ".g96": _g96}.get(suffix_of(path), _pdb)(lines)
        if (first := next(frames, None)) is None:
            raise ValueError("it holds no atoms")
        yield first
        yield from frames


def real_box(vectors: object) -> Floats | None:
    """A PDB file without a cell has one of 1 Å."""
    box = as_box(vectors)
    return None if box is None or np.abs(box).max() < 0.11 else box


def pdb_box(line: str) -> Floats | None:
    """Of a CRYST1 record."""
    cell = np.array(line[6:54].split(), float)
    return real_box([*cell[:3] / 10, *cell[3:]]) if cell[:3].all() else None


def _gromacs_box(line: str) -> Floats | None:
    box, numbers = np.zeros(9), [float(word) for word in line.split()]
    if len(numbers) not in (3, 9):
        raise ValueError(f"expected the box, as 3 or 9 numbers, but found {line[:40]!r}")
    box[[0, 4, 8, 1, 2, 3, 5, 6, 7][: len(numbers)]] = numbers
    return as_box(box.reshape(3, 3))


def _columns(rows: list[str], start: int, width: int) -> Floats:
    places = range(start, start + 3 * width, width)
    return np.array([row[k : k + width] for row in rows for k in places], float).reshape(-1, 3)


def _gro(lines: Iterator[str]) -> Iterator[Coordinates]:
    filled = filter(str.strip, lines)
    for title in lines:
        if (count := next(filled, None)) is None:
            return
        n = int(count)
        rows = [row for _, row in zip(range(n + 1), filled, strict=False)]
        if n < 1 or len(rows) <= n:
            raise ValueError(f"line 2 announces {n} atoms, but {len(rows)} lines follow")
        box = _gromacs_box(rows.pop())
        # The precision varies, and shows in the distance between decimal points.
        first, second = [match.start() for match in re.finditer(r"\.", rows[0][20:])][:2]
        width, time = second - first, re.search(r"\bt=\s*(-?\d+\.?\d*)", title)
        moving = len(rows[0].rstrip()) == 20 + 6 * width
        yield Coordinates(
            [Site(*(r[k : k + 5].strip() for k in (15, 10, 5, 0))) for r in rows],
            _columns(rows, 20, width),
            box,
            _columns(rows, 20 + 3 * width, width) if moving else None,
            float(time[1]) if time else np.nan,
        )


def _g96(lines: Iterator[str]) -> Iterator[Coordinates]:
    frame, rows, name = None, list[str](), ""
    for line in lines:
        if not line.strip() or line.startswith("#"):
            continue
        if not name:
            name, rows = line.strip(), []
        elif line.strip() != "END":
            rows.append(line)
        else:
            start = 0 if name.endswith("RED") else 24
            if name.startswith("POSITION"):
                yield from [frame] if frame else ()
                words = [row[:start].split() for row in rows if start]
                sites = [Site(w[3], w[2], w[1], w[0]) for w in words]
                frame = Coordinates(sites, _columns(rows, start, 15), None)
            elif frame and name.startswith("VELOCITY"):
                frame = frame._replace(velocities=_columns(rows, start, 15))
            elif frame and name == "BOX":
                frame = frame._replace(box=_gromacs_box(rows[0]))
            name = ""
    yield from [frame] if frame else ()


def _pdb(lines: Iterator[str]) -> Iterator[Coordinates]:
    box, rows = None, list[str]()
    spans = (6, 11), (12, 16), (17, 21), (22, 26), (26, 27), (21, 22), (76, 78)

    def frame() -> Coordinates:
        sites = [Site(*(row[a:b].strip() for a, b in spans)) for row in rows]
        return Coordinates(sites, _columns(rows, 30, 8) / 10, box)

    for line in lines:
        if line.startswith(("ATOM", "HETATM")):
            rows.append(line)
        elif line.startswith("CRYST1"):
            box = pdb_box(line)
        elif line.startswith("END") and rows:
            yield frame()
            rows = []
    yield from [frame()] if rows else ()
