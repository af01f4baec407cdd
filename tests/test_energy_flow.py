"""Energy flow and the heat current of one frame."""

import json
import os
import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import openmm
import pytest
import systems
from dynamics import simulation_of, state_of
from numpy.testing import assert_allclose
from openmm import app
from test_computed_pairs import ThreeBodyPlugin, liquid, three_body

import fda_openmm as fda

NB = openmm.NonbondedForce
GBN2 = ("amber14-all.xml", "implicit/gbn2.xml")
KCAL = 4.184


def flows(model, *groups, level="atom", **options):
    return fda.EnergyFlowAnalysis(model, *(groups or ["all"]), level=level, **options)


def moving(model, seed=0):
    return np.random.default_rng(seed).normal(0, 0.5, model.positions.shape)


def frame_of(model, *groups, **options):
    options.setdefault("precision", "double")
    return flows(model, *groups, **options).compute(model.positions, model.box, moving(model))


def assert_close(found, expected, tolerance):
    assert np.abs(expected).max() > 0
    assert_allclose(found, expected, rtol=0, atol=tolerance * np.abs(expected).max())


def as_matrix(result, values, sign):
    n = len(result.labels)
    matrix = np.zeros((n, n, *values.shape[1:]))
    matrix[result.i, result.j], matrix[result.j, result.i] = values, sign * values
    return matrix


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, (-0.08617298, -0.13641424, -0.03423132)),
        ({"convention": "central"}, (0.22599090, -0.17188976, -0.05209523)),
    ],
)
def test_the_current_of_one_angle_is_that_of_lammps_and_of_curp(options, expected):
    """Both in Å kcal/(mol fs). An equally shared virial would give (−0.041, −0.229, −0.060)."""
    x = np.array([[1, 0.1, 0], [0, 0, 0], [-0.2, 1.1, 0.3]]) / 10
    v = np.array([[0.01, 0.02, -0.01], [-0.005, 0, 0.003], [0.02, -0.01, 0.015]]) * 100
    angle = openmm.HarmonicAngleForce()
    angle.addAngle(0, 1, 2, np.radians(109.5), 100 * KCAL)
    result = flows(systems.beads(x, angle), **options).compute(x, velocities=v)
    for current in (result.conductive_current, result.pair_current.sum(axis=0)):
        assert_allclose(current / (100 * KCAL), expected, atol=1e-8)


def four_site_water():
    modeller = app.Modeller(app.Topology(), [])
    field = systems.force_field("tip4pew.xml")
    modeller.addSolvent(field, "tip4pew", boxSize=openmm.Vec3(1.3, 1.3, 1.3))
    return systems.build(modeller, ("tip4pew.xml",), nonbondedMethod=app.PME, nonbondedCutoff=0.6)


def with_odd_terms():
    """Terms on centroids, on coordinates and on five atoms, and an external force."""
    centres = openmm.CustomCentroidBondForce(3, "90*(angle(g1,g2,g3)-1)^2+200*distance(g1,g3)")
    for atoms in (range(5, 40), range(30, 60), [80, 90]):
        centres.addGroup(list(atoms))
    centres.addBond([0, 1, 2])
    pulled = openmm.CustomCentroidBondForce(2, "300*distance(g1,g2)^2")
    for atoms in (range(20), range(70, 95)):
        pulled.addGroup(list(atoms))
    pulled.addBond([0, 1])
    absolute = openmm.CustomCompoundBondForce(2, "80*x1*y2+70*distance(p1,p2)*z1")
    absolute.addBond([3, 77])
    five = openmm.CustomCompoundBondForce(5, "50*distance(p1,p5)*angle(p2,p3,p4)")
    five.addBond([1, 22, 43, 64, 85])
    outside = openmm.CustomExternalForce("400*z")
    outside.addParticle(50)
    outside.setForceGroup(1)
    return systems.changed(systems.peptide(), centres, pulled, absolute, five, outside)


def ionic(method):
    rng = np.random.default_rng(0)
    force = systems.charged(rng, 125, method)
    force.addException(0, 1, 0.1, 0.2, 0.3)
    force.setExceptionsUsePeriodicBoundaryConditions(True)
    return systems.beads(
        systems.jittered_lattice(rng, 5), force, box=systems.TRICLINIC, per_residue=5
    )


