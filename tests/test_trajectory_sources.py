"""Frames from memory, from the less usual files, and from readers of other packages."""

import bz2
import gzip
import os
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import h5py
import MDAnalysis
import numpy as np
import openmm
import parmed
import pytest
import systems
from files import write_model, write_trajectory
from MDAnalysis import transformations
from MDAnalysis.lib.mdamath import triclinic_box, triclinic_vectors
from numpy.testing import assert_allclose, assert_array_equal
from openmm import app, unit
from oracle import matrix, relative_error
from runs import rerunner

import fda_openmm as fda
from fda_openmm._run import pools, rerun
from fda_openmm._trajectory.chain import Trajectory
from fda_openmm.trajectory import Arrays, FrameReader, Snapshot

pytestmark = pytest.mark.filterwarnings("ignore:::MDAnalysis")

N_FRAMES = 6


@pytest.fixture(scope="module")
def model():
    return systems.solvated()


@pytest.fixture(scope="module")
def analysis(model):
    return fda.PairAnalysis(model, "protein")


@pytest.fixture(scope="module")
def frames(model):
    return list(systems.shaken(model, N_FRAMES))


@pytest.fixture(scope="module")
def x(frames):
    return np.array([positions for positions, _ in frames])


@pytest.fixture(scope="module")
def boxes(frames):
    return np.array([box for _, box in frames])


@pytest.fixture
def universe(tmp_path, frames):
    return universe_of(write_trajectory(tmp_path / "a.trr", frames), len(frames[0][0]))


@pytest.fixture
def run(tmp_path, analysis):
    yield from rerunner(tmp_path, analysis, workers=1)


def universe_of(path, n_atoms, **options):
    return MDAnalysis.Universe.empty(n_atoms).load_new(path, **options)


def in_mdtraj(model, x, boxes, **options):
    mdtraj = pytest.importorskip("mdtraj", reason="needs mdtraj, of the extra [oracles]")
    trajectory = mdtraj.Trajectory(x, mdtraj.Topology.from_openmm(model.topology), **options)
    trajectory.unitcell_vectors = boxes
    return trajectory


def assert_frames(results, analysis, frames, tolerance=2e-3):
    assert len(results) == len(frames)
    for stored, frame in zip(results.pairs, frames, strict=True):
        assert relative_error(matrix(stored), matrix(analysis.compute(*frame))) < tolerance


def read_all(source, *arguments):
    with Trajectory(source, *arguments) as trajectory:
        return [trajectory[k] for k in range(len(trajectory))]


def test_a_universe_gives_its_frames_and_stays_where_it_was(universe, run, analysis, frames):
    universe.trajectory[2]
    universe.atoms.positions += 1
    before = universe.atoms.positions
    results = run(universe, start=1, stride=2)
    assert_frames(results, analysis, frames[1::2])
    assert_array_equal([results.time, results.step], [[1, 3, 5], [10, 30, 50]])
    assert universe.trajectory.frame == 2
    assert_array_equal(universe.atoms.positions, before)
    assert next(universe.trajectory).frame == 3
    assert_frames(run([universe.trajectory, universe.atoms], stride=7), analysis, frames[:2])


def test_velocities_and_forces_of_a_universe_have_our_units(tmp_path, frames, x):
    v, f = np.random.default_rng(0).normal(size=(2, *x.shape))
    path = write_trajectory(tmp_path / "a.trr", frames, list(v), forces=list(f))
    universe = universe_of(path, x.shape[1])
    with Trajectory(universe) as ours:
        assert ours.has_velocities(4)
        assert_allclose(ours[4].velocities, v[4], rtol=1e-5)
        assert_allclose(ours.forces(4), f[4], rtol=1e-5)
    universe.trajectory.add_transformations(transformations.rotateby(30, [0, 0, 1], [0, 0, 0]))
    with Trajectory(universe) as ours:
        assert (ours.has_velocities(4), ours.has_forces(4)) == (False, False)
        assert "rotates the positions without them" in ours.notes[0]


