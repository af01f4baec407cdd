"""g_fdatools, mdrun_LS, tensortools and readFA."""

import shutil
import struct

import numpy as np
import pandas
import pytest
from files import write_trajectory
from gromacs import FINE_PME, gmx, needs_gromacs, write_mdp
from numpy.testing import assert_allclose
from scipy.io import netcdf_file
from test_gromacs_input import solvated_peptide

# g_fdatools


def write_matrices(path, frames, codes):
    """Text, from dense frames of four atoms."""
    header = "<begin_block>\n;\n;\n;\nversion=1.5\ngroupname=G\nwritefreq=1\nnsteps=1\nsysanr=4\n"
    lines = [header + "fmdim=4\nintsize=4\nrealsize=4\n<end_block>"]
    for step, frame in enumerate(frames):
        places = np.flatnonzero(frame)
        rows = [step], [len(places)], range(4), places, frame.flat[places], codes.flat[places]
        lines += ["<begin_block>", *(" ".join(map(str, row)) for row in rows), "<end_block>"]
    path.write_text("\n".join([*lines, "EOF"]))


def read_matrices(compat, path):
    compat(f"g_fdaconv -fm {path.name} -o text.fm")
    frames = []
    for block in (path.parent / "text.fm").read_text().split("<begin_block>\n")[2:]:
        _, _, atoms, places, forces = (
            np.array(line.split(), float) for line in block.split("\n")[:5]
        )
        frames.append(np.zeros((len(atoms), len(atoms))))
        frames[-1].flat[places.astype(int)] = forces
    return np.array(frames)


@pytest.fixture
def runs(tmp_path):
    rng = np.random.default_rng(0)
    forces = rng.normal(size=(3, 5, 4, 4)) * (rng.random((3, 5, 4, 4)) < 0.7) * (1 - np.eye(4))
    codes = np.where(np.tri(4), 5, 6)
    codes[0, 1] = codes[1, 2] = 1
    for k, frames in enumerate(forces):
        write_matrices(tmp_path / f"{k}.fm", frames, codes)
    return forces, codes


def test_means_variances_and_errors(runs, compat, tmp_path):
    forces, codes = runs
    compat("g_fdatools -fm 0.fm -avg a.fm -var v.fm")
    compat("g_fdatools -fm 0.fm -avg blocks.fm -stride 2 -interaction 5+6")
    compat("g_fdatools -fm 0.fm 1.fm 2.fm -sum s.fm -stderr e.fm -cat c.fm")
    for name, expected in {
        "a": [forces[0].mean(axis=0)],
        "v": [forces[0].var(axis=0)],
        "blocks": [forces[0, k : k + 2].mean(axis=0) * (codes > 4) for k in (0, 2, 4)],
        "s": forces.mean(axis=0),
        "e": [forces[:, 0].std(axis=0, ddof=1) / np.sqrt(3)],
        "c": forces.reshape(15, 4, 4),
    }.items():
        assert_allclose(
            read_matrices(compat, tmp_path / f"{name}.fm"), expected, rtol=2e-6, atol=1e-9
        )
    assert "a.fm has fewer frames" in compat("g_fdatools -fm 0.fm a.fm -sum", status=1)


def test_forces_between_residues(runs, compat, tmp_path):
    forces, x = runs[0][0], np.random.default_rng(1).random((5, 4, 3))
    rows = [f"{k // 2:5d}ALA      C{k:5d}{k / 9:8.3f}   0.000   0.000\n" for k in range(4)]
    (tmp_path / "topol.gro").write_text("".join(["t\n4\n", *rows, "9 9 9\n"]))
    (tmp_path / "some.ndx").write_text("[ a ]\n1 3 4\n")
    write_trajectory(tmp_path / "traj.trr", [(positions, 9 * np.eye(3)) for positions in x])
    between = (forces + forces.swapaxes(1, 2))[:, :2, 2:]
    compat("g_fdatools -fm 0.fm -n some.ndx -res plain.fm")
    assert_allclose(
        read_matrices(compat, tmp_path / "plain.fm")[:, 0, 1], between[:, 0].sum(axis=1), rtol=1e-5
    )
    compat("g_fdatools -fm 0.fm -s topol.gro -f traj.trr -res five.fm")
    apart = x[:, :2, None] - x[:, None, 2:]
    vector = np.einsum(
        "tij,tijc->tc", between, apart / np.linalg.norm(apart, axis=3, keepdims=True)
    )
    axis = apart.mean(axis=(1, 2))
    norm = np.linalg.norm(vector, axis=1) * np.sign(np.sum(vector * axis, axis=1))
    expected = np.column_stack([norm, vector, np.linalg.norm(axis, axis=1)])
    assert_allclose(
        read_matrices(compat, tmp_path / "five.fm")[:, 0, 1], expected.ravel(), atol=1e-5
    )


