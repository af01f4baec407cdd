"""A damaged binary file is read or refused by name: no crash, no hang, no great appetite."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import systems
from files import write_trajectory
from gromacs import needs_samples_of_2026
from made_up import stored_run

import fda_openmm as fda

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the caps are those of Linux")


def fuzz(rounds, paths):
    command = [sys.executable, Path(__file__).with_name("fuzz.py"), str(rounds), *paths]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stderr[-1500:]
    refusals = [
        int(line.split()[-1])
        for line in done.stdout.splitlines()
        if line.split()[0] in {p.name for p in paths}
    ]
    assert len(refusals) == len(paths)
    assert min(refusals) > 0


@needs_samples_of_2026
def test_run_inputs(samples):
    names = (
        "all_bonded/dummy_5.1",
        "virtual_sites/extra-interactions-2026_0",
        "ala_nnpot_gmx_2025_0",
    )
    fuzz(150, [samples / "tprs" / f"{name}.tpr" for name in names])


@pytest.mark.slow
def test_trajectories(tmp_path):
    frames = [(x, 3 * np.eye(3)) for x in np.random.default_rng(0).random((3, 30, 3))]
    fuzz(
        300,
        [write_trajectory(tmp_path / f"a.{end}", frames) for end in ("xtc", "trr", "dcd", "nc")],
    )


@pytest.mark.slow
def test_results_of_other_programs(tmp_path):
    model = systems.peptide()
    result = stored_run(tmp_path / "a.h5", fda.PairAnalysis(model), 3)
    ends = "pfr", "psr", "fm", "for", "far", "map", "xyz"
    paths = [fda.convert(result, tmp_path / f"a.{end}", binary=True) for end in ends]
    field = fda.LocalStressAnalysis(model, (1, 2, 2), kinetic=False)
    field.compute(model.positions, 5 * np.eye(3)).save(tmp_path / "a.dat0")
    fuzz(60, [*paths, tmp_path / "a.dat0"])
