"""The files of the older tools, read into results and written from them."""

import codecs
import io
import struct

import numpy as np
import pandas
import pytest
import systems
from files import write_trajectory
from made_up import dense, stored_run
from numpy.testing import assert_allclose, assert_array_equal
from old_files import pair_frames, stress_rows
from openmm import app

import fda_openmm as fda
from fda_openmm._formats.numbers import formatted, number_lines

pytestmark = pytest.mark.filterwarnings("ignore:.*(holds vectors|added to those before)")


def test_numbers_are_written_as_printf_writes_them_and_read_as_python_reads_them(tmp_path):
    rng = np.random.default_rng(0)
    values = rng.normal(size=40_000) * 10.0 ** rng.integers(-30, 30, 40_000)
    ties = rng.integers(-(10**6), 10**6, 10_000) / 2 ** rng.integers(0, 9, 10_000)
    edges = [0, -0.0, 1, 10, 9.9999999, 999999.96, 1e-45, 3e38, 1e-5, 0.001]
    values = np.concatenate([values, ties, edges]).astype(np.float32)
    assert bytes(formatted(values[:, None])).decode().split() == [f"{v:e}" for v in values.tolist()]
    words = [f"{v:{style}}" for v in values[:3000] for style in ("e", "+.17G", ".3f")] + [
        ".5",
        "5.",
        "007",
    ]
    (tmp_path / "a").write_text(" ".join(words) + "\n\n1 2x\n1e\n-\nnan\n1e999\n1..2\n1,5\n")
    (lines,) = number_lines(tmp_path / "a")
    assert_allclose(lines.values, [float(word) for word in words], rtol=5e-16)
    assert lines.counts.tolist() == [len(words), 0, *[-1] * 7]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder, model = tmp_path_factory.mktemp("convert"), systems.peptide()
    with (folder / "a.pdb").open("w") as stream:
        app.PDBFile.writeFile(model.topology, 10 * model.positions, stream, keepIds=True)
    analyses = [
        fda.PairAnalysis(model, name="residues"),
        fda.PairAnalysis(model, level="atom", name="atoms"),
        fda.PairAnalysis(model, detailed=True, name="types"),
        fda.VirialAnalysis(model, kinetic=False),
    ]
    stored_run(folder / "run.h5", analyses, 4)
    write_trajectory(folder / "a.trr", systems.shaken(model, 4, 0))
    with fda.open(folder / "run.h5") as results:
        yield folder, results


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize(
    ("suffix", "name", "quantity", "options"),
    [
        (".pfr", "residues", "scalar", {}),
        (".pfr", "residues", "force", {"vectors": True}),
        (".pfr", "types", "force", {"vectors": True}),
        (".pfa", "atoms", "scalar", {}),
        (".fm", "atoms", "scalar", {}),
        (".for", "residues", "force", {}),
        (".for", "types", "force", {}),
    ],
)
def test_pairs_survive_a_round_trip(suffix, name, quantity, options, binary, run, tmp_path):
    folder, results = run
    old = fda.convert(
        results.path, tmp_path / f"x{suffix}", analysis=name, binary=binary, **options
    )
    numbering = {"numbering": "kept"} if suffix == ".pfr" else {}
    new = fda.convert(
        old, tmp_path / "x.h5", structure=folder / "a.pdb", trajectory=folder / "a.trr", **numbering
    )
    with fda.open(new) as back:
        assert_allclose(
            dense(back.pairs, quantity), dense(results[name], quantity), rtol=1e-5, atol=1e-3
        )
        assert_allclose(back.pairs.punctual_stress, results[name].punctual_stress, rtol=1e-4)
        assert_array_equal(back.pairs.labels, results[name].labels)
        assert back.pairs.settings["detailed"] == (name == "types")
        if name != "types":
            assert_allclose(dense(back.pairs), dense(results[name]), rtol=1e-5, atol=1e-3)
        assert "its settings are unknown" in back.summary()


