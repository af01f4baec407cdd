"""The pressure of the box alone."""

import numpy as np
import pandas as pd
import pytest
import systems
from click.testing import CliRunner
from numpy.testing import assert_allclose
from openmm import XmlSerializer, app
from oracle import context_of, openmm_forces, relative_error
from test_constraints import KT, moving
from test_virial import BAR, MODELS, NB, POTENTIAL, strain_derivative

import fda_openmm as fda
from fda_openmm._cli.main import fda as commands
from fda_openmm._forces.catalogue import Catalogue
from fda_openmm._forces.frames.frame import Frame
from fda_openmm._forces.mesh.reciprocal import MeshSum
from fda_openmm.terms import Mesh

BOX = np.diag([2.4, 2.5, 2.6])
LEANING = np.array([[2.4, 0, 0], [0.7, 2.5, 0], [-0.9, 0.8, 2.6]])


def ions(grid=(20, 21, 24), box=BOX, method=NB.PME):
    rng = np.random.default_rng(2)
    positions, force = systems.jittered_lattice(rng, 4, box), systems.charged(rng, 64, method)
    force.setPMEParameters(3.0, *grid)
    force.setLJPMEParameters(3.0, *grid)
    return systems.beads(positions, force, box=box)


def rigid_dimer():
    spring = systems.springs((0, 1, 0.1, 1000), periodic=True)
    model = systems.beads([[0, 0, 0], [0.2, 0, 0]], spring, masses=(2.0, 6.0), box=BOX)
    model.system.addConstraint(0, 1, 0.2)
    return model


POTENTIALS = {
    # On so coarse a grid the shortest waves count, and only an even one has a Nyquist plane.
    "even grid": lambda: ions((8, 9, 10)),
    "odd grid": lambda: ions((10, 8, 9)),
    "even grid, triclinic": lambda: ions((8, 10, 8), LEANING),
    "even grid, triclinic, LJPME": lambda: ions((8, 9, 10), LEANING, NB.LJPME),
    **{name: MODELS[name] for name in ("TIP5P", "Ewald, net charge")},
}


@pytest.mark.parametrize("name", POTENTIALS)
def test_the_potential_part_is_the_strain_derivative_of_the_energy(name):
    model = POTENTIALS[name]()
    context = context_of(model.system)
    context.setPositions(next(systems.shaken(model, 1, seed=1))[0])
    context.computeVirtualSites()
    x = context.getState(getPositions=True).getPositions(asNumpy=True)._value
    expected = -BAR * strain_derivative(model, x) / np.linalg.det(model.box)
    analysis = fda.PressureAnalysis(model, types=POTENTIAL, precision="double")
    # OpenMM's Ewald sum cannot be sheared.
    known = np.eye(3) if "Ewald" in name else 1
    found = analysis.compute(x, box=model.box).pressure
    assert relative_error(known * found, known * expected) < 1e-6


@pytest.mark.parametrize("grid", [(8, 10, 8), (8, 9, 10), (9, 7, 9), (6, 6, 7)])
@pytest.mark.parametrize("method", [NB.PME, NB.LJPME])
def test_the_shortest_waves_count_as_in_reference_in_every_analysis(grid, method):
    model = ions(grid, LEANING, method)
    x, options = model.positions, {"precision": "double"}
    expected = strain_derivative(model, x)
    virials = fda.VirialAnalysis(model, types=POTENTIAL, **options).compute(x, LEANING)
    assert relative_error(virials.per_atom.sum(axis=0), expected) < 1e-6
    field = fda.LocalStressAnalysis(model, (3, 4, 5), types=POTENTIAL, **options).compute(
        x, LEANING
    )
    mean = field.stress.mean(axis=(0, 1, 2)) * np.linalg.det(LEANING) / BAR
    assert relative_error(mean, expected) < 1e-6

    catalogue, frame = Catalogue(model), Frame(x, LEANING, {})
    meshes = [MeshSum(catalogue, mesh)(frame) for mesh in catalogue.entries[0].of_kind(Mesh)]
    of_openmm = openmm_forces(model, mesh=True) - openmm_forces(model)
    assert relative_error(sum(mesh.forces for mesh in meshes), of_openmm) < 1e-9
    # The heat current takes the product with the velocities in one sum over the waves.
    v = np.random.default_rng(3).normal(size=x.shape)
    for mesh in meshes:
        assert relative_error(mesh.virial_times(v), np.einsum("nab,nb->a", mesh.virial, v)) < 1e-10


