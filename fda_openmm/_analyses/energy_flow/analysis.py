"""EnergyFlowAnalysis: the flow of energy between units, and the heat current."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._analysis.base import Analysis
from ..._analysis.omissions import narrower_than_named, warn_of_unpaired
from ..._analysis.setup import calculator_for, selection_text
from ..._arguments import Level, Selection
from ..._arrays import Bools
from ..._errors import FDAError, warn
from ..._forces.mesh.ewald import check_has_ewald_sum
from ..._forces.options import Options
from ..._forces.scope import Scope
from ..._model.model import Model
from ..._model.units import LEVELS
from ..._types import expand_types, type_names
from .calculator import FlowCalculator
from .kind import ENERGY_FLOW_KIND
from .limits import MANY_BODY
from .result import EnergyFlow
from .signals import DRIFTING, drifting_atoms


class EnergyFlowAnalysis(Analysis[EnergyFlow]):
    """The flow of energy between residues or other units, and the heat current.

    A pair force f on atom a from atom b carries the power J = ½ f·(v_a + v_b) into a. Each of the n
    atoms of an angle or a dihedral owns 1/n of its energy, which gives J = (F_a·v_a − F_b·v_b)/n
    (Surblys et al., Phys. Rev. E 99, 051301). The heat current is Σ e v + Σ (x_a − x_b) J.

    `compute` needs velocities, and returns an `EnergyFlow`. From a run with a frame every few
    fs, `energy_conductivities` and `thermal_conductivity` follow. Such a run stores only
    correlations and means, unless it is given an `average`.

    Parameters
    ----------
    model : Model
        The atoms and their force field.
    group1, group2 : selection, optional
        In the syntax of MDAnalysis (distances in Å). An atom pair counts if it has one atom in each
        group. `group1` defaults to the solute (with a list of units, to those), `group2` to
        `group1`.
    level : {"residue", "atom", "sidechain", "chain", "molecule"}, selections, or an .ndx file
        The units, as for `PairAnalysis`.
    name : str
        The name of the result in a file that holds several.
    **options

    Examples
    --------
    A stretched spring pulls the first atom along, at the cost of the second.

    >>> import openmm.app
    >>> import fda_openmm as fda
    >>> system, spring = openmm.System(), openmm.HarmonicBondForce()
    >>> _ = system.addParticle(12), system.addParticle(12), system.addForce(spring)
    >>> _ = spring.addBond(0, 1, 0.1, 1000)
    >>> topology = openmm.app.Topology()
    >>> residue = topology.addResidue("TWO", topology.addChain())
    >>> _ = topology.addAtom("A", None, residue), topology.addAtom("B", None, residue)
    >>> model = fda.Model(system, topology)
    >>> analysis = fda.EnergyFlowAnalysis(model, "all", level="atom")
    >>> flow = analysis.compute([[0, 0, 0], [0.2, 0, 0]], velocities=[[1, 0, 0], [1, 0, 0]])
    >>> flow.i, flow.j, flow.power.round(6)
    (array([0], dtype=int32), array([1], dtype=int32), array([100.]))
    """

    kind = ENERGY_FLOW_KIND
    needs_velocities = True

    def __init__(
        self,
        model: Model,
        group1: Selection | None = None,
        group2: Selection | None = None,
        level: Level = "residue",
        *,
        name: str = "energy_flow",
        **options: Any,
    ) -> None:
        super().__init__(model, name=name, **options)
        setup, settings = self.setup, self.settings
        asked = type_names("all" if settings["types"] is None else settings["types"])
        settings["types"] = list(expand_types(asked))
        self._scope = scope = self._scope_of(group1, group2, level)
        setup.members = {f"group{k}": np.flatnonzero(scope.member & k) for k in (1, 2)}
        if settings["pairs"] and len(drifting := drifting_atoms(setup.catalogue, scope)):
            setup.members[DRIFTING] = drifting
        setup.outside_types = narrower_than_named(
            asked, settings["types"], setup.catalogue, scope, stress=False
        )
        if settings["coulomb"] == "ewald" and "coulomb" in scope.types:
            check_has_ewald_sum(setup.catalogue.entries)
        calculator = calculator_for(self, None)
        hint = " external=True reports the power."
        if self.settings["external"]:
            hint = " The power is in `external`."
        warn_of_unpaired(setup.catalogue.entries, setup.evaluation, "the energy flow", hint)
        for what, reason in calculator.left_out.items():
            if MANY_BODY in what:
                warn(f"Of {what}: {reason}.")

    def _scope_of(self, group1: Selection | None, group2: Selection | None, level: Level) -> Scope:
        selector, settings = self.setup.selector, self.settings
        unit_of_atom = self.define_units(level)
        if isinstance(level, str) and level in LEVELS:
            default, text = selector.default(), "solute"
        else:
            default, text = unit_of_atom >= 0, "the units"
        first = default if group1 is None else selector.select(group1, "group1")
        second = first if group2 is None else selector.select(group2, "group2")
        settings["group1"] = selection_text(group1, text)
        settings["group2"] = selection_text(group2, settings["group1"])
        scope = Scope(unit_of_atom, first, second, settings["types"])
        if not all(group.any() for group in scope.groups):
            raise FDAError("One of the groups has no atom in any unit. Widen the group or a unit.")
        return scope

    def _evaluation(self) -> Options:
        return replace(super()._evaluation(), decomposition="central")

    def make_calculator(self, present: Bools | None) -> FlowCalculator:
        if present is not None:
            raise FDAError(
                "An energy flow needs every atom, for the energies, the constraint forces and the "
                "velocities at the instant of the positions. Use the full trajectory."
            )
        setup, scope = self.setup, self._scope
        return FlowCalculator(setup.catalogue, setup.units, scope, setup.evaluation, self.settings)

    def __repr__(self) -> str:
        shown = ("group1", "group2", "level", "convention")
        return f"<EnergyFlowAnalysis: {', '.join(f'{k}={self.settings[k]!r}' for k in shown)}>"