# mdrun_LS and tensortools


def read_dat(path, width=9):
    data = path.read_bytes()
    return np.frombuffer(data, "<f8", offset=88).reshape(
        *struct.unpack_from("<3i", data, 76), width
    )


def write_dat(path, values, code=1, volumes=()):
    sizes = struct.pack(f"<{values.ndim - 1}i", *values.shape[:-1])
    head = struct.pack("<i9d", code, *np.diag([2.0, 3, 4]).flat) + sizes
    path.write_bytes(head + values.tobytes() + np.array(volumes, float).tobytes())


@needs_gromacs
@pytest.mark.slow
def test_the_local_stress_of_a_run_has_its_pressure_and_its_parts_add_up(compat, tmp_path):
    solvated_peptide(tmp_path, "charmm27", "tip3p")
    settings = FINE_PME | {
        "constraints": "h-bonds",
        "lincs-iter": 4,
        "lincs-order": 8,
        "DispCorr": "EnerPres",
    }
    write_mdp(
        tmp_path,
        settings
        | {"integrator": "steep", "nsteps": 15, "fourierspacing": 0.15, "continuation": "no"},
    )
    gmx(tmp_path, "grompp", "-f", "run.mdp", "-maxwarn", 9)
    gmx(tmp_path, "mdrun", "-nt", 1)
    settings |= {"dt": 1e-5, "nstvout": 1, "gen-vel": "yes", "gen-seed": 1, "continuation": "no"}
    write_mdp(tmp_path, settings | {"comm-mode": "none"})
    gmx(tmp_path, "grompp", "-f", "run.mdp", "-c", "confout.gro", "-maxwarn", 9)
    gmx(tmp_path, "mdrun", "-nt", 1, "-notunepme")
    gmx(tmp_path, "energy", "-xvg", "none", answer="Pres-XX\nPres-YY\nPres-ZZ\n")
    pressure = np.loadtxt(tmp_path / "energy.xvg")[1:]

    def stress(flags):
        compat(f"{flags} -rerun traj.trr -lsgridx 1 -lsgridy 1 -localsgrid 0.5")
        return read_dat(tmp_path / "localstress.dat0")

    total = stress("gmx_LS mdrun")
    assert total.shape == (1, 1, 6, 9)
    assert_allclose(read_dat(tmp_path / "localstress_stress.dat0"), total)
    assert_allclose(-total.mean(axis=(0, 1, 2))[::4], pressure, atol=2)
    names = "vdw coul bonds angles dihp dihi cmap lincs settle vel".split()  # noqa: SIM905
    parts = [stress(f"mdrun_LS -lscont {name}") for name in names]
    assert all(np.abs(part).max() > 1e-3 for part in parts)
    assert_allclose(sum(parts), total, atol=0.05)

    compat("mdrun_LS -rerun traj.trr -lssa atom -ols atoms")
    compat("tensortools -f atoms.dat0 --pdb confout.gro --orep spat --gridsp 9 9 9 -o one.dat0")
    assert_allclose(-read_dat(tmp_path / "one.dat0").ravel()[::4], pressure, atol=2)


@pytest.fixture
def grids(tmp_path):
    values = np.random.default_rng(2).normal(size=(3, 2, 3, 8, 9))
    for k, grid in enumerate(values):
        write_dat(tmp_path / f"{k}.dat0", grid)
    return values


def test_files_combine_and_change_shape(grids, compat, tmp_path):
    weights = np.exp(-0.5 * np.arange(-4, 5) ** 2)
    smooth = grids[0]
    for axis in range(3):
        smooth = (
            sum(w * np.roll(smooth, k - 4, axis) for k, w in enumerate(weights)) / weights.sum()
        )
    for flags, expected in {
        "1.dat0 2.dat0": grids.mean(axis=0),
        "1.dat0 2.dat0 --mif delta": grids[0] - grids[1] - grids[2],
        "1.dat0 --mif sum --inte y": grids[:2].sum(axis=0).mean(axis=1, keepdims=True),
        "--trans 1 0 -2": np.roll(grids[0], (1, -2), (0, 2)),
        "--gf 1": smooth,
    }.items():
        compat(f"tensortools -o out.bin -f 0.dat0 {flags}")
        assert_allclose(read_dat(tmp_path / "out.bin"), expected, atol=1e-12)
    compat("tensortools -f 0.dat0 --sym -o v1.2.dat0")
    symmetric, rest = (read_dat(tmp_path / f"v1.2_{end}.dat0") for end in ("sym", "asym"))
    assert_allclose(symmetric + rest, grids[0])
    assert_allclose([symmetric[..., 1], rest[..., 2]], [symmetric[..., 3], -rest[..., 6]])