@pytest.mark.parametrize("binary", [False, True])
def test_stress_survives_a_round_trip(binary, run, tmp_path):
    results = run[1]

    def reopened(suffix, **options):
        return fda.open(
            fda.convert(results.path, tmp_path / f"x{suffix}", binary=binary, **options)
        )

    with reopened(".psr", numbering="renumbered") as back:
        assert_allclose(back.pairs.punctual_stress, results.pairs.punctual_stress, rtol=1e-6)
    with reopened(".psa", analysis="atoms") as back:
        assert_allclose(back.pairs.punctual_stress, results["atoms"].punctual_stress, rtol=1e-6)
    with reopened(".vsa") as back:
        assert_allclose(back.virial[2].per_atom, results.virial[2].per_atom, rtol=1e-6)
    with reopened(".vma") as back:
        assert_allclose(back.virial[2].von_mises, results.virial[2].von_mises, rtol=1e-6)
        assert_allclose(
            fda.average(back).mean, fda.average(results.virial, "von_mises").mean, rtol=1e-6
        )
    xx, yy, zz, xy, xz, yz = stress_rows(tmp_path / "x.vsa")[2, :6]
    assert_allclose(
        [[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]], results.virial[2].per_atom[0], rtol=1e-6
    )
    fda.convert(tmp_path / "x.vsa", tmp_path / "steps.h5", running_sum=True)
    with fda.open(tmp_path / "steps.h5") as back:
        step = results.virial[2].per_atom - results.virial[1].per_atom
        assert_allclose(back.virial[2].per_atom, step, atol=1e-3)


def test_the_files_of_readfa_give_our_statistics(run, command, tmp_path):
    results = run[1]
    for suffix in (".far", ".map", ".xyz", ".for", ".csv"):
        assert command("convert", results.path, "-o", tmp_path / f"x{suffix}")[0] == 0
    ours = fda.statistics(results, force_unit="pN")
    theirs = pandas.read_csv(tmp_path / "x_pairwise.csv").query("i < j")
    assert_allclose(theirs["<FijProj>"], ours.pairs["<FijProj>"], rtol=1e-4, atol=1e-4)
    with fda.open(tmp_path / "x.far") as net, fda.open(tmp_path / "x_group1.csv") as mean:
        expected = ours.units[["<Fix>", "<Fiy>", "<Fiz>"]] / 1.660539
        assert_allclose(net.pairs.mean().external["net force"], expected, rtol=1e-5, atol=1e-3)
        assert_allclose(mean.pairs[0].external["net force"], expected, rtol=1e-5, atol=1e-3)
    with fda.open(tmp_path / "x_pairwise.csv") as mean:
        assert_allclose(
            mean.pairs[0].scalar, -ours.pairs["<FijProj>"] / 1.660539, rtol=1e-4, atol=1e-4
        )
    placed = fda.convert(tmp_path / "x.for", tmp_path / "x.h5", trajectory=tmp_path / "x.xyz")
    assert_allclose(
        fda.statistics(placed, force_unit="pN").stiffness.k, ours.stiffness.k, rtol=1e-3
    )
    with pytest.raises(fda.FDAError, match="holds no positions"):
        fda.statistics(tmp_path / "x.for")


def test_the_samples_of_readfa_agree_with_each_other(shared):
    folder = shared / "readfa"

    def forces(name):
        with fda.open(folder / name) as results:
            return dense(results.pairs, "force")

    summed = forces("input/summed.for")
    assert summed.shape == (40, 6, 6, 3)
    assert_allclose(forces("raw/s_raw.csv"), summed, atol=1e-5)
    for name in ("input/detailed.for", "input/list.for", "detailed/d_raw.csv"):
        assert_allclose(forces(name), summed[:4], atol=3e-3)
    for name in ("input/net.far", "far/n_raw.csv"):
        with fda.open(folder / name) as results:
            assert_allclose(
                results.pairs[5].external["net force"],
                summed[5].sum(1) - summed[5].sum(0),
                atol=1e-4,
            )


def test_old_results_are_compared_and_drawn_like_new_ones(shared, tmp_path):
    runs = shared / "gromacs-fda" / "runs"
    inputs, old = runs / "alagly_verlet", tmp_path / "old.pfr"
    old.write_bytes((runs / "alagly_pairwise_forces_vector" / "fda.pfr.ref").read_bytes())
    fda.convert(
        old, tmp_path / "old.h5", structure=inputs / "topol.tpr", trajectory=inputs / "traj.trr"
    )
    fda.rerun(
        fda.PairAnalysis(fda.load(inputs / "topol.tpr")), inputs / "traj.trr", tmp_path / "new.h5"
    )
    with pytest.warns(fda.FDAWarning) as caught:
        change = fda.compare(tmp_path / "old.h5", tmp_path / "new.h5")
    assert "old.h5 does not say how it was made" in str(caught[0].message)
    assert abs(change.delta[0]) < 0.02 * abs(change.first[0])
    graph = fda.network(change)
    assert list(graph.edges) == [("A:ALA2", "A:GLY3")]
    graph.save(tmp_path / "graph.pdb")

    folder = shared / "gromacs-fda" / "analysis" / "maxime_all_prot"
    with fda.open(folder / "cap0_all_prot.pfr") as results:
        found = dict(
            zip(
                zip(results.pairs[0].i, results.pairs[0].j, strict=True),
                results.pairs[0].scalar,
                strict=True,
            )
        )
        assert found == {key[:2]: v[0] for key, v in pair_frames(results.path)[0].items()}


