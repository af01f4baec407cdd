"""Trajectories in HDF5 files: those of mdtraj, and H5MD."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .._errors import FDAError
from .arrays import box_of_cell
from .base import Reader, Snapshot
from .protocol import FrameReader, OpenedReader
from .universe import through_mdanalysis

_NM_PER_UNIT = {"nanometers": 1.0, "angstroms": 0.1}


def open_hdf5(path: Path) -> Reader:
    with h5py.File(path, "r") as file:
        if is_h5md := "h5md" in file:
            _check_h5md(path, file)
        elif not isinstance(file.get("coordinates"), h5py.Dataset):
            kind = "a result of fda_openmm" if _is_result(file) else "another kind of HDF5 file"
            raise FDAError(
                f"{path} is {kind}, not a trajectory of mdtraj or in H5MD. Give the file with the "
                "coordinates of the simulation."
            )
    return through_mdanalysis(path, ".h5md", None) if is_h5md else OpenedReader(path, MdtrajFile)


def _is_result(file: Any) -> bool:
    return "fda_openmm" in str(file.attrs.get("software", ""))


def _check_h5md(path: Path, file: Any) -> None:
    """Refuse what MDAnalysis would misread, or refuse with advice that does not apply here."""
    fix = "Read it with h5py, and give the frames as fda.trajectory.Arrays."
    groups = list(file["particles"].values())
    if len(groups) != 1:
        raise FDAError(f"{path} has {len(groups)} groups of particles, not one. {fix}")
    group = groups[0]
    if "unit" not in group["position/value"].attrs:
        raise FDAError(f"{path} does not state the unit of its positions. {fix}")
    for name in ("velocity", "force", "box/edges"):
        steps = group.get(f"{name}/step")
        if steps is not None and not np.array_equal(steps[()], group["position/step"][()]):
            raise FDAError(f"{path} has its {name} at other steps than its positions. {fix}")
    if "id" in group:
        rows = group["id/value"] if isinstance(group["id"], h5py.Group) else [group["id"][()]]
        if any((np.diff(np.ravel(row)) <= 0).any() for row in rows):
            raise FDAError(f"The atoms of {path} are not in the order of their ids. {fix}")


class MdtrajFile(FrameReader):
    """The format of mdtraj's `save_hdf5` and of its HDF5Reporter."""

    def __init__(self, path: Path) -> None:
        self._file = file = h5py.File(path, "r")
        self.n_frames, self.n_atoms = file["coordinates"].shape[:2]
        numbers = np.arange(self.n_frames)
        self._times = file.get("time", numbers)[:]
        # mdtraj saves the frame numbers if it knows no times.
        if np.array_equal(self._times, numbers):
            self._times = np.full(self.n_frames, np.nan)

    def _in_nm(self, name: str, index: int) -> Any:
        """In nm or nm/ps; None if the file lacks it."""
        if name not in self._file:
            return None
        stated = np.asarray(self._file[name].attrs.get("units", "nanometers")).astype(str).item()
        length = stated.removesuffix("/picosecond")
        if length not in _NM_PER_UNIT:
            raise FDAError(f"The {name} are in {stated}. Save the file with mdtraj, in nm.")
        return self._file[name][index].astype(np.float64) * _NM_PER_UNIT[length]

    def read(self, index: int) -> Snapshot:
        lengths = self._in_nm("cell_lengths", index)
        return Snapshot(
            self._in_nm("coordinates", index),
            None if lengths is None else box_of_cell(lengths, self._file["cell_angles"][index]),
            self._in_nm("velocities", index),
            self._times[index],
        )

    def close(self) -> None:
        self._file.close()
