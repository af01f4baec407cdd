"""Requests that cannot fit are refused at once, and the machine's limits stop no other."""

import gzip
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import networkx
import numpy as np
import openmm
import pytest
import systems
from files import write_trajectory

import fda_openmm as fda

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory needs Linux")


@contextmanager
def capped(room=1e9):
    """As under `ulimit -v`."""
    import resource

    before = resource.getrlimit(resource.RLIMIT_AS)
    used = int(Path("/proc/self/statm").read_text().split()[0]) * os.sysconf("SC_PAGE_SIZE")
    resource.setrlimit(resource.RLIMIT_AS, (used + int(room), before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)


@pytest.fixture(scope="module")
def gas():
    """8,000 charges without a cut-off, which make 3e7 pairs."""
    rng = np.random.default_rng(0)
    force = systems.charged(rng, 8000, openmm.NonbondedForce.NoCutoff)
    return systems.beads(systems.jittered_lattice(rng, 20, 9 * np.eye(3)), force, per_residue=100)


def test_too_many_pairs_and_the_options_that_shrink_them(gas, tmp_path):
    trajectory = write_trajectory(tmp_path / "a.trr", [(gas.positions, None)])

    def run(keep="vectors", **options):
        analysis = fda.PairAnalysis(gas, **{"group1": "all", "level": "atom"} | options)
        given = {"keep": keep, "check": False, "overwrite": True, "quiet": True}
        fda.rerun(analysis, trajectory, tmp_path / "a.h5", **given)

    run(level="residue")
    with capped():
        with pytest.raises(fda.FDAError, match=r"3e\+07 pairs .* GB .*--level"):
            run()
        with pytest.raises(fda.FDAError, match=r"pairs in a frame .*--threshold"):
            run(threshold=1e-9)
        for options in ({"level": "residue"}, {"keep": "stress"}, {"threshold": 100}):
            run(**options)
        run(group1=[0], group2="all")


@pytest.mark.parametrize("options", [{"spacing": 1e-9}, {"shape": (200, 200, 200)}])
def test_a_huge_grid(options):
    model = systems.solvated()
    with capped(), pytest.raises(fda.FDAError, match=r"A grid of .*--spacing"):
        fda.LocalStressAnalysis(model, **options).compute(model.positions, model.box)


WATER = "[ defaults ]\n1 2\n[ atomtypes ]\nW 18 0 A 0.3 1\n[ moleculetype ]\nW 1\n[ atoms ]\n"
WATER += "1 W 1 W W 1 0\n[ system ]\nw\n[ molecules ]\nW 2000000000\n"
ONE_ATOM = "    1W        W    1   0.000   0.000   0.000\n   3 3 3\n"


def test_counts_that_a_file_cannot_mean(tmp_path):
    (tmp_path / "a.top").write_text(WATER)
    (tmp_path / "a.gro").write_text(f"w\n1\n{ONE_ATOM}")
    (tmp_path / "b.gro").write_text(f"w\n2000000000\n{ONE_ATOM}")
    (tmp_path / "b.top").write_text(WATER.replace("2000000000", "1"))
    with capped():
        with pytest.raises(fda.FDAError, match=r"1 atoms, but .*a\.top has 2000000000"):
            fda.load(tmp_path / "a.top", structure=tmp_path / "a.gro")
        with pytest.raises(fda.FDAError, match=r"a\.top"):
            fda.load(tmp_path / "a.top")
        with pytest.raises(fda.FDAError, match=r"b\.gro"):
            fda.load(tmp_path / "b.top", structure=tmp_path / "b.gro")


def test_a_prmtop_that_claims_more_atoms_than_it_has(tmp_path):
    text = gzip.decompress((Path(__file__).parent / "data/sander/peptide.prmtop.gz").read_bytes())
    start = text.index(b"\n", text.index(b"%FORMAT", text.index(b"%FLAG POINTERS"))) + 1
    (tmp_path / "a.prmtop").write_bytes(text[:start] + b"99999999" + text[start + 8 :])
    with capped(), pytest.raises(fda.FDAError, match=r"a\.prmtop .* counts 99999999 atoms"):
        fda.load(tmp_path / "a.prmtop")


def test_a_million_paths(monkeypatch):
    monkeypatch.setattr("fda_openmm._statistics.networks._TRIAL_SECONDS", 0.2)
    model = systems.peptide()
    pairs = fda.PairAnalysis(model, level="atom").compute(model.positions)
    ends = pairs.labels[0], pairs.labels[-1]
    with pytest.raises(fda.FDAError, match=r"too many paths.*-k"):
        fda.network(pairs).paths(*ends, k=10**6)
    few = fda.network(fda.PairAnalysis(model).compute(model.positions))
    first, *_, last = few
    n_paths = len(list(networkx.all_simple_paths(few, first, last)))
    assert len(few.paths(first, last, k=10**6)) == n_paths


KERNEL = """
from fda_openmm._arrays import kernel

@kernel
def twice(x):
    return 2 * x

print(twice(21))
"""


@pytest.mark.parametrize("fault", ["no folder can be written", "the cache is damaged"])
def test_nothing_about_the_kernel_cache_stops_a_run(fault, tmp_path):
    script, home = tmp_path / "script.py", tmp_path / "home"
    script.write_text(KERNEL)
    kept = {k: v for k, v in os.environ.items() if k not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}

    def run():
        options = {"env": kept | {"HOME": str(home)}, "capture_output": True, "text": True}
        done = subprocess.run([sys.executable, script], **options)
        assert (done.stdout, done.stderr) == ("42\n", "")

    # A file in place of a folder stops even the superuser.
    home.touch()
    if fault == "the cache is damaged":
        run()
        (index,) = tmp_path.glob("__pycache__/*.nbi")
        index.write_bytes(index.read_bytes()[:40])
    else:
        (tmp_path / "__pycache__").touch()
    run()
