"""fda-compat mdrun against the files that gromacs-fda wrote.

A plain model turns atom-pair vectors into each kind of output. As it stands it must give our files,
and with the listed defects switched on, those of gromacs-fda.
"""

import codecs
import shutil
from collections import defaultdict

import numpy as np
import pytest
from conftest import SHARED
from numpy.testing import assert_allclose
from old_files import (
    dihedral_terms,
    nearest,
    pair_frames,
    signed,
    snapshots,
    split_defects,
    stress_rows,
)

import fda_openmm as fda

RUNS = SHARED / "gromacs-fda" / "runs"
CASES = sorted({path.parent.name for path in RUNS.glob("alagly_*/*.ref")})
RERUN = "mdrun -nt 1 -s topol.tpr -rerun traj.trr -pfi fda.pfi -pfn index.ndx"


def copy_inputs(folder, *names):
    for name in names:
        shutil.copytree(RUNS / name, folder, dirs_exist_ok=True, copy_function=shutil.copyfile)
        folder.chmod(0o755)


def settings_of(path):
    lines = (line.partition("=") for line in path.read_text().splitlines())
    return {key.strip(): value.strip() for key, _, value in lines}


def expected(atom_frames, frames, model, settings, level, with_defects):
    """The frames of one output, as (i, j, type) to values, and as rows of punctual stress."""
    atoms, is_detailed = model.atoms, settings["onepair"] == "detailed"
    unit = np.arange(len(atoms)) if level == "atom" else atoms.atom_residue
    if level == "residue" and settings.get("residuesrenumber") != "yes":
        unit = atoms.residue_integer[unit]
    results, stresses = [], []
    for vectors, (x, box), terms in zip(
        atom_frames, frames, dihedral_terms(model, frames), strict=True
    ):
        change = split_defects(terms) if with_defects else {}
        forces, bits = defaultdict(float), defaultdict(int)
        for (i, j, bit), force in vectors.items():
            if unit[i] != unit[j]:
                key = unit[i], unit[j], bit * is_detailed
                forces[key] += force + (change.get((i, j), 0) if bit == 4 else 0)
                bits[key] |= 48 if bit & 48 and not is_detailed else bit
        # D4: each atom is wrapped into the box on its own.
        whole = x[0] + np.cumsum(nearest(np.diff(x, axis=0, prepend=x[:1]), box), axis=0)
        x = x % box.diagonal() if with_defects else whole
        mass = np.maximum(np.bincount(unit, atoms.atom_mass), 1e-9)
        centre = np.array([np.bincount(unit, atoms.atom_mass * c) / mass for c in x.T]).T
        stress, result = np.zeros(len(centre)), {}
        for (i, j, slot), force in forces.items():
            scalar = signed(force, nearest(centre[j] - centre[i], box))
            result[i, j, bits[i, j, slot]] = (
                force if "vector" in settings[level + "based"] else np.array([scalar])
            )
            stress[[i, j]] += abs(scalar)
        if settings.get("normalize_punctual_stress_per_residue"):
            stress /= np.maximum(np.bincount(unit), 1)
        results.append(result)
        stresses.append(stress)
    period = int(settings.get("time_averages_period", 1)) or len(results)
    blocks = [results[k : k + period] for k in range(0, len(results), period)]
    means = [{key: sum(r[key] for r in block) / len(block) for key in block[0]} for block in blocks]
    least = float(settings.get("threshold", 0))
    return [{k: v for k, v in m.items() if abs(v[0]) >= least} for m in means], np.array(stresses)


def assert_same_pairs(found, wanted, tolerance):
    rms = np.sqrt(np.mean([v @ v for frame in wanted for v in frame.values()] or [1]))
    for ours, theirs in zip(found, wanted, strict=True):
        # A record of zero force (D10) is as good as none.
        for key in ours.keys() | theirs.keys():
            assert np.abs(ours.get(key, 0) - theirs.get(key, 0)).max() <= tolerance * rms, key


