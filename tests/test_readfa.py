"""Statistics against readFA's own output, with the tolerances and corrections of its README."""

import numpy as np
import pandas
import pytest
from conftest import SHARED
from made_up import write
from numpy.testing import assert_allclose

import fda_openmm as fda
from fda_openmm._statistics.vector_sums import CrossSums

DATA = SHARED / "readfa"
needs_data = pytest.mark.skipif(
    not DATA.is_dir(), reason="readFA's sample is not in ../shared/data"
)
ROW = np.dtype([("i", "<i4"), ("j", "<i4"), ("type", "u1"), ("force", "<f4", 3), ("size", "<f4")])
I, J = np.triu_indices(6, 1)


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    data, at, forces = (DATA / "input" / "summed.for").read_bytes(), 1, np.zeros((40, 6, 6, 3))
    for frame in forces:
        count = int(np.frombuffer(data, "<u4", 2, at)[1])
        rows, at = np.frombuffer(data, ROW, count, at + 8), at + 8 + 25 * count
        frame[rows["i"], rows["j"]] = rows["force"]
    x = np.fromfile(DATA / "input" / "units.xyz", "<f4", offset=8).reshape(40, 6, 3).astype(float)
    forces = forces[:, I, J]
    return write(
        tmp_path_factory.mktemp("readfa") / "a.h5", I, J, np.linalg.norm(forces, axis=2), forces, x
    )


@pytest.fixture(scope="module")
def found(sample):
    return fda.statistics(sample, fit="all", force_unit="pN")


def theirs(name):
    return pandas.read_csv(DATA / "all" / f"s_{name}.csv")


def assert_matches(ours, expected, skip=()):
    """Returns the number of columns compared. The matrices in `skip` are not symmetric."""
    assert [name for name in ours if name in expected] == list(expected)
    count = 0
    for name in expected:
        stem = name[: name.rfind(">") + 1] if name[0] == "<" else name[: name.rfind(")") + 1]
        end = name[len(stem) :]
        if name.startswith("|Rij|-") or (stem in skip and end[:1] in ("λ", "U")):
            continue
        a, b = ours[name].to_numpy(), expected[name].to_numpy()
        if end.startswith("U"):
            axes = [name[:-1] + c for c in "xyz"]
            assert (
                1 - np.abs(np.sum(ours[axes].to_numpy() * expected[axes].to_numpy(), axis=1)) < 1e-3
            ).all(), name
        elif name.startswith(("p(", "cos(", "deg(")):
            assert np.abs(a - b).max() < (0.02 if name[0] == "d" else 0.003), name
        else:
            matrix = [n for n in expected if n.startswith(stem) and "U" not in n[len(stem) :]]
            size = expected[matrix].abs().max(axis=1).to_numpy() if stem and end else np.abs(b)
            assert (np.abs(a - b) < 2e-5 + 0.005 * size).all(), name
        count += 1
    return count


@needs_data
def test_the_table_of_units(found):
    assert assert_matches(found.units, theirs("group1"), ["<FiDRi>"]) == 128 - 12
    assert assert_matches(found.units, theirs("summed-pairwise")) == 4
    assert_allclose(
        found.units.filter(like="<FiDRi>λ").iloc[0], [-0.487, -0.026, -0.014], atol=6e-4
    )


@needs_data
def test_the_table_of_pairs(found):
    expected = theirs("pairwise").query("i < j").reset_index(drop=True)
    always = ~((expected.i == 0) & (expected.j == 5))
    assert (
        assert_matches(found.pairs[always], expected[always], ["<FijRij>", "<DFijDRij>"])
        == 166 - 34
    )
    pairs = found.pairs.set_index(["i", "j"])
    assert_allclose(
        pairs.loc[(0, 5), ["<DFij>", "cos(Fij;Rij)"]].tolist(), [3.031, 0.739], atol=6e-4
    )
    assert_allclose(np.abs(found.stiffness.k), np.abs(expected["|Rij|-FijProj/k"]), rtol=5e-3)
    assert_allclose(pairs.loc[(0, 2), "|Rij|-FijProj/k"], 150.99, rtol=1e-3)
    correct = [-515.4, 1429.7, 0.000642, 1312.45, 0.0000335, 68.57, -571.4, -459.4, 1280.8, 1578.6]
    assert_allclose(pairs.filter(like="|Rij|-").loc[(0, 1)][:10], correct, rtol=2e-3)


