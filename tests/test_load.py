"""The formats that OpenMM and ParmEd read."""

import bz2
import gzip
import warnings

import numpy as np
import openmm
import parmed
import pytest
import systems
from files import write_model, write_trajectory
from numpy.testing import assert_allclose
from openmm import app, unit
from oracle import (
    assert_closes,
    atom_pairs,
    context_of,
    net,
    openmm_energy,
    openmm_forces,
    relative_error,
)

import fda_openmm as fda


def relaxed(system, seed=0):
    """Coordinates without clashes, for a topology that comes with none."""
    n = system.getNumParticles()
    side = int(np.ceil(n ** (1 / 3)))
    context = context_of(system)
    context.setPositions(
        systems.jittered_lattice(np.random.default_rng(seed), side, 0.3 * side * np.eye(3))[:n]
    )
    openmm.LocalEnergyMinimizer.minimize(context, maxIterations=150)
    return systems.nm(context.getState(getPositions=True).getPositions(asNumpy=True))


def test_a_serialised_system_with_its_structure(tmp_path, capsys):
    original = systems.solvated()
    system, _, structure = write_model(tmp_path, original)
    model = fda.load(system, structure=structure)
    assert "PME, cut-off 0.75 nm" in capsys.readouterr().err
    assert_allclose(model.positions, original.positions, atol=1e-4)
    assert_allclose(openmm_forces(model, original.positions), openmm_forces(original))
    packed = tmp_path / "system.xml.gz"
    packed.write_bytes(gzip.compress(system.read_bytes()))
    assert (
        fda.load(packed, structure=structure).system.getNumForces() == model.system.getNumForces()
    )
    with pytest.raises(fda.FDAError, match="finished System, so nonbonded_cutoff cannot"):
        fda.load(system, structure=structure, nonbonded_cutoff=1)
    with pytest.raises(fda.FDAError, match=r"test.pdb has 8867 atoms, but .*system.xml has"):
        fda.load(system, structure=systems.DATA / "test.pdb")


@pytest.mark.parametrize(("name", "writer"), [("a.pdb", app.PDBFile), ("a.cif", app.PDBxFile)])
def test_a_structure_with_a_force_field_and_options(name, writer, tmp_path, capsys):
    options = {"nonbondedMethod": app.LJPME, "constraints": app.HBonds, "ewaldErrorTolerance": 1e-4}
    original = systems.solvated(**options)
    with (tmp_path / name).open("w") as stream:
        writer.writeFile(original.topology, original.positions * unit.nanometer, stream)
    model = fda.load(
        tmp_path / name,
        forcefield=systems.AMBER,
        nonbonded_method="ljpme",
        nonbonded_cutoff=7.5 * unit.angstrom,
        constraints=app.HBonds,
        rigid_water=False,
        ewald_tolerance=1e-4,
    )
    assert "LJPME, cut-off 0.75 nm" in capsys.readouterr().err
    assert_allclose(model.box, original.box, atol=1e-3)
    expected = openmm_forces(original)
    assert_allclose(openmm_forces(model, original.positions, original.box), expected, atol=1e-7)


def test_code_in_input_files_is_never_run(tmp_path):
    system, _, structure = write_model(tmp_path, systems.peptide())
    marker = tmp_path / "ran"
    (tmp_path / "inner.xml").write_text(
        f"<ForceField><Script>open({str(marker)!r}, 'w')</Script></ForceField>"
    )
    (tmp_path / "outer.xml").write_text('<ForceField><Include file="inner.xml"/></ForceField>')
    with pytest.raises(fda.FDAError, match=r"inner\.xml holds a Python script"):
        fda.load(structure, forcefield=["amber14-all.xml", tmp_path / "outer.xml"])
    assert not marker.exists()
    system.write_text(system.read_text().replace('type="CMMotionRemover"', 'type="PythonForce"'))
    with pytest.raises(fda.FDAError, match="PythonForce"):
        fda.load(system, structure=structure)


