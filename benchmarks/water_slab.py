"""Simulate a slab of rigid SPC/E water, and report its pressure profile and surface tension.

    python benchmarks/water_slab.py --output slab.h5 --figure slab.png

PME covers both electrostatics and dispersion, so the tension needs no tail correction.
"""

import argparse
from pathlib import Path

import numpy as np
import openmm
from openmm import app, unit

import fda_openmm as fda

EDGE, HEIGHT, TEMPERATURE, TIMESTEP = 2.5, 6.0, 300, 0.002
INTERVAL, N_BLOCKS = 25, 20
# Vega and de Miguel, J. Chem. Phys. 126, 154707 (2007), at 300 K with the tail correction.
PUBLISHED = 63.6


def simulate(output, picoseconds):
    force_field, water = app.ForceField("spce.xml"), app.Modeller(app.Topology(), [])
    water.addSolvent(force_field, model="spce", boxSize=openmm.Vec3(EDGE, EDGE, EDGE))
    water.topology.setUnitCellDimensions([EDGE, EDGE, HEIGHT])
    system = force_field.createSystem(water.topology, app.LJPME, 1.0)
    integrator = openmm.LangevinMiddleIntegrator(TEMPERATURE, 0.5, TIMESTEP)
    integrator.setRandomNumberSeed(1)
    # OpenMM would prefer PoCL, where its minimiser crashes.
    platform = openmm.Platform.getPlatformByName("CPU")
    simulation = app.Simulation(water.topology, system, integrator, platform)
    simulation.context.setPositions(water.positions)
    simulation.minimizeEnergy(maxIterations=100)
    simulation.context.setVelocitiesToTemperature(TEMPERATURE * unit.kelvin, 1)
    simulation.step(round(30 / TIMESTEP))

    analysis = fda.LocalStressAnalysis(
        fda.Model(system, water.topology), (1, 1, 60), detailed=True, centre="all", centre_axes="z"
    )
    per_block = round(picoseconds / TIMESTEP / INTERVAL / N_BLOCKS)
    with fda.FDAReporter(output, INTERVAL, analysis, average=per_block) as reporter:
        simulation.reporters.append(reporter)
        simulation.step(N_BLOCKS * per_block * INTERVAL)


def draw(table, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 3.4), layout="constrained")
    axes = figure.subplots()
    for name in ("lateral", "normal"):
        value, error = table[f"{name}_pressure"], table[f"{name}_pressure_error"]
        axes.plot(table.z, value, label=name)
        axes.fill_between(table.z, value - 2 * error, value + 2 * error, alpha=0.3)
    axes.set(xlabel="z (nm)", ylabel="Pressure (bar)", title="SPC/E water, ±2 standard errors")
    axes.legend()
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--output", type=Path, required=True, help="read instead, if it exists")
    parser.add_argument("--figure", type=Path, help="needs matplotlib")
    parser.add_argument("--picoseconds", type=float, default=600)
    arguments = parser.parse_args()
    if not arguments.output.exists():
        simulate(arguments.output, arguments.picoseconds)
    with fda.open(arguments.output) as results:
        field = results.stress.mean()
    tension, error = field.surface_tension(interfaces=2)
    rms, noise = field.normal_flatness()
    unconstrained = field.normal_pressure() - field.only("constraint").normal_pressure()
    print(f"{field.n_frames} frames, {field.n_frames * INTERVAL * TIMESTEP:g} ps")
    print(f"Surface tension: {tension:.1f} +- {error:.1f} mN/m; published: {PUBLISHED}")
    print(f"Normal pressure: {rms:.1f} bar RMS about its mean; noise alone gives {noise:.1f}")
    print(f"Without the constraints: {np.std(unconstrained):.0f} bar RMS")
    if arguments.figure:
        draw(field.to_dataframe(), arguments.figure)


if __name__ == "__main__":
    main()