def test_the_forces_of_a_universe_are_held_against_the_model(tmp_path, run):
    model = systems.peptide()
    frames = list(systems.shaken(model, 3))
    platform = openmm.Platform.getPlatformByName("Reference")
    context, forces = openmm.Context(model.system, openmm.VerletIntegrator(1), platform), []
    for positions, _ in frames:
        context.setPositions(positions)
        forces.append(context.getState(getForces=True).getForces(asNumpy=True)._value)
    analysis, n = fda.PairAnalysis(model), len(model.positions)
    right = write_trajectory(tmp_path / "a.trr", frames, forces=forces)
    assert len(run(universe_of(right, n), analysis, check=True)) == 3
    wrong = write_trajectory(tmp_path / "b.trr", frames, forces=[2 * f for f in forces])
    with pytest.raises(fda.FDAError, match=r"Universe of b\.trr"):
        run(universe_of(wrong, n), analysis, check=True)


@pytest.mark.parametrize("suffix", [".xtc", ".dcd"])
def test_forked_workers_see_the_transformations(suffix, tmp_path, model, run, analysis):
    frames = list(systems.shaken(model, 40))
    universe = universe_of(write_trajectory(tmp_path / f"a{suffix}", frames), len(frames[0][0]))

    def nudge(timestep):
        universe.atoms[:10].translate([0.1, 0, 0])
        return timestep

    universe.trajectory.add_transformations(nudge)
    results = run(universe, workers=3)
    for positions, _ in frames:
        positions[:10, 0] += 0.01
    assert_frames(results, analysis, frames, 1e-2)
    assert_allclose(next(universe.trajectory).positions / 10, frames[1][0], atol=2e-5)


@pytest.mark.skipif(sys.platform != "linux", reason="workers are forked only on Linux")
def test_forked_workers_do_not_move_in_the_file_of_their_parent(tmp_path, run, analysis, x, boxes):
    x.tofile(tmp_path / "raw")
    parent = os.getpid()

    class Raw(FrameReader):
        n_frames, n_atoms = x.shape[:2]

        def read(self, index):
            stream.seek(index * x[0].nbytes)
            positions = np.frombuffer(stream.read(x[0].nbytes)).reshape(-1, 3)
            stream.seek(1 if os.getpid() == parent else 2)
            return Snapshot(positions, boxes[index])

    with (tmp_path / "raw").open("rb", buffering=0) as stream:
        results = run(Raw(), workers=2)
        assert stream.tell() == 1
    assert_frames(results, analysis, list(zip(x, boxes, strict=True)))


def test_objects_without_forks(monkeypatch, run, analysis, frames, x, boxes):
    for module in (pools, rerun):
        monkeypatch.setattr(module, "can_fork", lambda job: False)
    with pytest.warns(fda.FDAWarning, match="One process does the work"):
        assert_frames(run(Arrays(x, box=boxes), workers=2), analysis, frames)
    with pytest.raises(fda.FDAError, match="Dask workers cannot reach"):
        run(Arrays(x, box=boxes), workers=None, client=type("Client", (), {"nthreads": None})())


def test_an_atom_group_says_which_atoms_it_holds(universe, model, frames, run):
    chosen = [a.index for a in model.topology.atoms() if 0 < a.residue.index < 5]
    analysis = fda.PairAnalysis(model, chosen[30:50], chosen[30:50], types="bond", level="atom")
    results = run(universe.atoms[chosen[::-1]], analysis)
    assert_frames(results, analysis, frames)
    assert any(f"holds {len(chosen)} of" in note for note in results.notes)


def test_times_are_never_made_up(tmp_path, model, x, boxes, frames):
    def times(source):
        return [frame.time for frame in read_all(source)[:3]]

    n, xyz = x.shape[1], write_trajectory(tmp_path / "a.xyz", frames)
    for source in (xyz, universe_of(xyz, n), universe_of([xyz, xyz], n), universe_of(10 * x, n), x):
        assert np.isnan(times(source)).all()
    for source in (universe_of(xyz, n, dt=2), universe_of(10 * x, n, dt=2)):
        assert times(source) == [0, 2, 4]
    assert np.isnan(times(in_mdtraj(model, x, boxes))).all()


