"""The study of a membrane or a tube: moments, radial profiles, series, figures and commands."""

import re
import shutil
from dataclasses import replace
from pathlib import Path

import h5py
import made_up
import numpy as np
import openmm
import pandas as pd
import pytest
import systems
from files import write_model, write_trajectory
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from oracle import openmm_energy
from pictures import NASTY
from test_local_stress import BAR, field_of

import fda_openmm as fda
from fda_openmm._analyses.local_stress.leaflets import midplane_sentence
from fda_openmm._cli.main import main

# 1 kJ/(mol nm) in pN, and 1 kJ/(mol nm²) in mN/m.
PN = 1.66053907
BOX, AREA = np.diag([3.0, 4.0, 8.0]), 12.0
# Springs of 0.5 nm along x: the height of each above the midplane, and its tension in kJ/(mol nm).
HEIGHTS, TENSIONS = np.array([2.0, 1.0, -1.5]), np.array([60.0, -20.0, 30.0])
# How much each of four frames scales the tensions. Their mean is 1, with this standard error.
SCALES = np.array([0.7, 1.3, 0.9, 1.1])
ERROR = SCALES.std(ddof=1) / 2


def leaflet_sums(values):
    return np.array([values[HEIGHTS < 0].sum(), values[HEIGHTS > 0].sum()])


def membrane(midplane=4.0):
    """The springs' beads are lipids, whose centre lies in the midplane. Then comes one water."""
    x = [[1 + end, 1, midplane + z] for z in HEIGHTS for end in (0, 0.5)]
    springs = openmm.CustomBondForce("scale*tension*r")
    springs.addGlobalParameter("scale", 1)
    springs.addPerBondParameter("tension")
    for k, tension in enumerate(TENSIONS):
        springs.addBond(2 * k, 2 * k + 1, [tension])
    masses = [10, 10, 10, 10, 20, 20, 18]
    model = systems.beads(
        [*x, [0, 0, 0.3]], springs, openmm.NonbondedForce(), box=BOX, masses=masses
    )
    nothing = model.system.getForce(1)
    nothing.setNonbondedMethod(nothing.CutoffPeriodic)
    for residue in model.topology.residues():
        residue.name = "POPC" if residue.index < 6 else "HOH"
        nothing.addParticle(0, 0.1, 0)
    return fda.Model(model.system, model.topology, model.positions)


def test_the_sign_of_kappa_c0_is_that_of_the_energy_of_bending():
    """Helfrich's energy per area, κ (c − c0)²/2, has the slope −κ c0 in a flat leaflet."""
    model = membrane()
    table = field_of(model, (1, 1, 80)).leaflet_moments()
    x, z = model.positions[:, 0], model.positions[:, 2] - 4

    def energy(c, side):
        """One leaflet is rolled onto a cylinder; with c > 0 its water is outside."""
        radius, bent = 1 / c + side * z, model.positions.copy()
        rolled = np.column_stack([radius * np.sin(c * x), side * (radius * np.cos(c * x) - 1 / c)])
        bent[side * z > 0, ::2] = rolled[side * z > 0]
        return openmm_energy(model, bent)

    for leaflet, side in (("lower", -1), ("upper", 1)):
        # The mean over a cylinder along y and one along x, which stretches no spring.
        slope = (energy(1e-4, side) - energy(-1e-4, side)) / 2e-4 / 2
        assert table.kappa_c0[leaflet] == pytest.approx(-PN * slope / AREA, rel=1e-5)
    # Heads that attract each other curl the leaflet around its water.
    assert (table.kappa_c0 < 0).all()


