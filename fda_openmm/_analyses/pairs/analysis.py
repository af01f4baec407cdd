"""PairAnalysis: the settings of a pair-force analysis, checked and made ready."""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from ... import terms
from ..._analysis.base import Analysis
from ..._analysis.calculator import Calculator
from ..._analysis.omissions import narrower_than_named, warn_of_unpaired
from ..._analysis.setup import calculator_for, selection_text
from ..._arguments import Level, Selection
from ..._arrays import Bools
from ..._errors import FDAError, warn
from ..._forces.mesh.direct import MESH_TYPES
from ..._forces.options import Options
from ..._forces.scope import Scope
from ..._model.model import Model
from ..._model.selection import Selector
from ..._model.units import LEVELS
from ..._types import expand_types, type_names
from ..format_1 import PAIR_ARGUMENTS, in_order
from .calculator import PairCalculator
from .kind import PAIR_KIND
from .result import PairForces
from .updating import UpdatingCalculator

_BY_PLACE = re.compile(r"\b(around|sphzone|sphlayer|isolayer|cyzone|cylayer|point|prop)\b")


class PairAnalysis(Analysis[PairForces]):
    """Forces between pairs of atoms, residues, chains, molecules or any other units.

    The force on unit I from unit J is the sum over their atoms, F_IJ = Σ F_ij. Terms on three or
    more atoms, such as angles, are first split into pairs. Each pair also gets one signed number,
    its `scalar`, which is positive if the two repel each other. Forces are in kJ/(mol nm), of which
    one is 1.66 pN.

    `compute` analyses one frame, and gives `PairForces`. For many, give the analysis to `rerun` or
    to an `FDAReporter`.

    Selections have the syntax of MDAnalysis, so their distances are in Å, as in
    "around 5 resname LIG". All other lengths are in nm. Selections also know the words "solute",
    "solvent", "water" and "ions", and the groups of an index file.

    Parameters
    ----------
    model : Model
        The atoms and their force field.
    group1, group2 : selection, optional
        Text, atom indices counted from 0, or an AtomGroup.
        An atom pair counts if it has one atom in each group.
        `group1` defaults to the solute (with a list of units, to those), `group2` to `group1`.
    level : {"residue", "atom", "sidechain", "chain", "molecule"}, selections, or an .ndx file
        The units. "sidechain" parts each residue into its main chain and its side chain. A list or
        a dict has one selection for each unit.
    name : str
        The name of the result in a file that holds several.
    **options

    Notes
    -----
    The method is that of BMC Bioinformatics 12, 101 (2011), doi:10.1186/1471-2105-12-101, and BMC
    Biophysics 6, 5 (2013), doi:10.1186/2046-1682-6-5.

    Examples
    --------
    The strongest attraction between residue 17 and the rest of a protein, in one frame:

    >>> import fda_openmm as fda
    >>> model = fda.examples.model()
    >>> analysis = fda.PairAnalysis(model, "resid 17", "protein", min_separation=3)
    >>> pairs = analysis.compute(model.positions)
    >>> k = pairs.scalar.argmin()
    >>> print(pairs.labels[pairs.i[k]], pairs.labels[pairs.j[k]], pairs.scalar[k].round())
    THR13 PHE17 -135.0
    """

    kind = PAIR_KIND

    def __init__(
        self,
        model: Model,
        group1: Selection | None = None,
        group2: Selection | None = None,
        level: Level = "residue",
        *,
        name: str = "pairs",
        **options: Any,
    ) -> None:
        super().__init__(model, name=name, **options)
        setup, settings = self.setup, self.settings
        asked = type_names("all" if settings["types"] is None else settings["types"])
        is_named = isinstance(level, str) and level in LEVELS
        unit_of_atom = self.define_units(level)
        self._followed = self._texts_to_follow(group1, group1 if group2 is None else group2)
        if group1 is not None:
            first = self._candidates(group1, self._followed[0], "group1")
        else:
            first = setup.selector.default() if is_named else unit_of_atom >= 0
        second = first if group2 is None else self._candidates(group2, self._followed[1], "group2")
        settings["group1"] = selection_text(group1, "solute" if is_named else "the units")
        settings["group2"] = selection_text(group2, settings["group1"])
        settings["types"] = list(expand_types(asked))
        self.settings = in_order(settings, PAIR_ARGUMENTS)
        self._scope = scope = Scope(
            unit_of_atom,
            first,
            second,
            settings["types"],
            detailed=settings["detailed"],
            energies=settings["energies"],
        )
        if not (scope.member & 1).any() or not (scope.member & 2).any():
            raise FDAError("One of the groups has no atom in any unit. Widen the group or a unit.")
        if len(scope.index) == 1:
            warn(
                f"The groups lie within one unit, {setup.units.labels[scope.index[0]]}, so "
                "there are no pairs. Use a finer level, or wider groups."
            )
        setup.first_arguments = PAIR_ARGUMENTS
        setup.members = {f"group{k}": np.flatnonzero(scope.member & k) for k in (1, 2)}
        setup.outside_types = narrower_than_named(
            asked, settings["types"], setup.catalogue, scope, stress=False
        )
        calculator = calculator_for(self, None)
        hint = " external=True reports the net forces."
        if settings["external"]:
            hint = " The net forces are in `external`."
        warn_of_unpaired(setup.catalogue.entries, setup.evaluation, "the pair forces", hint)
        self._warn_of_screened_energies()
        if len(scope.index) > 1:
            self._warn_of_idle_types(asked, calculator.types)

    def _evaluation(self) -> Options:
        return replace(super()._evaluation(), decomposition=self.options.decomposition)

    def _texts_to_follow(self, *groups: Selection | None) -> tuple[str | None, ...]:
        """For each group its text, if it is to be selected in every frame."""
        if any(type(group).__name__ == "UpdatingAtomGroup" for group in groups):
            raise FDAError(
                "An updating AtomGroup follows its own Universe. Give its selection as text, "
                "with updating=True."
            )
        if not self.options.updating:
            return None, None
        texts = tuple(g if isinstance(g, str) and _BY_PLACE.search(g) else None for g in groups)
        if not any(texts):
            raise FDAError(
                "updating needs a group that is selected by place, as in 'around 3.5 resname NA'."
            )
        return texts

    def _candidates(self, group: Selection, followed: str | None, argument: str) -> Bools:
        """The atoms that the group may hold."""
        atoms = self.model.atoms
        if followed is None:
            return self.setup.selector.select(group, argument)
        # Mistakes in the text should show now, even if the Model has no coordinates.
        scattered = np.random.default_rng(0).uniform(0, len(atoms), (len(atoms), 3))
        Selector(atoms, scattered).check(followed, argument)
        return np.ones(len(atoms), bool)

    def arguments(self) -> dict[str, Any]:
        texts = {f"group{k}": text for k, text in enumerate(self._followed, 1) if text}
        return super().arguments() | texts

    def make_calculator(self, present: Bools | None) -> Calculator:
        setup = self.setup
        if any(self._followed):
            return UpdatingCalculator(setup, self._scope, self._followed, self.settings, present)
        return PairCalculator(
            setup.catalogue, setup.units, self._scope, setup.evaluation, self.settings, present
        )

    def _warn_of_screened_energies(self) -> None:
        meshes = [m for entry in self.setup.catalogue.entries for m in entry.of_kind(terms.Mesh)]
        is_screened = any(MESH_TYPES[mesh.kind] in self._scope.types for mesh in meshes)
        fix = "coulomb='ewald' (--coulomb ewald) for the whole interaction"
        for entry in self.setup.catalogue.entries:
            for term in entry.of_kind(terms.ComputedPairs):
                if term.plain_coulomb and term.unpaired and self._scope.types & {*term.types}:
                    is_screened, fix = True, "coulomb='full' (--coulomb full) for unscreened pairs"
        if is_screened and self._scope.energies and self.settings["coulomb"] == "simulation":
            warn(
                "These energies lack the mesh: under PME, coulomb='simulation' gives only the "
                f"screened part of each pair, which may be a small fraction of it. Use {fix}."
            )

    def _warn_of_idle_types(self, asked: list[str], active: Collection[str]) -> None:
        catalogue = self.setup.catalogue
        in_system = {name for entry in catalogue.entries for name in entry.types}
        in_system |= {"constraint"} if len(catalogue.constraints) else set()
        in_system |= {"virtual_site"} if catalogue.site_parents else set()
        for name in asked:
            members = set(expand_types([name]))
            if members.intersection(active):
                continue
            if "bond" in members and self._scope.wants(*catalogue.constraints.T).any():
                reason = "all the selected bonds are constraints, whose type is 'constraint'"
            elif members & in_system:
                reason = "none of those terms joins two different units of the groups"
            else:
                reason = (
                    f"the System has only these types: {', '.join(sorted(in_system)) or 'none'}"
                )
            warn(f"The type {name!r} contributes nothing: {reason}.")

    def __repr__(self) -> str:
        shown = ", ".join(
            f"{k}={self.settings[k]!r}" for k in ("group1", "group2", "level", "coulomb")
        )
        return f"<PairAnalysis: {shown}>"
