"""The part of a result that explains it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, Ints
from .._model.atoms import Texts
from .._model.units import Units
from .._outlets import Displayed, Viewable


class Placement(NamedTuple):
    """One frame with whole molecules, on which results are drawn."""

    molecule: Ints
    # The atoms whose place is known, and their places.
    atoms: Ints
    positions: Floats
    box: Floats


@dataclass(frozen=True, eq=False)
class Description:
    """What travels with every result of one analysis."""

    units: Units
    # The units that hold a selected atom.
    selected: Ints
    settings: Mapping[str, Any]
    left_out: Mapping[str, str]
    # Of a stored result, its first frame; of `compute`, that frame.
    placement: Placement | None = None
    # The atoms of each selection among the settings. Files of the first release lack them.
    members: Mapping[str, Ints] = field(default_factory=dict)

    @cached_property
    def positions(self) -> Floats | None:
        """Of all atoms; NaN where unknown."""
        if self.placement is None:
            return None
        positions = np.full((len(self.placement.molecule), 3), np.nan)
        positions[self.placement.atoms] = self.placement.positions
        return positions

    def analysed_molecules(self, molecule: Ints) -> Ints:
        """The atoms of the molecules that have a part in a selected unit."""
        analysed = molecule[np.isin(self.units.of_atom, self.selected)]
        # Units without atoms of their own, such as elements, stand for the whole.
        return np.flatnonzero(np.isin(molecule, analysed) | (not len(analysed)))


class Described(Displayed):
    _description: Description

    @property
    def settings(self) -> dict[str, Any]:
        return dict(self._description.settings)

    @property
    def left_out(self) -> dict[str, str]:
        """The forces that act on the atoms but are not in this result, each with the reason."""
        return dict(self._description.left_out)

    def _caveats(self) -> str:
        left_out = f"; left out: {', '.join(self.left_out)}" * bool(self.left_out)
        return f"coulomb={self.settings['coulomb']!r}{left_out}"


class Labelled(Described, Viewable):
    @property
    def labels(self) -> Texts:
        """The label of every unit, such as 'A:LYS12'."""
        return self._description.units.labels

    @property
    def units(self) -> Any:
        """A pandas table of all units, with chain, number, insertion code and name."""
        return self._description.units.to_dataframe()
