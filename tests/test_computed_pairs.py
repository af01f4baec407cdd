"""Term plugins that compute their own pairs."""

import numpy as np
import openmm
import pytest
import systems
from numpy.testing import assert_allclose
from oracle import assert_closes, atom_pairs, matrix, net, openmm_forces, relative_error, state_of
from scipy.special import erfc
from test_virial import strain_derivative

import fda_openmm as fda
from fda_openmm.terms import COULOMB, AtomPairForces, ComputedPairs, UnpairedForces

BOX = np.array([[1.5, 0, 0], [0.3, 1.4, 0], [-0.2, 0.3, 1.6]])
REACH = 0.6


def three_body():
    """E = k g(a) g(b) a·b for each two vectors a, b from one atom, with g = (REACH − r)²."""
    force = openmm.CustomManyParticleForce(
        3,
        f"k*({REACH}-a)^2*({REACH}-b)^2*a*b*cos(angle(p2,p1,p3));"
        "a=distance(p1,p2); b=distance(p1,p3)",
    )
    force.addGlobalParameter("k", 9e4)
    force.setPermutationMode(force.UniqueCentralParticle)
    force.setNonbondedMethod(force.CutoffPeriodic)
    force.setCutoffDistance(REACH)
    for _ in range(64):
        force.addParticle([])
    return force


def edges(x, box, reach):
    """Every vector within reach, in both directions and with all images."""
    shifts = (np.indices((5, 5, 5)).reshape(3, -1).T - 2) @ box
    r = x[None, :, None] - x[:, None, None] + shifts
    length = np.linalg.norm(r, axis=-1)
    i, j, image = np.nonzero((length > 0) & (length < reach))
    return i, j, r[i, j, image], length[i, j, image, None]


class ThreeBodyPlugin:
    """Its rows come shuffled, in both directions, and as two types. None is central."""

    def __init__(self):
        self.asked = []

    def __call__(self, force, system):
        if isinstance(force, openmm.CustomManyParticleForce):
            return [ComputedPairs(["angle", "custom"], self.compute, periodic=True)]
        return None

    def compute(self, frame):
        self.asked.append(frame.wanted)
        i, j, r, length = edges(frame.positions, frame.box, REACH)
        g, total = (REACH - length) ** 2, np.zeros_like(frame.positions)
        np.add.at(total, i, g * r)
        others = frame.parameters["k"] * (total[i] - g * r)
        along = (others * r).sum(axis=1, keepdims=True)
        rows = np.random.default_rng(0).permutation(len(i))
        rows = rows[frame.wanted[i[rows]] | frame.wanted[j[rows]]]
        stretch, energy = -2 * (REACH - length) * along * r / length, 0.5 * (g * along)[:, 0]
        yield AtomPairForces("angle", i[rows], j[rows], (g * others)[rows], energy[rows])
        yield AtomPairForces("custom", j[rows], i[rows], -stretch[rows], 0 * rows, -r[rows])


def liquid(*forces, plugin=None, **options):
    x = systems.jittered_lattice(np.random.default_rng(1), 4, BOX)
    plugins = [plugin or ThreeBodyPlugin()]
    return systems.beads(x, *forces or [three_body()], box=BOX, plugins=plugins, **options)


def test_the_pairs_add_up_to_openmms_forces_and_energy():
    model = liquid()
    pairs = assert_closes(model, parameters={"k": 5e4}, energies=True, detailed=True)
    assert set(pairs.types) == {"angle", "custom"}
    state = state_of(model, box=BOX, parameters={"k": 5e4})
    assert_allclose(pairs.energy.sum(), state.getPotentialEnergy()._value)
    assert fda.hot_spots(model, count=1).force[0] == pytest.approx(
        np.linalg.norm(pairs.force, axis=1).max() * 9 / 5
    )


def test_groups_and_residues_are_sums_and_ask_only_for_the_smaller_group():
    model = liquid(per_residue=4)
    expected = matrix(atom_pairs(model)).reshape(16, 4, 16, 4, 3).sum(axis=(1, 3))
    pairs = fda.PairAnalysis(model, "all", np.arange(8, 12)).compute(model.positions, BOX)
    assert_allclose(matrix(pairs)[2], expected[2], atol=1e-9)
    assert np.flatnonzero(model.plugins[0].asked[-1]).tolist() == [8, 9, 10, 11]


