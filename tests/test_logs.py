"""Energies against the logs of OpenMM, GROMACS, Amber and NAMD."""

import gzip
import shutil
from pathlib import Path

import dynamics
import numpy as np
import openmm
import pytest
import systems
from dynamics import checked_line, simulation_of
from files import write_model, write_trajectory
from gromacs import gmx, needs_gromacs, write_mdp
from numpy.testing import assert_allclose
from openmm import app
from oracle import context_of

import fda_openmm as fda
from fda_openmm._formats.energy_logs import read_log

SANDER = Path(__file__).parent / "data" / "sander"
IMPLICIT = ("amber14-all.xml", "implicit/obc2.xml")


def simulate(folder, model, platform="CPU", before=0, log_interval=10, **options):
    simulation = simulation_of(model, platform)
    simulation.step(before)
    columns = {"step": True, "time": True, "potentialEnergy": True, "temperature": True} | options
    simulation.reporters += [
        app.DCDReporter(str(folder / "a.dcd"), 10),
        app.XTCReporter(str(folder / "a.xtc"), 10),
        app.StateDataReporter(str(folder / "a.log"), log_interval, **columns),
    ]
    simulation.step(100)
    simulation.reporters.clear()
    return folder


@pytest.fixture(scope="module")
def switched(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("switched"), dynamics.water(switchDistance=0.8))


@pytest.fixture
def check(command, tmp_path):
    def run(model, folder, trajectory="a.dcd", log="a.log"):
        system, *structure = write_model(tmp_path, model)
        return command("check", system, folder / trajectory, *structure, "--log", folder / log)

    return run


@pytest.mark.parametrize("trajectory", ["a.dcd", "a.xtc"])
def test_no_alarm_on_the_right_model(trajectory, switched, check):
    status, printed = check(dynamics.water(switchDistance=0.8), switched, trajectory)
    assert status == 0
    assert "energies against a.log (10 frames" in printed


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "NonbondedForce has a switch from 0.8 nm"),
        ({"switchDistance": 0.8, "nonbondedCutoff": 1.0}, "NonbondedForce has a cut-off of 0.9 nm"),
    ],
)
def test_a_setting_that_the_dispersion_correction_hides(options, message, switched, check):
    status, printed = check(dynamics.water(**options), switched)
    assert status == 1
    assert message in printed


def test_the_mesh_of_another_platform_is_allowed_for(tmp_path, check):
    """Reference takes 17 nodes as they come, and the CPU platform rounds up."""
    model = dynamics.water(nonbondedCutoff=1.0)
    status, printed = check(model, simulate(tmp_path, model, "Reference"))
    assert status == 0
    assert float(printed.partition("frames, within ")[2].split()[0]) < 0.05


def test_a_forgotten_solvent_on_a_run(tmp_path, check):
    model = systems.peptide(IMPLICIT)
    simulate(tmp_path, model, "Reference")
    assert check(model, tmp_path)[0] == check(model, tmp_path, "a.xtc")[0] == 0
    files, vacuum = (tmp_path / "a.dcd", tmp_path / "a.h5"), systems.peptide(IMPLICIT[:1])
    with pytest.raises(fda.FDAError, match=r"a.log does not fit .* has an implicit solvent"):
        fda.rerun(fda.PairAnalysis(vacuum), *files, log=tmp_path / "a.log")
    assert not files[1].exists()
    with fda.open(fda.rerun(fda.PairAnalysis(model), *files, log=tmp_path / "a.log", start=2)) as r:
        assert "energies against a.log (8 frames" in checked_line(r)
    with pytest.raises(fda.FDAError, match="is an input"):
        fda.rerun(
            fda.PairAnalysis(model),
            files[0],
            tmp_path / "a.log",
            log=tmp_path / "a.log",
            overwrite=True,
        )


@pytest.mark.parametrize(
    "options",
    [
        {"before": 35, "log_interval": 5},
        {"before": 20},
        {"log_interval": 20, "separator": "\t", "progress": True, "totalSteps": 100, "speed": True},
        {"step": False, "time": False, "separator": " "},
        {"step": False, "separator": ";"},
    ],
)
def test_rows_find_their_frames(options, tmp_path, check):
    model = systems.peptide()
    status, printed = check(model, simulate(tmp_path, model, "Reference", **options))
    assert status == 0
    assert f"({5 if options.get('log_interval') == 20 else 10} frames" in printed