NVE = {
    "flexible": systems.peptide,
    "cmap": lambda: systems.peptide(systems.CHARMM),
    "constraints": lambda: systems.peptide(constraints=app.AllBonds),
    "implicit solvent": lambda: systems.peptide(GBN2, constraints=app.HBonds),
    "rigid water with sites": four_site_water,
    "ljpme": lambda: ionic(NB.LJPME),
    "odd terms": with_odd_terms,
}


@pytest.mark.filterwarnings("ignore:Not wholly in the energy flow")
@pytest.mark.parametrize(
    "name", [pytest.param(k, marks=[pytest.mark.slow] * (k == "cmap")) for k in NVE]
)
def test_the_flows_into_an_atom_are_the_change_of_its_energy_in_nve(name):
    """The velocities are those of a leapfrog integrator, and half a step old.

    With this seed no pair crosses the cut-off, at which its energy would jump.
    """
    model, step = NVE[name](), 2.5e-6
    integrator = openmm.VerletIntegrator(step)
    integrator.setConstraintTolerance(1e-14)
    system = openmm.XmlSerializer.clone(model.system)
    for k in reversed(range(system.getNumForces())):
        if isinstance(system.getForce(k), openmm.CMMotionRemover):
            system.removeForce(k)
    model = fda.Model(system, model.topology, model.positions)
    simulation = simulation_of(model, integrator=integrator, kelvin=None)
    simulation.context.applyConstraints(1e-14)
    simulation.context.setVelocitiesToTemperature(300, 2)
    simulation.step(2)
    analysis, results, places = flows(model, precision="double", external=True), [], []
    for _ in range(3):
        simulation.step(1)
        x, box, v, _ = state_of(simulation)
        results.append(analysis.compute(x, box, v, timestep=step))
        # Far from the origin, the rounding of the energies would get a long lever.
        places.append(x - model.positions.mean(axis=0))
    before, now, after = results
    change = (after.energy - before.energy) / (2 * step)
    assert_close(now.inflow + sum(now.external.values()), change, 2e-5)

    state = simulation.context.getState(getEnergy=True, groups={0} if name == "odd terms" else -1)
    total = state.getPotentialEnergy()._value + state.getKineticEnergy()._value
    assert after.energy.sum() == pytest.approx(total, rel=1e-6)
    if model.box is None and not now.external:
        # The current is the rate at which the centre of the energy moves.
        moved = (after.energy @ places[2] - before.energy @ places[0]) / (2 * step)
        assert_close(now.heat_current, moved, 2e-5)


def test_lagging_velocities_are_brought_to_the_instant_of_the_positions():
    model, step = systems.peptide(), 0.001
    simulation = simulation_of(model, integrator=openmm.VerletIntegrator(step))
    simulation.step(3)
    x, _, before, _ = state_of(simulation)
    simulation.step(1)
    between = (before + state_of(simulation)[2]) / 2
    for groups in (["all"], ["resid 31:33"]):
        analysis = flows(model, *groups, level="residue")
        expected = analysis.compute(x, velocities=between).power
        assert_close(analysis.compute(x, velocities=before, timestep=step).power, expected, 1e-5)
        lagging = analysis.compute(x, velocities=before).power
        assert np.abs(lagging - expected).max() > 0.05 * np.abs(expected).max()


CENTRAL = {
    "protein": (lambda: systems.peptide(GBN2, constraints=app.HBonds), {}),
    "through openmm": (lambda: ionic(NB.CutoffPeriodic), {"nonbonded": "openmm"}),
    "full": (lambda: ionic(NB.PME), {"coulomb": "full", "cutoff": 1.0}),
    "ewald": (lambda: ionic(NB.LJPME), {"coulomb": "ewald"}),
}


