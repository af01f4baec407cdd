"""The closure check: for each Force, do its pair forces add up to what OpenMM computes?"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import openmm

from ... import terms
from ..._arrays import Bools, Floats
from ..catalogue import Catalogue, Entry
from ..constraints.derived import NetForces
from ..frames.frame import Frame, Residuals
from ..mesh.direct import MESH_TYPES
from ..mesh.ewald import paired_meshes
from ..options import Options
from ..platforms import platform_names
from .energies import energy_of_pair_terms
from .ewald import Comparison, EwaldClosure
from .groups import ForceGroups
from .tiling import periodic_cutoff, suits_openmm

TOLERANCE = {"mixed": 1e-5, "double": 1e-9}
# Forces below this, in kJ/(mol nm), are rounding errors, and their ratio means nothing.
_NEGLIGIBLE = 1e-9
# The CPU platform works in single precision, and interpolates the Ewald term.
CPU_TOLERANCE = 5e-5
# The measured Ewald error is an estimate, so the pairs may miss by this many times as much.
_EWALD_MARGIN = 2.0
# Energies are held to at least this size, in kJ/mol: a term at its minimum is all rounding error.
_LEAST_ENERGY = 1.0
# The rounding of the stand-ins' large energy counts as that of one so much smaller.
_STAND_IN_WEIGHT = 1e-3


@dataclass(frozen=True)
class ClosureRow:
    """The closure check of one Force: do its pair forces add up to the force that OpenMM computes?

    `Results.closure` has a row for each Force. RMS values are over atoms, in kJ/(mol nm).

    Attributes
    ----------
    name, types : str
        The name of the Force, and the types of interaction that it gives.
    rms : float or None
        The RMS of OpenMM's force.
    error : float or None
        RMS of (sum of pair forces − OpenMM's force) over RMS of OpenMM's force, on the Reference
        platform. None if the Force has no pair terms.
    closes : bool
        Whether the `error` is within the tolerance.
    unpaired : str
        The kind of force that pairs do not carry: "mesh", "external" or "not decomposed".
    unpaired_rms : float or None
        The RMS of that force, if it was measured.
    platform : str
        "CPU" where the Reference platform has missed pairs, as it does in some triclinic boxes.
    ewald_error : float or None
        With ``coulomb="ewald"``, `rms` and `error` include the mesh, and are over a sample of the
        atoms. This is then the simulation's own error, on the same scale as `error`.
    energy_error : float or None
        With energies: by how much they miss OpenMM's, over the sum of their absolute values.

    Examples
    --------
    >>> import fda_openmm as fda
    >>> with fda.open(fda.examples.result()) as results:
    ...     print(sorted(row.name for row in results.closure if row.error is not None))
    ...     print(all(row.closes for row in results.closure))
    ['HarmonicAngleForce', 'HarmonicBondForce', 'NonbondedForce', 'PeriodicTorsionForce']
    True
    """

    name: str
    types: str
    rms: float | None = None
    error: float | None = None
    closes: bool = True
    unpaired: str = ""
    unpaired_rms: float | None = None
    platform: str = "Reference"
    ewald_error: float | None = None
    energy_error: float | None = None

    def stored(self) -> dict[str, Any]:
        """The row as a result file holds it.

        Returns
        -------
        dict
            Without the later fields where they are empty, so that the first release can read it.
        """
        later = ("ewald_error", "energy_error")
        return {k: v for k, v in asdict(self).items() if v is not None or k not in later}


def check_closure(
    catalogue: Catalogue,
    frame: Frame,
    options: Options,
    atoms: Bools | None = None,
    *,
    measure_unpaired: bool = False,
    energies: bool = False,
) -> list[ClosureRow]:
    """Check the system that consists of `atoms` (by default, all), whose molecules are whole."""
    catalogue.check_unchanged()
    frame = filled = replace(frame, seen=None)
    if atoms is None or atoms.all():
        atoms = np.ones(len(frame.positions), bool)
    else:
        filled, measure_unpaired = _with_stand_ins(frame, atoms), False
        options = replace(options, split_cutoff=None)
    rows = []
    for entry in catalogue.entries:
        if _needs_absent_atoms(entry, atoms):
            continue
        groups = ForceGroups(catalogue, entry)
        row = _row(catalogue, entry, groups, filled, options, atoms, measure_unpaired)
        if energies and entry.types and row.closes:
            row = _with_energy(row, catalogue, entry, groups, filled, options, atoms)
        if meshes := paired_meshes(entry, options):
            types = row.types or "+".join(MESH_TYPES[mesh.kind] for mesh in meshes)
            row = replace(row, types=types, unpaired="", unpaired_rms=None)
            if row.closes:
                ewald = EwaldClosure(catalogue, entry, frame, options, atoms)
                row = _with_mesh(row, ewald, options, energies)
        rows.append(row)
    return rows


def _needs_absent_atoms(entry: Entry, present: Bools) -> bool:
    """Then its pairs are in no analysis of these atoms, and stand-ins would only upset it."""
    return any(
        not (present if term.atoms is None else present[np.asarray(term.atoms, int)]).all()
        for term in entry.of_kind(terms.ComputedPairs)
    )


def tolerance_of(entry: Entry, options: Options) -> float:
    stated = [term.accuracy for term in entry.of_kind(terms.ComputedPairs) if term.accuracy]
    return max([TOLERANCE[options.precision], *stated])


def _with_energy(
    row: ClosureRow,
    catalogue: Catalogue,
    entry: Entry,
    groups: ForceGroups,
    frame: Frame,
    options: Options,
    present: Bools,
) -> ClosureRow:
    has_tail = any(term.tail_correction for term in entry.of_kind(terms.PairPotential))
    if has_tail and not suits_openmm(frame.box, periodic_cutoff(entry.force)):
        # OpenMM gets copies of this box, whose long-range correction is not quite a multiple.
        return row
    tolerance = tolerance_of(entry, options)
    if row.platform == "CPU":
        groups, tolerance = ForceGroups(catalogue, entry, Options(platform="CPU")), CPU_TOLERANCE
    if _searches_box(entry):
        frame = _nudged(frame)
    ours, of_stand_ins = energy_of_pair_terms(catalogue, entry, frame, options, present)
    rest = groups.plugin_rest_energy(frame)
    if rest is None or not ours.is_complete:
        return row
    miss = abs(ours.total + of_stand_ins.total + rest - groups.paired_energy(frame))
    size = max(ours.size + _STAND_IN_WEIGHT * of_stand_ins.size, _LEAST_ENERGY)
    return replace(row, energy_error=miss / size, closes=miss <= tolerance * size)


def _with_mesh(
    row: ClosureRow, ewald: EwaldClosure, options: Options, energies: bool
) -> ClosureRow:
    def closes(found: Comparison) -> bool:
        rounding = max(TOLERANCE[options.precision] * found.size, _NEGLIGIBLE)
        return bool(found.miss <= _EWALD_MARGIN * found.ewald_error + rounding)

    found = ewald.forces()
    size = max(found.size, _NEGLIGIBLE)
    row = replace(row, rms=found.size, closes=closes(found))
    row = replace(row, error=max(found.miss / size, row.error or 0))
    row = replace(row, ewald_error=found.ewald_error / size)
    if energies and row.closes:
        found = ewald.energies()
        error = float(found.miss / max(found.size, _LEAST_ENERGY))
        row = replace(row, energy_error=max(error, row.energy_error or 0), closes=closes(found))
    return row


def _searches_box(entry: Entry) -> bool:
    searches = entry.of_kind(terms.PairPotential | terms.EmbeddedPotential)
    searches += [term for term in entry.of_kind(terms.ComputedPairs) if term.cutoff]
    return any(term.periodic for term in searches)


def _nudged(frame: Frame) -> Frame:
    """Reference's neighbour list loses an atom that is a rounding error outside the box."""
    return replace(frame, positions=frame.positions + 1e-6 * np.pi)


def _row(
    catalogue: Catalogue,
    entry: Entry,
    groups: ForceGroups,
    frame: Frame,
    options: Options,
    present: Bools,
    measure_unpaired: bool,
) -> ClosureRow:
    def rms(forces: Floats) -> float:
        return float(np.sqrt((forces[present] ** 2).sum(axis=1).mean()))

    parts = entry.of_kind(terms.AtomicForces)
    split = any(options.splits(part) for part in parts)
    row = ClosureRow(entry.name, "+".join(entry.types))
    if split and not row.types:
        row = replace(row, types="custom")
    if parts:
        size = rms(groups.unpaired(frame)) if measure_unpaired and not split else None
        row = replace(row, unpaired=parts[0].kind, unpaired_rms=size)
    if not row.types:
        return row
    residuals = Residuals()
    ours, _ = NetForces(catalogue, [entry], present, options)(frame, residuals, by_pairs=True)
    searches_box = _searches_box(entry)
    if searches_box and not residuals.remainders:
        frame = _nudged(frame)
    expected = _paired_forces(entry, groups, frame, present)
    if split:
        expected = expected + groups.unpaired(frame)
    remainder = sum(residuals.remainders.values(), np.zeros_like(ours))
    size, miss = rms(expected), rms(ours + remainder - expected)
    if split or rms(remainder) > 1e-9 * size + _NEGLIGIBLE:
        kind = "not decomposed" if split else "external"
        row = replace(row, unpaired=row.unpaired or kind, unpaired_rms=rms(remainder))
    closes = miss <= max(tolerance_of(entry, options) * size, _NEGLIGIBLE)
    if not closes and searches_box and np.tril(frame.box, -1).any() and "CPU" in platform_names():
        # It can also skip cells of a triclinic box that is under three cut-offs high. It is
        # overruled only if it disagrees with OpenMM's own other platform.
        second = ForceGroups(catalogue, entry, Options(platform="CPU")).paired(frame)
        if rms(ours - second) < min(CPU_TOLERANCE * size, miss / 2):
            miss, closes, row = rms(ours - second), True, replace(row, platform="CPU")
    return replace(row, rms=size, error=miss / max(size, _NEGLIGIBLE), closes=closes)


def _paired_forces(entry: Entry, groups: ForceGroups, frame: Frame, present: Bools) -> Floats:
    """OpenMM's. It is quicker if the stand-ins are out of each other's reach."""
    cutoff = periodic_cutoff(entry.force)
    is_plain = type(entry.force) is openmm.NonbondedForce
    if is_plain and cutoff and suits_openmm(frame.box, cutoff) and not present.all():
        # A mesh for the taller box would be huge.
        groups.context_for(frame)
        frame = _with_stand_ins(frame, present, spacing=1.5 * cutoff)
    return groups.paired(frame)


def _with_stand_ins(frame: Frame, present: Bools, spacing: float = 0.6) -> Frame:
    """Put the absent atoms on a lattice above the others, so that OpenMM can take the frame."""
    positions, box = frame.positions.copy(), frame.box.copy()
    absent, gap = np.flatnonzero(~present), 3.0
    nx, ny = np.maximum(box.diagonal()[:2] // spacing, 1).astype(int) if box.any() else (30, 30)
    # Back and forth, so that the atoms of a molecule stay neighbours, which speeds the search.
    row, x = np.divmod(np.arange(len(absent)), nx)
    z, y = np.divmod(row, ny)
    cells = np.where(row % 2, nx - 1 - x, x), np.where(z % 2, ny - 1 - y, y), z
    # The jitter keeps angles and dihedrals away from their singular shapes.
    jitter = np.random.default_rng(0).uniform(0, spacing / 4, (len(absent), 3))
    positions[absent] = np.column_stack(cells) * spacing + jitter
    positions[absent, 2] += positions[present, 2].max() + gap
    if box.any():
        box[2, 2] = np.ptp(positions[:, 2]) + gap
    return replace(frame, positions=positions, box=box)


def closure_cells(rows: Sequence[ClosureRow]) -> list[list[str]]:
    """A table, with its head."""
    lines = [["Force", "Types", "RMS force", "Error", "Closure", "In no pair (RMS force)"]]
    for row in rows:
        rest = row.unpaired + ("" if row.unpaired_rms is None else f" ({row.unpaired_rms:.4g})")
        if row.error is None:
            lines.append([row.name, "" if rest else "exerts no force", "", "", "", rest])
        else:
            verdict = "ok" if row.closes else "FAILED"
            if row.ewald_error is not None:
                verdict += f" (Ewald error {row.ewald_error:.1e})"
            lines.append([row.name, row.types, f"{row.rms:.4g}", f"{row.error:.1e}", verdict, rest])
    return lines


def _failure(row: ClosureRow) -> str:
    # Energies are checked only where the forces close.
    if row.energy_error is not None:
        return f"the energy of {row.name} ({row.energy_error:.1e})"
    return f"{row.name} ({row.error:.1e})"


def closure_summary(rows: Sequence[ClosureRow]) -> str:
    checked = [row for row in rows if row.error is not None]
    if failed := [_failure(row) for row in checked if not row.closes]:
        return f"FAILED for {', '.join(failed)}"
    if not checked:
        return "no Force has pair terms to check"
    worst = max(row.error or 0 for row in checked)
    forces = "1 force" if len(checked) == 1 else f"{len(checked)} forces"
    summary = f"passed for {forces}; largest error {worst:.1e} of the RMS force"
    if own := [row.ewald_error for row in checked if row.ewald_error is not None]:
        summary += f", with the mesh; the simulation's own Ewald error is {max(own):.1e}"
    if misses := [row.energy_error for row in checked if row.energy_error is not None]:
        summary += f"; energies add up to {max(misses):.1e}"
    if any(row.platform == "CPU" for row in checked):
        summary += " (against the CPU platform: Reference misses pairs in this triclinic box)"
    return summary