def atom_vectors(compat, folder, settings, line=RERUN):
    own = {"atombased": "pairwise_forces_vector", "onepair": "detailed"}
    own |= {key: settings[key] for key in ("group1", "group2", "type")}
    (folder / "own.pfi").write_text("".join(f"{k} = {v}\n" for k, v in own.items()))
    compat(line.replace("fda.pfi", "own.pfi") + " -pfa own.pfa")
    return pair_frames(folder / "own.pfa")


@pytest.mark.parametrize("case", CASES or ["absent"])
def test_the_dipeptide_differs_from_its_references_only_by_listed_defects(
    case, compat, tmp_path, shared
):
    copy_inputs(tmp_path, "alagly_verlet", case)
    compat(RERUN + " -pfa fda.pfa -pfr fda.pfr")
    settings, model = settings_of(tmp_path / "fda.pfi"), fda.load("topol.tpr")
    inputs = (
        atom_vectors(compat, tmp_path, settings),
        snapshots(tmp_path / "traj.trr"),
        model,
        settings,
    )
    references = sorted(tmp_path.glob("*.ref"))
    assert sorted(tmp_path.glob("fda.p??")) == sorted(
        [tmp_path / "fda.pfi", *(p.with_suffix("") for p in references)]
    )
    for reference in references:
        ours = reference.with_suffix("")
        assert ours.read_bytes()[:5] == reference.read_bytes()[:5]
        for path, with_defects, tolerance in ((ours, False, 1e-5), (reference, True, 1e-3)):
            pairs, stress = expected(
                *inputs, "atom" if ours.suffix[3] == "a" else "residue", with_defects
            )
            if ours.suffix[2] == "f":
                assert_same_pairs(pair_frames(path), pairs, tolerance)
            else:
                assert_allclose(
                    stress_rows(path), stress, atol=tolerance * np.sqrt(np.mean(stress**2))
                )


def test_the_protein_with_cmap_differs_only_by_the_defects_of_the_split(compat, tmp_path, shared):
    copy_inputs(tmp_path, "cmap")
    line = RERUN.replace("trr", "xtc")
    assert "line 9: 'no_end_zeros yes' has no '='" in compat(line)
    model, frames = fda.load("topol.tpr"), snapshots(tmp_path / "traj.xtc")
    analysis = fda.PairAnalysis(model, "Protein", types="bonded,nonbonded")
    residue, stresses = model.atoms.atom_residue, []
    for (x, box), terms in zip(frames, dihedral_terms(model, frames), strict=True):
        pairs = analysis.compute(x, box)
        forces = dict(zip(zip(pairs.i, pairs.j, strict=True), pairs.force.copy(), strict=True))
        for (i, j), force in split_defects(terms).items():
            if residue[i] != residue[j]:
                forces[residue[i], residue[j]] += force
        sizes = np.repeat(np.linalg.norm(list(forces.values()), axis=1), 2)
        stresses.append([pairs.punctual_stress, np.bincount(np.ravel(list(forces)), sizes)])
    sound, with_defects = np.swapaxes(stresses, 0, 1)
    assert_allclose(stress_rows(tmp_path / "fda.psr"), sound, rtol=1e-5)
    reference = stress_rows(tmp_path / "fda.psr.ref")
    assert_allclose(reference, with_defects, atol=1e-3 * np.sqrt(np.mean(reference**2)))
    assert not np.allclose(reference, sound, rtol=1e-2)


