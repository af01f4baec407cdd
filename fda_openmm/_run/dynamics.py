"""What a result records of how its frames moved, for time correlations and fluctuations."""

from typing import Any

import openmm
from openmm import unit

from .._forces.catalogue import Catalogue
from .._forces.constraints.motion import ThermalMotion


def dynamics_of(catalogue: Catalogue, simulation: Any = None) -> dict[str, Any]:
    """`friction` names a thermostat with random forces, and "" means none. None is unknown."""
    provenance, system = catalogue.model.provenance, catalogue.system
    friction = provenance.friction
    has_thermostat = None if friction is None else bool(provenance.bath_temperatures)
    if simulation is not None:
        integrator, system = simulation.integrator, simulation.system
        if isinstance(integrator, openmm.CompoundIntegrator):
            integrator = integrator.getIntegrator(integrator.getCurrentIntegrator())
        friction = _friction_of(integrator)
        is_custom = isinstance(integrator, openmm.CustomIntegrator)
        has_thermostat = None if is_custom else isinstance(integrator, openmm.NoseHooverIntegrator)
    if any(isinstance(force, openmm.AndersenThermostat) for force in system.getForces()):
        friction = "an Andersen thermostat"
    return {
        "degrees_of_freedom": ThermalMotion(catalogue).degrees_of_freedom,
        "friction": friction,
        "thermostat": bool(friction) or has_thermostat,
    }


def _friction_of(integrator: Any) -> str | None:
    if isinstance(integrator, openmm.CustomIntegrator):
        steps = map(integrator.getComputationStep, range(integrator.getNumComputations()))
        # Velocity rescaling draws its numbers once for all atoms, which is harmless.
        is_random = any(
            kind == openmm.CustomIntegrator.ComputePerDof and word in expression
            for kind, _, expression in steps
            for word in ("gaussian", "uniform")
        )
        return "an integrator with random kicks" if is_random else ""
    for method in ("getFriction", "getDefaultFriction"):
        if hasattr(integrator, method):
            friction = getattr(integrator, method)().value_in_unit(unit.picosecond**-1)
            return f"a friction of {friction:g}/ps" if friction else ""
    return ""