def test_a_rigid_dimer_presses_like_one_particle():
    model = rigid_dimer()
    result = fda.PressureAnalysis(model, temperature=300).compute(model.positions, box=BOX)
    parts = {k: v * np.linalg.det(BOX) / BAR for k, v in result.pressure_by_type.items()}
    # The constraint bears the spring, and the centrifugal force of two rotations.
    assert_allclose(parts["bond"], np.diag([-20, 0, 0]), atol=1e-9)
    assert_allclose(parts["constraint"], np.diag([20 - 2 * KT, 0, 0]), atol=1e-6)
    assert_allclose(parts["kinetic"], KT * np.diag([1, 2, 2]), atol=1e-6)
    assert_allclose(np.trace(result.pressure), 3 * KT * BAR / np.linalg.det(BOX))


def test_constraints_bear_the_same_load_whichever_types_are_wanted():
    model = systems.solvated(("amber99sb.xml", "tip5p.xml"), constraints=app.HBonds)
    x, v = moving(model)

    def by_type(analysis, **options):
        made = analysis(model, precision="double", **options)
        return made.compute(x, model.box, v, timestep=0.002).pressure_by_type

    whole = by_type(fda.PressureAnalysis)
    some = by_type(fda.VirialAnalysis, types=["constraint", "virtual_site", "kinetic", "mesh"])
    assert len(some) == 4
    for name, expected in some.items():
        assert relative_error(whole[name], expected) < 1e-10


def test_what_has_no_pressure_is_refused():
    model = systems.beads([[0, 0, 0], [0.2, 0, 0]], systems.springs((0, 1, 0.1, 1000)))
    with pytest.raises(fda.FDAError, match="needs a periodic System"):
        fda.PressureAnalysis(model)
    with pytest.raises(fda.FDAError, match="None of the chosen types"):
        fda.PressureAnalysis(rigid_dimer(), types="angle").compute(model.positions, box=BOX)


def test_a_run_is_stored_averaged_and_shown(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = ions()
    (tmp_path / "system.xml").write_text(XmlSerializer.serialize(model.system))
    frames = model.positions + np.random.default_rng(3).normal(0, 0.01, (6, 64, 3))
    model.topology.setUnitCellDimensions(BOX.diagonal().tolist())
    with open("ions.pdb", "w") as file:
        app.PDBFile.writeFile(model.topology, 10 * model.positions, file)
    with open("run.dcd", "wb") as file:
        dcd = app.DCDFile(file, model.topology, 0.002)
        for x in frames:
            dcd.writeModel(x)

    def command(text):
        result = CliRunner().invoke(commands, text.split(), catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.output

    run = "run system.xml run.dcd --structure ions.pdb --no-pairs --pressure --temperature 300"
    assert "the tensor of the box" in command(f"{run} --workers 1 -o a.h5")
    command(f"{run} --workers 1 --average 2 -o b.h5")
    analysis = fda.PressureAnalysis(model, temperature=300)
    expected = np.array([analysis.compute(x, box=BOX).pressure for x in frames])
    mean, tolerance = expected.mean(axis=0), 1e-4 * np.abs(expected).max()
    with fda.open("a.h5") as single, fda.open("b.h5") as blocks:
        assert_allclose(single["pressure"].pressure, expected, atol=tolerance)
        assert_allclose(blocks["pressure"].mean().pressure, mean, atol=tolerance)
        tension = 0.1 * BOX[2, 2] * (mean[2, 2] - (mean[0, 0] + mean[1, 1]) / 2)
        assert_allclose(single["pressure"].surface_tension().value, tension, atol=tolerance)
        assert "mesh" in single["pressure"][0]._repr_html_()
    assert "6 frames of the box's pressure" in command("stress a.h5 -o series.csv")
    assert_allclose(pd.read_csv("series.csv").pressure_xy, expected[:, 0, 1], atol=tolerance)
    command("export a.h5 -o mean.csv")
    assert_allclose(pd.read_csv("mean.csv").pressure_zz[0], mean[2, 2], atol=tolerance)
