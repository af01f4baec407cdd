"""Means, errors and comparisons."""

import numpy as np
import pandas
import pytest
import systems
from made_up import dense, stored_run, write
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats

import fda_openmm as fda

I, J = np.triu_indices(6, 1)


def sparse_noise(seed, n_frames):
    rng = np.random.default_rng(seed)
    values = rng.normal(np.arange(15), 3, (n_frames, 15))
    return values * (rng.random(values.shape) < np.linspace(0.3, 1, 15))


def correlated(rng, n_frames, memory):
    """Stationary AR(1) series of variance 1."""
    noise = rng.normal(size=(len(memory), n_frames + 1000))
    series = [
        signal.lfilter([np.sqrt(1 - a * a)], [1, -a], e) for a, e in zip(memory, noise, strict=True)
    ]
    return np.transpose(series)[1000:]


@pytest.mark.parametrize("storage", [{}, {"part": 170}, {"average": 7, "part": 170}])
def test_replicas_of_unequal_length_are_weighted_by_frames(storage, tmp_path):
    data = [sparse_noise(k, n) for k, n in enumerate((560, 130, 301))]
    paths = [write(tmp_path / f"{k}.h5", I, J, d, **storage) for k, d in enumerate(data)]
    for start in (0, 3):
        kept = [d[start * storage.get("average", 1) :] for d in data]
        found, n = fda.average(paths, start=start), [len(d) for d in kept]
        assert_array_equal([found.i, found.j], [I, J])
        assert_allclose(found.mean, np.vstack(kept).mean(axis=0))
        assert_allclose(found.variance, np.vstack(kept).var(axis=0))
        spread = np.average(([d.mean(axis=0) for d in kept] - found.mean) ** 2, 0, n)
        assert_allclose(found.stderr, np.sqrt(spread / 2))
        assert found.n_frames == sum(n)
    assert_allclose(fda.average(paths, concatenate=True).mean, np.vstack(data).mean(axis=0))


def test_magnitudes_pieces_and_convergence(tmp_path):
    data = sparse_noise(0, 160)
    whole, *pieces = (
        write(tmp_path / f"{k}.h5", I, J, d) for k, d in enumerate((data, data[:50], data[50:]))
    )
    assert_allclose(fda.average(whole, "magnitude").mean, np.abs(data).mean(axis=0))
    assert_allclose(fda.average(pieces, concatenate=True).stderr, fda.average(whole).stderr)
    curve = fda.convergence(pieces)
    expected = [np.sqrt(np.mean((data[:n].mean(0) - data.mean(0)) ** 2)) for n in curve.n_frames]
    assert list(curve.n_frames) == list(range(10, 161, 10))
    assert_allclose(curve.to_final, expected, atol=1e-12)


@pytest.mark.parametrize("average", [None, 20])
def test_the_error_of_one_run_allows_for_autocorrelation(average, tmp_path):
    i, j = np.triu_indices(150, 1)
    memory = np.resize([0, 0.8], len(i))
    data = 5 + correlated(np.random.default_rng(0), 1000, memory)
    found = fda.average(write(tmp_path / "a.h5", i, j, data, average=average))
    for a in (0, 0.8):
        rows = memory == a
        assert_allclose(np.mean(found.stderr[rows] ** 2), (1 + a) / (1 - a) / 1000, rtol=0.06)
        missed = np.abs(found.mean - 5) > stats.t.ppf(0.975, found.dof) * found.stderr
        assert 0.03 < missed[rows].mean() < 0.065


@pytest.mark.parametrize(("replicas", "n_frames"), [(1, 1200), (4, 150)])
@pytest.mark.slow
def test_false_discoveries_stay_below_the_stated_rate(replicas, n_frames, tmp_path):
    """Each group of 100 pairs is an experiment; they have several memories and share a mode."""
    rng, (i, j) = np.random.default_rng(1), np.triu_indices(201, 1)
    i, j, planted = i[:20_000], j[:20_000], np.arange(20_000) % 100 < 5
    planted[:14_000] = False

    def run(name, shift):
        data = correlated(rng, n_frames, np.resize([0, 0.5, 0.8, 0.9], len(i)))
        data += 0.5 * np.repeat(correlated(rng, n_frames, [0.9] * 200), 100, axis=1)
        data[:, 7::10] *= rng.random((n_frames, 2000)) < 0.05
        return write(tmp_path / f"{name}.h5", i, j, data + shift * planted, average=10)

    states = [[run(f"{s}{k}", 3.0 * s) for k in range(replicas)] for s in (0, 1)]
    change = fda.compare(*states)
    assert len(change) == 20_000
    found = stats.false_discovery_control(change.p_value.reshape(200, 100), axis=1) <= 0.05
    false = (found & ~planted.reshape(200, 100)).sum(axis=1) / np.maximum(found.sum(axis=1), 1)
    # The rate bounds an expectation, so the counts may exceed it as far as chance goes.
    assert false[:140].sum() <= stats.binom.ppf(0.99, 140, 0.05)
    assert false[140:].mean() <= 0.05 + 2.33 * stats.sem(false[140:])
    wrong = ~planted[change.q_value <= 0.05]
    assert wrong.sum() <= stats.binom.ppf(0.99, len(wrong), 0.05)
    assert np.mean(change.q_value[planted] <= 0.05) > 0.8
    assert_allclose(change.noise_level, np.sqrt(np.mean(change.delta[~planted] ** 2)), rtol=0.1)


