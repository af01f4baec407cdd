"""The part files of a run that has not been joined. A name tells its run and its frames."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import h5py


class PartFile(NamedTuple):
    # Positions among the frames of the run.
    first: int
    stop: int
    path: Path


def open_hdf5(path: Path) -> Any:
    """For reading. HDF5 opens a file twice only with the same kind of lock, so h5py's default comes
    first. Files never change once they have their name, so no lock will do as well."""
    for locking in (None, True, "best-effort"):
        with suppress(OSError):
            return h5py.File(path, locking=locking, rdcc_nbytes=4 << 20)
    return h5py.File(path, locking=False, rdcc_nbytes=4 << 20)


def is_readable(path: Path) -> bool:
    """A machine that fails may leave a file with its name, but without its content."""
    try:
        with open_hdf5(path) as file:
            return "frames" in file
    except (OSError, KeyError, RuntimeError):
        return False


def parts_folder(path: Path) -> Path:
    path = path.resolve()
    return path.with_name(path.name + ".parts")


def part_path(path: Path, run_id: str, first: int, stop: int) -> Path:
    return parts_folder(path) / f"part-{run_id}-{first:09d}-{stop:09d}.h5"


def finished_parts(path: Path, run_id: str) -> list[PartFile]:
    """In order, and without overlaps: a worker that was given up for lost may still deliver."""
    names = (
        (re.fullmatch(rf"part-{re.escape(run_id)}-(\d+)-(\d+)\.h5", file.name), file)
        for file in parts_folder(path).glob("part-*.h5")
    )
    found = [PartFile(int(name[1]), int(name[2]), file) for name, file in names if name]
    chosen: list[PartFile] = []
    for part in sorted(found, key=lambda part: (part.first, -part.stop)):
        if not chosen or part.first >= chosen[-1].stop:
            chosen.append(part)
    return chosen


def leading(parts: Sequence[PartFile]) -> list[PartFile]:
    """Those before the first gap."""
    starts = [0, *(part.stop for part in parts)]
    whole = next((k for k, part in enumerate(parts) if part.first != starts[k]), len(parts))
    return list(parts[:whole])


def gaps(parts: Sequence[PartFile], total: int) -> list[range]:
    starts, stops = [0, *(p.stop for p in parts)], [*(p.first for p in parts), total]
    return [gap for gap in map(range, starts, stops) if gap]
