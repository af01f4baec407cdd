"""The whole Ewald force between residues of adenylate kinase, on one core.

    python benchmarks/ewald.py --data PATH/adk [--gmx gmx]

Beside it stand one MD step of GROMACS on the same system, and the recipe of OpenMM's cookbook:
charge only two groups, and subtract each alone. Times are CPU times, without input and output.
"""

import argparse
import time
from copy import copy
from pathlib import Path

import numpy as np
import openmm
from common import first_frames, gromacs_step, in_steps, per_frame, processor, use_one_core
from threadpoolctl import threadpool_limits

import fda_openmm as fda

# The salt bridge ASP118-LYS136, by residue index.
BRIDGE = 117, 135
TYPES = ["bonded", "nonbonded"]


def cases(model):
    residue, n = model.atoms.atom_residue, 214
    with_solvent = [*(np.flatnonzero(residue == k) for k in range(n)), np.flatnonzero(residue >= n)]
    return {
        "All residue pairs": {"group1": "protein"},
        "The same, with energies": {"group1": "protein", "energies": True},
        "One residue against the protein": {"group1": "resid 136", "group2": "protein"},
        "Residues, and all solvent as one unit": {"level": with_solvent},
    }


def cookbook(model, frame, platform, tolerance=None):
    """The force within the salt bridge, and the ms that one evaluation takes."""
    force = copy(next(f for f in model.system.getForces() if isinstance(f, openmm.NonbondedForce)))
    system, residue = openmm.System(), model.atoms.atom_residue[:3341]
    # Atoms that are never charged would only slow it down.
    own = openmm.NonbondedForce()
    own.setNonbondedMethod(own.PME)
    own.setCutoffDistance(force.getCutoffDistance())
    if tolerance is None:
        own.setPMEParameters(*force.getPMEParameters())
    else:
        own.setEwaldErrorTolerance(tolerance)
    for name in "ab":
        own.addGlobalParameter(name, 1)
    for atom, index in enumerate(residue):
        system.addParticle(1)
        own.addParticle(0, 1, 0)
        if index in BRIDGE:
            charge = force.getParticleParameters(atom)[0]
            own.addParticleParameterOffset("ab"[BRIDGE.index(index)], atom, charge, 0, 0)
    system.addForce(own)
    box = np.array(frame[1])
    box[2] -= np.round(box[2, 1] / box[1, 1]) * box[1]
    box[2] -= np.round(box[2, 0] / box[0, 0]) * box[0]
    system.setDefaultPeriodicBoxVectors(*box.tolist())
    chosen = openmm.Platform.getPlatformByName(platform)
    context = openmm.Context(system, openmm.VerletIntegrator(0.001), chosen)
    context.setPositions(frame[0][: len(residue)])
    context.getState(getForces=True)
    sums, start = [], time.process_time()
    for b in 0, 1:
        context.setParameter("b", b)
        forces = context.getState(getForces=True).getForces(asNumpy=True)
        sums.append(np.array(forces)[residue == BRIDGE[0]].sum(axis=0))
    return sums[1] - sums[0], 1e3 * (time.process_time() - start) / 2


def print_rounding(model, frame):
    """The default precision against double."""
    mixed, double = (
        fda.PairAnalysis(model, "protein", coulomb="ewald", types=TYPES, precision=precision)
        .compute(*frame)
        .force
        for precision in ("mixed", "double")
    )
    miss = np.linalg.norm(mixed - double, axis=1)
    share = miss / np.linalg.norm(double, axis=1)
    print(f"\nMixed precision is off by {np.median(share):.0e} in the median pair.")
    print(f"{(share > 1e-4).sum()} pairs are off by over 1e-4, the worst by {share.max():.0e}.")
    print(f"None is off by more than {miss.max():.1e} kJ/(mol nm).")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--gmx", default="gmx")
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    use_one_core()
    threadpool_limits(1)
    tpr = arguments.data.resolve() / "topol.tpr"
    model = fda.load(tpr)
    frames = first_frames(arguments.data / "traj.xtc", 9)
    analyses = {
        title: fda.PairAnalysis(model, coulomb="ewald", types=TYPES, **options)
        for title, options in cases(model).items()
    }
    counts = {title: len(analysis.compute(*frames[0])) for title, analysis in analyses.items()}
    times, steps = {title: [] for title in analyses}, []
    for _ in range(arguments.rounds):
        steps.append(gromacs_step(arguments.gmx, tpr))
        for title, analysis in analyses.items():
            times[title].append(per_frame(analysis, frames))

    print(f"{processor()}\n\nOne step of GROMACS: {np.median(steps):.1f} ms\n")
    print("| Work | Pairs | ms a frame | MD steps |\n|---|---|---|---|")
    for title, found in times.items():
        spread = in_steps(found, steps)
        print(f"| {title} | {counts[title]:,} | {np.median(found):.1f} | {spread} |")

    print_rounding(model, frames[0])
    pairs = fda.PairAnalysis(model, "protein", coulomb="ewald", types="coulomb").compute(*frames[0])
    ours = pairs.force[(pairs.i == BRIDGE[0]) & (pairs.j == BRIDGE[1])][0]
    exact = cookbook(model, frames[0], "Reference", 1e-6)[0]
    miss = np.linalg.norm(ours - exact) / np.linalg.norm(exact)
    print(f"\nThe salt bridge misses OpenMM's by {miss:.1e}.")
    each = cookbook(model, frames[0], "CPU")[1]
    print(f"One evaluation of the cookbook's recipe takes {each:.1f} ms.")
    print(f"All forces need at least 214 of them, {0.214 * each:.1f} s.")
    print(f"All energies need 23,005, {23.005 * each:.0f} s.")


if __name__ == "__main__":
    main()