def test_mdtraj_in_memory_and_in_its_file(tmp_path, model, x, boxes, frames, run, analysis):
    trajectory = in_mdtraj(model, x, boxes, time=5.0 + np.arange(N_FRAMES))
    pytest.importorskip("tables", reason="needs PyTables, of the extra [oracles]")
    trajectory.save_hdf5(str(tmp_path / "a.h5"))
    for source in (trajectory, tmp_path / "a.h5"):
        results = run(source, workers=2)
        assert_frames(results, analysis, frames)
        assert_array_equal(results.time, trajectory.time)
    with pytest.raises(fda.FDAError, match="is a result of fda_openmm"):
        run(results.path)
    in_mdtraj(model, x, boxes).save_hdf5(str(tmp_path / "b.h5"))
    assert np.isnan(read_all(tmp_path / "b.h5")[1].time)


def test_arrays_and_quantities(run, analysis, frames, x, boxes):
    times = np.arange(N_FRAMES) * unit.nanosecond
    arrays = Arrays(10 * x * unit.angstrom, box=[10 * b * unit.angstrom for b in boxes], time=times)
    results = run(arrays)
    assert_frames(results, analysis, frames, 1e-5)
    assert_allclose(results.time, 1000 * np.arange(N_FRAMES))
    moving = Arrays(x, box=[1, 2, 3], velocities=x * (unit.angstrom / unit.picosecond))
    assert_allclose(read_all(moving)[2].velocities, x[2] / 10)
    assert_array_equal(read_all(moving)[2].box, np.diag([1, 2, 3]))
    states = [[openmm.Vec3(*row) for row in frame[:5]] * unit.angstrom for frame in x]
    for source in (states, iter(states), x[:, :5] / 10, [x[:2, :5] / 10, x[2:, :5] / 10]):
        assert_allclose([frame.positions for frame in read_all(source)], x[:, :5] / 10)


def test_bad_arrays_are_refused(run, x, boxes):
    with pytest.raises(fda.FDAError, match=r"no box.*Arrays\(positions, box="):
        run(x)
    with pytest.raises(fda.FDAError, match=r"one frame, give \[positions\]"):
        run(x[0])
    for options in ({"box": boxes[1:]}, {"velocities": x[1:]}, {"time": 2.0}):
        with pytest.raises(fda.FDAError, match=f"{next(iter(options))} ha.* the shape"):
            Arrays(x, **options)
    with pytest.raises(fda.FDAError, match="box has the shape"):
        Arrays(x[:3], box=[[3, 3, 3.1], [3, 3.2, 3], [3.3, 3, 3]])
    with pytest.raises(fda.FDAError, match=r"the array, frame 0.*positions as numbers in nano"):
        run(Arrays(x * unit.second, box=boxes))


def test_resume_and_merge_know_their_frames(tmp_path, universe, run, analysis, frames, x, boxes):
    for source in (universe, Arrays(x, box=boxes)):
        halves = [run(source, start=3).path, run(source, stop=3).path]
        with fda.open(fda.merge(halves, tmp_path / "all.h5", overwrite=True)) as merged:
            assert_frames(merged, analysis, frames)
    options = {"check": False, "quiet": True, "resume": True}
    path = fda.rerun(analysis, Arrays(x, box=boxes), tmp_path / "a.h5", **options)
    assert fda.rerun(analysis, Arrays(x.copy(), box=boxes), path, **options) == path
    changed = x.copy()
    changed[3, 7, 0] += 1e-3
    with pytest.raises(fda.FDAError, match="the trajectory"):
        fda.rerun(analysis, Arrays(changed, box=boxes), path, **options)
    with pytest.raises(fda.FDAError, match="dt"):
        fda.rerun(analysis, Arrays(x, box=boxes), path, dt=2, **options)
    path = fda.rerun(analysis, universe, tmp_path / "b.h5", **options)
    universe.trajectory.add_transformations(transformations.translate([1, 0, 0]))
    with pytest.raises(fda.FDAError, match="the trajectory"):
        fda.rerun(analysis, universe, path, **options)
    with pytest.raises(fda.FDAError, match="is an input"):
        fda.rerun(analysis, universe, universe.trajectory.filename, overwrite=True)


