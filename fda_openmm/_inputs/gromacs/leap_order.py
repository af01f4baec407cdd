"""The order of atoms in the dihedrals of the Amber force fields of GROMACS 2026.

An improper's angle depends on that order, so grompp imitates Amber's LEaP.
"""

from collections import defaultdict

from .parameters import WITH_WILDCARDS, ForceField

SYMBOL = "_FF_AMBER_LEAP_ATOM_REORDERING"


class LeapOrder:
    def __init__(self, field: ForceField) -> None:
        self._field = field
        # The types and the atoms of the first impropers of their kind, across all molecules.
        self._first: dict[str, set[tuple[str | int, ...]]] = defaultdict(set)

    def ordered(self, form: str, atoms: tuple[int, ...], types: tuple[str, ...]) -> tuple[int, ...]:
        entry = self._field.entry(form, types) if form in WITH_WILDCARDS else None
        if entry is None:
            return atoms
        # A wildcard sorts before every name.
        names = tuple("" if name == "X" else self._field.leap_name(name) for name in entry)
        has_force = self._field.listed(form, types)[0][1] != 0
        if has_force and names[:2] > (names[3], names[2]):
            names, atoms = names[::-1], atoms[::-1]
        if "improper" not in form:
            return atoms
        if self._first[form].isdisjoint((names, atoms)):
            self._first[form].update((names, atoms))
            return atoms
        (_, a), (_, b), (_, d) = sorted((names[k], atoms[k]) for k in (0, 1, 3))
        return a, b, atoms[2], d
