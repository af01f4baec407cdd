"""Reads the files of `numpy.savez(path, positions=..., boxes=...)`, with both in nm."""

from pathlib import Path

import numpy as np

from fda_openmm.trajectory import FrameReader, Snapshot


class NpzReader(FrameReader):
    def __init__(self, path: Path) -> None:
        with np.load(path, allow_pickle=False) as file:
            self.positions, self.boxes = file["positions"], file.get("boxes")
        self.n_frames, self.n_atoms = self.positions.shape[:2]

    def read(self, index: int) -> Snapshot:
        return Snapshot(self.positions[index], None if self.boxes is None else self.boxes[index])
