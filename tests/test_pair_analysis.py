"""Units, groups, types, scalars and conventions, each against plain sums over atom pairs."""

from functools import cache

import numpy as np
import openmm
import pytest
import systems
from numpy.testing import assert_allclose, assert_array_equal
from openmm import app
from oracle import atom_pairs, matrix, relative_error

import fda_openmm as fda
from fda_openmm.terms import COULOMB


@cache
def all_atom_pairs():
    return atom_pairs(systems.solvated(), detailed=True, energies=True)


def residue_of(model):
    return np.array([atom.residue.index for atom in model.topology.atoms()])


def summed(pairs, unit, rows=True):
    """Atom pairs added up by unit, as a dense matrix."""
    a, b = unit[pairs.i], unit[pairs.j]
    rows = rows & (a != b) & (a >= 0) & (b >= 0)
    dense = np.zeros((unit.max() + 1, unit.max() + 1, 3))
    np.add.at(dense, (a[rows], b[rows]), pairs.force[rows])
    return dense - dense.transpose(1, 0, 2)


@pytest.mark.parametrize(("precision", "tolerance"), [("double", 1e-12), ("mixed", 1e-5)])
@pytest.mark.parametrize("level", ["residue", "chain", "molecule"])
def test_a_level_is_the_sum_over_its_atom_pairs(level, precision, tolerance):
    model = systems.solvated()
    unit = {
        "residue": residue_of(model),
        "chain": np.array([atom.residue.chain.index for atom in model.topology.atoms()]),
        "molecule": np.maximum(residue_of(model) - 5, 0),
    }[level]
    pairs = atom_pairs(model, level=level, precision=precision, energies=True)
    atoms = all_atom_pairs()
    assert relative_error(matrix(pairs), summed(atoms, unit)) < tolerance
    between = unit[atoms.i] != unit[atoms.j]
    assert pairs.energy.sum() == pytest.approx(atoms.energy[between].sum(), rel=100 * tolerance)
    assert (pairs.i < pairs.j).all()
    assert (np.diff(pairs.i * 10_000 + pairs.j) > 0).all()


@pytest.mark.parametrize("nonbonded", ["tuned", "openmm"])
@pytest.mark.parametrize("seed", range(4))
def test_random_groups_and_units(seed, nonbonded):
    """Groups overlap and cut through residues; units are scattered and in no order."""
    model, atoms, rng = systems.solvated(), all_atom_pairs(), np.random.default_rng(seed)
    n = len(model.positions)
    first, second = rng.random(n) < 0.3, rng.random(n) < 0.6
    unit = rng.integers(-1, 7, n) if seed % 2 else residue_of(model)
    level = [np.flatnonzero(unit == k) for k in range(7)] if seed % 2 else "residue"
    pairs = atom_pairs(
        model, group1=np.flatnonzero(first), group2=second, level=level, nonbonded=nonbonded
    )
    rows = first[atoms.i] & second[atoms.j] | second[atoms.i] & first[atoms.j]
    assert relative_error(matrix(pairs), summed(atoms, unit, rows)) < 1e-12


@pytest.mark.parametrize("types", [["bond"], ["nb14", "angle"], "bonded", "coulomb,lj14"])
def test_the_type_filter_keeps_just_those_types(types):
    model, atoms = systems.solvated(), all_atom_pairs()
    pairs = atom_pairs(model, level="residue", types=types)
    assert (
        relative_error(matrix(pairs), summed(atoms, residue_of(model), atoms.has_type(types)))
        < 1e-12
    )


def test_detailed_rows_add_up_to_summed_ones_with_the_same_stress():
    model = systems.peptide(systems.CHARMM)
    detailed, plain = (atom_pairs(model, level="residue", detailed=flag) for flag in (True, False))
    assert_allclose(matrix(detailed), matrix(plain), atol=1e-9)
    assert_allclose(detailed.punctual_stress, plain.punctual_stress)
    neighbours = detailed.types[(detailed.i == 1) & (detailed.j == 2)].tolist()
    assert neighbours == ["bond", "angle", "dihedral", "cmap", "coulomb", "lj", "coulomb14", "lj14"]
    assert plain.types[(plain.i == 1) & (plain.j == 2)].tolist() == ["+".join(neighbours)]