def test_the_midplane_is_that_of_the_lipids_also_across_the_box():
    field = field_of(membrane(7.5), (1, 1, 80), groups="auto")
    table = field.moments_by_part().set_index(["by", "part"])
    for part in (("total", "total"), ("group", "lipid")):
        assert_allclose(table.loc[[part]].tension, PN * leaflet_sums(TENSIONS) / 4 / AREA, 1e-6)
    assert_allclose(table.loc[[("group", "water")]].tension, 0, atol=1e-9)
    assert field.leaflet_moments(midplane=5).tension["lower"] != table.tension.iloc[0]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A run of a membrane that drifts through the box."""
    folder, model = tmp_path_factory.mktemp("membrane"), membrane()
    frames = [(model.positions + np.array([0, 0, 2.5 * k]), BOX) for k in range(4)]
    trajectory = write_trajectory(folder / "a.trr", frames)
    pd.DataFrame({"scale": SCALES}).to_csv(folder / "scales.csv", index=False)
    words = ["run", *write_model(folder, model), trajectory, "-o", folder / "a.h5", "--no-pairs"]
    words += ["--membrane", "--virial", "--virial-level", "all", "--no-kinetic"]
    words += ["--parameters", folder / "scales.csv"]
    with pytest.raises(SystemExit, match="0"):
        main([str(word) for word in words])
    return folder


def test_one_command_gives_the_tables_and_the_figure(folder, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outputs = ["-o", "a.svg", "-o", "a.csv", "--moments", "m.csv"]
    status, printed = command("stress", folder / "a.h5", *outputs, "--smooth", 0.3)
    assert status == 0, printed
    tension = PN * leaflet_sums(TENSIONS) / 4 / AREA
    kappa_c0 = -PN * leaflet_sums(TENSIONS * np.abs(HEIGHTS)) / 4 / AREA
    moments = pd.read_csv("m.csv").set_index("part")
    for part in ("total", "lipid", "bond"):
        found = moments.loc[part, ["tension", "kappa_c0", "tension_error", "kappa_c0_error"]]
        assert_allclose(
            found.T.astype(float), [tension, kappa_c0, ERROR * tension, -ERROR * kappa_c0], 1e-5
        )
    assert re.search(r"Leaflet +Tension, mN/m +First moment, pN +Second moment, pN nm", printed)
    assert re.search(rf"lipid +upper +{tension[1]:.2f} \+- .* {kappa_c0[1]:.2f} \+- ", printed)
    assert f"upper minus lower, is {kappa_c0[1] - kappa_c0[0]:.2f} +-" in printed
    assert "lipid (resname POP); water (resname HOH)" in printed
    assert "not centred" not in printed
    profile = pd.read_csv("a.csv")
    peak = -BAR * 30 / 4 / AREA / np.sqrt(2 * np.pi * 0.3**2)
    assert profile["lateral_pressure lipid"][25] == pytest.approx(peak, rel=1e-5)
    figure = Path("a.svg").read_text("utf-8")
    assert all(f">{word}<" in figure for word in ("lipid", "water", "bond", "Density, kg/m³"))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["-o", "a.jpg"], "End it in one of: .png"),
        (["--group", "protein"], "no contribution 'protein'. This field has: .*lipid, water"),
        (["--cylindrical"], "needs nodes along both other axes"),
        (["--between", 1, 2], "--between needs --cylindrical"),
        (["--axis", "x", "-o", "a.png"], "only one node along x"),
        (["--analysis", "virial", "--smooth", 0.1], "--smooth needs a stress field"),
        (["--analysis", "virial", "-o", "a.mrc"], "tells no format"),
    ],
)
def test_what_the_command_refuses(folder, command, tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    status, printed = command("stress", folder / "a.h5", *words)
    assert status != 0
    assert re.search(message, printed)
    assert not list(tmp_path.iterdir())


def test_the_pressure_and_tension_of_virials_are_exported(folder, command, tmp_path):
    words = ["stress", folder / "a.h5", "--analysis", "virial", "-o", tmp_path / "p.csv"]
    status, printed = command(*words, "-o", tmp_path / "p.pdf")
    tension, table = PN * TENSIONS.sum() / 4 / AREA, pd.read_csv(tmp_path / "p.csv")
    assert status == 0
    assert f"normal to z: {tension:.2f} +- {ERROR * tension:.2f} mN/m" in printed
    assert_allclose(table.surface_tension, tension * SCALES, rtol=1e-6)
    assert_allclose(table.pressure_xx, -BAR * TENSIONS.sum() / 2 / 96 * SCALES, rtol=1e-6)
    assert (tmp_path / "p.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize("average", [None, 3])
def test_the_tension_is_the_slope_of_the_energy_by_the_area(average, tmp_path):
    """In a leaning box that changes, for the planes of its second vector."""
    spring, rng = systems.springs((0, 1, 0.2, 500), periodic=True), np.random.default_rng(0)
    nothing = systems.charged(rng, 0, openmm.NonbondedForce.CutoffPeriodic)
    for _ in range(2):
        nothing.addParticle(0, 0.1, 0)
    model = systems.beads([[0, 0, 0], [0.3, 0.2, 0.4]], spring, nothing, box=systems.TRICLINIC)
    # A block keeps only its mean pressure and box, so there the box stands still.
    sizes = np.ones(4) if average else np.array([1, 1.1, 1.2, 1.05])
    frames = [(model.positions * (1 + 0.1 * k), model.box * size) for k, size in enumerate(sizes)]
    expected = []
    for x, box in frames:
        across = np.cross(box[0], box[2])
        area, along = np.linalg.norm(across), np.outer(across, across) / (across @ across)
        strain = 1e-6 * ((np.eye(3) - along) / 2 - along)
        rise = openmm_energy(model, x + x @ strain) - openmm_energy(model, x - x @ strain)
        expected.append(PN * rise / 2e-6 / area)
    analysis = fda.VirialAnalysis(model, level=["all"], kinetic=False)
    path = made_up.stored_frames(tmp_path / "a.h5", analysis, frames, average=average)
    with fda.open(path) as results:
        table, halved = results.virial.to_dataframe("y"), results.virial.surface_tension("y", 2)
        assert results.virial[0].per_unit.shape == (1, 3, 3)
        pressure = results.virial.mean_pressure()
        assert_allclose(pressure.value, results.virial.mean().pressure)
    assert halved.value == pytest.approx(np.mean(expected) / 2, rel=1e-6)
    assert_allclose(fda.average(path, "surface_tension", axis="y").mean, np.mean(expected), 1e-6)
    assert_allclose(fda.average(path, "pressure_xz").mean, pressure.value[0, 2])
    if average:
        assert_allclose(table[["frame", "n_frames", "time"]], [[0, 3, 1], [3, 1, 3]])
        assert_allclose(table.surface_tension, [np.mean(expected[:3]), expected[3]], rtol=1e-6)
    else:
        assert_allclose(table.surface_tension, expected, rtol=1e-6)
        assert halved.error == pytest.approx(np.std(expected, ddof=1) / 4, rel=1e-6)


def test_one_unit_has_no_pairs_and_no_unit_has_no_virial():
    with pytest.raises(fda.FDAError, match="at least two selections"):
        fda.PairAnalysis(membrane(), level=["all"])
    with pytest.raises(fda.FDAError, match="list of units is empty"):
        fda.VirialAnalysis(membrane(), level=[])


@pytest.fixture(scope="module")
def template():
    return field_of(membrane(), (1, 1, 2))


def tube(template, box, shape, point, direction, weight=lambda x: 1):
    """Its pressures are 5 + 10 r² along r, 5 around the line, and 7 along it."""
    x = np.moveaxis(np.indices(shape), 0, -1) / shape @ box
    images = (np.indices((5, 5, 5)).reshape(3, -1).T - 2) @ box
    arms = (x[..., None, :] + images - point) @ (np.eye(3) - np.outer(direction, direction))
    arm = np.take_along_axis(arms, (arms**2).sum(-1).argmin(-1)[..., None, None], -2)[..., 0, :]
    pressure = 5 * np.eye(3) + 2 * np.outer(direction, direction)
    pressure = pressure + 10 * arm[..., :, None] * arm[..., None, :]
    stress = -pressure * np.asarray(weight(x))[..., None, None]
    return replace(template, stress=stress, density=(arm**2).sum(-1), box=box)


@pytest.mark.parametrize(
    ("box", "axis", "shape"),
    [
        ([[4, 0, 0], [2, 12**0.5, 0], [0, 0, 3]], 2, (24, 24, 1)),
        (systems.TRICLINIC, 1, (14, 2, 14)),
    ],
)
def test_the_rings_of_a_made_up_tube(template, box, axis, shape):
    box, point = np.array(box, float), np.array([0.0, 0.0, 0.0])
    field = tube(template, box, shape, point, box[axis] / np.linalg.norm(box[axis]))
    field = field.merge(replace(field, stress=3 * field.stress))
    table = field.cylindrical_profile(axis, point)
    # The made-up density is r², whose mean over a ring is not the square of the mean r.
    expected = {"radial": 5 + 10 * table.density, "tangential": 5, "axial": 7}
    for name, pressure in expected.items():
        assert_allclose(table[f"{name}_pressure"], 2 * pressure)
        assert_allclose(table[f"{name}_pressure_error"], pressure)
    width = np.linalg.norm(box[0]) / shape[0]
    assert_allclose(table.r**2, table.density, atol=(width / 2) ** 2)
    ax = fda.plot.radial_profile(table, ax=Figure().subplots())
    for line, pressure in zip(ax.lines, expected.values(), strict=False):
        assert_allclose(line.get_ydata(), 2 * pressure)


def test_a_cylinder_is_cut_to_a_slab_also_across_the_box(template):
    box, z = np.diag([3.0, 3.0, 4.0]), np.array([0.0, 0.0, 1.0])
    field = tube(template, box, (10, 10, 8), np.full(3, 1.5), z, lambda x: 1 + x[..., 2])
    for ends, heights in (((1, 2), [1, 1.5, 2]), ((-0.6, 0.2), [3.5, 0])):
        table = field.cylindrical_profile(between=ends)
        assert_allclose(table.axial_pressure, 7 * (1 + np.mean(heights)))
        assert table.r.max() < 1.5
    for options, message in (
        ({"between": (2, 1)}, "a lower and a higher"),
        ({"between": (1.1, 1.2)}, "holds no node"),
        ({"centre": (1, 1)}, "three numbers"),
    ):
        with pytest.raises(fda.FDAError, match=message):
            field.cylindrical_profile(**options)
    with pytest.raises(fda.FDAError, match="has no slab"):
        field.average("z").cylindrical_profile(between=(1, 2))


def test_a_stretched_hoop_has_only_tangential_stress(command, tmp_path, monkeypatch):
    """A hoop with the tension T has ∫ P dr dz = −T."""
    monkeypatch.chdir(tmp_path)
    angles = np.arange(60) * np.pi / 30
    x = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles]) + 0.4
    hoop = systems.springs(*((k, (k + 1) % 60, 0, 1000) for k in range(60)), periodic=True)
    model = systems.beads(x, hoop, box=np.diag([6.0, 6.0, 2.0]))
    analysis = fda.LocalStressAnalysis(model, (120, 120, 1), kinetic=False, centre="all")
    made_up.stored_frames("a.h5", analysis, [(x, model.box)])
    words = ["stress", "a.h5", "--cylindrical", "--width", 0.4, "-o", "a.csv", "-o", "a.png"]
    status, printed = command(*words)
    assert status == 0
    assert re.search("r, nm +Radial, bar +Tangential, bar +Axial, bar", printed)
    table = pd.read_csv("a.csv")
    expected = -BAR * 1000 * 2 * np.sin(np.pi / 60) / (0.4 * 2)
    # The ring's area is counted in nodes, and the hoop is a polygon.
    assert_allclose(table.tangential_pressure, expected * (table.index == 2), rtol=0.02, atol=1e-6)
    assert_allclose(table[["radial_pressure", "axial_pressure"]], 0, atol=-0.003 * expected)
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


def test_the_figure_and_the_report_show_a_name_as_text(tmp_path):
    model = membrane()
    groups = {"lipid": [0, 1, 4, 5], "_" + NASTY: [2, 3]}
    analysis = fda.LocalStressAnalysis(model, (1, 1, 16), kinetic=False, groups=groups)
    path = made_up.stored_frames(tmp_path / "a.h5", analysis, [(model.positions, BOX)] * 2)
    figure = fda.plot.stress_figure(path, midplane=4, figure=Figure())
    line = figure.axes[2].lines[1]
    expected = -BAR * TENSIONS[1] / 4 / AREA / 0.5 * (line.get_xdata() == HEIGHTS[1])
    assert_allclose(line.get_ydata(), expected, atol=1e-4)
    assert figure.axes[2].get_legend().texts[1].get_text().endswith("_" + NASTY.replace("$", r"\$"))
    page = fda.report(path, tmp_path / "a.html").read_text("utf-8")
    assert "&lt;/script&gt;&lt;b&gt;" in page
    assert all(words in page for words in ("kappa c0, pN", "by group", "not centred along z"))


@pytest.mark.parametrize(
    ("density", "is_bilayer"),
    [([0, 0, 9, 7, 9, 0, 0, 0], True), ([8, 9] * 4, False), ([0, 9, 0, 0, 9, 0, 0, 0], False)],
)
def test_a_wrong_axis_or_a_second_bilayer_is_pointed_out(density, is_bilayer):
    field = field_of(membrane(), (1, 1, 8), groups="auto")
    field = replace(field, densities={"lipid": np.reshape(density, (1, 1, 8))})
    assert ("do not look like one bilayer" in midplane_sentence(field, 2, None)) != is_bilayer


def test_fields_with_other_groups_are_not_merged():
    first, *others = (
        field_of(membrane(), (1, 1, 4), groups=groups)
        for groups in ({"a": [0, 1]}, {"a": [2, 3]}, {"a": "resid 1"}, None)
    )
    for other, message in zip(others, ("other atoms", "selections", "in groups"), strict=True):
        with pytest.raises(fda.FDAError, match=message):
            first.merge(other)


def test_groups_are_averaged_resumed_and_merged(folder, tmp_path):
    analysis = fda.LocalStressAnalysis(
        membrane(), (1, 1, 16), kinetic=False, centre="lipid", centre_axes="z", groups="auto"
    )
    options = {"parameters": folder / "scales.csv", "average": 2, "check": False, "quiet": True}
    halves = [
        fda.rerun(analysis, folder / "a.trr", tmp_path / f"{k}.h5", start=k, stop=k + 2, **options)
        for k in (0, 2)
    ]
    fda.rerun(analysis, folder / "a.trr", halves[0], start=0, stop=2, resume=True, **options)
    fda.merge(halves, tmp_path / "all.h5")
    with fda.open(tmp_path / "all.h5") as results:
        moments = results.stress.mean().only("lipid").leaflet_moments()
    assert_allclose(moments.tension, PN * leaflet_sums(TENSIONS) / 4 / AREA, rtol=1e-6)
    # A worker makes the analysis again from its arguments.
    again = fda.LocalStressAnalysis(analysis.model, **analysis.arguments())
    assert list(again.compute(analysis.model.positions, BOX).by_group) == ["lipid", "water"]


def test_a_result_without_groups_is_stored_as_by_the_first_release(tmp_path):
    old = shutil.copy(Path(__file__).with_name("data") / "format-1.h5", tmp_path)
    analysis = fda.LocalStressAnalysis(membrane(), (1, 1, 4), kinetic=False)
    new = made_up.stored_run(tmp_path / "a.h5", analysis, 1)
    for path in (old, new):
        with h5py.File(path) as file:
            assert b"by_group" not in file["analyses/stress/stored"][()]
        with fda.open(path) as results:
            assert results.stress.mean().by_group == {}
    with fda.open(old) as results:
        assert results["virial_blocks"].to_dataframe().n_frames.sum() == 3
        results.stress.mean().save(tmp_path / "old.svg")
