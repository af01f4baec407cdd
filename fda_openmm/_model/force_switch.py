"""The force switch of CHARMM, NAMD and Amber, which OpenMM's readers cannot make.

After Steinbach and Brooks, J. Comput. Chem. 15, 667 (1994).
"""

import re
from typing import Any

import openmm

from .._errors import FDAError

NAME = "LennardJonesForceSwitch"
# How OpenMM's readers write a table of pairs of types, without blanks; and its c12 and c6.
_TABLES = {
    r"\(a/r6\)\^2-b/r6;": ("a^2", "b"),
    r"acoef\(type1,type2\)/r\^12-bcoef\(type1,type2\)/r\^6": (
        "acoef(type1,type2)",
        "bcoef(type1,type2)",
    ),
}


def _switched(power: int, start: float, end: float) -> str:
    """In place of 1/r^power."""
    half = power // 2
    scale = end**half / (end**half - start**half)
    outside = f"{scale!r}*(1/r^{half}-{end**-half!r})^2"
    return f"select(step({start!r}-r),1/r^{power}-{(start * end) ** -half!r},{outside})"


def table_of(force: Any) -> tuple[str, str] | None:
    """The c12 and the c6 of a CustomNonbondedForce, if its energy is known to be Lennard-Jones."""
    text = "".join(force.getEnergyFunction().split())
    return next((names for pattern, names in _TABLES.items() if re.match(pattern, text)), None)


def with_force_switch(force: Any, start: float) -> Any:
    """The Lennard-Jones part of a NonbondedForce or CustomNonbondedForce, as a new Force."""
    end = force.getCutoffDistance()._value
    twelve, six = (_switched(power, start, end) for power in (12, 6))
    if isinstance(force, openmm.NonbondedForce):
        energy = f"4*e1*e2*(s^12*{twelve}-s^6*{six}); s=(s1+s2)/2"
        new = plain_lennard_jones(force, energy)
    else:
        text = force.getEnergyFunction()
        if (table := table_of(force)) is None:
            raise FDAError(f"force_switch does not know the energy {text!r}. Leave it out.")
        (c12, c6), definitions = table, text.partition(";")[2]
        new = openmm.XmlSerializer.clone(force)
        new.setEnergyFunction(f"{c12}*{twelve}-{c6}*{six};{definitions}")
    new.setName(NAME)
    new.setUseSwitchingFunction(False)
    new.setUseLongRangeCorrection(False)
    return new


def plain_lennard_jones(force: Any, energy: str) -> Any:
    """A CustomNonbondedForce on the pairs of a NonbondedForce, with σ as `s` and √ε as `e`."""
    new = openmm.CustomNonbondedForce(energy)
    new.addPerParticleParameter("s")
    new.addPerParticleParameter("e")
    for k in range(force.getNumParticles()):
        _, sigma, epsilon = force.getParticleParameters(k)
        new.addParticle([sigma._value, epsilon._value**0.5])
    for k in range(force.getNumExceptions()):
        new.addExclusion(*force.getExceptionParameters(k)[:2])
    periodic = force.usesPeriodicBoundaryConditions()
    new.setNonbondedMethod(new.CutoffPeriodic if periodic else new.CutoffNonPeriodic)
    new.setCutoffDistance(force.getCutoffDistance())
    return new


def switch_the_force(system: Any, start: float) -> None:
    """In place of the potential switch that the System has from `start`."""
    for index in reversed(range(system.getNumForces())):
        force = system.getForce(index)
        if isinstance(force, openmm.CustomNonbondedForce) and force.getUseSwitchingFunction():
            system.addForce(with_force_switch(force, start))
            system.removeForce(index)
        elif isinstance(force, openmm.NonbondedForce):
            if force.getNonbondedMethod() == force.LJPME:
                raise FDAError("LJPME has no switch. Leave force_switch out.")
            rows = [force.getParticleParameters(k) for k in range(force.getNumParticles())]
            if any(epsilon._value for _, _, epsilon in rows):
                system.addForce(with_force_switch(force, start))
            for k, (charge, sigma, _) in enumerate(rows):
                force.setParticleParameters(k, charge, sigma, 0)
            force.setUseSwitchingFunction(False)
            force.setUseDispersionCorrection(False)
