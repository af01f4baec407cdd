"""What `structure=` takes."""

import gzip
from pathlib import Path

import MDAnalysis
import numpy as np
import openmm
import pytest
import systems
from files import write_model
from numpy.testing import assert_allclose
from oracle import context_of

import fda_openmm as fda
from fda_openmm._inputs.structures import read_structure
from fda_openmm._trajectory.chain import Trajectory

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:MDAnalysis")
UNIQUE, WATER = [f"C{k}" for k in range(6)], ["OH2", "H1", "H2"] * 2


def rows(names, residue="LIG", number=lambda k: "   1 ", segment=lambda k: "", first=1):
    return "".join(
        f"ATOM {first + k:6d}  {name:<3} {residue:<4} {number(k)}   {k:8.3f}{0:8.3f}{0:8.3f}"
        f"  1.00  0.00      {segment(k):<4}\n"
        for k, name in enumerate(names)
    )


@pytest.mark.parametrize(
    ("text", "numbers"),
    [
        (rows("COHHHH", "UNL"), ["1"]),
        (rows("CCCCCC", "UNL"), ["1"]),
        (rows(WATER, "TIP3", segment=lambda k: f"WT{k // 3}"), ["1", "1"]),
        (rows(WATER, "TIP3", lambda k: "9999 "), ["9999", "9999"]),
        (rows(WATER, "TIP3", lambda k: "**** "), ["1", "2"]),
        (rows(WATER, "TIP3", lambda k: f"{10000 + k // 3}"), ["10000", "10001"]),
        (rows(["SOD"] * 6, "SOD"), ["1"] * 6),
        ("MODEL\n" + rows(UNIQUE) + "ENDMDL\nMODEL\n" + rows(UNIQUE) + "ENDMDL\n", ["1"]),
        (rows(UNIQUE) + "CONECT*****    2\n", ["1"]),
        (rows(UNIQUE, first=100000) + "TER\n", ["1"]),
    ],
)
def test_no_atom_of_a_pdb_file_is_dropped(text, numbers, tmp_path):
    (tmp_path / "a.pdb").write_text(
        f"CRYST1   30.000   40.000   50.000  90.00  90.00  90.00\n{text}"
    )
    found = read_structure(tmp_path / "a.pdb")
    assert_allclose(found.positions, np.outer(range(6), [0.1, 0, 0]))
    assert_allclose(found.box, np.diag([3, 4, 5]), atol=1e-12)
    assert [residue.id for residue in found.topology.residues()] == numbers


def test_alternative_locations_beside_repeated_names(tmp_path):
    lines = rows(["C", "C", "O", "O"], "UNL").splitlines()
    lines[2:] = [line[:16] + mark + line[17:] for line, mark in zip(lines[2:], "AB", strict=True)]
    (tmp_path / "a.pdb").write_text("\n".join(lines))
    assert_allclose(read_structure(tmp_path / "a.pdb").positions[:, 0], [0, 0.1, 0.2])


@pytest.mark.parametrize("name", ["adk_open.coor", "mol2/Molecules.mol2", "mol2/test_crysin.mol2"])
def test_real_files_against_mdanalysis(name, samples):
    if "crysin" in name and not (samples / name).exists():
        pytest.skip("this sample comes with MDAnalysisTests 2.11")
    universe, found = MDAnalysis.Universe(samples / name), read_structure(samples / name)
    assert_allclose(10 * found.positions, universe.atoms.positions, atol=1e-4)
    if universe.dimensions is not None:
        assert_allclose(10 * found.box, universe.trajectory.ts.triclinic_dimensions, atol=1e-4)


def write_namd_restart(stem, positions, box, order="<"):
    count = np.array(len(positions), f"{order}i4").tobytes()
    stem.with_suffix(".coor").write_bytes(count + (10 * positions).astype(f"{order}f8").tobytes())
    stem.with_suffix(".xsc").write_text(
        "# NAMD extended system configuration output file\n"
        "#$LABELS step a_x a_y a_z b_x b_y b_z c_x c_y c_z o_x o_y o_z\n"
        f"500 {' '.join(map(str, 10 * box.ravel()))} 0 0 0\n"
    )


