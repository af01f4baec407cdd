"""Villin's last helix in water, relaxed against pulled at constant force.

    python benchmarks/pulled_helix.py --folder runs --figure helix.png

Cut the chain between two residues. On average, the forces on the first part from the second, from
the solvent and from the mesh must together balance the pull on it, but for the momentum that it
gains. All bonds are constraints.
"""

import argparse
import random
from pathlib import Path

import numpy as np
import openmm
from openmm import app, unit

import fda_openmm as fda

PULL, TEMPERATURE, TIMESTEP = 150.0, 300, 0.002  # kJ/(mol nm), K, ps
# Frames 10 fs apart resolve the vibrations, which then cancel in the mean.
INTERVAL = 5
STATES = {"relaxed": 0.0, "pulled": PULL}


def solvated_helix():
    random.seed(1)
    pdb = app.PDBFile(str(Path(app.__file__).parent / "data" / "test.pdb"))
    helix = app.Modeller(pdb.topology, pdb.positions)
    helix.delete([r for r in pdb.topology.residues() if not 23 <= r.index < 35])
    helix.addHydrogens(platform=openmm.Platform.getPlatformByName("Reference"))
    carbons = [atom.index for atom in helix.topology.atoms() if atom.name == "CA"]
    x = np.array(helix.positions.value_in_unit(unit.nanometer))
    axis = x[carbons[-1]] - x[carbons[0]]
    turn = np.linalg.qr(np.column_stack([axis, [0, 1, 0], [0, 0, 1]]))[0]
    turn[:, 0] *= np.sign(axis @ turn[:, 0])
    turn[:, 2] *= np.linalg.det(turn)
    helix = app.Modeller(helix.topology, [openmm.Vec3(*p) for p in x @ turn] * unit.nanometer)
    force_field = app.ForceField("amber14-all.xml", "amber14/tip3p.xml")
    helix.addSolvent(force_field, boxSize=openmm.Vec3(3.6, 2.4, 2.4))
    system = force_field.createSystem(
        helix.topology, app.PME, 0.9, app.AllBonds, removeCMMotion=False
    )
    pull = openmm.CustomExternalForce("-pull*side*x")
    pull.setName("Pull")
    pull.addGlobalParameter("pull", 0)
    pull.addPerParticleParameter("side")
    pull.addParticle(carbons[0], [-1])
    pull.addParticle(carbons[-1], [1])
    system.addForce(pull)
    return fda.Model(system, helix.topology, helix.positions), len(carbons)


def momenta(simulation, units):
    """Along x, of each unit."""
    v = simulation.context.getState(getVelocities=True).getVelocities(asNumpy=True)._value
    mass = simulation.system.getParticleMass
    return np.array([sum(mass(k)._value * v[k, 0] for k in atoms) for atoms in units.values()])


def simulate(runs, picoseconds):
    model, n_residues = solvated_helix()
    residues = list(model.topology.residues())[:n_residues]
    units = {r.name + r.id: [atom.index for atom in r.atoms()] for r in residues}
    analysis = fda.PairAnalysis(model, level=units | {"solvent": "solvent"}, external=True)
    integrator = openmm.LangevinMiddleIntegrator(TEMPERATURE, 5, TIMESTEP)
    integrator.setRandomNumberSeed(1)
    # OpenMM would prefer PoCL, where its minimiser crashes.
    platform = openmm.Platform.getPlatformByName("CPU")
    simulation = app.Simulation(model.topology, model.system, integrator, platform)
    simulation.context.setPositions(model.positions)
    simulation.minimizeEnergy(maxIterations=100)
    simulation.step(round(3 / TIMESTEP))
    start = simulation.context.getState(getPositions=True).getPositions()
    for seed, (state, path) in enumerate((s, p) for s in runs for p in runs[s]):
        simulation.context.setPositions(start)
        simulation.context.setVelocitiesToTemperature(TEMPERATURE, seed + 1)
        simulation.context.setParameter("pull", STATES[state])
        integrator.setFriction(5)
        simulation.step(round(2 / TIMESTEP))
        # The thermostat's own force is in no term, so turn it off.
        integrator.setFriction(0)
        before = momenta(simulation, units)
        with fda.FDAReporter(path, INTERVAL, analysis, quiet=True) as reporter:
            simulation.reporters = [reporter]
            simulation.step(round(picoseconds / TIMESTEP))
        simulation.reporters = []
        np.save(path.with_suffix(".npy"), (momenta(simulation, units) - before) / picoseconds)


def across_cuts(path):
    """For each cut, the mean x force on the first part: from the second, and all the rest."""
    with fda.open(path) as results:
        mean = results.pairs.mean()
    on_row = mean.to_sparse("fx").toarray()
    mesh = sum(force[:, 0] for name, force in mean.external.items() if name != "Pull")
    cuts, inertia = range(1, len(on_row) - 1), np.load(path.with_suffix(".npy"))
    chain = [on_row[:k, k:-1].sum() for k in cuts]
    rest = [on_row[:k, -1].sum() + mesh[:k].sum() - inertia[:k].sum() for k in cuts]
    return np.array([chain, rest])


def draw(totals, chains, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 3.4), layout="constrained")
    axes = figure.subplots()
    for colour, (state, (mean, error)) in zip(("C0", "C3"), totals.items(), strict=True):
        cuts = 1 + np.arange(len(mean))
        axes.axhline(STATES[state], color=colour, lw=0.6)
        axes.errorbar(cuts, mean, 2 * error, fmt="o", color=colour, label=f"{state}: all")
        axes.plot(cuts, chains[state], ":", color=colour, label=f"{state}: chain alone")
    axes.set(xlabel="Cut after residue", ylabel="Force along the pull, kJ/(mol nm)")
    figure.legend(loc="outside upper center", ncols=4, fontsize="small")
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--folder", type=Path, required=True, help="read instead, if it exists")
    parser.add_argument("--figure", type=Path, help="needs matplotlib")
    parser.add_argument("--replicas", type=int, default=4)
    parser.add_argument("--picoseconds", type=float, default=5)
    arguments = parser.parse_args()
    runs = {s: [arguments.folder / f"{s}{k}.h5" for k in range(arguments.replicas)] for s in STATES}
    if not arguments.folder.exists():
        arguments.folder.mkdir()
        simulate(runs, arguments.picoseconds)
    totals, chains = {}, {}
    for state, paths in runs.items():
        parts = np.array([across_cuts(path) for path in paths])
        total, chains[state] = parts.sum(axis=1), parts[:, 0].mean(axis=0)
        mean, error = total.mean(axis=0), total.std(axis=0, ddof=1) / np.sqrt(len(paths))
        totals[state] = mean, error
        print(f"{state}, pull {STATES[state]:g} kJ/(mol nm). Across each cut:")
        print("  " + "  ".join(f"{m:.1f}+-{e:.1f}" for m, e in zip(mean, error, strict=True)))
        print(f"  at most {np.abs(mean - STATES[state]).max():.1f} from the pull")
    changes = fda.compare(runs["relaxed"], runs["pulled"]).to_dataframe()
    print(changes.nsmallest(5, "p_value").to_string(index=False))
    if arguments.figure:
        draw(totals, chains, arguments.figure)


if __name__ == "__main__":
    main()
