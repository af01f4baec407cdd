"""How a pulled chain carries a known load, and in which order its contacts break."""

import html

import numpy as np
import openmm
import pandas
import pulls
import pytest
from numpy.testing import assert_allclose
from pulls import analysed, bond, centroid, chain

import fda_openmm as fda
from fda_openmm._statistics.ruptures import find_ruptures

# Three slack loops in a row. Each is closed by a Morse contact that bears at most this force.
LOOPS = {(1, 4): 300.0, (5, 8): 150.0, (9, 12): 450.0}
RAMP, NAME = np.linspace(2, 560, 280), "<b>$x^$"


@pytest.fixture(scope="module")
def unfolding(tmp_path_factory):
    morse = openmm.CustomBondForce("most/10*(1-exp(-20*(r-0.38)))^2")
    morse.addPerBondParameter("most")
    for pair, most in LOOPS.items():
        morse.addBond(*pair, [most])
    pull = bond("-tension*r", (0, 13), tension=0)
    model = chain(morse, pull, n=14, masses=np.ones(14), stiffness=5000, names={5: NAME})
    along = [0, 1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 6, 6, 7]
    across = [0, *[0, 1, 1, 0] * 3, 0]
    integrator = openmm.LangevinMiddleIntegrator(5, 60, 0.002)
    integrator.setRandomNumberSeed(1)
    context, positions = pulls.reference_context(model.system, integrator), []
    context.setPositions(0.38 * np.column_stack([along, across, np.zeros(14)]))
    for tension in RAMP:
        context.setParameter("tension", tension)
        integrator.step(250)
        positions.append(context.getState(getPositions=True).getPositions(asNumpy=True)._value)
    path = tmp_path_factory.mktemp("pull") / "chain.h5"
    return analysed(path, model, np.array(positions), parameters={"tension": RAMP})


@pytest.fixture(scope="module")
def pull(unfolding):
    return fda.pulling(unfolding)


def test_contacts_break_in_the_order_of_their_strength(pull):
    table = pull.to_dataframe("contacts")
    assert list(zip(table.i, table.j, strict=True)) == sorted(LOOPS, key=LOOPS.get)
    # The force rises by 2 in a frame, and by 22 in a window.
    assert_allclose(table.pull_force, [150, 300, 450], atol=11)
    assert_allclose(table.time, 0.5 * table.frame)
    # Each open loop is two bonds longer.
    assert (np.diff(table.extension) > 2 * 0.38).all()


def test_every_cut_carries_the_pull(pull):
    assert_allclose(pull.force, RAMP)
    # At 200 to 280 kJ/(mol nm), one loop is open, and the chain is at rest.
    calm = slice(100, 140)
    assert_allclose(pull.load[calm].mean(axis=0), RAMP[calm].mean(), rtol=0.03)
    shunted = np.isin(np.arange(13), [1, 2, 3, 9, 10, 11])
    assert_allclose(pull.contact_load[calm].mean(axis=0) / RAMP[calm].mean(), shunted, atol=0.03)


def test_smoothing_is_a_running_mean_that_keeps_a_ramp(pull):
    table = pull.to_dataframe(force_unit="pN")
    assert_allclose(table.force_smoothed, 1.66053907 * RAMP, rtol=1e-7)
    assert pull.window == 11
    assert_allclose(table.extension_smoothed[50], pull.extension[45:56].mean())


def test_flicker_noise_and_collisions_do_not_move_a_break():
    random, ends = np.random.default_rng(0), np.array([310, 90, 200, 400, 0])
    holds = np.arange(400)[:, None] < ends
    sizes = np.linalg.norm(random.normal(0, 120, (400, 5, 3)), axis=2) * holds
    sizes += random.exponential(8, sizes.shape)
    sizes[30:45], sizes[395:] = 0, 0
    sizes[[120, 350, 351]] = 3000
    found = find_ruptures(sizes, 50, 17)
    assert found.columns.tolist() == [1, 2, 0, 3]
    assert_allclose(found.row, [90, 200, 310, 400], atol=2)


def test_a_contact_that_only_relaxes_does_not_break():
    assert find_ruptures(np.repeat([[900.0], [120.0]], 50, axis=0), 50, 5).row.tolist() == [100]


def test_bonded_residues_are_no_contacts(tmp_path):
    model, x = chain(pulls.contacts(), bond("-40*r")), pulls.frames()
    atoms = list(model.topology.atoms())
    model.topology.addBond(atoms[2], atoms[5])
    path = analysed(tmp_path / "a.h5", fda.Model(model.system, model.topology), x)
    contacts = fda.pulling(path, threshold=1).contacts
    expected = {(i, j) for i in range(10) for j in range(i + 3, 10)} - {(2, 5)}
    assert set(zip(contacts.i, contacts.j, strict=True)) == expected
    # The ends touch, and their force is that of the contact alone.
    (ends,) = np.flatnonzero((contacts.i == 0) & (contacts.j == 9))
    distance = np.linalg.norm(x[:, 9] - x[:, 0], axis=1)
    assert_allclose(contacts.sizes[:, ends], 300 * np.exp(-distance), rtol=1e-6)