@pytest.mark.filterwarnings("ignore:.*(does not say how|independent samples)")
@pytest.mark.parametrize("name", ["types", "residues"])
def test_rows_by_type_of_another_tool_are_compared_only_once_summed(name, run, tmp_path):
    """The old formats join the two 1-4 types, so those rows would seem to come and go."""
    folder, results = run
    fda.convert(folder / "run.h5", tmp_path / "old.pfr", analysis="types", vectors=True)
    old, summed = tmp_path / "old.h5", tmp_path / "summed.h5"
    fda.convert(tmp_path / "old.pfr", old, structure=folder / "a.pdb", trajectory=folder / "a.trr")
    with pytest.raises(fda.FDAError, match=r"fda derive \S*old.h5 --types all"):
        fda.compare(old, results[name])
    assert not fda.compare(old, old).delta.any()
    fda.derive(old, summed, types="all")
    change = fda.compare(summed, results["residues"])
    assert_allclose(change.first, change.second, atol=1e-3 * np.std(change.second))


def test_old_scalars_by_type_are_summed_as_the_error_advises(tmp_path):
    old = tmp_path / "old.pfr"
    old.write_text("pairwise_forces_scalar\nframe 0\n0 1 2 1\n0 1 -5 2\n0 2 1 16\n")
    with pytest.raises(fda.FDAError, match="sum='scalar'"):
        fda.derive(old, tmp_path / "summed.h5", types="all")
    with fda.open(fda.derive(old, tmp_path / "summed.h5", types="all", sum="scalar")) as results:
        assert results.pairs[0].scalar.tolist() == [-3, 1]


def test_a_result_without_times_gives_none_in_its_summary(run, tmp_path):
    fda.convert(run[0] / "run.h5", tmp_path / "old.pfr", analysis="residues")
    with fda.open(tmp_path / "old.pfr") as results:
        assert f"4 from {results.path}\n" in results.summary()


PAIRS = (
    "pairwise_forces_scalar\nframe 0\n0 2 -1.5e+00 48\n0 1 2.0e+01 7\nframe 1\nframe 2\n1 2 3 64\n"
)
STRESS = "punctual_stress\n1.0 2.5e+01 0\n3 4 0\n"


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: text.partition("\n")[2].encode(),
        lambda text: codecs.BOM_UTF8 + text.replace("\n", "\r\n\r\n").encode(),
        lambda text: ("\n" + text.upper().rstrip()).encode("utf-16"),
        lambda text: text.replace(" ", "\t").replace("\n", "\xa0\n").encode("latin-1"),
    ],
)
def test_text_as_other_editors_save_it(encode, tmp_path):
    (tmp_path / "a.pfr").write_bytes(encode(PAIRS))
    (tmp_path / "a.psr").write_bytes(encode(STRESS))
    with fda.open(tmp_path / "a.pfr") as pairs, fda.open(tmp_path / "a.psr") as stress:
        assert [frame.scalar.tolist() for frame in pairs.pairs] == [[20, -1.5], [], [3]]
        assert pairs.pairs[0].types.tolist() == ["bond+angle+dihedral", "coulomb+lj"]
        assert stress.pairs.punctual_stress.tolist() == [[1, 25, 0], [3, 4, 0]]


def test_trimmed_lines_and_files_that_are_cut(tmp_path):
    (tmp_path / "a.psa").write_text("punctual_stress\n1 2\n\n1 0 3\n")
    with (
        pytest.warns(fda.FDAWarning, match="frames without any force"),
        fda.open(tmp_path / "a.psa") as results,
    ):
        assert results.pairs.punctual_stress.tolist() == [[1, 2, 0], [0, 0, 0], [1, 0, 3]]
    (tmp_path / "a.pfa").write_text(PAIRS + "1 3 2.5e")
    with (
        pytest.warns(fda.FDAWarning, match="ends in mid-line"),
        fda.open(tmp_path / "a.pfa") as results,
    ):
        assert len(results) == 2


@pytest.mark.parametrize(("real", "width"), [("f", 1), ("f", 3), ("d", 1), ("d", 3)])
def test_every_binary_layout_of_pairs_is_recognised(real, width, tmp_path):
    values = np.random.default_rng(1).normal(size=(3, width)).astype(real)
    records = [
        struct.pack(f"<I{width}{real}I", j, *v, 48) for j, v in zip((1, 2, 2), values, strict=True)
    ]
    frame = (
        struct.pack("<3I", 3, 0, 2)
        + records[0]
        + records[1]
        + struct.pack("<2I", 1, 1)
        + records[2]
    )
    (tmp_path / "a.pfa").write_bytes(b"b" + 2 * frame)
    (tmp_path / "a.psa").write_bytes(b"b" + struct.pack(f"<I6{real}", 3, *[*values[:, 0]] * 2))
    with fda.open(tmp_path / "a.pfa") as pairs, fda.open(tmp_path / "a.psa") as stress:
        assert_allclose(
            pairs.pairs[1].force if width == 3 else pairs.pairs[1].scalar[:, None], values
        )
        assert_allclose(stress.pairs.punctual_stress, [values[:, 0]] * 2)