def test_restarts_give_a_system_xml_their_coordinates_and_box(tmp_path):
    model = systems.solvated()
    system, _, names = write_model(tmp_path, model)
    x, box = 0.98 * model.positions, 0.98 * model.box
    context = context_of(model.system)
    context.setPeriodicBoxVectors(*box.tolist())
    context.setPositions(x)
    state = openmm.XmlSerializer.serialize(context.getState(getPositions=True))
    (tmp_path / "a.rst").write_text(state)
    (tmp_path / "state.xml.gz").write_bytes(gzip.compress(state.encode("utf-16")))
    write_namd_restart(tmp_path / "little", x, box)
    write_namd_restart(tmp_path / "big", x, box, ">")
    for files in ("a.rst", "state.xml.gz", "little.coor", "big.coor", "big.coor little.xsc"):
        found = fda.load(system, structure=[names, *map(tmp_path.joinpath, files.split())])
        assert_allclose(found.positions, x, atol=1e-12)
        assert_allclose(found.box, box, atol=1e-12)
    (tmp_path / "cut.coor").write_bytes((tmp_path / "little.coor").read_bytes()[:-8])
    with pytest.raises(fda.FDAError, match=r"cut\.coor .*cut or damaged"):
        fda.load(system, structure=[names, tmp_path / "cut.coor"])


@pytest.mark.parametrize("is_leapfrog", [True, False])
def test_a_restart_of_charmm(is_leapfrog, tmp_path):
    def section(title, values):
        lines = ["".join(f"{v:22.15E}" for v in row) for row in np.reshape(values, (-1, 3))]
        return f"\n !{title}\n" + "\n".join(lines).replace("E", "D") + "\n"

    x = np.array([[1, -2, 3], [-4, 5, -6.5]])
    (tmp_path / "a.res").write_text(
        "REST    48     1  RHDO\n\n       1 !NTITLE followed by title\n* a\n"
        + section("CRYSTAL PARAMETERS", [30, 1, 31, 2, 3, 32, 0, 0, 0])
        + "\n !NATOM,NPRIV,NSTEP\n 2 0 0 0 0 0\n\n !ENERGIES and STATISTICS\n"
        + section("XOLD, YOLD, ZOLD", x if is_leapfrog else x + 0.01)
        + section("VX, VY, VZ", 0 * x + 0.3)
        + section("X, Y, Z", 0 * x + 0.01 if is_leapfrog else x),
        "utf-8",
    )
    found = read_structure(tmp_path / "a.res")
    assert_allclose(10 * found.positions, x)
    assert_allclose(10 * found.box, [[30, 1, 2], [1, 31, 3], [2, 3, 32]])
    with Trajectory(tmp_path / "a.res") as trajectory:
        # CHARMM's unit of time is 0.04888821 ps.
        assert_allclose(10 * trajectory[0].velocities, 0.3 / 0.04888821)


def test_a_refusal_names_the_file_and_not_our_copy(tmp_path):
    (tmp_path / "a.rst").write_text("%VERSION 1\n%FLAG TITLE\n", "utf-8")
    with pytest.raises(fda.FDAError) as refusal:
        read_structure(tmp_path / "a.rst")
    assert str(refusal.value).count("a.rst") == str(refusal.value).count(str(tmp_path / "a.rst"))


def test_a_compressed_force_field_and_index_file(tmp_path):
    model = systems.peptide()
    structure = write_model(tmp_path, model)[2]
    field = Path(openmm.app.__file__).parent / "data" / "amber14" / "protein.ff14SB.xml"
    (tmp_path / "field.xml.gz").write_bytes(gzip.compress(field.read_bytes()))
    (tmp_path / "a.ndx.gz").write_bytes(gzip.compress(b"[ A ]\n1 2 3\n[ B ]\n30 31\n"))
    loaded = fda.load(structure, forcefield=tmp_path / "field.xml.gz")
    found = fda.PairAnalysis(loaded, level=tmp_path / "a.ndx.gz").compute(model.positions)
    expected = fda.PairAnalysis(model, level=[[0, 1, 2], [29, 30]]).compute(model.positions)
    assert_allclose(found.force, expected.force)
    fda.PairAnalysis(model, f"{tmp_path}/a.ndx.gz:A", level="atom")


def test_topology_and_trajectory_swapped(tmp_path, command):
    for name in ("a.dcd", "a.psf"):
        (tmp_path / name).write_text("x")
    status, printed = command(
        "run", tmp_path / "a.dcd", tmp_path / "a.psf", "-o", tmp_path / "a.h5"
    )
    assert (status, "a.dcd is a trajectory. Give the topology first" in printed) == (1, True)