@pytest.mark.parametrize(
    ("name", "topology"),
    [
        ("Amber/ache.mdcrd", "Amber/ache.prmtop"),
        ("Amber/ache.mdcrd.bz2", "Amber/ache.prmtop"),
        ("windows/WIN_ache.mdcrd", "Amber/ache.prmtop"),
        ("Amber/bala.trj", "Amber/bala.prmtop"),
        ("Amber/test.inpcrd", None),
        ("adk_open.crd", None),
        ("2r9r-1b.xyz.bz2", None),
        ("coordinates/test.h5md", None),
        ("coordinates/test.tng", None),
        ("coordinates/test.arc", None),
        ("lammps/wat.lammpstrj.bz2", None),
        ("lammps/albite_triclinic.dump", None),
    ],
)
def test_real_files_are_read_as_mdanalysis_reads_them(name, topology, samples, tmp_path):
    if name.endswith(".tng"):
        pytest.importorskip("pytng", reason="needs pytng, of the extra [oracles]")
    path = Path(shutil.copy(samples / name, tmp_path))
    model = topology and fda.load(samples / topology, quiet=True)
    ours = read_all(path, model)
    assert os.listdir(tmp_path) == [path.name]
    options = {"format": "LAMMPSDUMP"} if "lammps" in name else {}
    options |= {"n_atoms": len(ours[0].positions)} if model else {}
    with MDAnalysis.coordinates.core.reader(str(path), **options) as theirs:
        assert len(ours) == len(theirs)
        for frame, timestep in zip(ours, theirs, strict=True):
            # MDAnalysis moves the corner of a dump's box to the origin.
            shift = (frame.positions - timestep.positions / 10)[0] * ("lammps" in name)
            assert_allclose(frame.positions - shift, timestep.positions / 10, atol=1e-5)
            if timestep.dimensions is None:
                assert frame.box is None
            else:
                assert_allclose(frame.box, triclinic_vectors(timestep.dimensions) / 10, atol=1e-5)
            if timestep.has_velocities:
                assert_allclose(frame.velocities, timestep.velocities / 10, rtol=1e-6)
            has_time = name.endswith((".h5md", ".tng"))
            assert_allclose(frame.time, timestep.time if has_time else np.nan)


def write_mdcrd(path, x, cells=None):
    lines = ["a title"]
    for k, frame in enumerate(x):
        numbers = [f"{number:8.3f}" for number in 10 * frame.ravel()]
        lines += ["".join(numbers[at : at + 10]) for at in range(0, len(numbers), 10)]
        lines += [] if cells is None else ["".join(f"{number:8.3f}" for number in cells[k])]
    path.write_text("\n".join(lines) + "\n")
    return path


@pytest.mark.parametrize("n_box", [0, 3, 6])
@pytest.mark.parametrize("n_atoms", [3, 10, 11, 12, 13])
def test_an_mdcrd_of_any_length(n_atoms, n_box, tmp_path):
    x = np.random.default_rng(0).uniform(-90, 900, (4, n_atoms, 3))
    cells = np.tile([30, 40, 50, 90, 90, 90][:n_box], (4, 1)) if n_box else None
    ours = read_all(write_mdcrd(tmp_path / "a.crd", x, cells), systems.beads(x[0]))
    assert_allclose([frame.positions for frame in ours], x, atol=1e-4)
    assert_array_equal(ours[3].box, np.diag([3, 4, 5]) if n_box else None)


def test_an_mdcrd_takes_its_angles_from_the_model(tmp_path, model, x, boxes, command):
    lengths = 10 * np.linalg.norm(boxes, axis=2)
    path = write_mdcrd(tmp_path / "a.mdcrd", x, lengths)
    assert_allclose([frame.box for frame in read_all(path, model)], boxes, atol=1e-4)
    topology, *structure = write_model(tmp_path, model)
    options = *structure, "--group1", "protein", "--no-check", "--dt", 2.5
    status, printed = command("run", topology, path, "-o", tmp_path / "a.h5", *options)
    assert status == 0, printed
    with fda.open(tmp_path / "a.h5") as results:
        # This Model has the box of the structure, whose angles are rounded.
        angles = MDAnalysis.Universe(structure[1]).dimensions[3:]
        expected = [MDAnalysis.lib.mdamath.triclinic_vectors([*row, *angles]) for row in lengths]
        assert_allclose(results.box, np.array(expected) / 10, atol=1e-4)
        assert_allclose(results.time, 2.5 * np.arange(N_FRAMES))
    with pytest.raises(fda.FDAError, match="do not fit the slanted box"):
        read_all(write_mdcrd(path, x, lengths * [1, 1.1, 1]), model)