def test_the_default_group_is_the_solute():
    pairs = fda.PairAnalysis(model := systems.solvated()).compute(model.positions, model.box)
    assert_array_equal(np.flatnonzero(pairs.punctual_stress), range(6))
    assert len(pairs.punctual_stress) == model.topology.getNumResidues()
    assert pairs.labels[0] == "LYS30"


def test_a_system_of_solvent_alone_is_its_own_solute():
    pdb = app.PDBFile(str(systems.DATA / "tip3p.pdb"))
    model = systems.build(pdb, ("tip3p.xml",), nonbondedMethod=app.PME)
    assert fda.PairAnalysis(model).compute(model.positions, model.box).punctual_stress.all()


@pytest.mark.parametrize("selection", ["protein", "protein and not backbone"])
def test_scalars_use_the_centres_of_mass_of_the_selected_atoms(selection):
    model = systems.peptide()
    names = np.array([atom.name for atom in model.topology.atoms()])
    mass = np.array([model.system.getParticleMass(k)._value for k in range(len(names))])
    mass *= ~np.isin(names, ["N", "CA", "C", "O"]) if "not" in selection else 1
    weights = (residue_of(model) == np.arange(6)[:, None]) * mass
    centres = weights @ model.positions / weights.sum(axis=1, keepdims=True)
    norm, projection = (
        atom_pairs(model, group1=selection, level="residue", scalar=scalar)
        for scalar in ("norm", "projection")
    )
    axis = centres[norm.j] - centres[norm.i]
    expected = -(norm.force * axis).sum(axis=1) / np.linalg.norm(axis, axis=1)
    assert_allclose(projection.scalar, expected)
    assert_allclose(norm.scalar, np.sign(expected) * np.linalg.norm(norm.force, axis=1))
    for pairs in (norm, projection):
        assert_allclose(pairs.punctual_stress, abs(pairs.to_sparse()).sum(axis=1))


def test_the_threshold_drops_rows_but_not_stress():
    model = systems.peptide()
    everything, strong = atom_pairs(model), atom_pairs(model, threshold=50)
    kept = np.abs(everything.scalar) >= 50
    assert 0 < kept.sum() < len(kept)
    assert_array_equal(strong.force, everything.force[kept])
    assert_array_equal(strong.punctual_stress, everything.punctual_stress)


def test_stress_per_atom_divides_by_all_atoms_of_the_residue():
    model, options = systems.peptide(), {"level": "residue", "group1": "backbone"}
    divided = atom_pairs(model, stress_per_atom=True, **options).punctual_stress
    assert_allclose(
        divided * np.bincount(residue_of(model)), atom_pairs(model, **options).punctual_stress
    )


