"""Elastic constants of runs: against exact results, LAMMPS, and what any liquid must give."""

import json
import os
import subprocess
import sys
import warnings
from importlib.util import find_spec

import numpy as np
import openmm
import pandas
import pytest
from dynamics import simulation_of
from gromacs import write_mdp
from numpy.testing import assert_allclose
from openmm import app
from scipy import integrate
from strains import BAR, EPSILON, SIGMA, argon, argon_force, fcc
from systems import beads, springs
from topologies import small_system

import fda_openmm as fda
from fda_openmm._analyses.elasticity.moduli import moduli_of
from fda_openmm.trajectory import Arrays

KELVIN = 300
KT = 0.008314462618 * KELVIN
# A ring through the box, of eight springs in series along x.
STIFFNESS, LENGTH, BOX = np.tile([4e5, 1e5], 4), 0.4, np.diag([3.2, 3.0, 3.0])
SERIES = BAR * 3.2**2 / (1 / STIFFNESS).sum() / np.linalg.det(BOX)


def ring():
    bonds = [(k, (k + 1) % 8, LENGTH, stiffness) for k, stiffness in enumerate(STIFFNESS)]
    positions = np.outer(np.arange(8) * LENGTH, [1, 0, 0])
    return beads(positions, springs(*bonds, periodic=True), box=BOX)


