"""Virtual sites without parameters, as `pdb2gmx -vsite` writes them.

grompp places each where the lengths and angles of the force field would put an atom.
"""

import math
from collections.abc import Sequence

from ..._errors import FDAError
from .description import Interaction, Molecule
from .forms import ANGLES, CONSTRAINABLE, CONSTRAINTS
from .parameters import Values


def derive_sites(molecule: Molecule, type_names: Sequence[str]) -> None:
    if not molecule.bare_sites:
        return
    geometry = _Geometry(molecule, type_names)
    for form, atoms, mirrored in molecule.bare_sites:
        try:
            values = geometry.parameters(form, atoms, mirrored)
        except (ValueError, ZeroDivisionError) as error:
            cause = error if isinstance(error, _Missing) else "its lengths and angles do not fit"
            raise FDAError(
                f"The virtual site {atoms[0] + 1} of {molecule.name} has no parameters, and they "
                f"cannot be derived: {cause}. Write them on its line."
            ) from None
        molecule.interactions[form].append(Interaction(atoms, values))
    molecule.bare_sites = []


class _Missing(ValueError):
    pass


class _Geometry:
    def __init__(self, molecule: Molecule, type_names: Sequence[str]) -> None:
        self._types = [type_names[atom.type].upper() for atom in molecule.atoms]
        self._rest: dict[tuple[int, ...], float] = {}
        for form in (*CONSTRAINABLE, *CONSTRAINTS, *ANGLES):
            for atoms, values in molecule.interactions[form]:
                self._rest.setdefault(min(atoms, atoms[::-1]), values[0])

    def _length(self, *atoms: int) -> float:
        key = min(atoms, atoms[::-1])
        if key not in self._rest:
            raise _Missing(f"no bond or angle joins atoms {'-'.join(str(k + 1) for k in atoms)}")
        return self._rest[key]

    def _angle(self, *atoms: int) -> float:
        return math.radians(self._length(*atoms))

    def parameters(self, form: str, atoms: tuple[int, ...], mirrored: bool) -> Values:
        site, centre, *others = atoms
        on_masses = any(
            all(self._types[k].startswith(prefix) for k in others) for prefix in ("MNH", "MCH3")
        )
        if form == "site 3" and on_masses:
            return self._on_dummy_masses(*atoms, turn=0)[:2]
        if form == "site 3out":
            if on_masses:
                a, b, c = self._on_dummy_masses(*atoms, turn=2 * math.pi / 3)
            else:
                a, b, c = self._out_of_plane(*atoms)
            return a, b, -c if mirrored else c
        if form not in ("site 3fd", "site 3fad", "site 4fd", "site 4fdn"):
            raise _Missing("grompp has no rule for this kind of site")
        distance = self._length(site, centre)
        if form == "site 3fad":
            degrees = self._length(site, centre, others[0])
            return 360 - degrees if mirrored else degrees, distance
        # The bonds to the other parents, along and across the bond to the site.
        arms = [(self._length(centre, k), self._angle(site, centre, k)) for k in others]
        along = [length * math.cos(angle) for length, angle in arms]
        across = [length * math.sin(angle) for length, angle in arms]
        if form == "site 3fd":
            return across[0] / sum(across), -distance
        if form == "site 4fdn":
            return along[0] / along[1], along[0] / along[2], distance
        # The weights are those at which the three parts across the bond cancel.
        second, third = (self._azimuth(site, centre, others[0], k) for k in others[1:])
        sines = -math.sin(second + third), math.sin(third), math.sin(second)
        weights = [sine / part for sine, part in zip(sines, across, strict=True)]
        return weights[1] / sum(weights), weights[2] / sum(weights), -distance

    def _azimuth(self, site: int, centre: int, first: int, second: int) -> float:
        """The angle between two neighbours of the centre, seen along the bond to the site."""
        a, b = self._angle(site, centre, first), self._angle(site, centre, second)
        between = math.cos(self._angle(first, centre, second))
        return math.acos((between - math.cos(a) * math.cos(b)) / (math.sin(a) * math.sin(b)))

    def _on_dummy_masses(self, *atoms: int, turn: float) -> Values:
        """An atom of a CH3 or NH3 group, `turn` about its axis from the plane of the masses."""
        site, anchor, first, second = atoms
        heavy = max(first, second) + 1
        arm, half_span = self._length(anchor, first), self._length(first, second) / 2
        if arm != self._length(anchor, second):
            raise _Missing("its two dummy masses are not equally far from their anchor")
        height = math.sqrt(arm**2 - half_span**2)
        along, radius = self._length(anchor, heavy), 0.0
        if site != heavy:
            bond, angle = self._length(heavy, site), self._angle(anchor, heavy, site)
            along, radius = along - bond * math.cos(angle), bond * math.sin(angle)
        mean, shift = along / height / 2, radius * math.cos(turn) / half_span / 2
        return mean + shift, mean - shift, radius * math.sin(turn) / (2 * height * half_span)

    def _out_of_plane(self, *atoms: int) -> Values:
        site, centre, first, second = atoms
        distance, spread = self._length(site, centre), self._angle(first, centre, second)
        p, q = (distance * math.cos(self._angle(site, centre, k)) for k in (first, second))
        u, v = self._length(centre, first), self._length(centre, second)
        cosine, sine = math.cos(spread), math.sin(spread)
        a, b = (p - q * cosine) / sine**2, (q - p * cosine) / sine**2
        return a / u, b / v, -math.sqrt(distance**2 - a * p - b * q) / (u * v * sine)