@pytest.mark.parametrize("cutoff", [None, 0.5, 1.7, np.inf])
@pytest.mark.parametrize("level", ["atom", "residue", "molecule"])
def test_full_coulomb_against_a_brute_force_sum(level, cutoff):
    model = systems.solvated()
    force = next(f for f in model.system.getForces() if isinstance(f, openmm.NonbondedForce))
    # Rounded coordinates would leave some pairs exactly half-way between two images.
    positions = model.positions + np.random.default_rng(0).normal(0, 1e-3, model.positions.shape)
    n, residue = 400, residue_of(model)[:400]
    x, q = positions[:n], np.array([force.getParticleParameters(k)[0]._value for k in range(n)])
    piece = np.arange(n) if level == "atom" else residue
    shifts = (np.indices((5, 5, 5)).reshape(3, -1).T - 2) @ model.box

    def nearest(points):
        images = points[:, None, None] - points[None, :, None] + shifts
        length = np.linalg.norm(images, axis=3)
        return shifts[length.argmin(axis=2)], length.min(axis=2)

    member = (piece == np.arange(piece.max() + 1)[:, None]) * 1.0
    touching = member @ (nearest(x)[1] <= (cutoff or systems.CUTOFF)) @ member.T > 0
    shift = nearest(member @ x / member.sum(axis=1, keepdims=True))[0][np.ix_(piece, piece)]
    acts = touching[np.ix_(piece, piece)] & ~np.eye(n, dtype=bool)
    for k in range(force.getNumExceptions()):
        a, b = force.getExceptionParameters(k)[:2]
        if max(a, b) < n:
            acts[a, b] = acts[b, a] = False
    delta = x[:, None] - x[None] + shift
    r = np.where(acts, np.linalg.norm(delta, axis=2), np.inf)
    unit = {"atom": piece, "residue": residue, "molecule": np.maximum(residue - 5, 0)}[level]
    expected = np.zeros((unit.max() + 1, unit.max() + 1, 3))
    np.add.at(expected, np.ix_(unit, unit), COULOMB * (np.outer(q, q) / r**3)[..., None] * delta)

    options = {"coulomb": "full", "cutoff": cutoff, "types": ["coulomb"], "energies": True}
    pairs = atom_pairs(model, positions, group1=np.arange(n), level=level, **options)
    assert relative_error(matrix(pairs)[: len(expected), : len(expected)], expected) < 1e-12
    energy = (COULOMB * np.outer(q, q) / r)[unit[:, None] < unit].sum()
    assert pairs.energy.sum() == pytest.approx(energy, rel=1e-10)
    assert "coulomb='full'" in repr(pairs)


def test_without_a_cutoff_both_coulomb_conventions_agree():
    model = systems.peptide()
    full, simulation = (
        atom_pairs(model, level="residue", coulomb=c) for c in ("full", "simulation")
    )
    assert relative_error(matrix(full), matrix(simulation)) < 1e-12


def test_tables_carry_labels_and_units():
    pairs = atom_pairs(systems.peptide(), level="residue", energies=True)
    table = pairs.to_dataframe("pN")
    assert list(table.columns) == [
        "i",
        "j",
        "label_i",
        "label_j",
        "types",
        "scalar",
        "fx",
        "fy",
        "fz",
        "energy",
    ]
    assert (table.label_i[0], table.label_j[0]) == ("LYS30", "GLU31")
    assert_allclose(table.scalar, pairs.scalar * 1.660539, rtol=1e-6)
    assert_allclose(table.energy, pairs.energy)
    assert_allclose(pairs.to_sparse("fy").toarray(), matrix(pairs)[..., 1])
    assert pairs.units.residue_number.tolist() == list(range(30, 36))
    with pytest.raises(ValueError, match="read-only"):
        pairs.force[0] = 0
    with pytest.raises(fda.FDAError, match="does not add up over types"):
        atom_pairs(systems.peptide(), detailed=True).to_sparse()


def test_a_result_survives_the_next_frame():
    model = systems.peptide()
    analysis = fda.PairAnalysis(model)
    first = analysis.compute(model.positions)
    before = first.force.copy()
    analysis.compute(1.01 * model.positions)
    assert_array_equal(first.force, before)


def test_residues_stay_distinct_and_keep_their_labels():
    numbers = ["0", "500", "500", "500", "-3", "99999", "0", "A000"]
    model = systems.beads(
        np.arange(8)[:, None] * [0.3, 0, 0],
        systems.springs(*((k, k + 1, 0.2, 10) for k in range(7))),
    )
    for residue, number, code in zip(model.topology.residues(), numbers, "  A     ", strict=True):
        residue.id, residue.insertionCode = number, code
    model = fda.Model(model.system, model.topology, model.positions)
    pairs = atom_pairs(model, level="residue")
    assert pairs.labels.tolist() == [
        f"A:BEA{text}" for text in ("0", "500", "500A", "500#2", "-3", "99999", "0#2", "A000")
    ]
    assert pairs.i.tolist() == list(range(7))
    assert atom_pairs(model, level="residue", group1="resnum 500").i.tolist() == [1, 2]


