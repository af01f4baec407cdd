"""The changes that grompp makes to molecules: constraints, and repartitioned masses."""

import math

from .description import Interaction, Molecule
from .forms import ANGLES, CHEMICAL, CONSTRAINABLE


def _is_hydrogen(molecule: Molecule, atom: int) -> bool:
    """By name, as grompp decides it."""
    return molecule.atoms[atom].name[0] in "Hh"


def constrain(molecule: Molecule, level: str) -> None:
    """Replace bonds and angles by constraints; `level` is the .mdp's `constraints`."""
    if level == "none":
        return
    terms, new = molecule.interactions, molecule.interactions["constraint"]
    if level.endswith("angles"):
        length = {
            frozenset(term.atoms): term.parameters[0]
            for form in ("constraint", *CONSTRAINABLE)
            for term in terms[form]
        }
        for form in ANGLES:
            flexible = []
            for term in terms[form]:
                i, j, k = term.atoms
                a, b = length.get(frozenset((i, j))), length.get(frozenset((j, k)))
                hydrogens = sum(_is_hydrogen(molecule, atom) for atom in term.atoms)
                on_oxygen = molecule.atoms[j].name[0] in "Oo"
                if a and b and (level == "all-angles" or hydrogens + on_oxygen > 1):
                    cosine = math.cos(math.radians(term.parameters[0]))
                    span = math.sqrt(a * a + b * b - 2 * a * b * cosine)
                    terms["constraint without exclusions"].append(Interaction((i, k), (span,)))
                else:
                    flexible.append(term)
            terms[form] = flexible
    for form in CONSTRAINABLE:
        flexible = []
        for term in terms[form]:
            if level != "h-bonds" or any(_is_hydrogen(molecule, atom) for atom in term.atoms):
                new.append(Interaction(term.atoms, term.parameters[:1]))
            else:
                flexible.append(term)
        terms[form] = flexible


def repartition(molecule: Molecule, lightest: float, *, rigid_water: bool) -> None:
    """Raise light atoms to the mass `lightest`, at the cost of the atom they are bound to."""
    atoms = molecule.atoms
    bonds = [term.atoms for form in CHEMICAL for term in molecule.interactions[form]]
    if rigid_water:
        bonds += [(t.atoms[0], h) for t in molecule.interactions["settle"] for h in t.atoms[1:]]
    for bond in bonds:
        light, heavy = sorted(bond, key=lambda atom: atoms[atom].mass)
        shift = lightest - atoms[light].mass
        if atoms[light].mass > 0 and 0 < shift <= atoms[heavy].mass - lightest:
            atoms[heavy] = atoms[heavy]._replace(mass=atoms[heavy].mass - shift)
            atoms[light] = atoms[light]._replace(mass=lightest)