@pytest.mark.parametrize(("order", "real"), [("<", "f"), (">", "f"), (">", "d")])
def test_a_force_matrix_of_any_machine(order, real, tmp_path):
    header = io.StringIO()
    print(
        "<begin_block>",
        ";",
        ";",
        ";",
        "version=1.2",
        "groupname=G",
        "writfreq=10",
        sep="\n",
        file=header,
    )
    print("nsteps=00000009\nsysanr=9\nfndim=3\nintsize=4", file=header)
    print(f"realsize={struct.calcsize(real)}\n<end_block>", file=header)
    frame = struct.pack(
        f"{order}8i3{real}3Bi", 0, 3, 4, 6, 8, 1, 3, 5, 2, -0.5, 7, 6, 5, 1, -280480
    )
    (tmp_path / "a.fm").write_bytes(header.getvalue().encode() + 2 * frame)
    with fda.open(tmp_path / "a.fm") as results:
        table = results.pairs[1].to_dataframe()[["i", "j", "types", "scalar"]]
        assert table.to_numpy().tolist() == [[4, 6, "coulomb+lj", 1.5], [6, 8, "bond", 7]]


def test_a_stress_field_survives_a_round_trip(tmp_path):
    model = systems.solvated()
    analysis = fda.LocalStressAnalysis(model, (2, 1, 3), types="bonded")
    fda.convert(stored_run(tmp_path / "a.h5", analysis, 2), tmp_path / "a.dat0")
    with fda.open(tmp_path / "a.h5") as ours, fda.open(tmp_path / "a.dat0") as back:
        assert_array_equal(back.stress.mean().stress, ours.stress.mean().stress)
        assert_allclose(
            back.stress.mean().surface_tension()[0], ours.stress.mean().surface_tension()[0]
        )


@pytest.mark.parametrize(
    ("name", "text", "options", "message"),
    [
        ("a.pfr", PAIRS.replace("-1.5", "-1,5"), {}, r"a.pfr, line 3: expected pair forces"),
        ("a.pfr", PAIRS.replace(" 7\n", "\n"), {}, r"a.pfr, line 4: expected two indices, a force"),
        ("a.pfr", "0 1 2 3\n", {}, r"line 1: expected a line such as 'frame 0'"),
        ("a.pfr", "", {}, "is empty"),
        ("a.psr", STRESS + "1 0\n", {}, r"line 4: expected 3 numbers"),
        ("a.vma", STRESS, {}, r"line 1: expected numbers, or virial_stress_von_mises"),
        ("a.pfr", PAIRS.replace("1 2 3", "1 77 3"), {"structure": "a.pdb"}, "do not match"),
        (
            "a.pfr",
            PAIRS,
            {"structure": "a.pdb", "trajectory": "a.trr"},
            "has 3 frames, but .* has 4",
        ),
        ("a.fm", "time energy\n1 2\n", {}, "no force matrix"),
        ("a.csv", "i,j,Wij\n0,1,2\n", {}, "no table of forces"),
    ],
)
def test_bad_files_are_named_and_leave_no_output(name, text, options, message, run, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(fda.FDAError, match=message):
        fda.convert(
            tmp_path / name, tmp_path / "x.h5", **{k: run[0] / v for k, v in options.items()}
        )
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_a_numbering_that_cannot_be_told_is_asked_for(tmp_path):
    rows = [f"{k + 1:5d}ALA     CA{k + 1:5d}{k:8.3f}   0.000   0.000\n" for k in range(4)]
    (tmp_path / "a.gro").write_text("".join(["t\n4\n", *rows, "9 9 9\n"]))
    (tmp_path / "a.pfr").write_text("frame 0\n1 3 5 1\n")
    arguments = tmp_path / "a.pfr", tmp_path / "a.h5"
    with pytest.raises(fda.FDAError, match="fit both ways of numbering"):
        fda.convert(*arguments, structure=tmp_path / "a.gro")
    for numbering, label in (("kept", "A:ALA1"), ("renumbered", "A:ALA2")):
        fda.convert(*arguments, structure=tmp_path / "a.gro", numbering=numbering, overwrite=True)
        with fda.open(arguments[1]) as results:
            assert results.pairs[0].to_dataframe().label_i.tolist() == [label]