@pytest.mark.slow
def test_atom_indices_above_a_million():
    n = 1_050_000
    positions = np.indices((105, 100, 100)).reshape(3, -1).T * 0.5
    repulsion = openmm.CustomNonbondedForce("1/r")
    repulsion.setNonbondedMethod(repulsion.CutoffNonPeriodic)
    repulsion.setCutoffDistance(0.6)
    for _ in range(n):
        repulsion.addParticle([])
    model = systems.beads(positions, systems.springs((3, n - 1, 0, 1)), repulsion, per_residue=100)
    pairs = atom_pairs(model, group1=[3, n - 2, n - 1])
    assert (pairs.i.tolist(), pairs.j.tolist()) == ([3, n - 2], [n - 1, n - 1])
    assert_allclose(pairs.scalar, [-np.linalg.norm(positions[-1] - positions[3]), 4])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"group1": "resname XYZ"}, "group1 'resname XYZ' matches no atom.*LYS"),
        ({"group2": []}, "group2 matches no atom"),
        ({"group1": "resid banana"}, "no valid selection"),
        ({"group1": [0, 5000]}, "index 5000, but indices run from 0 to"),
        ({"group1": [0.5]}, "list of atom indices"),
        ({"level": "residues"}, "Unknown level 'residues'.*atom, residue, chain, molecule"),
        ({"level": ["resid 30:31", "resid 31:33"]}, "overlap.*GLU31"),
        ({"types": ["bond", "vdw"]}, "Unknown type 'vdw'.*lj"),
        ({"decomposition": "cfd"}, "fda, central, gld"),
        ({"cutoff": 2}, "coulomb='full' only"),
        ({"threshold": -1}, "zero or more"),
        ({"platform": "Abacus"}, "not available; present are Reference"),
    ],
)
def test_bad_settings_name_the_cause(options, message):
    with pytest.raises(fda.FDAError, match=message):
        fda.PairAnalysis(systems.peptide(), **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"types": ["cmap"]}, "'cmap' contributes nothing: the System has only"),
        (
            {"types": ["bond"], "level": "atom", "group1": "element H", "group2": "all"},
            "constraints",
        ),
        ({"types": ["bond"], "group1": "resid 30", "group2": "resid 34"}, "joins two different"),
        ({"level": "chain"}, "within one unit"),
    ],
)
def test_an_empty_answer_says_why(options, message):
    model = systems.peptide(constraints=app.HBonds)
    with pytest.warns(fda.FDAWarning, match=message):
        analysis = fda.PairAnalysis(model, **options)
    assert len(analysis.compute(model.positions)) == 0


def test_bad_frames_name_the_cause():
    model = systems.solvated()
    analysis, positions = fda.PairAnalysis(model), model.positions.copy()
    with pytest.raises(fda.FDAError, match="periodic, but the frame has no box"):
        analysis.compute(positions)
    with pytest.raises(fda.FDAError, match="less than twice the cut-off"):
        analysis.compute(positions, 0.5 * model.box)
    with pytest.raises(fda.FDAError, match=rf"\(10, 3\), but the System has {len(positions)}"):
        analysis.compute(positions[:10], model.box)
    with pytest.raises(fda.FDAError, match="no context parameter 'k'"):
        analysis.compute(positions, model.box, parameters={"k": 1})
    positions[60] = positions[4] + 0.03
    with (
        pytest.warns(fda.FDAWarning, match="far from their length"),
        pytest.warns(fda.FDAWarning, match="LYS30 and .* atoms clash"),
    ):
        analysis.compute(positions, model.box)
    positions[60] = positions[4]
    with pytest.raises(fda.FDAError, match=r"Atoms 4 \(LYS30:.* and 60 .* one spot"):
        analysis.compute(positions, model.box)
    positions[60] += model.box[0]
    positions[60, 1] += 1e-7
    with pytest.raises(fda.FDAError, match="not finite"):
        analysis.compute(positions, model.box)
    positions[7, 1] = np.nan
    with pytest.raises(fda.FDAError, match=r"atoms 7 \(LYS30:.*NaN"):
        analysis.compute(positions, model.box)