def test_force_types_renames_all_of_them():
    model = liquid(force_types={0: "polar"})
    assert set(assert_closes(model, detailed=True).types) == {"polar"}


def test_virial_and_field_are_the_strain_derivative():
    model = liquid()
    expected = strain_derivative(model, model.positions)
    virials = fda.VirialAnalysis(model, kinetic=False).compute(model.positions, BOX)
    assert relative_error(virials.per_unit.sum(axis=0), expected) < 1e-6
    field = fda.LocalStressAnalysis(model, (3, 4, 5), kinetic=False).compute(model.positions, BOX)
    mean = field.stress.mean(axis=(0, 1, 2)) * np.linalg.det(BOX) / 16.605390672
    assert relative_error(mean, expected) < 1e-6


def test_constraints_feel_them_and_a_frame_takes_one_evaluation(tmp_path):
    model = liquid()
    x = model.positions
    model.system.addConstraint(0, 1, np.linalg.norm(x[1] - x[0]))
    analysis = fda.PairAnalysis(model, [0], [1], "atom", detailed=True, temperature=0)
    pairs = analysis.compute(x, BOX)
    assert len(model.plugins[0].asked) == 1
    # Equal masses at rest: the constraint cancels half of the difference along it.
    forces, along = openmm_forces(model, box=BOX), (x[1] - x[0]) / np.linalg.norm(x[1] - x[0])
    expected = 0.5 * (forces[1] - forces[0]) @ along * along
    assert_allclose(pairs.force[pairs.has_type("constraint")], [expected])


def closure_of(model, tmp_path):
    analysis = fda.PairAnalysis(model, "all", precision="double")
    with (tmp_path / "x.dcd").open("wb") as file:
        dcd = openmm.app.DCDFile(file, model.topology, 0.002)
        dcd.writeModel(model.positions, periodicBoxVectors=BOX * openmm.unit.nanometer)
    with fda.open(fda.rerun(analysis, tmp_path / "x.dcd", tmp_path / "x.h5")) as results:
        return results.closure[0]


def ewald_plugin(charges, alpha, *, with_virial=True):
    """The Ewald sum by the book, with all images, and with the waves as its unpaired part."""

    def compute(frame):
        x, box = frame.positions, frame.box
        i, j, r, length = edges(x, box, 0.69)
        product = 0.5 * COULOMB * (charges[i] * charges[j])[:, None]
        slope = erfc(alpha * length) / length
        slope += 2 * alpha / np.sqrt(np.pi) * np.exp(-((alpha * length) ** 2))
        yield AtomPairForces("coulomb", i, j, -product * slope * r / length**2, separation=r)
        m = (np.indices((25, 25, 25)).reshape(3, -1).T - 12) @ np.linalg.inv(box).T
        m = m[m.any(axis=1)]
        m2, waves = (m**2).sum(axis=1), charges[:, None] * np.exp(2j * np.pi * x @ m.T)
        weight = COULOMB * np.exp(-m2 * (np.pi / alpha) ** 2) / (np.pi * np.linalg.det(box) * m2)
        shares = waves * waves.sum(axis=0).conj() * weight
        outer = 2 * (1 / m2 + (np.pi / alpha) ** 2)[:, None, None] * m[:, None] * m[:, :, None]
        virial = np.tensordot(0.5 * shares.real, outer - np.eye(3), 1)
        yield UnpairedForces(2 * np.pi * shares.imag @ m, virial if with_virial else None)

    return lambda force, system: [ComputedPairs(["coulomb"], compute, True, unpaired="mesh")]


def ions(**options):
    charges, force = np.tile([0.5, -0.5], 32), openmm.NonbondedForce()
    force.setNonbondedMethod(force.PME)
    force.setCutoffDistance(0.69)
    force.setPMEParameters(4.0, 96, 96, 96)
    for charge in charges:
        force.addParticle(charge, 0.1, 0)
    return liquid(force, plugin=ewald_plugin(charges, 4.0, **options))


