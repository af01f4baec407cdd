"""Input files for tests, written by other programs' writers."""

import struct
import warnings

import MDAnalysis
import numpy as np
import openmm
from MDAnalysis.lib.formats.libmdaxdr import TRRFile, XTCFile
from MDAnalysis.lib.mdamath import triclinic_box
from openmm import app


def write_trajectory(path, frames, velocities=None, precision=1e5, forces=None):
    """Frames are (positions, box), one picosecond apart. The suffix picks the format."""
    frames = list(frames)
    n = len(frames[0][0])
    if path.suffix in (".xtc", ".trr"):
        with (XTCFile if path.suffix == ".xtc" else TRRFile)(str(path), "w") as file:
            for k, (x, box) in enumerate(frames):
                box = np.zeros((3, 3)) if box is None else box
                if path.suffix == ".xtc":
                    file.write(x, box, 10 * k, k, precision=precision)
                else:
                    v, f = velocities and velocities[k], forces and forces[k]
                    file.write(x, v, f, box, 10 * k, k, 0, n)
        return path
    universe = MDAnalysis.Universe.empty(
        n, trajectory=True, velocities=bool(velocities), forces=bool(forces)
    )
    options = {
        name: True for name, given in (("velocities", velocities), ("forces", forces)) if given
    }
    with (
        warnings.catch_warnings(action="ignore"),
        MDAnalysis.Writer(str(path), n, **options) as out,
    ):
        for k, (x, box) in enumerate(frames):
            universe.atoms.positions = 10 * x
            universe.dimensions = None if box is None else triclinic_box(*10 * box)
            universe.trajectory.ts.time = k
            if velocities:
                universe.atoms.velocities = 10 * velocities[k]
            if forces:
                universe.atoms.forces = forces[k] / 10
            out.write(universe.atoms)
    return path


def write_dcd(path, frames, claimed=None):
    """Frames are (positions, the six numbers of the cell record)."""

    def record(data):
        return struct.pack("<i", len(data)) + data + struct.pack("<i", len(data))

    count = len(frames) if claimed is None else claimed
    data = record(b"CORD" + struct.pack("<9if10i", count, 0, 1, *[0] * 6, 1.0, 1, *[0] * 8, 24))
    data += record(struct.pack("<i80s", 1, b"test")) + record(struct.pack("<i", len(frames[0][0])))
    for positions, cell in frames:
        data += record(struct.pack("<6d", *cell))
        data += b"".join(record((10 * x).astype("<f4").tobytes()) for x in positions.T)
    path.write_bytes(data)
    return path


def write_model(folder, model):
    """Returns the arguments with which `fda` loads the model."""
    system, structure = folder / "system.xml", folder / "structure.pdb"
    system.write_text(openmm.XmlSerializer.serialize(model.system))
    with structure.open("w") as stream:
        app.PDBFile.writeFile(model.topology, 10 * model.positions, stream, keepIds=True)
    return system, "--structure", structure