@pytest.mark.slow
def test_virials_differ_only_by_the_running_sum_the_terms_and_one_sign(compat, tmp_path, shared):
    def run(case, types):
        copy_inputs(tmp_path, "glycine_trimer", case)
        pfi = tmp_path / "fda.pfi"
        pfi.write_text(pfi.read_text().replace("nonbonded", types))
        compat(RERUN)

    run("glycine_trimer_virial_stress", "bonded")
    model, frames = fda.load("topol.tpr"), snapshots(tmp_path / "traj.trr")
    ours = stress_rows(tmp_path / "fda.vsa").reshape(len(frames), -1, 6)
    old, order = ours.copy(), ([0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2])
    for virial, terms in zip(old, dihedral_terms(model, frames), strict=True):
        for _, atoms, x, forces in terms:
            # D6, with positions taken from the second atom.
            virial[atoms] += 2 * np.outer(x[2] - x[1], forces[2])[order] / 4
    old = old.cumsum(axis=0)
    reference = stress_rows(tmp_path / "fda.vsa.ref").reshape(old.shape)
    assert_allclose(old, reference, atol=1e-3 * reference.std())

    def von_mises(v):
        normal = np.sum((v[..., :3] - np.roll(v[..., :3], 1, -1)) ** 2, axis=-1)
        return np.sqrt(normal / 2 + 3 * np.sum(v[..., 3:] ** 2, axis=-1))

    run("glycine_trimer_virial_stress_von_mises", "bonded")
    assert_allclose(stress_rows(tmp_path / "fda.vma"), von_mises(ours), rtol=1e-4)
    assert_allclose(
        stress_rows(tmp_path / "fda.vma.ref"), von_mises(old), atol=1e-3 * reference.std()
    )

    # D5: the type that the case asks for is the one that it gets.
    run("glycine_trimer_virial_stress", "nonbonded")
    wanted = fda.VirialAnalysis(model, types="nonbonded").compute(*frames[3]).per_atom
    assert_allclose(stress_rows(tmp_path / "fda.vsa")[3], wanted[:, *order].ravel(), atol=1e-4)


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ("alagly_deprecated_keywords", "fda.pfi, line 1: pf_onepair is deprecated. Use onepair."),
        (
            "alagly_unknown_option",
            "line 1: onepair = unknown_option is unknown. Use one of: summed",
        ),
    ],
)
def test_the_cases_that_must_be_refused(case, message, compat, tmp_path, shared):
    copy_inputs(tmp_path, "alagly_verlet", case)
    assert message in compat(RERUN, status=1)
    assert not list(tmp_path.glob("fda.pf[ar]"))


PFI = """group1 = ala
group2 = gly
atombased = pairwise_forces_scalar
residuebased = punctual_stress
"""


@pytest.fixture
def dipeptide(tmp_path, shared):
    copy_inputs(tmp_path, "alagly_verlet")
    (tmp_path / "fda.pfi").write_text(PFI)
    return tmp_path


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: codecs.BOM_UTF8 + text.replace("\n", "\r\n\r\n").encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-le"),
        lambda text: text.replace(" ", "\t").upper().encode("latin-1"),
    ],
)
def test_settings_and_groups_as_other_editors_save_them(encode, compat, dipeptide):
    compat(RERUN)
    for name in ("fda.pfi", "index.ndx"):
        (dipeptide / name).write_bytes(encode((dipeptide / name).read_text() + "; Wässer"))
    compat(RERUN)
    for name in ("fda.pfa", "fda.psr"):
        assert (dipeptide / name).read_bytes() == (dipeptide / f"#{name}.1#").read_bytes()


def test_a_list_of_types_default_names_and_a_structure_as_the_trajectory(compat, dipeptide):
    (dipeptide / "x.pfi").write_text(PFI + "type = bond lj\nonepair = detailed\nno_end_zeros = off")
    for old, new in (("topol.tpr", "x.tpr"), ("index.ndx", "x.ndx")):
        (dipeptide / old).rename(dipeptide / new)
    compat("-quiet mdrun -deffnm x -rerun conf.gro -pfi -pfn -ntomp 1 -pin on -v -notunepme")
    (frame,) = pair_frames(dipeptide / "x.pfa")
    assert {bit for _, _, bit in frame} == {1, 32}
    assert stress_rows(dipeptide / "x.psr").shape == (1, 4)


