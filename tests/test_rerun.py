"""Trajectories of every format, whole or damaged, through rerun."""

import os
import re
import tracemalloc

import MDAnalysis
import numpy as np
import pytest
import systems
from files import write_dcd, write_trajectory
from MDAnalysis.lib.formats.libmdaxdr import TRRFile, XTCFile
from MDAnalysis.lib.mdamath import triclinic_box
from numpy.testing import assert_allclose, assert_array_equal
from openmm import app
from oracle import matrix, relative_error
from runs import rerunner
from scipy.linalg import polar
from scipy.spatial.transform import Rotation

import fda_openmm as fda
from fda_openmm._trajectory.chain import Trajectory

FORMATS = pytest.mark.parametrize("suffix", [".dcd", ".trr", ".xtc", ".nc"])


@pytest.fixture(scope="module")
def model():
    return systems.solvated()


@pytest.fixture(scope="module")
def analysis(model):
    return fda.PairAnalysis(model)


@pytest.fixture
def frames(model):
    return [(systems.wrapped(x, box), box) for x, box in systems.shaken(model, 5)]


@pytest.fixture
def run(tmp_path, analysis):
    yield from rerunner(tmp_path, analysis)


def assert_frames(results, analysis, frames):
    assert len(results) == len(results.pairs) == len(frames)
    for stored, frame in zip(results.pairs, frames, strict=True):
        # Files hold single precision or five decimals, and bonds are stiff.
        assert relative_error(matrix(stored), matrix(analysis.compute(*frame))) < 2e-3


@FORMATS
def test_every_format_gives_the_forces_of_its_frames(suffix, tmp_path, frames, analysis, run):
    results = run(write_trajectory(tmp_path / f"a{suffix}", frames), check=True)
    assert_frames(results, analysis, frames)
    assert_allclose(results.box, [box for _, box in frames], atol=1e-5)
    assert_allclose(np.diff(results.time), 1, rtol=1e-5)
    assert results.complete
    assert all(row.closes for row in results.closure)
    assert sorted(path.name for path in tmp_path.iterdir()) == [f"a{suffix}", "out0.h5"]


