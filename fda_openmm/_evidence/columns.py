"""Which columns of each program's log hold which of our interaction types."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats
from .._formats.energy_logs import EnergyLog

_TITLES = {
    "bond": "bonds",
    "angle": "angles",
    "dihedral cmap": "dihedrals",
    "lj14": "Lennard-Jones 1-4",
    "coulomb14": "Coulomb 1-4",
    "lj": "Lennard-Jones",
    "lj lj14": "Lennard-Jones",
    "coulomb": "Coulomb",
    "coulomb coulomb14 implicit_solvent": "Coulomb",
    "implicit_solvent": "implicit solvent",
}
_COLUMNS = {
    "GROMACS": {
        "bond": "Bond|G96Bond|Morse|Cubic Bonds|Harmonic Pot.|FENE Bonds",
        "angle": "Angle|G96Angle|U-B|Quartic Angles|Restr. Angles|Restricted Angles|Lin. Angle|"
        "Bond-Cross|BA-Cross",
        "dihedral cmap": "Proper Dih.|Ryckaert-Bell.|Fourier Dih.|Improper Dih.|Per. Imp. Dih.|"
        "Restr. Dih.|Restricted Dih.|CBT Dih.|CMAP Dih.",
        "lj14": "LJ-14",
        "coulomb14": "Coulomb-14",
        "lj": "LJ (SR)|LJ (LR)|LJ recip.|Buck.ham (SR)",
        "coulomb": "Coulomb (SR)|Coulomb (LR)|Coul. recip.|RF excl.",
    },
    "Amber": {
        "bond": "BOND|UB",
        "angle": "ANGLE",
        "dihedral cmap": "DIHED|IMP|CMAP",
        "lj14": "1-4 NB|1-4 VDW",
        "coulomb14": "1-4 EEL",
        "lj": "VDWAALS",
        "coulomb": "EELEC|EEL",
        "implicit_solvent": "EGB",
    },
    "NAMD": {
        "bond": "BOND",
        "angle": "ANGLE",
        "dihedral cmap": "DIHED|IMPRP|CROSS",
        "lj lj14": "VDW",
        "coulomb coulomb14 implicit_solvent": "ELECT",
    },
}
_RESTRAINTS = (
    *("Position Rest.", "Flat-bottom posres", "Flat-b. P-R.", "Dis. Rest.", "Dih. Rest."),
    *("Angle Rest.", "Angle Rest. Z", "Orient. Rest.", "Restraint Pot.", "COM Pull En."),
    *("RESTRAINT", "BOUNDARY", "MISC"),
)


@dataclass(frozen=True, eq=False)
class Term:
    """
    Attributes
    ----------
    types : list of str
        Empty for the whole potential energy.
    values : array
        In each row of the log.
    """

    title: str
    types: Sequence[str]
    values: Floats

    def covers(self, type_name: str) -> bool:
        return not self.types or type_name in self.types

    @property
    def has_offset(self) -> bool:
        """A dihedral of multiplicity zero is a constant, which the loaders drop."""
        return "dihedral" in self.types

    @property
    def follows_settings(self) -> bool:
        return any(map(self.covers, ("lj", "coulomb", "implicit_solvent")))

    def plus(self, other: "Term") -> "Term":
        types = [*self.types, *other.types]
        return Term(f"{self.title} and {other.title}", types, self.values + other.values)


def terms_of(log: EnergyLog) -> list[Term]:
    if log.engine not in _COLUMNS:
        return [Term("the potential energy", (), log.columns["Potential"])]
    found = []
    for types, names in _COLUMNS[log.engine].items():
        columns = [log.columns[name] for name in names.split("|") if name in log.columns]
        found.append(Term(_TITLES[types], types.split(), sum(columns, np.zeros(len(log)))))
    return found


def together(terms: Sequence[Term]) -> Iterator[tuple[Term, Term]]:
    """Terms between which programs divide differently: by the Urey-Bradley springs, and by the
    shift of a Born model with a cut-off."""
    by_type = {term.types[0]: term for term in terms if len(term.types) == 1}
    for one, other in (("bond", "angle"), ("coulomb", "implicit_solvent")):
        if one in by_type and other in by_type:
            yield by_type[one], by_type[other]


def restraint_columns(log: EnergyLog) -> dict[str, Floats]:
    return {name: np.nan_to_num(log.columns[name]) for name in _RESTRAINTS if name in log.columns}