def test_an_mdcrd_that_is_stripped_or_cut(tmp_path, model, x):
    path = write_mdcrd(tmp_path / "a.mdcrd", x[:, :20], np.full((N_FRAMES, 3), 30))
    with pytest.raises(fda.FDAError, match=r"does not state its number of atoms.*atoms="):
        read_all(path, model)
    assert len(read_all(write_mdcrd(path, x[:, :23]), model)[0].positions) == 23
    write_mdcrd(path, x[:, :20])
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.warns(fda.FDAWarning, match="after 5 whole frames"):
        ours = read_all(path, model, np.arange(20))
    assert_allclose([frame.positions for frame in ours], x[:5, :20], atol=1e-4)


DUMP = """ITEM: TIME
500
ITEM: TIMESTEP
250
ITEM: NUMBER OF ATOMS
2
ITEM: BOX BOUNDS xy xz yz pp pp pp
-10 25 5
0 40 0
0 50 0
ITEM: ATOMS id xs ys zs vx vy vz
2 0.5 0.5 0.5 0 0 2
1 0 0 0.1 1 0 0
"""


@pytest.mark.parametrize(("style", "nm", "ps"), [("real", 0.1, 1e-3), ("nano", 1, 1e3)])
def test_a_dump_in_the_units_that_it_states(style, nm, ps, tmp_path):
    (path := tmp_path / "a.dump").write_text(f"ITEM: UNITS\n{style}\n{DUMP}{DUMP}{DUMP[:-3]}")
    with pytest.warns(fda.FDAWarning, match="after 2 whole frames"):
        frame = read_all(path)[1]
    assert_allclose(frame.positions / nm, [[-10, 0, 5], [7.5, 20, 25]])
    assert_allclose(frame.box / nm, [[30, 0, 0], [5, 40, 0], [0, 0, 50]])
    assert_allclose(frame.velocities * ps / nm, [[1, 0, 0], [0, 0, 2]])
    assert (frame.step, frame.time) == (250, 500 * ps)


def test_a_dump_is_not_guessed_at(tmp_path, samples):
    path = tmp_path / "a.lammpstrj"
    for text, message in [
        (f"ITEM: UNITS\nlj\n{DUMP}", "units lj"),
        (DUMP.replace("id xs", "type xs"), "no column id"),
        (DUMP + DUMP.replace("\n2 0.5", "\n3 0.5"), "other atom ids"),
    ]:
        path.write_text(text)
        with pytest.raises(fda.FDAError, match=message):
            read_all(path)
    path = samples / "lammps" / "image_vf.lammpstrj"
    for source in (path, universe_of(path, 7, format="LAMMPSDUMP")):
        with Trajectory(source) as ours:
            assert ours[1].velocities is None
            assert np.isnan(ours[1].time)
            assert any("taken to be in Å" in note for note in ours.notes)


def test_an_h5md_file_is_not_guessed_at(tmp_path, samples):
    path = shutil.copyfile(samples / "coordinates" / "test.h5md", tmp_path / "a.h5")
    with h5py.File(path, "r+") as file:
        velocity = file["particles/trajectory/velocity"]
        velocity["step"] = 2 * velocity.pop("step")[()]
    with pytest.raises(fda.FDAError, match="velocity at other steps"):
        read_all(path)
    with h5py.File(path, "r+") as file:
        del file["particles/trajectory/position/value"].attrs["unit"]
    with pytest.raises(fda.FDAError, match="does not state the unit"):
        read_all(path)