def test_a_prmtop_prints_what_it_assumed_and_runs_on_its_netcdf(samples, tmp_path, command):
    files = samples / "Amber" / "tz2.truncoct.parm7.bz2", samples / "Amber" / "tz2.truncoct.nc"
    status, printed = command("run", *files, "-o", tmp_path / "out.h5", "--stop", 2)
    assert status == 0
    assert "nonbonded_method = PME, constraints = None, nonbonded_cutoff = 1 nm" in printed
    assert "Closure on the first frame: passed" in printed
    assert "Warning" not in printed


def test_a_prmtop_against_parmed_reading_it(samples):
    files = (
        samples / "Amber" / "parmed_ala2_solv.parm7",
        samples / "Amber" / "parmed_ala2_solv.rst7",
    )
    structure = parmed.load_file(str(files[0]), xyz=str(files[1]))
    options = {"nonbonded_cutoff": 0.8, "constraints": "HBonds"}
    first, second = (
        fda.load(files[0], structure=files[1], **options),
        fda.load(structure, **options),
    )
    assert_allclose(first.box, second.box, rtol=1e-7)
    assert relative_error(net(assert_closes(first)), net(assert_closes(second))) < 1e-6


@pytest.fixture(scope="module")
def chamber(samples):
    return samples / "Amber" / "parmed_fad.prmtop"


def test_a_chamber_prmtop_has_its_charmm_terms(chamber):
    model = fda.load(chamber, nonbonded_method="NoCutoff")
    positions = relaxed(model.system) + np.random.default_rng(0).normal(0, 0.005, (84, 3))
    # The minimiser leaves this molecule in a knot.
    with pytest.warns(fda.FDAWarning, match="bonds are far from their length"):
        pairs = assert_closes(model, positions=positions)
    theirs = fda.load(parmed.load_file(str(chamber)), nonbonded_method="NoCutoff")
    # The two readers convert chamber charges with Coulomb constants that are 6e-5 apart.
    assert relative_error(net(pairs), openmm_forces(theirs, positions)) < 6e-5
    # This file has its improper phases in degrees.
    with pytest.warns(fda.FDAWarning, match="bonds are far from their length"):
        dihedrals = [net(atom_pairs(m, positions, types="dihedral")) for m in (model, theirs)]
    assert relative_error(*dihedrals) < 1e-6
    assert not pairs.has_type("custom").any()
    # Urey-Bradley springs join atoms that no bond joins.
    assert pairs.has_type("bond").sum() > model.topology.getNumBonds()


def test_ff19sb_cmap_and_12_6_4_ions_have_their_types(samples, tmp_path):
    path = tmp_path / "a.parm7"
    path.write_bytes(bz2.decompress((samples / "Amber" / "ala.ff19SB.OPC.parm7.bz2").read_bytes()))
    with warnings.catch_warnings(action="ignore"):
        structure = parmed.load_file(str(path))
        structure.strip(":WAT")
        count = len(structure.parm_data["LENNARD_JONES_ACOEF"])
        structure.add_flag("LENNARD_JONES_CCOEF", "5E16.8", data=[30.0] * count)
        structure.save(str(path), overwrite=True)
    model = fda.load(path, nonbonded_method="NoCutoff")
    assert any("r^4" in getattr(f, "getEnergyFunction", str)() for f in model.system.getForces())
    pairs = assert_closes(model, positions=relaxed(model.system), detailed=True)
    assert {"cmap", "lj"} < set(pairs.types)
    assert "custom" not in pairs.types


def test_a_prmtop_keeps_the_chains_and_numbers_of_its_pdb(samples):
    model = fda.load(samples / "Amber" / "ache_chainid.prmtop.bz2", nonbonded_method="NoCutoff")
    assert [chain.id for chain in model.topology.chains()] == ["A", "B", "C"]


