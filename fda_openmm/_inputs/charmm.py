"""A System from a PSF and CHARMM's parameter files."""

import math
import re
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from itertools import combinations_with_replacement
from pathlib import Path
from typing import Any

from openmm import app

from .._arrays import Floats
from .._errors import FDAError, existing_file, reading
from .._model.atoms import Names
from .._text import as_plain_file, read_text, suffix_of
from .builders import Built, choose_method
from .settings import Settings

_SUFFIXES = (".rtf", ".top", ".prm", ".par", ".str", ".inp")


def from_psf(
    path: Path, files: Sequence[Any], box: Floats | None, settings: Settings, is_geometric: bool
) -> Built:
    if not files and path.with_name("toppar.str").is_file():
        files = [path.with_name("toppar.str")]
    if not files:
        raise FDAError(
            f"{path} holds no parameters. Name the CHARMM .rtf, .prm and .str files as "
            "forcefield= (--forcefield, once for each file)."
        )
    given = [existing_file(file) for file in files]
    paths = [listed for file in given for listed in _listed_in(file) or [file]]
    with reading(path, "a CHARMM PSF"), as_plain_file(path, strip=True) as name:
        with warnings.catch_warnings(action="ignore"):
            psf = app.CharmmPsfFile(name)
        chosen = choose_method(settings, box, [r.resname for r in psf.residue_list])
        psf.box_vectors = chosen.vectors
    parameters = _parameters(paths, psf)
    with reading(path, "a CHARMM system", "Check that forcefield names every parameter file."):
        if is_geometric or any(map(_says_geometric, paths)):
            psf.loadParameters(parameters)
            _combine_geometrically({atom.type.name: atom.type for atom in psf.atom_list})
        system = psf.createSystem(parameters, **settings.arguments(chosen.method))
    text, left_out = read_text(path), {}
    if re.search(r"^\s*[1-9]\d*\s+!NNB\b", text, re.MULTILINE):
        left_out["its list of explicit exclusions (NNB)"] = "those pairs interact in the analysis"
    built = chosen.built(system, _with_every_residue(psf))
    return built._replace(
        files=[*given, *paths], left_out=left_out, names=_written_names(text, len(psf.atom_list))
    )


def _without_comments(path: Path) -> list[str]:
    lines = (line.partition("!")[0].strip() for line in read_text(path).splitlines())
    return [line for line in lines if line and not line.startswith("*")]


def _listed_in(path: Path) -> list[Path]:
    """The files that CHARMM-GUI's toppar.str names: one a line, or in CHARMM's commands."""
    names = []
    for line in _without_comments(path) if suffix_of(path) == ".str" else ():
        if re.match(r"(?i)mass\s|resi\w*\s|bonds?$|nonb\w*\b|nbfix\b", line):
            return []
        named = re.fullmatch(r"(?i)(?:stream\s+|(?:open|read)\s.*\bname\s+)?(.+)", line)
        if named and (name := named[1].strip('"')).lower().endswith(_SUFFIXES):
            names.append(name)
    if missing := [name for name in names if not (path.parent / name).is_file()]:
        raise FDAError(
            f"{path} lists {missing[0]}, which is not there. Keep the folders of the download "
            "together, or correct that line."
        )
    return [path.parent / name for name in names]


def _parameters(paths: Sequence[Path], psf: Any) -> Any:
    names = ", ".join(map(str, paths)) if len(paths) < 5 else f"the files from {paths[0]} on"
    with ExitStack() as stack, reading(names, "CHARMM parameters"):
        stack.enter_context(warnings.catch_warnings(action="ignore"))
        copies = [stack.enter_context(as_plain_file(path)) for path in paths]
        masses = Path(stack.enter_context(tempfile.TemporaryDirectory()), "masses.rtf")
        masses.write_text("".join(_missing_masses(paths, psf)) + "END\n")
        return app.CharmmParameterSet(str(masses), *copies, permissive=True)


def _missing_masses(paths: Sequence[Path], psf: Any) -> Iterator[str]:
    """NAMD takes the atom types from the PSF, so its users may have no file that declares them."""
    declared = {
        name.upper()
        for path in paths
        for name in re.findall(r"(?im)^\s*MASS\s+\S+\s+(\S+)", read_text(path))
    }
    for name, atom in {atom.attype: atom for atom in psf.atom_list}.items():
        if isinstance(name, str) and name not in declared:
            # Mass may have been moved from an atom to its hydrogens.
            element, mass = app.Element._elements_by_symbol.get(name[0]), atom.mass._value
            if element is None or not -3.1 < element.mass._value - mass < 7:
                element = app.Element.getByMass(mass)
            yield f"MASS -1 {name} {mass} {element.symbol if mass else 'X'}\n"


def _says_geometric(path: Path) -> bool:
    text = "\n".join(_without_comments(path)).replace("-\n", " ")
    return bool(re.search(r"^(NONB|NBON).*\bGEOM", text, re.IGNORECASE | re.MULTILINE))


def _combine_geometrically(types: dict[str, Any]) -> None:
    """OpenMM always averages the radii, so each pair of types gets an NBFIX."""
    for a, b in combinations_with_replacement(types.values(), 2):
        if b.name not in a.nbfix:
            values = (
                2 * math.sqrt(a.rmin * b.rmin),
                math.sqrt(a.epsilon * b.epsilon),
                2 * math.sqrt(a.rmin_14 * b.rmin_14),
                math.sqrt(a.epsilon_14 * b.epsilon_14),
            )
            a.add_nbfix(b.name, *values)
            b.add_nbfix(a.name, *values)


def _with_every_residue(psf: Any) -> Any:
    """OpenMM's own topology joins neighbours that have one number but two names."""
    old = psf.topology
    if old.getNumResidues() == len(psf.residue_list):
        return old
    new, atoms, segment = app.Topology(), [], None
    new.setPeriodicBoxVectors(old.getPeriodicBoxVectors())
    elements = [atom.element for atom in old.atoms()]
    for given in psf.residue_list:
        if given.atoms[0].system != segment:
            chain = new.addChain(segment := given.atoms[0].system)
        residue = new.addResidue(given.resname, chain, str(given.idx), given.inscode)
        atoms += [new.addAtom(atom.name, elements[atom.idx], residue) for atom in given.atoms]
    for a, b in old.bonds():
        new.addBond(atoms[a.index], atoms[b.index])
    return new


def _written_names(text: str, n_atoms: int) -> Names:
    rows = [line.split() for line in text.partition("!NATOM")[2].split("\n")[1 : n_atoms + 1]]
    return Names([row[4] for row in rows], [row[3] for row in rows])