@pytest.mark.parametrize(
    "kind", ["pairwise_forces_scalar", "pairwise_forces_vector", "virial_stress"]
)
def test_binary_files_are_sound(kind, compat, dipeptide):
    text = (
        PFI.replace("pairwise_forces_scalar", kind)
        + "onepair = detailed\ntime_averages_period = 4\n"
    )
    suffix = "vsa" if "virial" in kind else "pfa"
    for binary in ("no", "yes"):
        (dipeptide / "fda.pfi").write_text(text + f"binary_result_file = {binary}")
        compat(RERUN + f" -{suffix} {binary}")
    compat(f"fda_convert -i yes.{suffix} -o back.{suffix}")
    assert (dipeptide / f"back.{suffix}").read_text() == (dipeptide / f"no.{suffix}").read_text()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("group2", "grup2", "fda.pfi, line 2: unknown key 'grup2'. Did you mean group2?"),
        ("gly", "trp", "index.ndx has no group named 'trp'. It has: all, ala, gly."),
        ("residuebased = punctual_stress", "threshold = 1,5", "line 4: threshold takes a number"),
        ("residuebased = punctual_stress", "type = none", "line 4: type = none is unknown"),
        ("based", "_based = no ;", "asks for no result"),
        ("-rerun traj.trr", "", "Name one with -rerun"),
        ("-pfn", "-pfnn", "mdrun has no flag -pfnn. Did you mean -pfn"),
        ("traj.trr", "absent.xtc", "absent.xtc does not exist"),
        ("mdrun", "grompp", "There is no tool 'grompp'"),
    ],
)
def test_mistakes_are_named(old, new, message, compat, dipeptide):
    (dipeptide / "fda.pfi").write_text(PFI.replace(old, new))
    assert message in compat(RERUN.replace(old, new), status=1)


@pytest.mark.parametrize("kind", ["compat_ascii", "compat_bin"])
def test_the_compat_modes_write_a_force_matrix(kind, compat, dipeptide):
    compat(RERUN + " -pfa plain.pfa")
    (dipeptide / "fda.pfi").write_text(PFI.replace("pairwise_forces_scalar", kind))
    compat(RERUN)
    assert (dipeptide / "fda.pfa").read_bytes().startswith(b"<begin_block>\n; Forcemat version 1.5")
    with fda.open("fda.pfa") as matrix, fda.open("plain.pfa") as plain:
        assert_allclose(matrix.pairs[7].scalar, plain.pairs[7].scalar, rtol=1e-6)


def test_the_settings_of_2009(compat, dipeptide):
    (dipeptide / "index.ndx").rename("pforce.ndx")
    analysis = fda.PairAnalysis(
        fda.load("topol.tpr"), "all", level="atom", types="bonded,nonbonded"
    )
    scalars = [
        analysis.compute(*f).to_sparse().toarray() for f in snapshots(dipeptide / "traj.trr")
    ]
    (dipeptide / "pforce.fi").write_text("output_freq = 4\ngroup = all\n")
    compat("mdrun -rerun traj.trr -fi pforce.fi -fn pforce.ndx")
    assert (
        "output_freq = 4\ngroup = all\nvariance = no\n" in (dipeptide / "forceout.fo").read_text()
    )
    with fda.open("forcemat.fm") as results:
        assert len(results) == 3
        assert_allclose(
            results.pairs[2].to_sparse().toarray(), np.mean(scalars[8:], axis=0), atol=2e-3
        )
    (dipeptide / "pforce.fi").write_text("variance = yes\ngroup = all\n")
    compat("mdrun -rerun traj.trr -fm var.fm")
    with fda.open("var.fm") as results:
        # A bond has one entry, whose variance is that of the pair.
        assert_allclose(
            results.pairs[0].to_sparse()[0, 1], np.var(scalars, axis=0)[0, 1], rtol=1e-5
        )