def test_a_difference_against_scipy(tmp_path):
    data = np.array([sparse_noise(k, 12) for k in range(7)])
    data[:3, :, 4] = 0
    paths = [write(tmp_path / f"{k}.h5", I, J, d) for k, d in enumerate(data)]
    change, a, b = fda.compare(paths[:3], paths[3:]), data[:3].mean(1), data[3:].mean(1)
    assert_allclose(change.delta, b.mean(0) - a.mean(0))
    assert_allclose(change.stderr, np.hypot(stats.sem(a), stats.sem(b)))
    assert_allclose(change.normalised, change.delta / (stats.sem(a) + stats.sem(b)))
    p = stats.ttest_ind(a, b, equal_var=False).pvalue
    assert_allclose(change.p_value, p)
    assert_allclose(change.q_value, stats.false_discovery_control(p))
    assert_allclose(change.punctual_stress[5], np.abs(change.delta[J == 5]).sum())
    assert_allclose(change.to_dataframe("pN").delta, 1.66053907 * change.delta)


def test_units_are_matched_by_label_or_by_a_mapping(tmp_path):
    i, j = np.triu_indices(7, 1)
    rng = np.random.default_rng(0)
    forces = rng.normal(size=(4, 9, 21, 3))
    small = [
        write(tmp_path / f"a{k}.h5", I, J, f[:, :15, 1], f[:, :15])
        for k, f in enumerate(forces[:2])
    ]
    large = [write(tmp_path / f"b{k}.h5", i, j, f[..., 1], f) for k, f in enumerate(forces[2:])]
    a, b = np.zeros((2, 7, 7))
    a[I, J], b[i, j] = forces[:2, :, :15, 0].mean((0, 1)), forces[2:, ..., 0].mean((0, 1))
    change = fda.compare(small, large, "fx")
    assert change.unmatched == ([], ["A:BEA7"])
    assert_allclose(change.delta, (b - a)[I, J])
    change, order = (
        fda.compare(small, large, "fx", mapping={"BEA2": "BEA7"}),
        np.array([0, 6, 2, 3, 4, 5]),
    )
    assert change.unmatched == ([], ["A:BEA2"])
    assert_allclose(change.delta, (b - b.T)[order[I], order[J]] - a[I, J])


def test_what_cannot_be_compared(tmp_path):
    model = systems.peptide()
    plain = stored_run(tmp_path / "a.h5", fda.PairAnalysis(model), 3)
    full = stored_run(tmp_path / "b.h5", fda.PairAnalysis(model, coulomb="full"), 3)
    mean = stored_run(tmp_path / "c.h5", fda.PairAnalysis(model), 3, average="all")
    for first, second, message in (
        (plain, full, "b.h5 differ in coulomb: 'simulation' and 'full'"),
        ([plain, plain], plain, "is given twice"),
        ([], plain, "empty"),
    ):
        with pytest.raises(fda.FDAError, match=message):
            fda.compare(first, second)
    with pytest.warns(fda.FDAWarning, match="c.h5 gives only one block"):
        assert np.isnan(fda.compare(mean, mean).stderr).all()
    with pytest.warns(fda.FDAWarning, match="under 10 independent samples"):
        assert fda.compare(plain, full, ignore="coulomb").delta.any()


