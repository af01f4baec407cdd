"""`temperature=` heats only what the thermostat heats."""

import random
import shutil
from pathlib import Path

import numpy as np
import openmm
import pytest
import systems
from gromacs import gmx, needs_gromacs, write_mdp
from numpy.testing import assert_allclose
from openmm import app

import fda_openmm as fda

BAR = 16.605390672
KT = 0.0083144626 * 300


def kinetic_energies(model, **options):
    """Along x, y and z, by the virials and by the stress field."""
    arguments, volume = (model.positions, model.box), np.linalg.det(model.box)
    options = {"temperature": 300, "detailed": True} | options
    virials = fda.VirialAnalysis(model, **options).compute(*arguments)
    field = fda.LocalStressAnalysis(model, (2, 2, 2), **options).compute(*arguments)
    kinetic = virials.pressure_by_type["kinetic"]
    assert_allclose(-field.by_type["kinetic"].mean(axis=(0, 1, 2)), kinetic, atol=1e-2)
    return kinetic.diagonal() * volume / BAR / 2


def test_drude_oscillators_stay_cold():
    modeller, field = app.Modeller(app.Topology(), []), systems.force_field("swm4ndp.xml")
    random.seed(1)
    modeller.addSolvent(systems.force_field("tip3p.xml"), boxSize=openmm.Vec3(1.5, 1.5, 1.5))
    modeller.addExtraParticles(field)
    model = systems.build(modeller, ("swm4ndp.xml",), nonbondedMethod=app.PME, nonbondedCutoff=0.7)
    # A rigid molecule has six degrees of freedom; its oscillator would add three.
    assert kinetic_energies(model).sum() == pytest.approx(3 * KT * model.topology.getNumResidues())


def frozen_water(folder, directions, **settings):
    """216 rigid molecules, of which half are frozen. Returns the degrees of freedom of grompp."""
    top = Path(shutil.which("gmx_d")).resolve().parents[1] / "share" / "gromacs" / "top"
    shutil.copy(top / "spc216.gro", folder / "conf.gro")
    (folder / "topol.top").write_text(
        '#include "oplsaa.ff/forcefield.itp"\n#include "oplsaa.ff/spc.itp"\n'
        "[ system ]\nwater\n[ molecules ]\nSOL 216\n"
    )
    groups = {"System": range(1, 649), "Wall": range(1, 325)}
    text = "".join(f"[ {name} ]\n{' '.join(map(str, atoms))}\n" for name, atoms in groups.items())
    (folder / "index.ndx").write_text(text)
    thermostat = {"tcoupl": "v-rescale", "tc-grps": "System", "tau-t": 0.1, "ref-t": 300}
    frozen = {"freezegrps": "Wall", "freezedim": directions, "comm-mode": "none"}
    cutoffs = {"coulombtype": "PME", "rlist": 0.9, "rcoulomb": 0.8, "rvdw": 0.8}
    write_mdp(folder, thermostat | frozen | cutoffs | settings)
    gmx(folder, "grompp", "-f", "run.mdp", "-n", "index.ndx", "-maxwarn", 9)
    dump = gmx(folder, "dump", "-s", "topol.tpr")
    return float(dump.split("nrdf:")[1].split()[0])


@needs_gromacs
@pytest.mark.parametrize("source", ["topol.tpr", "topol.top"])
def test_frozen_groups_have_no_kinetic_energy(source, tmp_path):
    freedom = frozen_water(tmp_path, "Y Y Y")
    files = {"structure": "conf.gro", "mdp": "run.mdp", "index": "index.ndx"}
    options = {key: tmp_path / name for key, name in files.items() if source == "topol.top"}
    model = fda.load(tmp_path / source, quiet=True, **options)
    assert freedom == 6 * 108
    assert kinetic_energies(model).sum() == pytest.approx(freedom * KT / 2)


@needs_gromacs
def test_atoms_that_are_frozen_in_one_direction(tmp_path):
    frozen_water(tmp_path, "N N Y", define="-DFLEXIBLE")
    found = kinetic_energies(fda.load(tmp_path / "topol.tpr", quiet=True))
    assert_allclose(found, np.array([648, 648, 324]) * KT / 2, rtol=1e-6)


@needs_gromacs
def test_a_temperature_that_is_not_the_thermostats(tmp_path):
    frozen_water(tmp_path, "Y Y Y")
    with pytest.warns(fda.FDAWarning, match="300 K"):
        kinetic_energies(fda.load(tmp_path / "topol.tpr", quiet=True), temperature=350)