def test_one_wrong_row_another_run_and_another_temperature(tmp_path, check):
    model = systems.peptide()
    lines = (simulate(tmp_path, model, "Reference") / "a.log").read_text().splitlines()
    step, time, energy, kelvin = lines[4].split(",")
    wrong = [*lines[:4], f"{step},{time},{float(energy) + 5},{kelvin}", *lines[5:]]
    (tmp_path / "b.log").write_text("\n".join(wrong))
    assert check(model, tmp_path, log="b.log")[0] == 1
    write_trajectory(tmp_path / "b.dcd", systems.shaken(model, 10))
    status, printed = check(model, tmp_path, "b.dcd")
    assert (status, "both are of one run" in printed) == (1, True)
    with pytest.warns(fda.FDAWarning, match="temperature=600 is assumed, but a.log has"):
        fda.rerun(
            fda.VirialAnalysis(model, temperature=600),
            *(tmp_path / "a.dcd", tmp_path / "a.h5"),
            log=tmp_path / "a.log",
        )


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.log", b'#"Step","Temperature (K)"\n1,300\n', "no log with potential energies"),
        ("a.log", b'#"Step","Potential Energy (kJ/mole)"\n', "holds no energies"),
        ("md.log", b"   :-) GROMACS - gmx mdrun, 2022 (-:\n", "Give the .edr file"),
        ("a.edr", b"\0\0\0\1rubbish", "Cannot read .* as a GROMACS energy file|no potential"),
        ("a.log", b"\0\1\2\0\0\0\0\7" * 9, "not a text file"),
    ],
)
def test_what_is_no_log(name, content, message, tmp_path):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(fda.FDAError, match=message):
        read_log(tmp_path / name)


# Amber


@pytest.mark.parametrize("with_velocities", [True, False])
def test_a_real_run_of_sander(with_velocities, tmp_path, command):
    from fda_openmm._trajectory.chain import Trajectory

    path, log = SANDER / "peptide.nc", SANDER / "peptide.mdout.gz"
    if not with_velocities:
        with Trajectory(path) as frames:
            path = write_trajectory(tmp_path / "a.dcd", [frames[k][:2] for k in range(len(frames))])
    line = "check", SANDER / "peptide.prmtop.gz", path, "--log", log, "--constraints", "HBonds"
    status, printed = command(*line, "--implicit-solvent", "GBn2", "--no-surface-term")
    assert (status, "Warning" in printed) == (0, False)
    largest = float(printed.partition("8 terms in 10 frames, within ")[2].split()[0])
    assert (largest < 0.1) == with_velocities
    status, printed = command(*line)
    assert (status, "has the implicit solvent GBn2, but the Model has none" in printed) == (1, True)
    status, printed = command(*line, "--implicit-solvent", "GBn2", "--nonbonded-cutoff", 1)
    assert (status, "its cut-off is none, but the Model's is 1 nm" in printed) == (1, True)


def test_the_averages_of_an_mdout_are_no_steps(tmp_path):
    text = gzip.decompress((SANDER / "peptide.mdout.gz").read_bytes()).decode()
    log = read_log(SANDER / "peptide.mdout.gz")
    assert_allclose(log.columns["step"], np.arange(0, 1001, 100))
    (tmp_path / "cut.out").write_text(
        text[: text.index("EELEC", text.index("NSTEP =      300")) + 20]
    )
    assert_allclose(read_log(tmp_path / "cut.out").columns["step"], [0, 100, 200])


# NAMD

NAMD_HEAD = """Info: NAMD 2.14 for Linux-x86_64-multicore
Info: SIMULATION PARAMETERS:
Info: TIMESTEP               1
Info: SWITCHING ACTIVE
{force}Info: SWITCHING ON           8
Info: SWITCHING OFF          9
Info: HYDROGEN GROUP CUTOFF  2.5
Info: PARTICLE MESH EWALD (PME) ACTIVE
ETITLE: TS BOND ANGLE DIHED IMPRP ELECT VDW BOUNDARY MISC KINETIC TOTAL TEMP POTENTIAL
"""


