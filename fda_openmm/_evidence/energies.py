"""The energies of a Model, as another program would report them, and how far they may differ."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
import openmm

from .. import terms
from .._arrays import Floats
from .._errors import FDAError
from .._forces.constraints import GAS_CONSTANT
from .._forces.frame import Frame
from .._model.model import ewald_coefficient
from .._model.solvent import has_surface_term
from .parts import Part, has_tail, set_tail
from .rivals import converged, cutoff_of, is_ewald, switch_of, without_surface

# The share of a term by which two programs may differ: in their constants, tables and meshes.
_SHARES = {"cmap": 2e-2, "coulomb": 3e-4, "nonbonded": 3e-4, "implicit_solvent": 3e-3, "lj": 3e-4}
_SHARE = 1e-4
_JITTERS = 4


class Reading(NamedTuple):
    """One way to report some parts: their energy in each frame, and what is special about it."""

    energies: Floats
    remark: str = ""
    # How well that way is known, in kJ/mol.
    doubt: float = 0.0


def _shift_of(part: Part) -> Part | None:
    """The sum of the potential at the cut-off over the pairs within it, which GROMACS takes off."""
    force, cutoff = part.force, cutoff_of(part.force)
    if cutoff is None or switch_of(force) or is_ewald(part):
        return None
    if isinstance(force, openmm.CustomNonbondedForce):
        shift = part.edited()
        energy = re.sub(r"(?<![\w.])r\b", repr(cutoff), force.getEnergyFunction())
        shift.force.setEnergyFunction(energy)
        set_tail(shift.force, False)
        return shift
    if not isinstance(force, openmm.NonbondedForce):
        return None
    flat = openmm.CustomNonbondedForce(f"4*e1*e2*(s^12-s^6); s=(s1+s2)/{2 * cutoff!r}")
    flat.addPerParticleParameter("s")
    flat.addPerParticleParameter("e")
    for k in range(force.getNumParticles()):
        _, sigma, epsilon = force.getParticleParameters(k)
        flat.addParticle([sigma._value, epsilon._value**0.5])
    for k in range(force.getNumExceptions()):
        flat.addExclusion(*force.getExceptionParameters(k)[:2])
    flat.setNonbondedMethod(force.getNonbondedMethod())
    flat.setCutoffDistance(cutoff)
    return Part(part.catalogue, "lj", part.name, flat)


class Energies:
    """Of parts, in some frames. Each is computed once."""

    def __init__(self, frames: Mapping[int, Frame], engine: str) -> None:
        self.frames, self._engine = frames, engine
        self._known: dict[tuple[Part, int], float] = {}
        self._variants: dict[tuple[Part, str], Part | None] = {}
        self._tails: dict[Part, float] = {}

    def of(self, parts: Sequence[Part], indices: Collection[int]) -> Floats:
        total = np.zeros(len(indices))
        for part in parts:
            for k, index in enumerate(indices):
                if (part, index) not in self._known:
                    self._known[part, index] = part(self.frames[index]).energy
                total[k] += self._known[part, index]
        return total

    def _volumes(self, indices: Collection[int]) -> Floats:
        return np.array([np.linalg.det(self.frames[index].box) for index in indices])

    def _tail(self, part: Part, indices: Collection[int]) -> Floats:
        """OpenMM's long-range correction, whether or not the part has it."""
        if part not in self._tails:
            other, first = part.edited(), list(indices)[:1]
            set_tail(other.force, not has_tail(part.force))
            try:
                change = self.of([other], first) - self.of([part], first)
            except FDAError:
                change = np.zeros(1)
            sign = -1 if has_tail(part.force) else 1
            self._tails[part] = float(sign * (change * self._volumes(first))[0])
            other.release()
        return self._tails[part] / self._volumes(indices)

    def _variant(self, part: Part, kind: str) -> Part | None:
        if (part, kind) not in self._variants:
            box = next(iter(self.frames.values())).box
            made = {
                "shift": lambda: _shift_of(part),
                "converged": lambda: converged(part, box),
                "bare": lambda: without_surface([part])[0],
            }[kind]()
            self._variants[part, kind] = made
        return self._variants[part, kind]

    def _of_dispersion(self, parts: Sequence[Part], indices: Collection[int]) -> Iterator[Reading]:
        """Changes to the Lennard-Jones energy."""
        cut = [p for p in parts if p.term in ("lj", "nonbonded") and cutoff_of(p.force)]
        periodic = [part for part in cut if part.force.usesPeriodicBoundaryConditions()]
        zero = np.zeros(len(indices))
        own = sum((self._tail(p, indices) for p in periodic if has_tail(p.force)), zero)
        if self._engine == "GROMACS":
            # Its correction has a column of its own, and it shifts the potential by default.
            shifts = [shift for part in cut if (shift := self._variant(part, "shift"))]
            yield Reading(-own - self.of(shifts, indices))
            yield Reading(-own)
            return
        # Only OpenMM's correction has the repulsion, and the part that the switch takes off.
        share = 0 if self._engine == "OpenMM" else 0.02
        doubt = 0.0
        for part in cut if self._engine == "NAMD" else ():
            if switch_of(part.force):
                # NAMD's switching function is another.
                sharp = part.edited()
                sharp.force.setUseSwitchingFunction(False)
                set_tail(sharp.force, False)
                first = list(indices)[:1]
                doubt += 0.25 * abs(self.of([sharp], first) - self.of([part], first) + own[0])[0]
        yield Reading(zero, "", doubt + share * abs(own).mean())
        if own.any():
            remark = "The run had no dispersion correction, but the Model's pressure has one."
            yield Reading(-own, remark, doubt)
        elif (tail := sum((self._tail(part, indices) for part in periodic), zero)).any():
            remark = "The run had a dispersion correction, but the Model's pressure has none."
            yield Reading(tail, remark, doubt + share * abs(tail).mean())

    def _of_charges(self, parts: Sequence[Part], indices: Collection[int]) -> Iterator[Reading]:
        """Changes to the Coulomb energy."""
        zero = np.zeros(len(indices))
        yield Reading(zero)
        for part in parts:
            if part.term != "coulomb" or not isinstance(part.force, openmm.NonbondedForce):
                continue
            force, cutoff = part.force, cutoff_of(part.force)
            q = _charges(part)
            if is_ewald(part):
                exact = self._variant(part, "converged")
                assert exact is not None
                change = self.of([exact], indices) - self.of([part], indices)
                yield Reading(change)
                # Not every program has the energy of the background that cancels a net charge.
                background = np.pi * terms.COULOMB * (q.sum() / ewald_coefficient(force)) ** 2 / 2
                if background > 1e-3:
                    size = background / self._volumes(indices)
                    yield Reading(change + size, "", 0.5 * size.mean())
            elif cutoff and self._engine == "GROMACS":
                # It shifts the potential of an atom with itself too, and of excluded pairs.
                ratio = force.getReactionFieldDielectric()
                shift = terms.COULOMB * 3 * ratio / (2 * ratio + 1) / cutoff
                pairs = [
                    force.getExceptionParameters(k)[:2] for k in range(force.getNumExceptions())
                ]
                excluded = q[np.array(pairs, int).reshape(-1, 2)].prod(axis=1).sum()
                yield Reading(zero - shift * (q @ q) / 2)
                yield Reading(zero - shift * ((q @ q) / 2 + excluded))

    def _of_solvent(self, parts: Sequence[Part], indices: Collection[int]) -> Iterator[Reading]:
        yield Reading(np.zeros(len(indices)))
        for part in parts:
            if has_surface_term(part.force) and (bare := self._variant(part, "bare")):
                remark = (
                    "The Model has OpenMM's surface term, but the run had none or another. "
                    "surface_term=False (--no-surface-term) leaves it out."
                )
                yield Reading(self.of([bare], indices) - self.of([part], indices), remark)

    def readings(self, parts: Sequence[Part], indices: Collection[int]) -> Iterator[Reading]:
        """Each combination of the offsets that the engine may have. The first is the likeliest."""
        plain = self.of(parts, indices)
        kinds = (self._of_dispersion, self._of_charges, self._of_solvent)
        for changes in product(*(kind(parts, indices) for kind in kinds)):
            yield Reading(
                sum((change.energies for change in changes), plain),
                " ".join(filter(None, (change.remark for change in changes))),
                sum(change.doubt for change in changes),
            )

    def size(self, parts: Sequence[Part], indices: Collection[int]) -> float:
        """The scale of single-precision errors, where terms may cancel."""
        return sum(float(np.abs(self.of([part], indices)).mean()) for part in parts)

    def allowance(self, parts: Sequence[Part], indices: Collection[int]) -> float:
        """By how much the energy may differ in every frame alike."""
        floor = 1e-3 + 2e-5 * len(next(iter(self.frames.values())).positions)
        return floor + sum(
            _SHARES.get(part.term, _SHARE) * (self.size([part], indices) + _cancelled(part))
            for part in parts
        )