def test_a_mesh_beside_the_pairs_is_named_and_counts_in_forces_and_stress():
    model = ions()
    pairs = atom_pairs(model, external=True)
    assert "NonbondedForce mesh" in pairs.left_out
    total = net(pairs) + pairs.external["NonbondedForce mesh"]
    assert relative_error(total, openmm_forces(model, box=BOX, mesh=True)) < 1e-5
    virials = fda.VirialAnalysis(model, kinetic=False).compute(model.positions, BOX)
    expected = strain_derivative(model, model.positions)
    assert relative_error(virials.per_unit.sum(axis=0), expected) < 1e-5
    with pytest.raises(fda.FDAError, match="no virial for its mesh"):
        fda.VirialAnalysis(ions(with_virial=False), kinetic=False).compute(model.positions, BOX)


@pytest.mark.skipif(not hasattr(openmm, "PythonForce"), reason="needs a newer OpenMM")
@pytest.mark.parametrize("scale", [1.0, 1.01])
def test_closure_holds_pairs_and_rest_against_a_force_that_cannot_be_copied(scale, tmp_path):
    def of_openmm(state):
        x = state.getPositions(asNumpy=True)._value
        forces = np.tile([0.0, 0.0, -3.0], (64, 1))
        forces[:2] += np.outer([1, -1], x[1] - x[0])
        return 0.5 * ((x[1] - x[0]) ** 2).sum() + 3 * x[:, 2].sum(), forces

    def compute(frame):
        spring = AtomPairForces("bond", [0], [1], scale * np.diff(frame.positions[:2], axis=0))
        return [spring, UnpairedForces(np.tile([0, 0, -3], (64, 1)))]

    term = ComputedPairs(["bond"], compute, unpaired="external")
    model = liquid(openmm.PythonForce(of_openmm), plugin=lambda force, system: [term])
    with pytest.warns(fda.FDAWarning, match="PythonForce"):
        row = closure_of(model, tmp_path)
    assert row.closes == (scale == 1)


def test_an_atom_and_its_own_image_count_for_stress_only():
    def compute(frame):
        return AtomPairForces("custom", [3], [3], [[7.0, 0, 0]], separation=frame.box[:1])

    model = liquid(plugin=lambda force, system: [ComputedPairs(["custom"], compute, True)])
    assert not len(atom_pairs(model))
    virials = fda.VirialAnalysis(model, kinetic=False).compute(model.positions, BOX)
    assert_allclose(virials.per_unit[3], np.diag([7 * BOX[0, 0], 0, 0]))


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (None, "failed on a frame: TypeError"),
        (["pairs"], "a str"),
        ([AtomPairForces("lj", [0], [1], [[1, 0, 0]])], "the type 'lj'"),
        ([AtomPairForces("custom", [0], [64], [[1, 0, 0]])], "in j outside 0 to 63"),
        ([AtomPairForces("custom", [-1], [1], [[1, 0, 0]])], "in i outside 0 to 63"),
        ([AtomPairForces("custom", [0.5], [1], [[1, 0, 0]])], "one integer per pair"),
        ([AtomPairForces("custom", [0, 1], [2], [[1, 0, 0]])], "2 indices in i, but 1 in j"),
        ([AtomPairForces("custom", [0], [1], [1, 0, 0])], r"force .* shape \(1, 3\)"),
        ([AtomPairForces("custom", [0], [1], [[1, 0, 0]], [np.nan])], "NaN .* row 0 of energy"),
        ([AtomPairForces("custom", [0], [1], [[1, 0, 0]] * openmm.unit.newton)], "with a unit"),
        ([UnpairedForces(np.zeros((64, 3)))], "Declare their kind"),
    ],
)
def test_what_a_plugin_returns_is_checked(returned, message):
    def faulty(force, system):
        return [ComputedPairs(["custom"], lambda frame: returned)]

    with pytest.raises(fda.FDAError, match=f"faulty, for CustomManyParticleForce, .*{message}"):
        atom_pairs(liquid(plugin=faulty))
