"""load(): a Model from the files of a simulation."""

import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._arrays import Bools
from .._errors import AnyPath, FDAError, existing_file, listed, warn
from .._formats.index import read_index
from .._geometry.box import as_box
from .._model.force_switch import switch_the_force
from .._model.model import Model, constraints_of, nonbonded_settings
from .._model.selection import Selector
from .._model.solvent import set_surface_term
from .._outlets import load_mesh
from .._text import read_text, suffix_of
from . import builders
from .gromacs.load import from_top, from_tpr
from .settings import Settings
from .structures import PDB_SUFFIXES, read_structure

# The options that only some formats take.
_OWN_OPTIONS = {
    "a System XML": (),
    "a PDB or mmCIF structure": ("forcefield",),
    "an Amber topology": (),
    "a CHARMM PSF": ("forcefield",),
    "a ParmEd Structure": (),
    "a GROMACS topology": ("mdp", "include_dirs", "defines"),
    "a GROMACS run input": (),
    "an FFEA script": ("conformations",),
}


def load(
    source: Any,
    *,
    structure: AnyPath | None = None,
    index: AnyPath | None = None,
    forcefield: AnyPath | Sequence[AnyPath] | None = None,
    mdp: AnyPath | None = None,
    include_dirs: AnyPath | Sequence[AnyPath] | None = None,
    defines: Mapping[str, str] | Sequence[str] | None = None,
    conformations: Sequence[int] | None = None,
    box: Any = None,
    nonbonded_method: Any = None,
    nonbonded_cutoff: Any = None,
    switch_distance: Any = None,
    ewald_tolerance: float | None = None,
    constraints: Any = None,
    rigid_water: bool | None = None,
    implicit_solvent: Any = None,
    hydrogen_mass: Any = None,
    surface_term: bool | None = None,
    salt_concentration: Any = None,
    force_switch: bool | None = None,
    force_types: Mapping[str | int, str] | None = None,
    quiet: bool = False,
) -> Model:
    """Read a topology, and print the non-bonded settings in use to standard error.

    Parameters
    ----------
    source : path or parmed.Structure
        A System ``.xml``, a ``.pdb`` or ``.cif``, an Amber ``.prmtop``, a CHARMM ``.psf``, a
        GROMACS ``.tpr`` or ``.top``, or an ``.ffea`` script.
    structure : path, optional
        Coordinates and box. A System XML needs one that also names the atoms.
    index : path, optional
        A GROMACS ``.ndx`` file. The names of its groups then work in every selection.
    forcefield : path or list of paths
        OpenMM force-field XML files for a PDB or mmCIF; parameter files for a PSF.
    mdp, include_dirs, defines : optional
        For GROMACS: the run parameters (by default the only ``.mdp`` beside the topology), more
        folders for ``#include``, and more preprocessor symbols.
    conformations : list of int, optional
        For FFEA: that of each blob, by default the first.
    box : optional
        The box, if no file has one.
    nonbonded_method, nonbonded_cutoff, switch_distance, ewald_tolerance, constraints, \
rigid_water, implicit_solvent, hydrogen_mass : optional
        As in OpenMM's ``createSystem``, given as its constants or their names, in nm or as
        quantities. Use the values of the simulation. They override those of an ``.mdp``.
    surface_term : bool, optional
        Whether an implicit solvent has OpenMM's term for the surface. Amber's default has none.
    salt_concentration : float, optional
        Of an implicit solvent, in mol/l.
    force_switch : bool, optional
        From `switch_distance` on, switch the Lennard-Jones force and not the energy, as CHARMM-GUI
        does by default.
    force_types : mapping, optional
        As in `Model`.
    quiet : bool
        Do not print the settings.
    """
    settings = Settings(
        nonbonded_method,
        nonbonded_cutoff,
        switch_distance,
        ewald_tolerance,
        constraints,
        rigid_water,
        implicit_solvent,
        hydrogen_mass,
        surface_term,
        salt_concentration,
        force_switch,
    )
    is_parmed = hasattr(source, "createSystem") and hasattr(source, "residues")
    path = Path("the ParmEd Structure") if is_parmed else existing_file(source)
    kind = "a ParmEd Structure" if is_parmed else _kind(path)
    own = {"forcefield": forcefield, "mdp": mdp, "include_dirs": include_dirs, "defines": defines}
    for option, value in (own | {"conformations": conformations}).items():
        if value and option not in _OWN_OPTIONS[kind]:
            raise FDAError(f"{path} is {kind}, which does not take {option}. Leave that out.")

    if kind == "an FFEA script":
        if settings != Settings() or force_types or structure or index or box is not None:
            raise FDAError(f"{path} is {kind}, which takes only conformations. Leave the rest out.")
        return _announced(load_mesh(path, conformations), quiet)
    named = read_structure(path) if kind == "a PDB or mmCIF structure" else None
    coordinates = named if structure is None else read_structure(existing_file(structure))
    box = as_box(box) if coordinates is None or coordinates.box is None else coordinates.box
    if is_parmed:
        built = builders.from_parmed(source, box, settings)
    elif named is not None:
        built = builders.from_force_field(path, named, listed(forcefield), box, settings)
    elif kind == "a System XML":
        built = builders.from_system_xml(path, coordinates, settings)
    elif kind == "an Amber topology":
        built = builders.from_prmtop(path, box, settings)
    elif kind == "a CHARMM PSF":
        built = builders.from_psf(path, listed(forcefield), box, settings)
    elif kind == "a GROMACS run input":
        built = from_tpr(path, box, settings)
    else:
        symbols = defines if isinstance(defines, Mapping) else listed(defines)
        references = None if coordinates is None else coordinates.positions
        built = from_top(path, mdp, listed(include_dirs), symbols, box, references, settings)

    positions = built.positions if coordinates is None else coordinates.positions
    if positions is not None and len(positions) != built.system.getNumParticles():
        raise FDAError(
            f"{structure} has {len(positions)} atoms, but {path} has "
            f"{built.system.getNumParticles()}. Use files of the same system."
        )
    if force_switch and "GROMACS" not in kind:
        switch_the_force(built.system, settings.switch_distance)
    if surface_term is not None:
        for force in built.system.getForces():
            set_surface_term(force, bool(surface_term))
    model = Model(built.system, built.topology, positions, force_types=force_types)
    model._source, model._notes, model._left_out = str(path), built.notes, dict(built.left_out)
    model._topology_numbers, model._assumed = built.residue_numbers, dict(built.assumed)
    if built.assumed:
        listing = ", ".join(f"{name} = {value}" for name, value in built.assumed.items())
        model._notes.append(f"Assumed, since the input does not say: {listing}.")
    model._bath_temperatures = list(built.bath_temperatures)
    model._may_be_of_namd = kind == "a CHARMM PSF"
    further = [*listed(structure), *listed(index), *listed(forcefield)]
    model._files = [path, *map(Path, further), *built.files]
    if index is not None:
        model._atoms = model._atoms.with_groups(read_index(existing_file(index), len(model._atoms)))
    if builders.NO_BOX_NOTE in built.notes:
        model.box = None
    _freeze(model, built.frozen)
    for name, reason in model._left_out.items():
        warn(f"{path}: {name} is left out: {reason}.")
    return _announced(model, quiet)