@pytest.mark.parametrize(
    "name",
    [
        "adk_oplsaa.xtc",
        "adk_oplsaa.trr",
        "cobrotoxin.trr",
        "adk_dims.dcd",
        "SiN_tric_namd.dcd",
        "tip125_tric_C36.dcd",
        "Amber/ace_tip3p.nc",
        "Amber/tz2.truncoct.nc",
        "Amber/posfor.ncdf",
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_real_files_read_as_mdanalysis_reads_them(name, samples, tmp_path):
    copy = tmp_path / name.split("/")[-1]
    copy.write_bytes((samples / name).read_bytes())
    with Trajectory(copy) as ours, MDAnalysis.coordinates.core.reader(str(copy)) as theirs:
        assert len(ours) == len(theirs)
        snapshot, step = ours[len(ours) - 1], theirs[-1]
        assert_allclose(10 * snapshot.positions, step.positions, rtol=1e-6, atol=1e-6)
        assert snapshot.time == pytest.approx(step.time, rel=1e-5)
        assert (snapshot.box is None) == (step.dimensions is None)
        if snapshot.box is not None:
            assert_allclose(triclinic_box(*10 * snapshot.box), step.dimensions, rtol=1e-5)
        assert (snapshot.velocities is not None) == step.has_velocities
        if step.has_velocities:
            assert_allclose(10 * snapshot.velocities, step.velocities, rtol=1e-5)


def test_files_in_a_row_with_a_range_and_a_stride(tmp_path, frames, analysis, run):
    paths = [write_trajectory(tmp_path / name, frames) for name in ("a.dcd", "b.xtc", "c.trr")]
    results = run(paths, start=2, stop=-1, stride=4)
    assert_array_equal(results.frame_index, [2, 6, 10])
    assert_frames(results, analysis, [frames[k] for k in (2, 1, 0)])
    with pytest.raises(fda.FDAError, match=r"No frame lies from start=20.*15 frames"):
        run(paths, start=20)


@pytest.mark.parametrize("cell", ["degrees", "cosines", "shape matrix", "shape matrix, upright"])
def test_dcd_cells_of_every_dialect_are_the_same_box(cell, tmp_path, model, frames, run):
    x, box = frames[0]
    a, b, c, alpha, beta, gamma = triclinic_box(*10 * box).astype(float)
    turn, shape = polar(10 * box, side="left")
    numbers = {
        "degrees": [a, gamma, b, beta, alpha, c],
        "cosines": [a, *np.cos(np.radians([gamma])), b, *np.cos(np.radians([beta, alpha])), c],
    }.get(cell, shape[np.tril_indices(3)])
    path = write_dcd(tmp_path / "a.dcd", [(x @ turn.T if cell == "shape matrix" else x, numbers)])
    analysis = fda.PairAnalysis(model, "all", scalar="projection")
    stored, expected = run(path, analysis).pairs[0], analysis.compute(x, box)
    assert relative_error(stored.punctual_stress, expected.punctual_stress) < 1e-4


def test_a_wrong_frame_count_in_a_dcd_header(tmp_path, frames, analysis, run):
    same_box = [(x, frames[0][1]) for x, _ in frames[:1] * 3]
    a, b, c, alpha, beta, gamma = triclinic_box(*10 * frames[0][1])
    path = write_dcd(
        tmp_path / "a.dcd", [(x, [a, gamma, b, beta, alpha, c]) for x, _ in same_box], 1
    )
    with pytest.warns(fda.FDAWarning, match="holds 3 frames, all read, though its header says 1"):
        assert_frames(run(path), analysis, same_box)


@FORMATS
@pytest.mark.parametrize("missing", [1, 2000])
def test_a_file_cut_in_mid_frame_and_then_completed(
    suffix, missing, tmp_path, frames, analysis, run
):
    path = write_trajectory(tmp_path / f"a{suffix}", frames)
    whole = path.read_bytes()
    path.write_bytes(whole[:-missing])
    with pytest.warns(fda.FDAWarning, match="mid-frame.*after 4 whole frames"):
        assert_frames(run(path), analysis, frames[:4])
    path.write_bytes(whole)
    assert_frames(run(path), analysis, frames)


@FORMATS
@pytest.mark.filterwarnings("ignore:.*mid-frame")
def test_one_frame_works_and_none_is_an_error(suffix, tmp_path, frames, analysis, run):
    path = write_trajectory(tmp_path / f"a{suffix}", frames[:1])
    assert_frames(run(path), analysis, frames[:1])
    data = path.read_bytes()
    for damaged in (b"", data[:20], data[:1000], b"not a trajectory" * 100):
        path.write_bytes(damaged)
        with pytest.raises(fda.FDAError, match=re.escape(path.name)):
            run(path)


@FORMATS
def test_input_in_a_read_only_folder(suffix, tmp_path, frames, run):
    folder = tmp_path / "archive"
    folder.mkdir()
    path = write_trajectory(folder / f"a{suffix}", frames)
    path.chmod(0o444)
    folder.chmod(0o555)
    assert len(run(path)) == 5
    # The superuser may write anyway, so look as well.
    assert os.listdir(folder) == [path.name]
    folder.chmod(0o755)


def test_trr_frames_never_borrow_from_earlier_ones(tmp_path, run):
    model = systems.peptide(constraints=app.HBonds)
    (x0, _), (x1, _) = systems.shaken(model, 2)
    v = np.random.default_rng(0).normal(size=x0.shape)
    with TRRFile(str(tmp_path / "a.trr"), "w") as file:
        for step, (x, velocities) in enumerate([(x0, v), (None, v), (x1, None)]):
            file.write(x, velocities, None, np.zeros((3, 3)), step, step, 0, len(v))
    analysis = fda.PairAnalysis(model, level="atom", types="constraint", temperature=300)
    results = run(tmp_path / "a.trr", analysis)
    assert_array_equal(results.step, [0, 2])
    assert any("Only 1 of the frames have velocities" in note for note in results.notes)
    assert_frames(results, analysis, [(x0, None), (x1, None)])
    assert_frames(run(tmp_path / "a.trr", analysis, stop=1), analysis, [(x0, None, v)])


def test_a_solute_only_trajectory(tmp_path, model, frames, analysis, run):
    n = len(systems.peptide().positions)
    path = write_trajectory(tmp_path / "a.trr", [(x[:n], box) for x, box in frames])
    results = run(path, check=True)
    assert_frames(results, analysis, frames)
    assert all(row.closes for row in results.closure)
    assert any("mesh and the pressure" in note for note in results.notes)
    with pytest.raises(fda.FDAError, match="atoms that the trajectory lacks"):
        run(path, fda.PairAnalysis(model, "protein", "all"))
    rigid = fda.PairAnalysis(
        systems.solvated(constraints=app.HBonds), level="atom", temperature=300
    )
    with pytest.warns(fda.FDAWarning, match="onstraints"):
        assert "constraints" in run(path, rigid).pairs.left_out


def test_other_atom_counts_give_both_or_take_a_selection(tmp_path, model, frames, analysis, run):
    n = len(systems.peptide().positions) + 6
    path = write_trajectory(tmp_path / "a.dcd", [(x[:n], box) for x, box in frames])
    with pytest.raises(
        fda.FDAError, match=f"a.dcd has {n} atoms, but .* has {len(model.positions)}"
    ):
        run(path)
    assert_frames(run(path, atoms=f"index 0:{n - 1}"), analysis, frames)


def test_fitted_frames_with_an_unrotated_box(tmp_path, frames, run):
    x, box = frames[1]
    fitted = [frames[0], (x @ Rotation.from_euler("z", 40, degrees=True).as_matrix(), box)]
    with pytest.warns(fda.FDAWarning, match=r"fitted \(rotated\) while the box was not") as caught:
        run(write_trajectory(tmp_path / "a.dcd", fitted))
    assert any("frame 1" in str(warning.message) for warning in caught)


@FORMATS
def test_a_periodic_system_needs_a_box(suffix, tmp_path, frames, run):
    path = write_trajectory(tmp_path / f"a{suffix}", [(x, None) for x, _ in frames])
    with pytest.raises(
        fda.FDAError, match="frame 0: The System is periodic, but the frame has no box"
    ):
        run(path)
    assert [file.name for file in tmp_path.iterdir()] == [path.name]


@pytest.mark.parametrize(
    ("fault", "message"), [("nan", "atoms 9 "), ("overlap", "Atoms 2 .* and 9 ")]
)
def test_a_bad_frame_is_named_and_earlier_ones_are_kept(fault, message, tmp_path, frames, analysis):
    frames[3][0][9] = np.nan if fault == "nan" else frames[3][0][2]
    path = write_trajectory(tmp_path / "a.trr", frames)
    with pytest.raises(
        fda.FDAError, match=f"a.trr, frame 3: .*{message}.*3 frames before are kept"
    ):
        fda.rerun(analysis, path, tmp_path / "out.h5")
    with pytest.warns(fda.FDAWarning, match="only the first 3 frames"):
        results = fda.open(tmp_path / "out.h5")
    with results:
        assert not results.complete
        assert_frames(results, analysis, frames[:3])


def test_inputs_are_never_overwritten_and_outputs_only_on_request(tmp_path, frames, analysis):
    path, output = write_trajectory(tmp_path / "a.dcd", frames), tmp_path / "out.h5"
    (tmp_path / "link.h5").symlink_to(path)
    before = path.read_bytes()
    for target in (path, tmp_path / "link.h5"):
        with pytest.raises(fda.FDAError, match="is an input"):
            fda.rerun(analysis, path, target, overwrite=True)
    output.write_text("precious")
    with pytest.raises(fda.FDAError, match=r"out\.h5 exists"):
        fda.rerun(analysis, path, output)
    boxless = write_trajectory(tmp_path / "b.dcd", [(frames[0][0], None)])
    with pytest.raises(fda.FDAError, match="no box"):
        fda.rerun(analysis, boxless, output, overwrite=True)
    assert (path.read_bytes(), output.read_text()) == (before, "precious")
    with fda.open(fda.rerun(analysis, path, output, overwrite=True)) as results:
        assert len(results) == 5


def test_progress_and_closure_are_reported(tmp_path, frames, analysis, capsys):
    fda.rerun(analysis, write_trajectory(tmp_path / "a.dcd", frames), tmp_path / "out.h5")
    printed = capsys.readouterr().err
    assert "Closure on the first frame: passed for 4 forces" in printed
    assert "5/5" in printed


def test_a_failed_closure_is_a_warning_and_is_stored(tmp_path, frames, model, run):
    edited = systems.changed(model)
    analysis = fda.PairAnalysis(edited)
    bonds = next(f for f in edited.system.getForces() if f.getName() == "HarmonicBondForce")
    bonds.setBondParameters(0, 0, 4, 0.5, 1000)
    with pytest.warns(fda.FDAWarning, match="FAILED for HarmonicBondForce"):
        results = run(write_trajectory(tmp_path / "a.dcd", frames), analysis, check=True)
    assert "FAILED" in results.summary()


def test_a_force_removed_after_the_analysis_was_made(tmp_path, frames, model, run):
    edited = systems.changed(model)
    analysis = fda.PairAnalysis(edited)
    edited.system.removeForce(0)
    with pytest.raises(fda.FDAError, match="has left the System"):
        run(write_trajectory(tmp_path / "a.dcd", frames), analysis, check=True)


@pytest.mark.parametrize("average", [None, "all"])
def test_memory_does_not_grow_with_the_frames(average, tmp_path, run):
    model = systems.peptide()
    analysis, path = fda.PairAnalysis(model, level="atom"), tmp_path / "a.dcd"
    write_trajectory(path, systems.shaken(model, 40))
    peaks = []
    for copies in (1, 1, 8):
        tracemalloc.start()
        run([path] * copies, analysis, average=average)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    # Keeping the 280 more frames would take 60 MB.
    assert peaks[2] < peaks[1] + 1e6


@pytest.mark.parametrize("n_atoms", [9, 10, 3000])
def test_xtc_frames_decode_as_in_mdanalysis(n_atoms, tmp_path):
    rng, path = np.random.default_rng(n_atoms), tmp_path / "a.xtc"
    with XTCFile(str(path), "w") as file:
        # Every size of step, and frames so wide that their integers need over 64 bits.
        for size in np.geomspace(0.005, 3e4, 200):
            steps = rng.normal(size=(n_atoms, 3)) * rng.choice([1, 1, 1, 8], (n_atoms, 1))
            walk = np.cumsum(steps, axis=0) % rng.uniform(3, 40) / 40
            file.write(size * walk, np.eye(3), 7, 0.5, 1000)
    with XTCFile(str(path)) as theirs, Trajectory(path) as ours:
        assert len(ours) == 200
        for k, frame in enumerate(theirs):
            assert np.array_equal(ours[k].positions, frame.x)
        assert ours[0][3:5] == (0.5, 7)


def test_the_rounding_of_xtc_files_is_noted(tmp_path, frames, analysis, capsys):
    for suffix in (".xtc", ".trr"):
        path = write_trajectory(tmp_path / f"a{suffix}", frames[:1], precision=1000)
        with fda.open(fda.rerun(analysis, path, tmp_path / f"{suffix[1:]}.h5")) as results:
            for text in (capsys.readouterr().err, results.summary()):
                assert ("0.001 nm. That alone is hundreds" in text) == (suffix == ".xtc")
