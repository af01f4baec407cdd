"""A Force that ignores the box must see the positions that OpenMM saw."""

import numpy as np
import openmm
import pytest
import systems
from dynamics import live, simulation_of, state_of
from files import write_trajectory
from numpy.testing import assert_allclose
from oracle import atom_pairs, net, openmm_forces
from test_other_forces import pulling

import fda_openmm as fda

BOX = 6 * np.eye(3)
LIPIDS = np.array([[i, j, 5] for i in range(8) for j in range(8)]) * 0.75 + 0.37
MEMBRANE = np.vstack([np.random.default_rng(0).permutation(LIPIDS), [[3, 3, 4.3]]])
FAR_APART = np.array([[0.5, 1, 1], [4.5, 1.2, 1], [4.6, 5, 2]])


def periodic(positions, force):
    inert = openmm.NonbondedForce()
    inert.setNonbondedMethod(inert.CutoffPeriodic)
    for _ in positions:
        inert.addParticle(0, 0.1, 0)
    return systems.beads(positions, force, inert, box=BOX)


def ligand_on_a_membrane():
    return periodic(MEMBRANE, pulling("500*(distance(g1,g2)-1)^2", [(range(64),), ([64],)]))


def centroids_far_apart():
    return periodic(FAR_APART, pulling("9*distance(g1,g2)^2", [([0],), ([1, 2],)]))


def angle_between_molecules():
    force = openmm.CustomCompoundBondForce(3, "90*angle(p1,p2,p3)*distance(p1,p2)")
    force.addBond([0, 1, 2])
    return periodic(FAR_APART, force)


def long_spring():
    return periodic(FAR_APART, systems.springs((0, 1, 3.5, 100)))


MODELS = [ligand_on_a_membrane, centroids_far_apart, angle_between_molecules, long_spring]


@pytest.mark.parametrize("build", MODELS)
def test_known_positions_are_never_moved(build, tmp_path):
    model = build()
    assert_allclose(net(atom_pairs(model)), openmm_forces(model), atol=1e-8)

    simulation = simulation_of(model, integrator=openmm.VerletIntegrator(1e-3), kelvin=0)
    options = {"level": "atom", "precision": "double"}
    analyses = [
        fda.PairAnalysis(model, "all", **options),
        fda.VirialAnalysis(model, kinetic=False, **options),
    ]
    with live(simulation, analyses, tmp_path / "a.h5") as results:
        x, _, _, forces = state_of(simulation)
        assert_allclose(net(results.pairs[0]), forces, atol=1e-8)
        assert_allclose(results.virial[0].per_atom.sum(axis=0), -x.T @ forces, atol=1e-7)


def rerun(model, positions, folder):
    trajectory = write_trajectory(folder / "a.trr", [(positions, BOX)])
    analysis = fda.PairAnalysis(model, "all", level="atom", external=True, precision="double")
    with fda.open(fda.rerun(analysis, trajectory, folder / "a.h5", quiet=True)) as results:
        return results.pairs[0]


@pytest.mark.parametrize("build", MODELS)
def test_a_rerun_warns_of_frames_that_may_be_wrapped(build, tmp_path):
    model = build()
    with pytest.warns(fda.FDAWarning, match="As a guess, the molecules are taken as they stand"):
        found = rerun(model, model.positions, tmp_path)
    assert_allclose(net(found), openmm_forces(model), atol=1e-3)


def test_a_complex_that_the_writer_has_parted_is_joined_with_a_warning(tmp_path):
    x = np.array([[5.8, 1, 1], [6.3, 1.2, 1], [6.4, 1, 1.3]])
    model = periodic(x, pulling("9*distance(g1,g2)^2", [([0],), ([1, 2],)]))
    with pytest.warns(fda.FDAWarning, match="taken at their nearest images"):
        found = rerun(model, systems.wrapped(x, BOX), tmp_path)
    assert_allclose(net(found), openmm_forces(model), atol=1e-4)


def test_frames_that_were_never_wrapped_need_no_guess(tmp_path):
    x = FAR_APART * [2.5, 1, 1]
    model = periodic(x, pulling("9*distance(g1,g2)^2", [([0],), ([1, 2],)]))
    assert_allclose(net(rerun(model, x, tmp_path)), openmm_forces(model), atol=1e-3)


@pytest.mark.filterwarnings("ignore:Not wholly in", "ignore:.*contributes nothing")
def test_a_position_restraint_on_a_wrapped_atom(tmp_path):
    x = np.array([[6.1, 1, 1], [3, 3, 3]])
    force = openmm.CustomExternalForce("500*((x-6.05)^2+(y-1)^2+(z-1)^2)")
    force.addParticle(0)
    model = periodic(x, force)
    with pytest.warns(fda.FDAWarning, match=r"CustomExternalForce.*wrapped"):
        rerun(model, systems.wrapped(x, BOX), tmp_path)
