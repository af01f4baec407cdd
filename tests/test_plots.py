"""What the plots draw is what the results hold."""

import io

import made_up
import numpy as np
import pictures
import pytest
import systems
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import fda_openmm as fda


@pytest.fixture
def ax():
    """The figure must also render, whatever its labels hold."""
    figure = Figure()
    yield figure.subplots()
    figure.savefig(io.BytesIO())


@pytest.fixture(scope="module")
def states(tmp_path_factory):
    model = pictures.renamed(systems.peptide(), pictures.NASTY)
    return pictures.two_states(tmp_path_factory.mktemp("states"), model)


@pytest.fixture
def results(states):
    with fda.open(states[0][0]) as results:
        yield results


def test_the_matrix_is_signed_labelled_and_in_the_unit_asked_for(results, ax):
    assert fda.plot.pair_matrix(results, force_unit="pN", ax=ax) is ax
    image = ax.images[0]
    assert_allclose(image.get_array(), 1.660539 * results.pairs.mean().to_sparse().toarray(), 1e-5)
    assert image.get_clim()[0] == -image.get_clim()[1]
    assert image.colorbar.ax.get_ylabel() == "Mean force, pN"
    assert ax.xaxis.get_major_formatter()(0) == results.pairs.labels[0]


def test_a_large_matrix_keeps_the_strongest_pair_of_each_cell(tmp_path, ax):
    path = made_up.write(tmp_path / "a.h5", [0, 1, 5], [700, 701, 799], np.array([[3.0, -8, 2]]))
    with fda.open(path) as results:
        matrix = fda.plot.pair_matrix(results.pairs[0], ax=ax).images[0].get_array()
    assert matrix.shape == (400, 400)
    assert (matrix[0, 350], matrix[399, 2], np.count_nonzero(matrix)) == (-8, 2, 4)


def test_the_sequence_has_a_band_of_two_errors(results, ax):
    fda.plot.sequence(results, ax=ax)
    mean = fda.average(results, "punctual_stress")
    assert_allclose(ax.lines[0].get_ydata(), results.pairs.punctual_stress.mean(axis=0))
    band = ax.collections[0].get_paths()[0].vertices
    assert_allclose(band[band[:, 0] == 3, 1].max(), mean.mean[3] + 2 * mean.stderr[3])


@pytest.mark.parametrize("average", [None, 3])
def test_stress_against_time(results, tmp_path, ax, average):
    path = fda.derive(results, tmp_path / "b.h5", average=average)
    with fda.open(path) as derived:
        expected = derived.pairs.punctual_stress.T
    assert_allclose(fda.plot.stress_in_time(path, ax=ax).images[0].get_array(), expected)
    assert ax.get_xlabel() == "Time, ps"


def test_one_pair_against_time_and_distance(tmp_path, ax):
    # Across the box, a spring is 0.2 to 0.5 nm long.
    box, lengths = 3 * np.eye(3), np.linspace(0.2, 0.5, 4)
    frames = [(np.array([[0.1, 1, 1], [3.1 - r, 1, 1]]), box) for r in lengths]
    model = systems.beads(frames[0][0], systems.springs((0, 1, 0.3, 1000), periodic=True), box=box)
    path = made_up.stored_frames(tmp_path / "a.h5", fda.PairAnalysis(model), frames)
    forces = 1000 * (0.3 - lengths)
    dots = fda.plot.force_distance(path, 0, 1, ax=ax).collections[0].get_offsets()
    assert_allclose(dots, np.column_stack([lengths, forces]), atol=1e-3)
    series, mean = fda.plot.pair_series(path, 1, 0, ax=ax).lines[1:3]
    assert_allclose(series.get_xydata(), np.column_stack([range(4), forces]), atol=1e-3)
    assert_allclose(mean.get_ydata(), forces.mean())


@pytest.mark.parametrize("draw", [fda.plot.pair_series, fda.plot.force_distance])
def test_a_name_with_an_underscore_stays_in_the_legend(draw, tmp_path, ax):
    model = systems.beads([[0, 0, 0], [0.2, 0, 0]], systems.springs((0, 1, 0.3, 1000)))
    analysis = fda.PairAnalysis(model, level={"_a": [0], "b": [1]})
    path = made_up.stored_frames(tmp_path / "a.h5", analysis, [(model.positions, None)] * 2)
    assert draw(path, 0, 1, ax=ax).get_legend().texts[0].get_text().endswith("_a – b")


def test_a_difference_marks_its_significant_pairs(states, ax):
    change = fda.compare(*states)
    marks = fda.plot.difference(change, max_q=0.01, ax=ax).collections[0].get_offsets()
    found = change.q_value <= 0.01
    assert 0 < found.sum() < len(change)
    assert_allclose(marks, np.column_stack([change.i, change.j])[found])
    assert_allclose(ax.images[0].get_array()[change.j, change.i], change.delta)


def test_a_difference_of_units_is_a_line(states, ax):
    change = fda.compare(*states, "punctual_stress")
    assert_allclose(fda.plot.difference(change, ax=ax).lines[0].get_ydata(), change.delta)


def test_convergence_and_spectrum(states, ax):
    table, modes = fda.convergence(states[0]), fda.pca(states[0], n_modes=3)
    assert_allclose(fda.plot.convergence(table, ax=ax).lines[0].get_ydata(), table.to_final)
    heights = [bar.get_height() for bar in fda.plot.pca_spectrum(modes, ax=ax).patches]
    assert_allclose(heights, 100 * modes.explained)


def test_profiles_and_slices_of_a_triclinic_field(tmp_path, ax):
    model = systems.solvated()
    analysis = fda.LocalStressAnalysis(model, (4, 5, 6), kinetic=False)
    paths = [made_up.stored_run(tmp_path / f"{k}.h5", analysis, 2, k) for k in range(4)]
    with fda.open(paths[0]) as results:
        field = results.stress.mean()
    lateral, normal = fda.plot.pressure_profile(paths[0], ax=ax).lines[:2]
    assert_allclose(normal.get_ydata(), -field.stress[..., 2, 2].mean(axis=(0, 1)))
    assert_allclose(lateral.get_xdata(), np.arange(6) / 6 * field.box[2, 2])
    assert len(ax.collections) == 2
    mesh = fda.plot.field_slice(field, "xz", "z", field.box[2, 2] / 3, ax=ax).collections[-1]
    assert_allclose(mesh.get_array(), field.stress[:, :, 2, 0, 2])
    node = mesh.get_coordinates()[1:3, 3:5].mean(axis=(0, 1))
    assert_allclose(node, ([1 / 4, 3 / 5, 0] @ field.box)[:2])
    change = fda.compare(paths[:2], paths[2:])
    assert_allclose(fda.plot.difference(change, ax=ax).lines[-2].get_ydata(), change.delta)


def test_the_wrong_kind_of_input_is_named(results, ax):
    for plot, given, message in (
        (fda.plot.difference, results, "what compare returns"),
        (fda.plot.pca_spectrum, results, "what pca returns"),
        (fda.plot.convergence, results, "table that"),
        (fda.plot.pressure_profile, results, "needs stress"),
        (fda.plot.pair_matrix, fda.average(results, "punctual_stress"), "no pairs"),
        (fda.plot.sequence, 3, "no values"),
    ):
        with pytest.raises(fda.FDAError, match=message):
            plot(given, ax=ax)