def ring_frames(n, seed=0, *, exact=True, breathing=0.0, strain=0.0):
    """Drawn from Boltzmann's distribution. If `exact`, they have its first three moments."""
    noise = np.random.default_rng(seed).normal(size=(n, 9))
    if exact:
        half = np.linalg.qr(noise[: n // 2])[0] * np.sqrt(n / 2)
        noise = np.stack([half, -half], axis=1).reshape(n, 9)
    edges = 3.2 * (1 + strain + breathing * noise[:, 8])
    lengths = LENGTH + noise[:, :8] * np.sqrt(KT / STIFFNESS)
    lengths += np.outer(edges - lengths.sum(axis=1), 1 / STIFFNESS) / (1 / STIFFNESS).sum()
    positions = (lengths.cumsum(axis=1) - lengths)[..., None] * [1, 0, 0]
    return Arrays(positions, box=np.array([np.diag([edge, 3.0, 3.0]) for edge in edges]))


def run(path, frames, model=None, shape=None, average=None, **options):
    options = {"temperature": KELVIN, "born_every": 25} | options
    analysis = fda.ElasticityAnalysis(model or ring(), shape, **options)
    return fda.rerun(analysis, frames, path, average=average, quiet=True, workers=1, check=False)


@pytest.fixture(scope="module")
def on_grid(tmp_path_factory):
    return run(tmp_path_factory.mktemp("ring") / "ring.h5", ring_frames(120), shape=(16, 1, 2))


def test_springs_in_series_are_as_stiff_at_every_place(on_grid):
    constants = fda.elasticity(on_grid)
    assert constants.born.value[0, 0] == pytest.approx(1.5625 * SERIES, rel=1e-3)
    assert constants.hooke.value[0, 0] == pytest.approx(SERIES, rel=1e-3)
    ideal = BAR * 8 * KT / np.linalg.det(BOX)
    assert_allclose(constants.kinetic.value, ideal * np.diag([2, 2, 2, 1, 1, 1]), rtol=1e-8)
    profile = constants.profile()
    assert profile.born.value[..., 0, 0].std() > 0.5 * SERIES
    value, error = (array[:, 0, 0, 0, 0] for array in profile.hooke)
    assert_allclose(value[1::2], SERIES, rtol=1e-3)
    # Where two springs meet, the few frames with a Born term leave some noise.
    assert (np.abs(value - SERIES) < 3 * error).all()
    for name in ("born", "fluctuation", "kinetic", "hooke", "stress", "bulk_modulus"):
        mean = getattr(constants.local, name).value.mean(axis=(0, 1, 2))
        assert_allclose(mean, getattr(constants, name).value, rtol=1e-9, atol=1e-6)


@pytest.mark.filterwarnings("ignore:.*have not converged")
def test_the_fluctuations_of_a_barostat_are_taken_off(tmp_path):
    """Here they are several times those at a fixed box."""
    constants = fda.elasticity(run(tmp_path / "npt.h5", ring_frames(120, breathing=0.004)))
    # Few frames have a Born term, which changes with the box.
    assert constants.fluctuation.value[0, 0] == pytest.approx(-0.5625 * SERIES, rel=2e-3)


def test_hookes_law_holds_under_tension(tmp_path):
    constants = fda.elasticity(run(tmp_path / "taut.h5", ring_frames(120, strain=0.05)))
    assert constants.stress.value[0, 0] == pytest.approx(0.05 * SERIES, rel=1e-3)
    # The force is linear in the length, and is spread over an area that a strain along y changes.
    assert_allclose(constants.hooke.value[0, :2], [1.05 * SERIES, -0.05 * SERIES], rtol=2e-3)
    assert constants.stiffness.value[0, 0] == pytest.approx(SERIES, rel=2e-3)


def test_replicas_pool_and_errors_are_those_of_a_variance(tmp_path):
    paths = [run(tmp_path / f"{k}.h5", ring_frames(150, k, exact=False)) for k in range(3)]
    each = [fda.elasticity(path).fluctuation for path in paths]
    values, errors = (np.array([estimate[k][0, 0] for estimate in each]) for k in (0, 1))
    assert errors.mean() == pytest.approx(0.5625 * SERIES * np.sqrt(2 / 150), rel=0.3)
    two, three = (fda.elasticity(paths[:n]).fluctuation for n in (2, 3))
    assert two.value[0, 0] == pytest.approx(values[:2].mean())
    assert two.error[0, 0] == pytest.approx(np.hypot(*errors[:2]) / 2)
    assert three.error[0, 0] == pytest.approx(values.std(ddof=1) / np.sqrt(3))


def test_blocks_and_workers_give_the_same_constants(tmp_path, on_grid):
    analysis = fda.ElasticityAnalysis(ring(), (16, 1, 2), temperature=KELVIN, born_every=25)
    path = fda.rerun(analysis, ring_frames(120), tmp_path / "b.h5", average=10, workers=2)
    whole, cut = fda.elasticity(on_grid), fda.elasticity(path)
    assert_allclose(cut.local.hooke, whole.local.hooke, rtol=1e-7, atol=1e-3)
    with fda.open(path) as results:
        series = results["elasticity"]
        assert [block.born is None for block in series[:3]] == [False, True, False]
        assert_allclose(series.mean().born, whole.born.value, rtol=1e-9, atol=1e-6)
    assert fda.elasticity(path, start=60).n_frames <= 60


def test_an_ideal_gas_at_the_temperature_of_its_velocities(tmp_path):
    rng, box = np.random.default_rng(0), 3 * np.eye(3)
    model = beads(rng.uniform(0, 3, (200, 3)), springs(periodic=True), box=box)
    velocities = rng.normal(0, np.sqrt(KT / 12), (30, 200, 3))
    frames = Arrays(rng.uniform(0, 3, (30, 200, 3)), box=box, velocities=velocities)
    path = run(tmp_path / "gas.h5", frames, model, temperature=None, born_every=5)
    constants = fda.elasticity(path)
    assert constants.temperature == pytest.approx(KELVIN, rel=0.03)
    pressure = BAR * 200 * KT * constants.temperature / KELVIN / 27
    expected = np.zeros((6, 6))
    expected[:3, :3] = pressure
    assert_allclose(constants.hooke.value, expected, atol=1e-6)
    assert_allclose(constants.stress.value, -pressure * np.eye(3), atol=1e-6)
    with pytest.warns(fda.FDAWarning, match="velocities imply"):
        fda.elasticity(path, temperature=200)


@pytest.mark.slow
def test_a_liquid_has_no_shear_modulus(tmp_path):
    model = argon(*fcc(3, 0.585), 0.55)
    integrator = openmm.LangevinMiddleIntegrator(140, 1, 0.015)
    integrator.setRandomNumberSeed(1)
    platform = openmm.Platform.getPlatformByName("Reference")
    simulation = app.Simulation(model.topology, model.system, integrator, platform)
    simulation.context.setPositions(model.positions)
    simulation.context.setVelocitiesToTemperature(400, 1)
    simulation.step(1000)
    analysis = fda.ElasticityAnalysis(model, temperature=140)
    with fda.FDAReporter(tmp_path / "liquid.h5", 8, analysis, quiet=True) as reporter:
        simulation.reporters.append(reporter)
        simulation.step(12_000)
    constants = fda.elasticity(tmp_path / "liquid.h5")
    (shear, error), born = constants.shear_modulus, constants.born.value[3, 3]
    assert abs(shear) < 3 * error < 0.12 * born
    assert constants.bulk_modulus.value > 10 * (abs(shear) + error)


def test_what_a_cutoff_adds_stands_for_the_pairs_beyond_it_in_a_uniform_fluid():
    box = 1.75 * np.eye(3)
    positions = np.random.default_rng(0).uniform(0, 1.75, (2000, 3))
    fluid = fda.ElasticityAnalysis(argon(positions, box, 0.85)).compute(positions, box)
    positions = fcc(3, 1.75 / 3)[0]
    plain = fda.ElasticityAnalysis(argon(positions, box, 0.85)).compute(positions, box)
    whole = fda.ElasticityAnalysis(argon(positions, box, 0.85, tail=True), impulse=True)
    whole = whole.compute(positions, box)

    def beyond(twelve, six):
        def integrand(r):
            return 4 * EPSILON * (twelve * (SIGMA / r) ** 12 - six * (SIGMA / r) ** 6) * r**2

        density = 108 / np.linalg.det(box)
        return BAR * 2 * np.pi * density**2 * integrate.quad(integrand, 0.85, np.inf)[0]

    assert_allclose(whole.stress - plain.stress, beyond(-12, -6) / 3 * np.eye(3), atol=1e-4)
    added = (whole.born - plain.born + fluid.crossing * (108 / 2000) ** 2)[[0, 0, 3], [0, 1, 3]]
    assert_allclose(added, beyond(168, 48) * np.array([3, 1, 1]) / 15, rtol=0.02)
    assert "impulse" in plain.left_out
    assert not whole.left_out


def test_the_moduli_of_a_cubic_crystal():
    c11, c12, c44 = 168.4, 121.4, 75.4
    hooke = np.diag([c11 - c12] * 3 + [c44] * 3)
    hooke[:3, :3] += c12
    bulk, voigt = (c11 + 2 * c12) / 3, (c11 - c12 + 3 * c44) / 5
    reuss = 5 * (c11 - c12) * c44 / (4 * c44 + 3 * (c11 - c12))
    for average, shear in (("voigt", voigt), ("reuss", reuss), ("hill", (voigt + reuss) / 2)):
        found = moduli_of(hooke, average)
        assert_allclose(found[:2], [bulk, shear])
        assert_allclose([2 * shear * (1 + found[3]), 3 * bulk * (1 - 2 * found[3])], found[2])


LAMMPS = """
import json, sys
from lammps import lammps
x, edge, epsilon, sigma = json.load(sys.stdin)
run = lammps(cmdargs=["-screen", "none", "-log", "none"])
run.commands_list([f"region cube block 0 {edge} 0 {edge} 0 {edge}", "create_box 1 cube"])
run.create_atoms(len(x), None, [1] * len(x), sum(x, []))
run.commands_string(f'''
mass 1 1
pair_style lj/cut 0.8
pair_coeff 1 1 {epsilon} {sigma}
compute virial all pressure NULL virial
compute born all born/matrix numdiff 1e-7 virial
thermo_style custom step c_virial c_born[1]
run 0
''')
print(json.dumps(run.numpy.extract_compute("born", 0, 1).tolist()))
"""


@pytest.mark.skipif(not find_spec("lammps"), reason="lammps is not installed")
def test_the_born_term_matches_lammps():
    lattice, box = fcc(3, 0.55)
    positions = np.random.default_rng(0).normal(lattice, 0.02) % 1.65
    libraries = [os.path.join(sys.prefix, "lib"), os.environ.get("LD_LIBRARY_PATH", "")]
    printed = subprocess.check_output(
        [sys.executable, "-c", LAMMPS],
        input=json.dumps([positions.tolist(), 1.65, EPSILON, SIGMA]).encode(),
        env=os.environ | {"LD_LIBRARY_PATH": os.pathsep.join(libraries)},
    )
    born = fda.ElasticityAnalysis(argon(positions, box, 0.8)).compute(positions, box).born
    ours = np.append(born.diagonal(), born[np.triu_indices(6, 1)]) * 1.65**3 / BAR
    assert_allclose(ours, json.loads(printed.splitlines()[-1]), atol=1e-6 * ours.max())


def test_the_command_writes_tables_figures_and_the_report(command, tmp_path, on_grid):
    names = [tmp_path / name for name in ("box.csv", "box.png", "x.csv", "x.png", "all.csv")]
    code, printed = command("elasticity", on_grid, "-o", names[0], "-o", names[1])
    assert code == 0, printed
    assert "Young's modulus, GPa" in printed
    assert command("elasticity", on_grid, "--profile", "x", "-o", names[2], "-o", names[3])[0] == 0
    assert command("elasticity", on_grid, "--field", "-o", names[4])[0] == 0
    box, profile, field = (pandas.read_csv(name, comment="#") for name in names[::2])
    assert box.set_index(["stress", "strain"]).hooke["xx", "xx"] == pytest.approx(SERIES, rel=1e-3)
    assert_allclose(profile.x, 0.2 * np.arange(16))
    assert_allclose(field.groupby("x").hooke_11.mean(), profile.hooke_11, rtol=1e-5)
    assert all(name.read_bytes().startswith(b"\x89PNG") for name in names[1::2])
    assert "at 16 x 1 x 2 nodes" in command("info", on_grid)[1]
    page = fda.report(on_grid, tmp_path / "report.html").read_text()
    assert "Bulk modulus, GPa" in page
    assert "The local stiffness" in page


def test_what_gives_no_constants_says_why(tmp_path):
    def refused(words, name, frames, **options):
        with pytest.raises(fda.FDAError, match=words):
            fda.elasticity(run(tmp_path / name, frames, **options))

    refused("has 18 frames", "short.h5", ring_frames(18))
    refused("Lower born_every", "rare.h5", ring_frames(24))
    refused("Give temperature=", "cold.h5", ring_frames(30), temperature=None)
    with pytest.raises(fda.FDAError, match="not on a grid"):
        fda.elasticity(tmp_path / "cold.h5", temperature=KELVIN).profile()
    drude = openmm.DrudeForce()
    drude.addParticle(1, 0, -1, -1, -1, -1.0, 0.001, 1, 1)
    model = beads(ring().positions, drude, argon_force(8), box=BOX)
    refused("Drude particles are colder", "drude.h5", ring_frames(30), model=model)
    pressure = fda.PressureAnalysis(ring(), kinetic=False)
    path = fda.rerun(pressure, ring_frames(18), tmp_path / "pressure.h5", quiet=True)
    with pytest.raises(fda.FDAError, match="gives pressure, and no elasticity"):
        fda.elasticity(path)
    for options in ({"shape": (1, 2)}, {"born_every": 0}, {"centre": "all"}, {"temperature": 0}):
        with pytest.raises(fda.FDAError, match=next(iter(options))):
            fda.ElasticityAnalysis(ring(), **options)


def heat_bath_warnings(path):
    with warnings.catch_warnings(record=True, action="always") as caught:
        fda.elasticity(path)
    return [each for each in caught if "no thermostat" in str(each.message)]


def leapfrog():
    integrator = openmm.CustomIntegrator(0.001)
    integrator.addComputePerDof("v", "v + dt*f/m")
    integrator.addComputePerDof("x", "x + dt*v")
    return integrator


@pytest.mark.parametrize(
    ("integrator", "is_warned"),
    [
        (lambda: openmm.VerletIntegrator(0.001), True),
        (lambda: openmm.LangevinMiddleIntegrator(KELVIN, 0, 0.001), True),
        (lambda: openmm.LangevinMiddleIntegrator(KELVIN, 1, 0.001), False),
        (lambda: openmm.NoseHooverIntegrator(KELVIN, 1, 0.001), False),
        # Its steps might rescale the velocities.
        (leapfrog, False),
    ],
)
def test_a_live_run_without_a_thermostat_earns_a_warning(integrator, is_warned, tmp_path):
    model, path = ring(), tmp_path / "a.h5"
    simulation = simulation_of(model, integrator=integrator(), kelvin=KELVIN)
    analysis = fda.ElasticityAnalysis(model, temperature=KELVIN, born_every=5)
    with fda.FDAReporter(path, 1, analysis, quiet=True, check=False) as reporter:
        simulation.reporters.append(reporter)
        simulation.step(30)
    assert len(heat_bath_warnings(path)) == is_warned


@pytest.mark.parametrize(
    ("settings", "is_warned"),
    [
        ({"tcoupl": "no"}, True),
        ({"tcoupl": "v-rescale", "tc-grps": "System", "tau-t": 1, "ref-t": KELVIN}, False),
        (None, False),
    ],
)
def test_so_does_a_rerun_whose_input_has_none(settings, is_warned, tmp_path):
    top = small_system(tmp_path, {})
    if settings:
        write_mdp(tmp_path, settings)
    model = fda.load(top, structure=tmp_path / "conf.gro", quiet=True)
    noise = np.random.default_rng(1).normal(0, 0.002, (30, *model.positions.shape))
    path = run(
        tmp_path / "a.h5", Arrays(model.positions + noise, box=model.box), model, born_every=5
    )
    assert len(heat_bath_warnings(path)) == is_warned
    # Without an .mdp nothing is known, so a viscosity must not take it to have had no friction.
    assert (model.provenance.friction is None) == (settings is None)


def test_a_drifting_stress_earns_a_warning(tmp_path):
    positions = np.tile(ring().positions, (100, 1, 1))
    positions[:, 1, 0] += np.linspace(0, 0.01, 100)
    path = run(tmp_path / "drift.h5", Arrays(positions, box=BOX))
    with pytest.warns(fda.FDAWarning, match="have not converged"):
        fda.elasticity(path)


def test_rounded_coordinates_of_flexible_bonds_earn_a_warning(tmp_path):
    positions = np.random.default_rng(0).normal(fcc(2, 0.6)[0], 0.01)
    model = beads(positions, springs((0, 1, 0.4, 1e5), periodic=True), box=BOX)
    run(tmp_path / "exact.h5", Arrays(positions[None], box=BOX), model)
    with pytest.warns(fda.FDAWarning, match="rounded to 0.001 nm"):
        run(tmp_path / "xtc.h5", Arrays(positions[None].round(3), box=BOX), model)