@needs_data
def test_the_table_of_correlations(found, sample):
    skip = ["<FiFj>", "<DFiDFj>", "<DRiDRj>", "<DRiFj>", "<FiDRj>"]
    assert assert_matches(found.correlations, theirs("corr"), skip) == 199 - 60
    part = fda.statistics(sample, fit="all", force_unit="pN", correlate=([0, 1], [2, 4, 5]))
    expected = found.correlations.query("i < 2 and j in (2, 4, 5)").filter(regex="^[^l][^U]*$")
    assert_allclose(part.correlations[list(expected)], expected, atol=1e-8)


@needs_data
def test_the_weights_of_the_graph(sample):
    graph, expected = (
        fda.network(fda.average(sample, "magnitude"), 0.1, force_unit="pN"),
        theirs("graph"),
    )
    assert 2 * graph.number_of_edges() == len(expected)
    nodes = list(graph)
    ours = [
        graph.edges[nodes[i], nodes[j]]["weight"]
        for i, j in zip(expected.i, expected.j, strict=True)
    ]
    assert_allclose(ours, expected.Wij, rtol=1e-4)


def test_the_limits_of_a_stiffness_cover_the_true_spring(tmp_path):
    rng, n = np.random.default_rng(0), 400
    stretch = rng.normal(0, 0.03, (200, n))
    x, forces = np.zeros((200, 2 * n, 3)), np.zeros((200, n, 3))
    x[..., 1], x[:, 1::2, 0] = (
        np.arange(2 * n) // 2,
        0.5 + stretch + rng.normal(0, 0.01, stretch.shape),
    )
    forces[..., 0] = 1000 * stretch + rng.normal(0, 20, stretch.shape)
    path = write(
        tmp_path / "a.h5", 2 * np.arange(n), 2 * np.arange(n) + 1, forces[..., 0], forces, x
    )
    found = fda.statistics(path, delta=(20 / 0.01) ** 2).stiffness
    assert_allclose(found.k.mean(), 1000, rtol=0.01)
    assert_allclose(found.rest_length.mean(), 0.5, atol=1e-3)
    assert 0.92 < np.mean((found.k_low < 1000) & (found.k_high > 1000)) < 0.98


def test_the_angles_between_all_units_are_those_of_numpy():
    data = np.random.default_rng(5).normal(size=(3, 40, 6))
    # Parallel, opposite and perpendicular forces, and one that has no direction.
    data[:, :5, :3] = [[2, 0, 0], [1, 0, 0], [-3, 0, 0], [0, 1, 0], [0, 0, 0]]
    sums = CrossSums(np.arange(3), np.arange(3, 40))
    sums.add(data, np.zeros((40, 9)))
    same = CrossSums(np.arange(3), np.arange(3))
    same.add(data, np.zeros((40, 9)))
    opposite = np.not_equal.outer([1, 1, -1], [1, 1, -1]).ravel()
    assert_allclose(same.angle_sums("F", "F")[:, 1], 3 * np.pi * opposite, atol=1e-12)

    with np.errstate(invalid="ignore"):
        directions = data[..., :3] / np.linalg.norm(data[..., :3], axis=2, keepdims=True)
    angles = np.arccos(np.einsum("tia,tja->tij", directions[:, :3], directions[:, 3:]))
    found = sums.angle_sums("F", "F")[:, 1]
    assert_allclose(found, np.nansum(angles, axis=0).ravel(), rtol=0, atol=1e-12)
