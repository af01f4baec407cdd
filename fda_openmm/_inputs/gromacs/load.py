"""A .tpr, or a .top with its .mdp, and the options that override them."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from openmm import CustomExternalForce

from ..._arrays import Floats
from ..._errors import AnyPath, FDAError, existing_file, listed, reading, some
from ..._memory import check_memory
from ..builders import NO_BOX_NOTE, Built, openmm_box
from ..settings import PERIODIC_METHODS, Settings
from .assemble import build_system, build_topology, residue_numbers
from .constrain import constrain, repartition
from .couple import decouple
from .description import Interaction, Molecule, Run, SystemDescription
from .mdp import Mdp
from .morse import find_depths, read_depths, to_morse
from .preprocess import Preprocessor
from .site_parameters import derive_sites
from .site_terms import drop_fixed_terms, drop_site_constraints
from .top import read_top
from .tpr import read_tpr

_CONSTRAINTS = {"None": "none", "HBonds": "h-bonds", "AllBonds": "all-bonds", "HAngles": "h-angles"}

# In the System and the Topology.
_ATOM_BYTES = 1500


def from_top(
    path: Path,
    mdp_path: AnyPath | None,
    include_dirs: Sequence[AnyPath],
    defines: Mapping[str, str] | Sequence[str],
    box: Floats | None,
    references: Floats | None,
    settings: Settings,
) -> Built:
    if settings.implicit_solvent is not None:
        raise FDAError(
            f"{path} is a GROMACS topology, which has no implicit solvent. Leave it out."
        )
    mdp = Mdp(_mdp_beside(path) if mdp_path is None else existing_file(mdp_path))
    if mdp.path is None:
        # Without an .mdp the simulation was probably OpenMM's, so use its defaults.
        method = settings.method(periodic=True)
        notes, assumed = [f"There is no .mdp beside {path.name}."], settings.assumed(method)
        assumed.pop("implicit_solvent", None)
        settings.nonbonded_method, settings.ewald_tolerance = (
            method,
            settings.ewald_tolerance or 5e-4,
        )
    else:
        changed = f", except for {', '.join(settings.given)}" if settings.given else ""
        notes, assumed = [f"Settings are from {mdp.path}{changed}."], {}
    run = _overridden(mdp, settings)
    if mdp.path is None:
        run.dispersion_correction = "openmm"
    folders = [*map(Path, include_dirs), *(path.parent / d for d in mdp.flags("include", "-I"))]
    preprocessor = Preprocessor(folders, _symbols(mdp, defines, settings.rigid_water))
    description = read_top(path, preprocessor)

    n_atoms = sum(len(molecule.atoms) * count for molecule, count in description.blocks)
    if references is not None and len(references) != n_atoms:
        raise FDAError(
            f"The structure has {len(references)} atoms, but {path} has {n_atoms}. Use files of "
            "the same system, and check the counts under [ molecules ]."
        )
    fix = "Check the counts under [ molecules ]."
    check_memory(_ATOM_BYTES * n_atoms, f"The {n_atoms:,} atoms of {path}", fix)
    description.references = references
    files = [*preprocessor.files, *listed(mdp.path)]
    try:
        _rewrite_as_grompp(description, mdp, settings)
        if mdp.wants_morse:
            files.append(find_depths([path.parent, *preprocessor.folders]))
            depths = read_depths(files[-1])
            for molecule in _molecule_types(description):
                to_morse(molecule, description.type_names, depths)
    except FDAError as error:
        raise FDAError(f"{path}: {error}") from None
    built = _built(path, description, mdp, run, box, notes)
    if any(isinstance(force, CustomExternalForce) for force in built.system.getForces()):
        notes.append("Position restraints refer to the coordinates of the structure.")
    friction = None if mdp.path is None else built.friction
    return built._replace(files=files, assumed=assumed, friction=friction)


def _symbols(
    mdp: Mdp, defines: Mapping[str, str] | Sequence[str], rigid_water: bool | None
) -> dict[str, str]:
    """Those of the preprocessor: from the .mdp, and then from the options."""
    words = mdp.flags("define", "-D")
    if rigid_water is False:
        words.append("FLEXIBLE")
    if isinstance(defines, Mapping):
        words += [f"{name}={value}" for name, value in defines.items()]
    else:
        words += defines
    symbols = {name: value for name, _, value in (word.partition("=") for word in words)}
    if rigid_water:
        symbols.pop("FLEXIBLE", None)
    return symbols


def _molecule_types(description: SystemDescription) -> list[Molecule]:
    """Each once, though it may fill several blocks."""
    return list({id(molecule): molecule for molecule, _ in description.blocks}.values())


def _rewrite_as_grompp(description: SystemDescription, mdp: Mdp, settings: Settings) -> None:
    molecules = _molecule_types(description)
    lightest = min((a.mass for m in molecules for a in m.atoms if a.mass > 0), default=0)
    lightest = settings.hydrogen_mass or lightest * mdp.number("mass-repartition-factor", 1)
    level = _CONSTRAINTS.get(settings.constraints) or mdp.constraints
    for molecule in molecules:
        # grompp repartitions the masses of rigid water too, and OpenMM does not.
        repartition(molecule, lightest, rigid_water=not settings.hydrogen_mass)
        constrain(molecule, level)
        derive_sites(molecule, description.type_names)
        drop_fixed_terms(molecule)
        description.left_out |= drop_site_constraints(molecule)
    for molecule in [*molecules, description.intermolecular]:
        if mdp.is_on("dihre"):
            restraints = _with_dihre_fc(molecule.old_restraints, mdp)
            molecule.interactions["dihedral restraint"] += restraints
        elif molecule.old_restraints:
            description.left_out[f"the dihedral restraints of {molecule.name or 'the system'}"] = (
                "they are written for GROMACS 4.5, which applies them only with dihre = yes"
            )
    decouple(description, mdp)


def _with_dihre_fc(restraints: list[Interaction], mdp: Mdp) -> list[Interaction]:
    factor = mdp.number("dihre-fc", 1000)
    return [Interaction(atoms, (phi, width, factor * k)) for atoms, (phi, width, k) in restraints]


def from_tpr(path: Path, box: Floats | None, settings: Settings) -> Built:
    fixed = {"constraints", "rigid_water", "hydrogen_mass", "implicit_solvent"}
    if given := sorted(fixed.intersection(settings.given)):
        raise FDAError(f"{path} is a .tpr file, which settles {given[0]}. Leave that out.")
    tpr = read_tpr(path)
    notes = []
    if settings.given:
        notes.append(f"Settings differ from the file in {', '.join(settings.given)}.")
    if tpr.mdp.text("dihre-fc"):
        # Only the files of GROMACS 4.5 have this factor.
        for molecule in _molecule_types(tpr.description):
            terms = molecule.interactions
            terms["dihedral restraint"] = _with_dihre_fc(terms["dihedral restraint"], tpr.mdp)
    run, box = _overridden(tpr.mdp, settings), tpr.box if box is None else box
    return _built(path, tpr.description, tpr.mdp, run, box, notes)._replace(positions=tpr.positions)


def _built(
    path: Path,
    description: SystemDescription,
    mdp: Mdp,
    run: Run,
    box: Floats | None,
    notes: list[str],
) -> Built:
    if run.epsilon_r != 1:
        notes.append(f"Charges are scaled for epsilon-r = {run.epsilon_r:g}.")
    if run.periodic and box is None:
        notes.append(NO_BOX_NOTE)
    with reading(path, "a system", "Check that `gmx grompp` accepts its input."):
        try:
            system, topology = build_system(description, run, box), build_topology(description)
        except FDAError as error:
            raise FDAError(f"{path}: {error}") from None
    if run.periodic and box is not None:
        topology.setPeriodicBoxVectors(openmm_box(box))
    left_out, numbers = description.left_out | mdp.left_out(), residue_numbers(description)
    built = Built(system, topology, notes, None, left_out, residue_numbers=numbers)
    built = built._replace(pull_input=(mdp, description.references, box if run.periodic else None))
    directions = mdp.frozen_directions()
    if description.freeze_group is None:
        groups: list[Any] = mdp.text("freezegrps").split()
    else:
        groups = [np.flatnonzero(description.freeze_group == k) for k in range(len(directions))]
    frozen = [(g, d) for g, d in zip(groups, directions, strict=False) if d.any() and len(g)]
    baths, friction = mdp.bath_temperatures(), mdp.friction()
    return built._replace(frozen=frozen, bath_temperatures=baths, friction=friction)


def _mdp_beside(path: Path) -> Path | None:
    found = sorted(file for file in path.parent.iterdir() if file.suffix.lower() == ".mdp")
    if len(found) > 1:
        raise FDAError(
            f"There are {len(found)} .mdp files beside {path}: {some(f.name for f in found)}. "
            "Name the one of the simulation with mdp= (--mdp)."
        )
    return found[0] if found else None


def _overridden(mdp: Mdp, settings: Settings) -> Run:
    """The options mean what they mean to OpenMM."""
    run, method = mdp.run(), settings.nonbonded_method
    lj_pme = run.dispersion_alpha > 0 if method is None else method == "LJPME"
    if settings.nonbonded_cutoff is not None:
        run.coulomb_cutoff = run.vdw_cutoff = settings.nonbonded_cutoff
    if settings.switch_distance is not None:
        run.vdw_switch = settings.switch_distance
        run.vdw_modifier = run.vdw_modifier.replace("none", "potential-switch")
    if settings.force_switch is not None and run.vdw_modifier != "none":
        run.vdw_modifier = "force-switch" if settings.force_switch else "potential-switch"
    if method is not None:
        run.periodic = method in PERIODIC_METHODS
        if method == "NoCutoff":
            run.coulomb, run.vdw_modifier, run.coulomb_cutoff, run.vdw_cutoff = (
                "cut-off",
                "none",
                0,
                0,
            )
        elif not method.startswith("Cutoff"):
            run.coulomb = "ewald" if method == "Ewald" else "pme"
        elif run.coulomb != "reaction-field":
            run.coulomb, run.epsilon_rf, run.field_on_excluded = "reaction-field", 78.3, False
    mdp.set_ewald(run, lj_pme=lj_pme)
    if settings.ewald_tolerance is not None and run.coulomb in ("pme", "ewald"):
        run.ewald_alpha = math.sqrt(-math.log(2 * settings.ewald_tolerance)) / run.coulomb_cutoff
        run.dispersion_alpha = run.ewald_alpha if lj_pme else 0
    return run