PSF = """PSF CMAP

       1 !NTITLE
 REMARKS A chain of five atoms, and two ions

       7 !NATOM
       1 P    5    MOL  N    NT     -0.400000       14.0070           0
       2 P    5    MOL  C1   CT      0.200000       12.0110           0
       3 P    5    MOL  C2   CT      0.100000       12.0110           0
       4 P    5A   MOL  C3   CT      0.300000       12.0110           0
       5 P    5A   MOL  N2   NT     -0.200000       14.0070           0
       6 I    1    SOD  SOD  SOD     1.000000       22.9898           0
       7 I    2    CLA  CLA  CLA    -1.000000       35.4500           0

       4 !NBOND: bonds
       1       2       2       3       3       4       4       5

       3 !NTHETA: angles
       1       2       3       2       3       4       3       4       5

       2 !NPHI: dihedrals
       1       2       3       4       2       3       4       5

       1 !NIMPHI: impropers
       2       1       3       4

       0 !NDON: donors


       0 !NACC: acceptors


       0 !NNB

       0       0       0       0       0       0       0

       1       0 !NGRP NST2
       0       0       0

       1 !NCRTERM: cross-terms
       1       2       3       4       2       3       4       5

"""
PARAMETERS = """* Made up for this test
*
ATOMS
MASS 1 NT 14.007 N
MASS 2 CT 12.011 C
MASS 3 SOD 22.9898 NA
MASS 4 CLA 35.45 CL
BONDS
NT CT 300 1.45
CT CT 220 1.53
ANGLES
NT CT CT 60 111 20 2.5
CT CT CT 55 113
DIHEDRALS
X CT CT X 0.2 3 0
IMPROPER
CT NT CT CT 20 0 30
CMAP
NT CT CT CT CT CT CT NT 4
1 2 3 4 2 3 1 0 0 1 5 2 3 3 1 2
NONBONDED nbxmod 5 atom cdiel
NT 0 -0.2 1.85
CT 0 -0.05 2.1 0 -0.01 1.9
SOD 0 -0.05 1.41
CLA 0 -0.15 2.27
NBFIX
SOD CLA -0.5 4.0
END
"""
PSF_POSITIONS = np.array(
    [
        [0, 0, 0],
        [0.14, 0.03, 0],
        [0.2, 0.16, 0.04],
        [0.34, 0.17, 0.1],
        [0.4, 0.3, 0.07],
        [1, 1, 1],
        [1.3, 1, 1],
    ]
)


@pytest.fixture
def psf(tmp_path):
    (tmp_path / "a.psf").write_text(PSF)
    (tmp_path / "a.prm").write_text(PARAMETERS)
    return tmp_path / "a.psf"


def test_a_psf_with_nbfix_and_cmap(psf):
    model = fda.load(psf, forcefield=psf.with_suffix(".prm"))
    pairs = assert_closes(model, positions=PSF_POSITIONS, detailed=True)
    assert set(pairs.types) == {
        "bond",
        "angle",
        "dihedral",
        "cmap",
        "coulomb",
        "lj",
        "coulomb14",
        "lj14",
    }
    ions = pairs.scalar[(pairs.i == 5) & (pairs.types == "lj")]
    # The NBFIX line: ε = 0.5 kcal/mol with its minimum at 4 Å.
    assert_allclose(ions, 12 * 0.5 * 4.184 * ((4 / 3) ** 12 - (4 / 3) ** 6) / 0.3)
    assert atom_pairs(model, PSF_POSITIONS, level="residue").labels[:2].tolist() == [
        "P:MOL5",
        "P:MOL5A",
    ]
    with pytest.raises(fda.FDAError, match=r"a\.psf holds no parameters"):
        fda.load(psf)