@pytest.mark.parametrize("name", CENTRAL)
def test_central_flows_are_the_work_of_the_pair_forces(name):
    make, options = CENTRAL[name]
    model = make()
    v = moving(model)
    pairs = fda.PairAnalysis(
        model, "all", level="atom", decomposition="central", precision="double", **options
    ).compute(model.positions, model.box, v)
    power = 0.5 * (pairs.force * (v[pairs.i] + v[pairs.j])).sum(axis=1)
    result = frame_of(model, convention="central", **options)
    assert_close(as_matrix(result, result.power, -1), as_matrix(pairs, power, -1), 1e-8)
    if model.box is None:
        arms = model.positions[pairs.i] - model.positions[pairs.j]
        assert_close(result.conductive_current, power @ arms, 1e-8)


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (with_odd_terms, {}),
        (NVE["implicit solvent"], {}),
        (lambda: ionic(NB.PME), {"coulomb": "ewald"}),
        (systems.peptide, {"coulomb": "full"}),
    ],
)
@pytest.mark.filterwarnings("ignore:Not wholly in the energy flow")
def test_units_and_groups_sum_the_flows_of_their_atoms(make, options):
    model = make()
    atoms, n = frame_of(model, **options), len(model.atoms)
    first, second = np.arange(0, 70), np.arange(42, 96)
    result = frame_of(model, first, second, level="residue", **options)
    joins = np.outer(np.isin(range(n), first), np.isin(range(n), second))
    joins |= joins.T
    in_unit = np.eye(len(result.labels))[model.atoms.atom_residue]
    apart = 1 - np.eye(len(result.labels))

    def summed(values, sign):
        return np.einsum(
            "ab,ab...,au,bv,uv->uv...",
            joins,
            as_matrix(atoms, values, sign),
            in_unit,
            in_unit,
            apart,
            optimize=True,
        )

    assert_close(as_matrix(result, result.power, -1), summed(atoms.power, -1), 1e-8)
    assert_close(as_matrix(result, result.pair_current, 1), summed(atoms.pair_current, 1), 1e-8)
    assert_close(result.energy, atoms.energy[:96] @ in_unit[:96], 1e-8)
    assert_close(result.convective_current, atoms.energy[42:70] @ moving(model)[42:70], 1e-8)
    if model.box is None:
        total = atoms.pair_current[joins[atoms.i, atoms.j]].sum(axis=0)
        assert_close(result.conductive_current, total, 1e-8)


def test_the_ewald_pairs_carry_the_current_of_the_mesh():
    """Between disjoint groups, since an atom's own images are in no pair."""
    model = ionic(NB.PME)
    model.system.getForce(0).setPMEParameters(4.8, 96, 96, 96)
    groups = np.arange(60), np.arange(60, 110)
    result = frame_of(model, *groups, coulomb="ewald", types="coulomb")
    assert_close(result.pair_current.sum(axis=0), result.conductive_current, 1e-5)
    assert not result.left_out
    screened = frame_of(model, *groups, types="coulomb")
    assert_close(screened.conductive_current, result.conductive_current, 1e-12)
    assert "in no pair" in screened.left_out["NonbondedForce mesh"]


def test_images_axes_and_precision_change_nothing():
    model = systems.solvated(constraints=app.HBonds, rigidWater=True)
    x, v, box = model.positions, moving(model) / 2, model.box
    analysis = flows(model, level="residue")
    result = analysis.compute(x, box, v)
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    turn *= np.linalg.det(turn)
    other = analysis.compute(systems.wrapped(x, box) @ turn, box @ turn, v @ turn)
    assert_close(as_matrix(other, other.power, -1), as_matrix(result, result.power, -1), 1e-5)
    assert_close(other.pair_current, result.pair_current @ turn, 1e-5)
    assert_close(other.heat_current, result.heat_current @ turn, 1e-5)
    total = flows(model, pairs=False, precision="double").compute(x, box, v)
    assert_close(total.heat_current, result.heat_current, 1e-5)
    assert not len(total.i)


def test_computed_pairs_count_as_two_body_terms_and_say_so():
    model = liquid(three_body(), plugin=ThreeBodyPlugin())
    with pytest.warns(fda.FDAWarning, match="message-passing"):
        result = frame_of(model)
    v, pairs = moving(model), fda.PairAnalysis(model, "all", level="atom", energies=True)
    pairs = pairs.compute(model.positions, model.box)
    power = 0.5 * (pairs.force * (v[pairs.i] + v[pairs.j])).sum(axis=1)
    assert_close(as_matrix(result, result.power, -1), as_matrix(pairs, power, -1), 1e-10)
    assert result.energy.sum() == pytest.approx(pairs.energy.sum() + 6 * (v**2).sum())
    assert any("not right" in reason for reason in result.left_out.values())


def test_a_frame_makes_a_network_of_its_contacts():
    result = frame_of(systems.peptide(), level="residue")
    edges = fda.network(result, min_separation=3).edges(data="force")
    assert sorted(power for *_, power in edges) == sorted(result.power[result.j - result.i > 2])


def test_a_frame_without_velocities_is_refused():
    model = systems.peptide()
    with pytest.raises(fda.FDAError, match="needs velocities"):
        flows(model).compute(model.positions)


