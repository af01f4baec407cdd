"""Each recipe of the manual runs as it is printed, on the files of a short simulation."""

import gzip
import re
import runpy
import shlex
import shutil
from pathlib import Path

import numpy as np
import openmm
import pytest
import systems
from dynamics import simulation_of
from files import write_model
from gromacs import gmx, write_mdp
from openmm import app
from test_gromacs_input import solvated_peptide
from test_load import PARAMETERS, PSF, PSF_POSITIONS
from test_run_inputs import MDIN, SANDER

import fda_openmm as fda

TEXT = (Path(__file__).parents[1] / "docs" / "recipes.md").read_text("utf-8")
RECIPES = {
    title: (language, code)
    for title, language, code in re.findall(r"## (.*)\n[^#]*?```(\w+)\n([^`]*)```", TEXT)
}


def simulate(model, trajectory, log):
    simulation = simulation_of(model)
    simulation.reporters += [
        app.DCDReporter(trajectory, 10),
        app.StateDataReporter(log, 10, step=True, potentialEnergy=True),
    ]
    simulation.step(50)


def of_openmm(folder):
    model = systems.peptide()
    write_model(folder, model)[2].rename("start.pdb")
    simulate(model, "traj.dcd", "log.csv")


def of_gromacs(folder):
    if not shutil.which("gmx_d"):
        pytest.skip("gmx_d is not installed")
    solvated_peptide(folder, "amber99sb-ildn", "tip3p")
    output = {"nstxout-compressed": 10, "nstenergy": 10, "nstcalcenergy": 10}
    for settings in ({"integrator": "steep"}, {"gen-vel": "yes", "gen-seed": 1, **output}):
        write_mdp(folder, {"coulombtype": "PME", "nsteps": 50, "continuation": "no", **settings})
        gmx(folder, "grompp", "-f", "run.mdp", "-maxwarn", 9)
        gmx(folder, "mdrun", "-nt", 1, "-x", "traj.xtc", "-c", "conf.gro")


def of_amber(folder):
    for name, packed in (("system.prmtop", "peptide.prmtop.gz"), ("md.out", "peptide.mdout.gz")):
        (folder / name).write_bytes(gzip.decompress((SANDER / packed).read_bytes()))
    shutil.copy(SANDER / "peptide.nc", "md.nc")
    (folder / "md.in").write_text(MDIN)


def simulate_psf(name, trajectory, log):
    """With OpenMM's own reader, and its switch."""
    Path(name).write_text(PSF)
    Path("a.prm").write_text(PARAMETERS)
    psf = app.CharmmPsfFile(name, unitCellDimensions=openmm.Vec3(3, 3, 3))
    options = {"nonbondedMethod": app.PME, "nonbondedCutoff": 1.2, "switchDistance": 1.0}
    system = psf.createSystem(app.CharmmParameterSet("a.prm"), **options)
    simulate(fda.Model(system, psf.topology, PSF_POSITIONS), trajectory, log)


def of_charmm_gui(folder):
    simulate_psf("step3_input.psf", "step5_1.dcd", "step5_1.out")
    (folder / "toppar.str").write_text("a.prm\n")
    (folder / "sysinfo.dat").write_text('{"dimensions": [30.0, 30.0, 30.0, 90.0, 90.0, 90.0]}')
    (folder / "step5_production.inp").write_text("nstep = 50\nvdw = Switch\n")


def of_namd(folder):
    simulate_psf("system.psf", "md.dcd", "unused.csv")
    (folder / "md.conf").write_text("parameters a.prm\ncutoff 12\nswitchdist 10\nPME on\n")


FILES = {
    "OpenMM": of_openmm,
    "GROMACS": of_gromacs,
    "Amber": of_amber,
    "CHARMM-GUI": of_charmm_gui,
    "NAMD": of_namd,
    "MDAnalysis": of_amber,
}


@pytest.mark.parametrize("title", sorted({*RECIPES, *FILES}))
def test_recipe(title, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    FILES[title](tmp_path)
    language, code = RECIPES[title]
    if language == "python":
        (tmp_path / "recipe.py").write_text(code)
        runpy.run_path("recipe.py")
    else:
        status, printed = command(*shlex.split(code)[1:])
        assert (status, "Warning" in printed) == (0, False), printed
    with fda.open("out.h5") as results:
        assert len(results) >= 5
        assert np.abs(results.pairs.mean().scalar).max() > 1
        assert ("energies against" in results.summary()) == ("--log" in code)