def namd_log(path, model, frames, force_switch=False):
    """OpenMM's Coulomb energy, and a direct sum of CHARMM's switched Lennard-Jones energy."""
    system = openmm.XmlSerializer.clone(model.system)
    (force,) = (f for f in system.getForces() if isinstance(f, openmm.NonbondedForce))
    _, sigma, epsilon = (value._value for value in force.getParticleParameters(0))
    for k in range(force.getNumParticles()):
        force.setParticleParameters(k, force.getParticleParameters(k)[0], 1, 0)
    context, text = (
        context_of(system),
        NAMD_HEAD.format(force="Info: VDW FORCE SWITCHING ACTIVE\n" * force_switch),
    )
    for step, (x, box) in enumerate(frames):
        context.setPositions(x)
        coulomb = context.getState(getEnergy=True).getPotentialEnergy()._value / 4.184
        apart = x[::3, None] - x[::3]
        r = np.linalg.norm(apart - np.round(apart / box[0, 0]) * box[0, 0], axis=2)
        r, on, off = r[(r > 0) & (r < 0.9)], 0.8, 0.9
        if force_switch:
            twelve, six = (
                np.where(
                    r < on,
                    r ** (-2 * n) - (on * off) ** -n,
                    (r**-n - off**-n) ** 2 / (1 - (on / off) ** n),
                )
                for n in (6, 3)
            )
        else:
            s = (off**2 - r**2) ** 2 * (off**2 + 2 * r**2 - 3 * on**2) / (off**2 - on**2) ** 3
            twelve, six = (np.where(r < on, 1, s) * r**-n for n in (12, 6))
        lj = 2 * epsilon * (sigma**12 * twelve - sigma**6 * six).sum() / 4.184
        text += (
            f"ENERGY: {10 * step} 0 0 0 0 {coulomb:.4f} {lj:.4f} 0 0 1 1 300 {coulomb + lj:.4f}\n\n"
        )
    path.write_text(text)


def test_namd_with_both_of_its_switches(tmp_path, command):
    model = dynamics.water()
    frames = [state[:2] for state in dynamics.states(model, 2)]
    write_trajectory(tmp_path / "a.trr", frames)
    structure = write_model(tmp_path, model)[2]
    line = ["check", structure, tmp_path / "a.trr", "--log", tmp_path / "a.log"]
    line += ["--forcefield", "amber14/tip3p.xml", "--nonbonded-cutoff", 0.9]
    namd_log(tmp_path / "a.log", model, frames)
    assert command(*line, "--switch-distance", 0.8)[0] == 0
    status, printed = command(*line)
    assert (status, "its switch is from 0.8 nm, but the Model's is none" in printed) == (1, True)
    namd_log(tmp_path / "a.log", model, frames, force_switch=True)
    status, printed = command(*line, "--switch-distance", 0.8)
    assert (status, "it has a force switch from 0.8 nm" in printed) == (1, True)
    status, printed = command(*line, "--switch-distance", 0.8, "--force-switch")
    (row,) = (row.split() for row in printed.splitlines() if row.startswith("Lennard-Jones  "))
    assert status == 0
    assert float(row[3]) < 0.01


# GROMACS


def test_real_edr_files_of_old_releases(shared, command):
    for name in ("alagly_verlet", "glycine_trimer"):
        run = shared / "gromacs-fda" / "runs" / name
        status, printed = command(
            "check", run / "topol.tpr", run / "traj.trr", "--log", run / "ener.edr"
        )
        assert status == 0
        assert "7 terms in 11 frames" in printed


@needs_gromacs
@pytest.mark.parametrize(
    ("settings", "override", "message"),
    [
        (
            {"coulombtype": "PME", "DispCorr": "EnerPres"},
            ("--nonbonded-cutoff", 0.9),
            "cut-off of 0.8 nm",
        ),
        ({"coulombtype": "reaction-field", "epsilon-rf": 60}, None, None),
        (
            {"coulombtype": "cut-off", "vdw-modifier": "force-switch", "rvdw-switch": 0.6},
            ("--potential-switch",),
            "Lennard-Jones by up to",
        ),
    ],
)
def test_a_run_of_gromacs(settings, override, message, tmp_path, command):
    top = '#include "oplsaa.ff/forcefield.itp"\n#include "oplsaa.ff/spc.itp"\n'
    (tmp_path / "topol.top").write_text(top + "[ system ]\nw\n[ molecules ]\nSOL 216\n")
    shutil.copy("/usr/share/gromacs/top/spc216.gro", tmp_path / "conf.gro")
    common = {"nsteps": 40, "nstfout": 20, "nstxout": 20, "nstxout-compressed": 10, "nstenergy": 5}
    common |= {"nstcalcenergy": 5, "rlist": 0.9, "rcoulomb": 0.8, "rvdw": 0.8, "continuation": "no"}
    write_mdp(tmp_path, common | settings)
    gmx(tmp_path, "grompp", "-f", "run.mdp", "-maxwarn", 9)
    gmx(tmp_path, "mdrun", "-nt", 1)
    for trajectory in ("traj.trr", "traj_comp.xtc"):
        line = (
            "check",
            tmp_path / "topol.tpr",
            tmp_path / trajectory,
            "--log",
            tmp_path / "ener.edr",
        )
        status, printed = command(*line)
        assert (status, "Warning" in printed) == (0, False), printed
    if override:
        status, printed = command(*line, *override)
        assert (status, message in printed) == (1, True), printed
