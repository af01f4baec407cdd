"""The work of an elasticity analysis on one frame."""

import math
from typing import Any

import numpy as np
import openmm

from ..._arrays import Floats
from ..._errors import FDAError
from ..._forces.catalogue import Catalogue
from ..._forces.constraints.motion import ThermalMotion
from ..._forces.constraints.solver import GAS_CONSTANT
from ..._forces.frames.frame import Frame
from ..._forces.options import Options
from ..._forces.strain.motion import Strainable, StrainRule
from ..._forces.strain.voigt import as_tensor, rotation_matrix
from ..._geometry.box import separations
from ..._geometry.splines import spread
from ..._memory import check_memory
from ..._model.units import Units
from ..._store.description import Description
from ..local_stress.centring import periodic_centre
from ..stress.tensors import BAR, symmetric
from .derivatives import StrainDerivatives
from .result import DRUDE, Elasticity
from .sums import Nodes

# For each node: its sums in all blocks of a run, and the constants that are made from those.
_NODE_BYTES = 90_000
_XTC_PRECISION = 0.001


def _held_pairs(catalogue: Catalogue, molecular: bool) -> Any:
    if not molecular:
        return catalogue.constraints
    molecule = catalogue.molecules.index
    first_atom = np.unique(molecule, return_index=True)[1]
    return np.column_stack([np.arange(len(molecule)), first_atom[molecule]])


class ElasticityCalculator(StrainDerivatives):
    def __init__(
        self,
        catalogue: Catalogue,
        units: Units,
        options: Options,
        settings: dict[str, Any],
        centre: Floats | None,
    ) -> None:
        self._rule = StrainRule(catalogue, _held_pairs(catalogue, settings["molecular"]))
        super().__init__(catalogue, options, settings, self._rule.is_affine)
        self._units, self._settings, self._centre = units, settings, centre
        self._has_shape = False
        # Only what can move has a kinetic part.
        held = np.bincount(self._rule.piece, ThermalMotion(catalogue).masses) == 0
        self._moving = np.flatnonzero(~held)
        self.needs_velocities = settings["temperature"] is None
        if any(isinstance(entry.force, openmm.DrudeForce) for entry in catalogue.entries):
            self.left_out[DRUDE] = (
                "Drude particles are colder than the atoms, so the fluctuations miss how they "
                "relax under strain"
            )

    def _nodes(self, origin: Strainable, cell: Floats) -> Nodes | None:
        settings = self._settings
        if settings["shape"] is None:
            return None
        if not self._has_shape:
            box = self._catalogue.model.box
            lengths = np.linalg.norm(cell if box is None else box, axis=1) / settings["spacing"]
            fine = np.clip(lengths + 1e-9, 1, 1e6).astype(int).tolist()
            shape = [given or n for given, n in zip(settings["shape"], fine, strict=True)]
            self.memory = math.prod(shape) * _NODE_BYTES
            fix = "Use a wider spacing, or a profile such as shape=(1, 1, 0)."
            check_memory(self.memory, f"The stiffness on a grid of {shape} nodes", fix)
            settings["shape"], self._has_shape = shape, True
        offset = np.zeros(3)
        if self._centre is not None:
            atoms = np.flatnonzero(self._centre)
            fractions = origin.anchors[atoms] @ np.linalg.inv(cell)
            moved = [axis in settings["centre_axes"] for axis in "xyz"]
            offset = (0.5 - periodic_centre(fractions, self._centre[atoms])) * moved
        return Nodes(settings["shape"], offset * settings["shape"], settings["decomposition"])

    def _check_pieces_are_finite(self, frame: Frame) -> None:
        first, second = np.ascontiguousarray(self._catalogue.constraints.T)
        x = frame.positions
        gaps = np.abs(separations(x, first, second, frame.box) - (x[second] - x[first]))
        if len(torn := first[gaps.max(axis=1, initial=0) > 1e-6]):
            raise FDAError(
                f"The constraints on atom {self._catalogue.atoms.describe(torn[0])} close a ring "
                "through the box, which therefore cannot be strained. Simulate that molecule with "
                "flexible bonds."
            )

    def _warn_of_rounding(self, frame: Frame) -> None:
        """Mending molecules has moved only a few atoms off the grid of a compressed file."""
        if frame.position is None or self._settings["molecular"] or "bond" not in self.types:
            return
        scaled = frame.in_input_axes(frame.positions) / _XTC_PRECISION
        if len(scaled) > 20 and np.median(np.abs(scaled - scaled.round())) < 0.01:
            self._catalogue.doubts.once(
                "rounded bonds",
                f"The coordinates are rounded to {_XTC_PRECISION} nm. That adds noise to the "
                "stress of flexible bonds, and makes the constants too soft. Use a trajectory in "
                "full precision or, for small molecules, molecular=True.",
            )

    def _temperature(self, frame: Frame) -> float | None:
        """That of the motion of the centres."""
        if frame.velocities is None or len(self._moving) < 2:
            return None
        masses = self._rule.masses[self._moving]
        velocities = (self._rule.means @ frame.velocities)[self._moving]
        velocities -= masses @ velocities / masses.sum()
        twice_kinetic = masses @ (velocities**2).sum(axis=1)
        return float(twice_kinetic / (3 * (len(masses) - 1) * GAS_CONSTANT))

    def __call__(self, frame: Frame, keep: str | None = None) -> Elasticity:
        if (cell := frame.cell) is None:
            raise FDAError("Elastic constants need the volume of a box. Give the frames one.")
        origin = Strainable(self._rule, frame)
        nodes, second = self._nodes(origin, cell), {}
        if frame.position is None or frame.position % self._settings["born_every"] == 0:
            self._check_pieces_are_finite(frame)
            self._warn_of_rounding(frame)
            stress, second["born"], second["crossing"] = self.second(origin, nodes)
        else:
            stress = self.first(origin, nodes)

        volume = abs(float(np.linalg.det(cell)))
        turn = rotation_matrix(np.eye(3) if frame.rotation is None else frame.rotation)
        per_volume = stress.size // 6 / volume
        values: dict[str, Any] = {
            name: BAR * per_volume * turn @ part @ turn.T for name, part in second.items()
        }
        values["stress"] = as_tensor(BAR * per_volume * stress @ turn.T)
        fields: dict[str, Any] = {}
        if nodes is not None:
            count, cells = np.zeros((*nodes.shape, 1)), nodes.empty(origin.unstrained).cells
            spread(count, cells(origin.centres[self._moving]), np.ones((len(self._moving), 1)), 2)
            fields = {f"{name}_field": field for name, field in values.items()}
            fields["number_density_field"] = per_volume * count[..., 0]
            values = {name: field.mean(axis=(0, 1, 2)) for name, field in values.items()}
        values = {name: symmetric(tensor) for name, tensor in values.items()}
        return Elasticity(
            **values,
            **fields,
            number_density=len(self._moving) / volume,
            box=frame.in_input_axes(cell),
            temperature=self._temperature(frame),
            description=Description(
                "elasticity",
                self._units,
                np.zeros(1, int),
                self._settings,
                self.left_out,
                None,
                self.members,
            ),
        )