def test_restarts_and_compressed_structures(tmp_path, model, frames):
    positions, box = frames[0]
    restart = parmed.amber.Rst7(natom=len(positions))
    restart.coordinates, restart.box = 10 * positions, triclinic_box(*10 * box)
    for name in ("a.rst7", "b.ncrst", "c.nc"):
        with warnings.catch_warnings(action="ignore"):
            restart.write(str(tmp_path / name), netcdf=name != "a.rst7")
    for name, compress in (("d.gro.gz", gzip.compress), ("e.pdb.bz2", bz2.compress)):
        text = write_trajectory(tmp_path / Path(name).stem, frames[:1]).read_bytes()
        (tmp_path / name).write_bytes(compress(text))
    for name in ("a.rst7", "b.ncrst", "c.nc", "d.gro.gz", "e.pdb.bz2"):
        (frame,) = read_all(tmp_path / name)
        assert_allclose(frame.positions, positions, atol=6e-4)
        assert_allclose(frame.box, box, atol=6e-4)


def test_dt_replaces_the_times_in_workers_that_are_no_forks(tmp_path, frames, run, monkeypatch):
    monkeypatch.setattr(pools, "can_fork", lambda job: False)
    path = write_trajectory(tmp_path / "a.xtc", frames)
    results = run([path, path], start=4, stride=3, dt=500 * unit.femtosecond, workers=2)
    assert_allclose(results.time, [2, 3.5, 5])
    with pytest.raises(fda.FDAError, match="dt must be one number, above zero"):
        run(path, dt=0)


def test_the_example_reader_is_found_and_right(tmp_path, monkeypatch, run, analysis, x, boxes):
    np.savez(path := tmp_path / "a.npz", positions=x, boxes=boxes)
    with pytest.raises(fda.FDAError, match="no known trajectory"):
        run(path)
    example = Path(__file__).parents[1] / "plugins" / "example_reader"
    source = shutil.copytree(example, tmp_path / "source")
    options = ["--no-deps", "--no-build-isolation", "--no-index", "--target", tmp_path / "site"]
    install = [sys.executable, "-m", "pip", "install", *options, source]
    subprocess.run(install, check=True, capture_output=True)
    monkeypatch.syspath_prepend(tmp_path / "site")
    assert_frames(run(path, workers=2), analysis, list(zip(x, boxes, strict=True)), 1e-5)
    monkeypatch.setitem(sys.modules, "fda_example_reader", None)
    with pytest.raises(fda.FDAError, match=r"NpzReader\) failed to load"):
        run(path)


def test_a_faulty_reader_is_named(run, x, boxes):
    class Faulty(FrameReader):
        def read(self, index):
            return Snapshot(x[index, : 5 if index == 3 else None], boxes[index])

    reader = Faulty()
    reader.n_atoms = x.shape[1]
    with pytest.raises(fda.FDAError, match="n_frames=None"):
        run(reader)
    reader.n_frames = N_FRAMES
    with pytest.raises(fda.FDAError, match=r"the Faulty, frame 3: .* shape \(5, 3\).*3 frames"):
        run(reader)


def test_a_refusal_names_the_cause(tmp_path, samples, model, universe, frames, run, command):
    system = write_model(tmp_path, model)[0]
    xtc = write_trajectory(tmp_path / "a.xtc", frames)
    (tmp_path / "a.xtc.gz").write_bytes(gzip.compress(xtc.read_bytes()))
    averaged = universe_of(xtc, len(model.positions))
    averaged.trajectory.add_transformations(transformations.PositionAverager(3))
    for source, message in [
        (system, "it is a topology"),
        (samples / "Amber" / "ache.prmtop", "is a topology"),
        (samples / "adk_oplsaa.tpr", "is a topology"),
        (model, "is a Model, which describes"),
        (app.Topology(), "is a Topology, which describes"),
        (tmp_path / "a.xtc.gz", "Unpack it first"),
        (MDAnalysis.Universe.empty(3), "no coordinates"),
        (universe.trajectory[::2], "start, stop and stride"),
        (universe.select_atoms("prop x < 5", updating=True), "updating"),
        (universe_of(xtc, len(model.positions), convert_units=False), "convert_units=False"),
        (averaged, "PositionAverager .*transfer_to_memory"),
        (2.5, "is a float"),
    ]:
        with pytest.raises(fda.FDAError, match=message):
            run(source)
    status, printed = command("check", system, system, "--structure", tmp_path / "structure.pdb")
    assert (status, "it is a topology" in printed) == (1, True)