LAMMPS = """
import json, sys
from lammps import lammps
x, v, q, chains = json.load(sys.stdin)
run = lammps(cmdargs=["-screen", "none", "-log", "none"])
run.commands_string('''
units lj
atom_style full
atom_modify map array
region box block 0 2.6 0 2.5 0 2.4
create_box 1 box bond/types 1 angle/types 1 dihedral/types 1 extra/bond/per/atom 2 &
    extra/angle/per/atom 3 extra/dihedral/per/atom 3 extra/special/per/atom 6
mass 1 12
dielectric 0.0071975867
pair_style lj/cut/coul/long 0.75
pair_coeff 1 1 0.6 0.25
pair_modify table 0
special_bonds lj/coul 1 1 1
bond_style harmonic
bond_coeff 1 500 0.3
angle_style harmonic
angle_coeff 1 100 110
dihedral_style harmonic
dihedral_coeff 1 20 1 3
neighbor 0.1 bin
''')
run.create_atoms(len(q), list(range(1, len(q) + 1)), [1] * len(q), sum(x, []), sum(v, []))
run.commands_list([f"set atom {k + 1} charge {charge!r}" for k, charge in enumerate(q)])
for chain in chains:
    for n, kind in ((2, "bond"), (3, "angle"), (4, "dihedral")):
        for k in range(5 - n):
            atoms = " ".join(str(atom + 1) for atom in chain[k : k + n])
            run.command(f"create_bonds single/{kind} 1 {atoms}")
run.commands_string('''
kspace_style ewald 1e-10
kspace_modify gewald 4.0
compute k all ke/atom
compute u all pe/atom
compute listed all centroid/stress/atom NULL bond angle dihedral
compute pairs all stress/atom NULL pair kspace
compute a all heat/flux k u listed
compute b all heat/flux k u pairs
thermo_style custom step c_a[1] c_b[1]
run 0
''')
currents = [run.numpy.extract_compute(name, 0, 1)[:6].tolist() for name in "ab"]
print(json.dumps([currents, list(run.gather("c_u", 1, 1))]))
"""


@pytest.mark.skipif(not find_spec("lammps"), reason="lammps is not installed")
@pytest.mark.parametrize("method", [NB.PME, NB.Ewald])
def test_the_heat_current_with_the_mesh_matches_centroid_stress_of_lammps(method):
    rng, box = np.random.default_rng(0), systems.TRICLINIC * np.eye(3)
    x, q = systems.jittered_lattice(rng, 6, box), rng.permutation([0.7, -0.7] * 108)
    chains = [[k, k + 1, k + 7, k + 8] for k in range(0, 216, 12)]
    charges, bonds = NB(), systems.springs()
    angles, dihedrals = openmm.HarmonicAngleForce(), openmm.PeriodicTorsionForce()
    charges.setNonbondedMethod(method)
    charges.setCutoffDistance(0.75)
    charges.setPMEParameters(4.0, 80, 80, 80)
    # This gives a plain Ewald sum the same α.
    charges.setEwaldErrorTolerance(np.exp(-9) / 2)
    charges.setUseDispersionCorrection(False)
    for charge in q:
        charges.addParticle(charge, 0.25, 0.6)
    for chain in chains:
        for k in range(3):
            bonds.addBond(*chain[k : k + 2], 0.3, 1000)
        for k in range(2):
            angles.addAngle(*chain[k : k + 3], np.radians(110), 200)
        dihedrals.addTorsion(*chain, 3, 0, 20)
    model = systems.beads(x, charges, bonds, angles, dihedrals, box=box)
    v = moving(model)
    done = subprocess.run(
        [sys.executable, "-c", LAMMPS],
        input=json.dumps([x.tolist(), v.tolist(), q.tolist(), chains]),
        env=os.environ | {"LD_LIBRARY_PATH": os.path.join(sys.prefix, "lib")},
        capture_output=True,
        text=True,
    )
    assert not done.returncode, done.stderr
    (listed, pairs), potential = map(np.array, json.loads(done.stdout.splitlines()[-1]))
    result, tolerance = frame_of(model), 1e-5 if method == NB.PME else 1e-3
    assert_close(result.energy - 6 * (v**2).sum(axis=1), potential, tolerance)
    assert_close(result.convective_current, listed[3:], tolerance)
    assert_close(result.heat_current, listed[:3] + pairs[:3] - pairs[3:], tolerance)
    bonded = frame_of(model, types="bonded")
    assert_close(bonded.conductive_current, listed[:3] - listed[3:], 1e-10)
