"""Files that hold coordinates or a box, but name no atoms. All give nm."""

import json
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from .._arrays import Floats
from .._geometry.box import as_box
from .._text import read_bytes


def of_state(text: str) -> tuple[Floats, Floats | None]:
    """A serialised State of OpenMM, which CHARMM-GUI names .rst."""
    root = ElementTree.fromstring(text)

    def vectors(tag: str) -> Floats:
        rows = [[row.attrib[axis] for axis in "xyz"] for row in root.iterfind(f"{tag}/*")]
        return np.array(rows, float)

    if root.tag != "State" or not len(positions := vectors("Positions")):
        raise ValueError(f"it holds a {root.tag} without positions, and not a State with them")
    box = vectors("PeriodicBoxVectors")
    # That is the box of a System that has none.
    return positions, None if not len(box) or np.allclose(box, 2 * np.eye(3)) else as_box(box)


def of_namd_binary(path: Path) -> Floats | None:
    """None for a .coor file that is a PDB file."""
    data = read_bytes(path)
    for order in "<>":
        if len(data) > 4 and len(data) == 4 + 24 * int(np.frombuffer(data, f"{order}i4", 1)[0]):
            return np.frombuffer(data, f"{order}f8", offset=4).reshape(-1, 3) / 10
    if b"\0" in data[:4]:
        raise ValueError("its size does not fit its count of atoms, so it is cut or damaged")
    return None


def box_of_xsc(text: str) -> Floats | None:
    """The last line of NAMD's extended system. Without a cell it has only the origin."""
    labels = re.search(r"^#\$LABELS(.*)", text, re.MULTILINE)
    if labels and "a_x" not in labels[1]:
        return None
    last = [line for line in text.splitlines() if line.strip() and line[0] != "#"][-1]
    return as_box(np.array(last.split()[1:10], float).reshape(3, 3) / 10)


def box_of_sysinfo(text: str) -> Floats | None:
    """CHARMM-GUI writes JSON; its older releases wrote BOXLX = ..."""
    if text.lstrip().startswith("{"):
        cell = np.array(json.loads(text)["dimensions"], float)
    else:
        given = dict(re.findall(r"(BOXL[XYZ])\s*=\s*(\S+)", text))
        cell = np.array([given[f"BOXL{axis}"] for axis in "XYZ"], float)
    return as_box([*cell[:3] / 10, *cell[3:]])


def of_charmm_restart(text: str) -> tuple[Floats, Floats | None]:
    def numbers(title: str) -> Floats:
        section = re.search(rf"^ *!{title}\b.*\n([^!]*)", text, re.MULTILINE)
        words = re.findall(r"[-+]?\d*\.\d+[DE][-+]\d+", section[1]) if section else []
        return np.array([word.replace("D", "E") for word in words], float) / 10

    # After a leapfrog run, X has only the displacements of the last step, and XOLD the positions.
    positions = numbers("X")
    if np.abs(positions).max(initial=0) < 0.05 and len(numbers("XOLD")):
        positions = numbers("XOLD")
    if not len(positions):
        raise ValueError("it holds no positions")
    if len(shape := numbers("CRYSTAL PARAMETERS")[:6]) < 6:
        return positions.reshape(-1, 3), None
    # The lower triangle of a symmetric matrix, whose rows are the box vectors.
    return positions.reshape(-1, 3), as_box(shape[[[0, 1, 3], [1, 2, 4], [3, 4, 5]]])