def _freeze(model: Model, groups: Sequence[tuple[Any, Bools]]) -> None:
    frozen = np.zeros((len(model._atoms), 3), bool)
    for group, directions in groups:
        try:
            frozen[Selector(model._atoms).select(group, "freezegrps")] |= directions
        except FDAError:
            model._left_out[f"the freezing of {group}"] = (
                "its atoms count as moving, since no index file names them; give index= (-n)"
            )
    if not frozen.any():
        return
    model._frozen = frozen
    model._notes.append(f"{frozen.any(axis=1).sum()} atoms are frozen, and have no thermal motion.")
    in_part = np.isin(frozen.sum(axis=1), (1, 2))
    if in_part[constraints_of(model.system)[0]].any():
        model._left_out["the freezing of constrained atoms in some directions"] = (
            "their constraint forces are those of atoms that can move in all three"
        )


def _announced(model: Model, quiet: bool) -> Model:
    if not quiet:
        print(f"{model._source}: {'; '.join(nonbonded_settings(model.system))}", file=sys.stderr)
        for note in model._notes:
            print(f"  {note}", file=sys.stderr)
    return model


def _kind(path: Path) -> str:
    suffix = suffix_of(path)
    if suffix == ".xml":
        return "a System XML"
    if suffix in PDB_SUFFIXES:
        return "a PDB or mmCIF structure"
    if suffix == ".psf":
        return "a CHARMM PSF"
    if suffix in (".prmtop", ".parm7", ".parm"):
        return "an Amber topology"
    if suffix == ".top":
        is_amber = read_text(path).lstrip().startswith(("%VERSION", "%FLAG"))
        return "an Amber topology" if is_amber else "a GROMACS topology"
    if suffix == ".tpr":
        return "a GROMACS run input"
    if suffix == ".ffea":
        return "an FFEA script"
    raise FDAError(
        f"{path} is no known topology. Use a System .xml, a .pdb or .cif, a .prmtop or .parm7, "
        "a .psf, a .tpr, a .top or an .ffea."
    )