def test_profiles_their_spread_and_netcdf(grids, compat, tmp_path):
    compat("tensortools -f 0.dat0 1.dat0 2.dat0 --prof z --std -o p.txt")
    profiles, text = grids.mean(axis=(1, 2)), (tmp_path / "p.txt").read_text().splitlines()
    assert text[0] == "# Stress in units of bar (10^5 Pa)"
    assert text[1].split()[:3] == ["#", "z", "Sxx"]
    assert_allclose(
        np.loadtxt(text), np.column_stack([np.arange(8) / 2, profiles.mean(axis=0)]), atol=1e-8
    )
    assert_allclose(np.loadtxt(tmp_path / "p.std.txt")[:, 1:], profiles.std(axis=0), atol=1e-8)
    write_dat(tmp_path / "density.dat0", grids[0, ..., :1].copy())
    compat("tensortools -f density.dat0 -o d.nc")
    with netcdf_file(tmp_path / "d.nc", mmap=False) as file:
        assert_allclose(file.variables["Density"][:].T, grids[0, ..., 0])
        assert_allclose(file.xyz_step, [10, 10, 5])


def test_the_hooke_correction_of_a_pressure(compat, tmp_path):
    write_dat(tmp_path / "c.dat0", np.zeros((1, 1, 1, 36)), 6)
    write_dat(tmp_path / "s.dat0", np.eye(3).reshape(1, 1, 1, 9))
    compat("tensortools -f c.dat0 --elhookecorr s.dat0 -o out.dat0")
    expected = np.eye(6)
    expected[:3, :3] = 2 * np.eye(3) - 1
    assert_allclose(read_dat(tmp_path / "out.dat0", 36).reshape(6, 6), expected)


def test_stress_per_atom_and_refusals(grids, compat, tmp_path):
    tensors = np.arange(18.0).reshape(2, 9)
    write_dat(tmp_path / "a.dat0", tensors, 2, [0.5, 0.25])
    write_dat(tmp_path / "old.dat0", tensors)
    rows = [f"    7ALA     C{k}{k:5d}{k - 0.5:8.3f}   0.000   0.000\n" for k in range(2)]
    (tmp_path / "a.gro").write_text("".join(["t\n2\n", *rows, "2 3 4\n"]))
    for output in ("a.txt", "a.chi", "a.pdb", "a.bin --orep spat --gridsp 1 3 4"):
        compat(f"tensortools -f a.dat0 --pdb a.gro -o {output}")
    compat("tensortools -f old.dat0 -o old.txt")
    assert np.loadtxt(tmp_path / "a.txt")[1].tolist() == [1, *range(9, 18), 0.25]
    assert np.loadtxt(tmp_path / "old.txt")[1].tolist() == [1, *range(9, 18)]
    assert (tmp_path / "a.chi").read_text().endswith("\t:7@C0\t12\n\t:7@C1\t39\n")
    assert (tmp_path / "a_b4.pdb").read_text().splitlines()[2][60:66] == " 13.00"
    assert_allclose(read_dat(tmp_path / "a.bin")[:, 0, 0], (tensors * [[0.5], [0.25]])[::-1] / 12)
    for flags, message in {
        "0.dat0 a.dat0 -o x.txt": "not on the same grid",
        "0.dat0 --prof z --integ x -o x.txt": "--prof does not go with --integ",
        "a.dat0 --gf 1 -o x.txt": "needs a grid",
        "0.dat0 -o x.png": "Unknown extension",
        "0.dat0 -o 0.dat0": "is an input",
    }.items():
        assert message in compat(f"tensortools -f {flags}", status=1)


# readFA