def test_a_psf_takes_its_box_from_the_trajectory(psf, tmp_path, command):
    trajectory = write_trajectory(tmp_path / "a.dcd", [(PSF_POSITIONS, 3 * np.eye(3))])
    status, printed = command(
        "run", psf, trajectory, "--forcefield", psf.with_suffix(".prm"), "-o", tmp_path / "out.h5"
    )
    assert status == 0
    assert "PME, cut-off 1 nm" in printed
    model = fda.load(
        psf, forcefield=psf.with_suffix(".prm"), nonbonded_method="PME", switch_distance=0.8
    )
    assert model.box is None
    assert_closes(model, positions=PSF_POSITIONS, box=3 * np.eye(3))


@pytest.mark.parametrize("name", ["a.prmtop", "a.psf", "a.pdb", "a.cif", "a.xml", "a.top", "a.txt"])
@pytest.mark.parametrize("content", [b"", b"some other text\n", bytes(range(256))])
def test_a_file_that_is_something_else(name, content, psf, tmp_path):
    (path := tmp_path / name).write_bytes(content)
    options = {
        "a.psf": {"forcefield": psf.with_suffix(".prm")},
        "a.xml": {"structure": systems.DATA / "tip3p.pdb"},
    }
    with pytest.raises(fda.FDAError, match=name):
        fda.load(path, **options.get(name, {}))


def test_a_model_checks_its_arguments():
    peptide, protein = systems.peptide(), systems.vacuum()
    with pytest.raises(fda.FDAError, match="in that order"):
        fda.Model(peptide.topology, peptide.system)
    with pytest.raises(fda.FDAError, match="582 particles, but the Topology has"):
        fda.Model(protein.system, peptide.topology)
    assert fda.Model(peptide.system, peptide.topology).positions is None


def test_the_force_switch_of_a_psf_with_nbfix(psf):
    options = {"nonbonded_method": "CutoffNonPeriodic", "nonbonded_cutoff": 1.2}
    model = fda.load(
        psf, forcefield=psf.with_suffix(".prm"), switch_distance=0.8, force_switch=True, **options
    )
    for r in (0.6, 0.9, 1.15):
        positions = np.vstack([PSF_POSITIONS[:5], [[9, 9, 9], [9 + r, 9, 9]]])
        pairs = assert_closes(model, positions=positions, detailed=True)
        # Each power's force is scaled by a factor that falls from 1 to 0 across the switch.
        twelve, six = (min(1, (1.2**n - r**n) / (1.2**n - 0.8**n)) for n in (6, 3))
        expected = 12 * 0.5 * 4.184 * (twelve * (0.4 / r) ** 12 - six * (0.4 / r) ** 6) / r
        assert_allclose(pairs.scalar[(pairs.i == 5) & (pairs.types == "lj")], expected)
    with pytest.raises(fda.FDAError, match="Give switch_distance too"):
        fda.load(psf, forcefield=psf.with_suffix(".prm"), force_switch=True)


@pytest.mark.parametrize("solvent", ["HCT", "OBC1", "OBC2", "GBn", "GBn2"])
def test_the_surface_term_and_the_salt_of_an_implicit_solvent(solvent, psf):
    def energy(**options):
        forcefield = psf.with_suffix(".prm")
        model = fda.load(psf, forcefield=forcefield, implicit_solvent=solvent, **options)
        return openmm_energy(model, PSF_POSITIONS)

    reader, parameters = app.CharmmPsfFile(str(psf)), app.CharmmParameterSet(str(psf)[:-3] + "prm")
    for options, keywords in (
        ({"surface_term": False}, {}),
        ({"surface_term": True}, {"gbsaModel": "ACE"}),
        ({"salt_concentration": 0.2}, {"implicitSolventSaltConc": 0.2 * openmm.unit.molar}),
    ):
        system = reader.createSystem(parameters, implicitSolvent=getattr(app, solvent), **keywords)
        expected = openmm_energy(fda.Model(system, reader.topology), PSF_POSITIONS)
        assert energy(**options) == pytest.approx(expected, rel=1e-9)