@pytest.mark.parametrize("average", [None, 2])
def test_virials_profiles_atoms_and_punctual_stress(average, tmp_path, command):
    model = systems.solvated()
    analyses = [
        fda.PairAnalysis(model, "protein", level="atom", detailed=True, types="bonded"),
        fda.VirialAnalysis(model, "protein", "residue", kinetic=False),
        fda.LocalStressAnalysis(model, (1, 1, 9), kinetic=False),
    ]
    paths = [
        stored_run(tmp_path / f"{k}.h5", analyses, 3, seed=k, average=average) for k in range(4)
    ]
    means = []
    for path in paths:
        with fda.open(path) as r:
            pairs = r.pairs.mean()
            means.append(
                [
                    pairs.force[:, 1],
                    pairs.punctual_stress[pairs.description.selected],
                    r.virial.mean().per_unit[:6, 0, 2],
                    r.stress.mean().lateral_pressure(),
                ]
            )
    cases = ("pairs", "fy"), ("pairs", "punctual_stress"), ("virial", "xz"), ("stress", None)
    for (name, quantity), (a, b, c, d) in zip(cases, zip(*means, strict=True), strict=True):
        change = fda.compare(paths[:2], paths[2:], quantity, analysis=name)
        assert_allclose(change.delta, (c + d - a - b) / 2, atol=1e-6)
        assert_allclose(change.stderr, np.hypot(a - b, c - d) / 2, atol=1e-6)
    words = "compare", *paths[:2], "vs", *paths[2:]
    assert command(*words, "--analysis", "stress", "-o", tmp_path / "a.csv")[0] == 0
    assert_allclose(pandas.read_csv(tmp_path / "a.csv").delta, change.delta, rtol=1e-6)
    for name in ("pairs", "virial"):
        assert command(*words, "--analysis", name, "-o", tmp_path / f"{name}.pdb")[0] == 0
        assert (tmp_path / f"{name}.pdb").read_text().count("ATOM") == 108


@pytest.mark.parametrize("quantity", ["scalar", "fy", "vector"])
@pytest.mark.parametrize("frames_at_once", [0, 1000])
def test_pca_against_a_singular_value_decomposition(
    quantity, frames_at_once, tmp_path, monkeypatch
):
    monkeypatch.setattr("fda_openmm._statistics.modes._MOST_EXACT_FRAMES", frames_at_once)
    rng, (i, j) = np.random.default_rng(0), np.triu_indices(15, 1)
    data = (
        rng.normal(size=(90, 2)) @ rng.normal(size=(2, 420)) + rng.normal(3, 1, (90, 420))
    ).reshape(90, 105, 4)
    data *= rng.random((90, 105, 1)) < 0.9
    modes = fda.pca(
        write(tmp_path / "a.h5", i, j, data[..., 3], data[..., :3], part=40), quantity, 4
    )
    x = data[..., {"scalar": 3, "fy": 1, "vector": slice(3)}[quantity]].reshape(90, -1)
    _, s, vt = np.linalg.svd(x - x.mean(axis=0), full_matrices=False)
    vectors = modes.vectors.reshape(4, -1)
    assert_allclose(modes.variance, s[:4] ** 2 / 89, rtol=1e-6)
    assert_allclose(modes.explained, s[:4] ** 2 / np.sum(s**2), rtol=1e-6)
    assert_allclose(np.abs(vectors @ vt[:4].T), np.eye(4), atol=3e-3)
    assert_allclose(modes.projections, (x - x.mean(axis=0)) @ vectors.T, atol=1e-9)
    size = np.linalg.norm(modes.vectors[1].reshape(105, -1), axis=1)
    assert fda.network(modes, 0.1, mode=1).number_of_edges() == np.sum(size >= 0.1)


def test_the_commands(tmp_path, command, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stored_run("a.h5", fda.PairAnalysis(systems.peptide(), level="atom"), 8)
    assert command("derive", "a.h5", "-o", "b.h5", "--level", "residue", "--fit", "all")[0] == 0
    for words in (
        "average b.h5 -o mean.csv --pn",
        "average b.h5 --convergence",
        "stats b.h5 -o s.csv",
        "pca b.h5 -o modes.csv --projections p.csv --network mode.pdb",
        "network b.h5 -o paths.pdb --source LEU34 --target LYS30 -k 2 --centrality c.csv",
        "network b.h5 --frame 2 --threshold 50 --largest -o frame.graphml",
        "hot-spots a.h5",
        "derive b.h5 b.h5 -o c.h5 --average 4",
        "info c.h5",
    ):
        status, text = command(*words.split())
        assert status == 0, text
    with fda.open("b.h5") as results:
        expected = dense(results.pairs[:]).mean(axis=0)[np.triu_indices(6, 1)]
    assert_allclose(pandas.read_csv("mean.csv")["mean"], 1.66053907 * expected, rtol=1e-6)
    assert pandas.read_csv("s_correlations.csv").shape == (36, 201)
    for words, message in (
        ("average b.h5 -o mean.csv", "exists"),
        ("average b.h5 --quantity energy", "holds no energies"),
        ("compare a.h5 b.h5", "differ in level"),
        ("compare a.h5 b.h5 c.h5", "the word vs"),
        ("stats c.h5", "needs frames"),
        ("network b.h5 --source XYZ9 --target LEU34", "XYZ9"),
    ):
        status, text = command(*words.split())
        assert status
        assert message in text