M, C, R, D = (
    "--map units.map units.map",
    "--coord units.xyz units.xyz",
    "--ref units.xyz",
    "--out-digits 6",
)
# The columns that the README of the sample lists as wrong, for some rows or for all.
WRONG = r"FijProj/|λ|U[\N{GREEK SMALL LETTER ALPHA}-\N{GREEK SMALL LETTER GAMMA}]"


@pytest.mark.parametrize(
    ("folder", "line", "wrong"),
    [
        ("raw", f"-f summed.for -o s.csv {M} {C} {D} --out raw", WRONG),
        ("all", f"-f summed.for -o s.csv {M} {R} {C} {D} --out all", WRONG),
        (
            "far/n.csv",
            f"-f net.far -o n.csv {M} {R} {C} {D} --out no-pairwise --no-crossanal",
            WRONG,
        ),
        ("far/n_raw.csv", f"-f net.far -o n.csv {M} {C} {D} --out raw", WRONG),
        (
            "ab",
            f"-f ab.for -o ab.csv --map a.map b.map {R} --coord a.xyz b.xyz {D} --out all"
            " --no-crossanal",
            WRONG + "|R|Proj",
        ),
        ("list", f"-f list.for -o ./l.csv {M} {D} --out force --no-crossanal", WRONG + "|Fij"),
        ("detailed/*_d_*", f"-f detailed.for -o d.csv {M} {D} --out force --no-crossanal", WRONG),
        ("detailed/d_raw.csv", f"-f detailed.for -o d.csv {M} --out raw", WRONG + "|f$"),
    ],
)
def test_readfa_gives_the_tables_of_the_sample(folder, line, wrong, shared, compat, tmp_path):
    for path in (shared / "readfa" / "input").iterdir():
        shutil.copyfile(path, tmp_path / path.name)
    compat(f"readFA {line}")
    references = sorted((shared / "readfa").glob(folder if "/" in folder else folder + "/*"))
    assert len(list(tmp_path.glob("*.csv"))) == (40 if "_d_" in folder else len(references))
    for reference in references:
        ours, theirs = pandas.read_csv(tmp_path / reference.name), pandas.read_csv(reference)
        assert list(ours) == list(theirs)
        # One pair is absent from most frames, which readFA gets wrong in deviations and angles.
        rare = (
            (theirs.i + theirs.get("j", 9) == 5)
            & (theirs.i % 5 == 0)
            & ("pairwise" in reference.name)
        )
        for name in theirs.columns[~theirs.columns.str.contains(wrong)]:
            rows = theirs[name].notna() & ~(rare & any(k in name for k in ("DF", "cos", "deg")))
            tolerance = 0.02 if "deg" in name else 0.003 if name.startswith(("p(", "cos")) else 2e-5
            tolerance = (
                max(tolerance, 1e-3 * ("d_raw" in reference.name))
                + 0.005 * theirs[name].abs().max()
            )
            assert_allclose(ours[name][rows], theirs[name][rows], atol=tolerance, err_msg=name)


def test_readfa_is_right_where_the_program_is_not(shared, compat, tmp_path):
    for path in (shared / "readfa" / "input").iterdir():
        shutil.copyfile(path, tmp_path / path.name)

    def pairs(line):
        compat(f"readFA -o x.csv {D} {line}")
        return pandas.read_csv(tmp_path / "x_pairwise.csv", index_col=["i", "j"])

    # The values are those of the sample's README.
    assert pairs(f"-f list.for {M} --out force").loc[(0, 1), "<|Fij|>"] == pytest.approx(
        38.683, abs=1e-3
    )
    table = pairs(f"-f ab.for --map a.map b.map {R} --coord a.xyz b.xyz --out all")
    assert table.loc[(1, 2), "<|Rij|>"] == pytest.approx(0.395, abs=1e-3)
    table = pairs(f"-f summed.for {M} {R} {C} --out all")
    assert table.loc[(0, 2), "|Rij|-FijProj/k"] == pytest.approx(150.99, abs=0.01)
    assert table.loc[(0, 5), "<DFij>"] == pytest.approx(3.031, abs=1e-3)
    assert "<DFij>" not in pairs(f"-f summed.for {M} --out force --no-prerun --block 9 2")
    assert "var(Fijx)" not in pairs(f"-f summed.for {M} --out force --block 3 3")
    compat(f"readFA -f summed.for {M} --out force-graph -o g.csv")
    assert [path.name for path in tmp_path.glob("g*.csv")] == ["g_graph.csv"]
    assert "which a.map lacks" in compat(
        "readFA -f summed.for --map a.map b.map -o y.csv", status=1
    )
