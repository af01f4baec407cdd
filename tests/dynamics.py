"""Short real simulations, whose forces, logs and frames are the evidence that the checks read."""

import random
from functools import cache

import openmm
import systems
from openmm import app

import fda_openmm as fda

CUBE = 2.05


@cache
def _water():
    modeller = app.Modeller(app.Topology(), [])
    random.seed(1)
    modeller.addSolvent(systems.force_field(*systems.AMBER), boxSize=openmm.Vec3(*[CUBE] * 3))
    return modeller


def water(**options):
    """About 270 rigid molecules under PME."""
    defaults = {"nonbondedMethod": app.PME, "nonbondedCutoff": 0.9}
    return systems.build(_water(), systems.AMBER, **defaults | options)


def simulation_of(model, platform="Reference", integrator=None, kelvin=300):
    if integrator is None:
        integrator = openmm.LangevinMiddleIntegrator(300, 5, 0.001)
        integrator.setRandomNumberSeed(1)
    chosen = openmm.Platform.getPlatformByName(platform)
    simulation = app.Simulation(model.topology, model.system, integrator, chosen)
    simulation.context.setPositions(model.positions)
    if kelvin:
        simulation.context.setVelocitiesToTemperature(kelvin, 1)
    return simulation


def state_of(simulation, **more):
    """Positions, box, velocities and forces."""
    state = simulation.context.getState(
        getPositions=True, getVelocities=True, getForces=True, **more
    )
    periodic = simulation.system.usesPeriodicBoundaryConditions()
    return (
        state.getPositions(asNumpy=True)._value,
        state.getPeriodicBoxVectors(asNumpy=True)._value if periodic else None,
        state.getVelocities(asNumpy=True)._value,
        state.getForces(asNumpy=True)._value,
    )


def states(model, n_frames, interval=10, platform="CPU"):
    simulation, found = simulation_of(model, platform), []
    for _ in range(n_frames):
        simulation.step(interval)
        found.append(state_of(simulation))
    return found


def live(simulation, analysis, path, n_steps=1, **options):
    """The result of a reporter that reports every step, open."""
    with fda.FDAReporter(path, 1, analysis, quiet=True, **options) as reporter:
        simulation.reporters = [reporter]
        simulation.step(n_steps)
    simulation.reporters = []
    return fda.open(path)


def checked_line(results):
    (line,) = (line for line in results.summary().splitlines() if line.startswith("Checked:"))
    return line