def _charges(part: Part) -> Floats:
    force = part.force
    return np.array(
        [force.getParticleParameters(k)[0]._value for k in range(force.getNumParticles())]
    )


def _cancelled(part: Part) -> float:
    """The size of the pieces of a sum that may itself be near zero."""
    if part.term == "coulomb" and isinstance(part.force, openmm.NonbondedForce):
        q = _charges(part)
        return (100 if is_ewald(part) else 10) * float(q @ q)
    return {"lj": len(part.catalogue.atoms), "cmap": 20}.get(part.term, 0)


class Blur:
    """How much the energies of a frame are changed by rounding, or by one step of the run."""

    def __init__(self, frame: Frame, noise: float, lag: float) -> None:
        """`noise` is in nm. `lag` is the time in ps by which the log precedes the frames."""
        self._frame, self._noise, self._lag = frame, noise, lag
        self._known: dict[Part, tuple[Floats, Floats, Floats]] = {}

    @cached_property
    def _jitters(self) -> Floats:
        shape = (_JITTERS, *self._frame.positions.shape)
        return np.random.default_rng(0).normal(0, self._noise, shape)

    def _probe(self, part: Part) -> tuple[Floats, Floats, Floats]:
        """The forces, and the changes of the energy under opposite jitters."""
        if part not in self._known:
            frame, value = self._frame, part(self._frame)
            changes = np.zeros((2, _JITTERS))
            # Below this, only the slope matters.
            for k, jitter in enumerate(self._jitters if self._noise > 5e-6 else ()):
                for side, sign in enumerate((1, -1)):
                    moved = replace(frame, positions=frame.positions + sign * jitter)
                    changes[side, k] = part(moved).energy - value.energy
            self._known[part] = value.forces, changes[0], changes[1]
        return self._known[part]

    def __call__(self, parts: Sequence[Part]) -> tuple[float, float]:
        """The mean of the change, and its standard deviation."""
        if not parts:
            return 0.0, 0.0
        forces, up, down = (
            np.sum(column, axis=0) for column in zip(*map(self._probe, parts), strict=True)
        )
        bias = float(np.mean(up + down) / 2)
        # The slope gives most of it. The jitters add the pairs that cross a cut-off.
        rounding = max(self._noise * np.linalg.norm(forces), np.std([up, down]))
        masses = parts[0].catalogue.atoms.atom_mass
        speeds2 = np.divide(GAS_CONSTANT * 300, masses, out=np.zeros(len(masses)), where=masses > 0)
        step = self._lag * np.sqrt(speeds2 @ (forces**2).sum(axis=1))
        return bias, float(np.hypot(rounding, step))