@pytest.mark.parametrize("make", [pulls.spring, lambda: centroid("-40*distance(g1,g2)")])
def test_the_pull_is_no_edge_of_the_network(make, tmp_path):
    model, x = chain(make()), pulls.frames()
    path, relaxed = analysed(tmp_path / "a.h5", model), analysed(tmp_path / "b.h5", chain())
    with fda.open(path) as results:
        assert results.pairs[0].to_sparse()[0, 9]
        sources = [results.pairs[0], results.pairs.mean(), fda.average(results), fda.pca(results)]
    for source in (*sources, fda.PairAnalysis(model).compute(x[0])):
        assert fda.network(source).number_of_edges() == 9
    with pytest.warns(fda.FDAWarning, match="independent samples"):
        change = fda.compare(relaxed, path)
    assert not fda.network(change, 1e-6).number_of_edges()


@pytest.mark.parametrize("options", [("--frame", 1), ("--min-separation", 3)])
def test_the_command_tells_a_pull_from_a_contact_of_the_same_pair(options, tmp_path, command):
    import networkx

    graphs = []
    for name, more in (("a", [centroid("-40*distance(g1,g2)")]), ("b", [])):
        path = analysed(tmp_path / f"{name}.h5", chain(pulls.contacts(), *more))
        output = tmp_path / f"{name}.graphml"
        assert command("network", path, "--threshold", 0, *options, "-o", output)[0] == 0
        graphs.append({(a, b): f for a, b, f in networkx.read_graphml(output).edges(data="force")})
    assert ("A:ALA1", "A:ALA10") in graphs[0]
    assert graphs[0] == pytest.approx(graphs[1])


def test_a_mean_cannot_and_says_so(tmp_path):
    mean = fda.average(analysed(tmp_path / "a.h5", chain(pulls.contacts(), pulls.spring())))
    with pytest.warns(fda.FDAWarning, match="also touch.*left out with it: A:ALA1 – A:ALA10"):
        assert not fda.network(mean).has_edge("A:ALA1", "A:ALA10")


def test_the_command(unfolding, tmp_path, command):
    files = ["-o", tmp_path / "pull.svg", "--load", tmp_path / "load.csv"]
    status, printed = command("pull", unfolding, "--pn", "--stride", 4, *files)
    assert status == 0
    assert "Extension, nm  Pull, pN  Strength, pN" in printed
    assert f"A:{NAME}6 – A:ALA9" in printed
    assert "Tension in contacts, pN" in (tmp_path / "pull.svg").read_text("utf-8")
    assert pandas.read_csv(tmp_path / "load.csv").shape == (70 * 13, 7)
    assert "exists" in command("pull", unfolding, *files)[1]
    assert "Use one of: CustomBondForce [2]" in command("pull", unfolding, "--pull", "other")[1]


def test_the_plots_draw_the_numbers(pull):
    from matplotlib.figure import Figure

    first, second, third = Figure().subplots(3)
    raw, smooth, *_ = fda.plot.pull_force(pull, "extension", ax=first).lines
    assert_allclose([raw.get_xdata(), smooth.get_ydata()], [pull.extension, RAMP])
    image = fda.plot.pull_load(pull, "backbone", ax=second).collections[0].get_array()
    assert_allclose(image, pull.smoothed(pull.load - pull.contact_load).T)
    labels = fda.plot.pull_contacts(pull, 2, ax=third).get_yticklabels()
    assert [label.get_text() for label in labels] == ["ALA2 – ALA5", "ALA10 – ALA13"]
    assert html.escape(NAME) in pull._repr_html_()


def test_a_constant_pull_is_shown_by_its_extension(tmp_path):
    path = analysed(tmp_path / "a.h5", chain(centroid("-40*distance(g1,g2)")))
    page = fda.report(path, tmp_path / "a.html").read_text("utf-8")
    assert "is 40 kJ/(mol nm) throughout" in page
    assert "The extension against time" in page
    assert "The pulling force against" not in page


def test_the_report_finds_the_pull(unfolding, tmp_path):
    page = fda.report(unfolding, tmp_path / "a.html", stop=170).read_text("utf-8")
    assert "The pulling force against extension" in page
    assert "across each cut" in page
    assert page.index(f"A:{html.escape(NAME)}6 – A:ALA9") < page.index("A:ALA2 – A:ALA5")
