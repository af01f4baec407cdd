"""Results are pooled or compared only if the same thing was computed."""

import numpy as np
import openmm
import pytest
import systems
from made_up import stored_run

import fda_openmm as fda

TWO_RESULTS = {
    "compare": lambda a, b, **options: fda.compare(a, b, **options),
    "average": lambda a, b, **options: fda.average([a, b], **options),
    "pca": lambda a, b, **options: fda.pca([a, b], n_modes=1, **options),
    "derive": lambda a, b, **options: fda.derive([a, b], a.with_name("c.h5"), **options),
}
pytestmark = pytest.mark.filterwarnings("ignore:.*(short|few|independent)")


def chain(stiffness=1000, extra=()):
    """Three residues of two beads, in a box."""
    x = [[0.4 * (k // 2), 0.2 * (k % 2), 0] for k in range(6)]
    springs = systems.springs(*((k, k + 2, 0.35, stiffness) for k in range(4)), periodic=True)
    return systems.beads(x, springs, *extra, per_residue=2, box=3 * np.eye(3))


def two(folder, first, second):
    return [
        stored_run(folder / f"{k}.h5", analysis, 12, seed=k)
        for k, analysis in enumerate((first, second))
    ]


@pytest.mark.parametrize("use", TWO_RESULTS.values(), ids=TWO_RESULTS)
def test_other_atoms_by_index(use, tmp_path):
    a, b = two(tmp_path, *(fda.PairAnalysis(chain(), atoms) for atoms in ([0, 2, 4], [1, 3, 5])))
    with pytest.raises(fda.FDAError, match=r"0\.h5 and .*1\.h5 differ in group1.*ignore="):
        use(a, b)
    use(a, b, ignore=["group1"])


ANALYSES = {
    "group2": lambda model, atoms: fda.PairAnalysis(model, "all", atoms),
    "level": lambda model, atoms: fda.PairAnalysis(model, level={"a": atoms, "b": [2, 3]}),
    "group": lambda model, atoms: fda.VirialAnalysis(model, atoms, "residue", kinetic=False),
    "centre": lambda model, atoms: fda.LocalStressAnalysis(
        model, (1, 1, 3), kinetic=False, centre=atoms
    ),
    "densities": lambda model, atoms: fda.LocalStressAnalysis(
        model, (1, 1, 3), kinetic=False, densities={"ends": atoms}
    ),
}


@pytest.mark.parametrize("setting", ANALYSES)
def test_every_setting_that_takes_indices(setting, tmp_path):
    make = ANALYSES[setting]
    a, b = two(tmp_path, make(chain(), [0, 4]), make(chain(), [1, 5]))
    with pytest.raises(fda.FDAError, match=f"differ in {setting}"):
        fda.compare(a, b)
    fda.compare(a, stored_run(tmp_path / "alike.h5", make(chain(), [4, 0]), 12, seed=5))


def test_two_states_are_compared_but_pooled_only_with_a_warning(tmp_path):
    a, b = two(tmp_path, fda.PairAnalysis(chain()), fda.PairAnalysis(chain(2000)))
    assert fda.compare(a, b).delta == pytest.approx(-100, rel=0.1)
    with pytest.warns(fda.FDAWarning, match="differ in the terms of HarmonicBondForce"):
        fda.average([a, b])


def test_other_constraints(tmp_path):
    rigid, options = chain(), {"types": "bond"}
    rigid.system.addConstraint(0, 1, 0.2)
    a, b = two(tmp_path, fda.PairAnalysis(chain(), **options), fda.PairAnalysis(rigid, **options))
    with pytest.raises(fda.FDAError, match="differ in constraints"):
        fda.compare(a, b)


def test_types_that_hold_less_than_their_name_suggests():
    model = systems.peptide(("amber14-all.xml", "implicit/obc2.xml"), constraints=openmm.app.HBonds)

    def left_out(kind, **options):
        return kind(model, level="atom", **options).compute(model.positions).left_out

    for kind, options in ((fda.PairAnalysis, {}), (fda.VirialAnalysis, {"kinetic": False})):
        assert "'constraint'" in left_out(kind, types="bonded", **options)["constrained bonds"]
        assert "'implicit_solvent'" in " ".join(left_out(kind, types="coulomb", **options).values())
        assert "constrained bonds" not in left_out(kind, types="dihedral", **options)
        both = {"types": "bonded,constraint", "temperature": 300}
        assert "constrained bonds" not in left_out(kind, **both, **options)


@pytest.mark.parametrize("n_frames", [8, 15, 60])
def test_no_more_effective_samples_than_frames(n_frames, tmp_path):
    analysis = fda.PairAnalysis(systems.peptide(), level="atom")
    path = stored_run(tmp_path / "a.h5", analysis, n_frames)
    samples = fda.average(path).effective_samples
    assert np.nanmax(samples) == n_frames
    other = stored_run(tmp_path / "b.h5", analysis, n_frames, seed=1)
    for concatenate in (True, False):
        pooled = fda.average([path, other], concatenate=concatenate)
        assert np.nanmax(pooled.effective_samples) <= 2 * n_frames
