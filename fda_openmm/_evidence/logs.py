"""The potential energies of a log against the Model's, frame by frame and term by term."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .. import terms
from .._arrays import Floats, Ints
from .._errors import FDAError, some
from .._forces.frame import Frame
from .._formats.energy_logs import EnergyLog, read_log
from . import stated
from .assumptions import NONBONDED, SYSTEM
from .columns import Term, restraint_columns, terms_of, together
from .energies import Blur, Energies, Reading
from .matching import alignments
from .parts import Part, parts_of
from .record import Check, Evidence
from .rivals import Rival, changed_names, is_searched, rivals
from .samples import Samples, spread_out

# The frames on which other settings, and other pairings of frames and rows, are tried.
_TRIAL_FRAMES, _PAIRING_FRAMES = 16, 6


class TermRow(NamedTuple):
    """One term over the frames that were compared, in kJ/mol."""

    title: str
    log: float
    model: float
    # The largest difference in a frame, and what is allowed.
    difference: float
    allowed: float
    fits: bool


class _Fit(NamedTuple):
    row: TermRow
    reading: Reading
    # The log less the Model, in each frame.
    residual: Floats
    # What rounding alone leaves of it.
    floor: float


def _joined(logs: Sequence[EnergyLog]) -> EnergyLog:
    first = logs[0]
    for log in logs[1:]:
        if log.engine != first.engine:
            raise FDAError(
                f"{first.path} and {log.path} are of two programs. Give those of one run."
            )
    names = dict.fromkeys(name for log in logs for name in log.columns)
    columns = {name: np.concatenate([log.column(name) for log in logs]) for name in names}
    return replace(first, columns=columns)


class LogCheck:
    """
    Attributes
    ----------
    rows : list of TermRow
    """

    def __init__(self, samples: Samples, paths: Sequence[Path]) -> None:
        self._samples, self._logs = samples, [read_log(path) for path in paths]
        self._log, self._name = _joined(self._logs), some(path.name for path in paths)
        self._all_parts = parts_of(samples.catalogue)
        self._terms = [term for term in terms_of(self._log) if self._can_compute(term)]
        if not self._terms:
            raise FDAError(
                f"{paths[0]} holds only the energy of the whole system, but "
                f"{samples.trajectory.paths[0]} lacks some of its atoms. Use the full trajectory."
            )
        self.rows: list[TermRow] = []

    def _parts(self, term: Term, parts: Sequence[Part] | None = None) -> list[Part]:
        return [part for part in parts or self._all_parts if term.covers(part.term)]

    def _can_compute(self, term: Term) -> bool:
        """Of a stripped trajectory, only the terms on fixed atoms, all of which it has."""
        present, entries = self._samples.present, self._samples.catalogue.entries
        if present.all():
            return True
        for part in self._parts(term):
            (entry,) = (entry for entry in entries if entry.name == part.name)
            listed = [
                t
                for t in entry.of_kind(terms.ListedTerms | terms.ListedPairs)
                if part.term in [f.type for f in getattr(t, "formulas", [t])]
            ]
            if is_searched(part) or not listed or not all(present[t.atoms].all() for t in listed):
                return False
        return bool(self._parts(term))

    def _load(self, indices: Sequence[int]) -> list[int]:
        """Those that are sound, as they were when the log's energies were computed."""
        new = self._samples.sound([index for index in indices if index not in self._frames])
        for index, frame in new.items():
            if self._lag and frame.velocities is not None:
                frame = replace(frame, positions=frame.positions - self._lag * frame.velocities)
            self._frames[index] = frame
        return [index for index in indices if index in self._frames]

    def _pair_up(self) -> tuple[str, Ints]:
        """The row of each frame. Numbers are trusted, unless another pairing fits far better."""
        stamps, chosen = self._samples.trajectory.stamps(), np.array(self._samples.frames.indices)
        columns = {key: self._log.column(key) for key in ("step", "time")}
        is_whole = np.isfinite(sum(term.values for term in self._terms))
        best: tuple[float, str, Ints] | None = None
        for name, rows in alignments(stamps, columns):
            rows = np.where(is_whole[rows], rows, -1)
            indices = self._load(spread_out(chosen[rows[chosen] >= 0].tolist(), _PAIRING_FRAMES))
            if not indices or (best is not None and len(indices) < 3):
                continue
            scatter = np.inf
            if len(indices) >= 3:
                ours = sum(self._energies.of(self._parts(term), indices) for term in self._terms)
                theirs = sum(term.values[rows[indices]] for term in self._terms)
                scatter = float(np.std(theirs - ours) / (np.std(ours) + 1e-300))
            if best is None or scatter < min(best[0] / 3, 0.2):
                best = scatter, name, rows
            if best[0] < 0.02:
                break
        if best is None:
            raise FDAError(
                f"No row of {self._name} belongs to a sound frame of "
                f"{self._samples.trajectory.paths[0]}. Check that both are of one run."
            )
        return best[1:]

    def _fit(self, term: Term, parts: Sequence[Part], indices: Sequence[int], rows: Ints) -> _Fit:
        """With the offsets that fit best. The noise is that of the Model's own parts."""
        theirs, energies = term.values[rows[indices]], self._energies
        own = self._parts(term)
        bias, noise = self._blur(own)
        floor = 3e-7 * energies.size(own, indices) + 1e-6 * np.abs(theirs).mean() * (not own)
        noise = float(np.hypot(noise, self._log.resolution + floor))
        allowance = energies.allowance(own, indices) + 0.5 * abs(bias)
        fits = []
        for reading in energies.readings(parts, indices):
            residual = theirs - (reading.energies - bias)
            if term.has_offset and len(indices) >= 3:
                residual = residual - residual.mean()
            limit = allowance + reading.doubt
            passes = abs(residual.mean()) <= limit + 5 * noise / np.sqrt(len(indices))
            passes &= np.abs(residual).max() <= limit + 6 * noise
            means = float(theirs.mean()), float((theirs - residual).mean())
            largest = float(np.abs(residual).max())
            row = TermRow(term.title, *means, largest, limit + 6 * noise, bool(passes))
            fits.append(_Fit(row, reading, residual, noise))
            if _rms(residual) < 3 * noise and passes:
                return fits[-1]
        # An offset that the Model does not have must be needed, and not only help a little.
        return min(
            fits, key=lambda f: (not f.row.fits, _rms(f.residual) * (3 if f.reading.remark else 1))
        )

    def _fit_all(self, indices: Sequence[int], rows: Ints) -> dict[Term, _Fit]:
        fits = {term: self._fit(term, self._parts(term), indices, rows) for term in self._terms}
        for group in together(self._terms):
            if not all(term in fits and fits[term].row.fits for term in group):
                both = group[0].plus(group[1])
                if (fit := self._fit(both, self._parts(both), indices, rows)).row.fits:
                    fits = {t: f for t, f in fits.items() if t not in group} | {both: fit}
        return fits

    def _best_rival(
        self, fits: dict[Term, _Fit], indices: Sequence[int], rows: Ints
    ) -> Rival | None:
        """A setting that explains what is wrong, or that follows the log far more closely."""
        open_terms = [
            term
            for term, fit in fits.items()
            if term.follows_settings and (not fit.row.fits or self._is_rough(term, fit))
        ]
        if not open_terms or not self._samples.present.all():
            return None
        indices = spread_out(indices, _TRIAL_FRAMES)

        def scores(parts: Sequence[Part]) -> tuple[float, float, bool]:
            found = [self._fit(t, self._parts(t, parts), indices, rows) for t in open_terms]
            size, scatter = (sum(f(fit.residual) for fit in found) for f in (_rms, np.std))
            return float(size), float(scatter), all(fit.row.fits for fit in found)

        size, scatter, passes = scores(self._all_parts)
        # By chance, a wrong setting follows a few frames well.
        gain = 0.5 if len(indices) >= 10 else 0.25 if len(indices) >= 6 else 0.05
        best: tuple[float, Rival | None] = np.inf, None
        for rival in rivals(self._all_parts, self._frames[indices[0]].box):
            new_size, new_scatter, new_passes = scores(rival.parts)
            for part in set(rival.parts) - set(self._all_parts):
                part.release()
            if passes:
                is_better = new_passes and (
                    new_scatter < gain * scatter if len(indices) >= 4 else new_size < 0.01 * size
                )
            else:
                is_better = new_size < 0.3 * size
            if is_better and (score := new_size + 3 * new_scatter) < best[0]:
                best = score, rival
        return best[1]

    def _is_rough(self, term: Term, fit: _Fit) -> bool:
        """Whether a wrong setting could hide within what is allowed."""
        if "cutoff" in self._log.stated or not term.covers("lj"):
            return False
        spread = np.std(fit.residual) if len(fit.residual) >= 4 else _rms(fit.residual)
        return bool(spread > 2 * fit.floor)

    def _compare(self, lag: float) -> tuple[str, Ints, list[int], dict[Term, _Fit]]:
        """The pairing, the row of each frame, the frames that are compared, and how they fit.

        `lag` is the time in ps by which the log's energies precede the frames.
        """
        self._lag, self._frames = lag, dict[int, Frame]()
        self._energies = Energies(self._frames, self._log.engine)
        pairing, rows = self._pair_up()
        chosen = np.array(self._samples.frames.indices)
        count = int(np.clip(1e6 // len(self._samples.present), _TRIAL_FRAMES, 200))
        indices = self._load(spread_out(chosen[rows[chosen] >= 0].tolist(), count))
        first = self._frames[indices[0]]
        # Without velocities the step cannot be undone, and so it counts as noise.
        self._blur = Blur(first, self._samples.noise, lag if first.velocities is None else 0)
        return pairing, rows, indices, self._fit_all(indices, rows)

    def _lags(self, fits: dict[Term, _Fit]) -> bool:
        """Amber's dynamics logs the energies of the step before its coordinates. Other programs
        that write its format do not, which the terms that depend on no setting show."""
        listed = [f.row for term, f in fits.items() if not term.follows_settings and f.row.log]
        telling = listed or [fit.row for fit in fits.values()]
        return self._log.engine == "Amber" and not all(row.fits for row in telling)

    def add_to(self, evidence: Evidence) -> None:
        pairing, rows, indices, fits = self._compare(0)
        if self._lags(fits):
            pairing, rows, indices, fits = self._compare(self._log.stated.get("timestep", 0.002))
        self.rows, first = [fit.row for fit in fits.values()], self._frames[indices[0]]

        x = first.positions[self._samples.present]
        extent = np.inf if first.box.any() else float(np.linalg.norm(np.ptp(x, axis=0)))
        causes = [
            f"By {log.path.name}, {words}."
            for log in self._logs
            for words in stated.contradictions(log.stated, self._all_parts, extent)
        ]
        rival = None if causes else self._best_rival(fits, indices, rows)
        if rival is not None:
            causes.append(
                f"They fit if {changed_names(self._all_parts, rival)} has {rival.setting}."
            )
        failed = [fit.row for fit in fits.values() if not fit.row.fits]
        what = f"energies against {self._name}"
        if failed or causes:
            causes = causes or [self._other_cause(fits, evidence)]
            misses = some(f"{row.title} by up to {row.difference:.4g} kJ/mol" for row in failed)
            start = f"{self._name} does not fit the Model" + (f": {misses}." if failed else ".")
            is_fatal = not (rival and rival.is_minor)
            evidence.checks.append(Check(what, "", " ".join([start, *causes]), is_fatal))
            return
        n_terms = f"{len(fits)} terms in " if len(fits) > 1 else ""
        evidence.checks.append(
            Check(what, f"{n_terms}{len(indices)} frame{'s' * (len(indices) > 1)}")
        )
        evidence.confirm(*stated.confirmed(self._log.stated))
        if self._samples.present.all():
            parameters = [key for key in evidence.assumed if key.startswith("parameter ")]
            evidence.confirm(SYSTEM, *NONBONDED, *parameters)
        self._add_remarks(evidence, fits, pairing, rows[indices])

    def _other_cause(self, fits: dict[Term, _Fit], evidence: Evidence) -> str:
        failed = [term for term, fit in fits.items() if not fit.row.fits]
        scatters = [(np.std(f.residual), np.std(f.reading.energies)) for f in fits.values()]
        if len(next(iter(fits.values())).residual) >= 5 and all(a >= 0.7 * b for a, b in scatters):
            cause = "Its energies do not follow the frames at all. Check that both are of one run."
        elif left_out := self._samples.catalogue.model._left_out:
            cause = f"The likely cause is what is left out: {some(left_out)}."
        elif len(fits) > 1 and all(term.covers("implicit_solvent") for term in failed):
            known = self._log.stated
            cause = "The likely cause is the kind of implicit_solvent, or its salt_concentration."
            if known.get("implicit_solvent"):
                cause += (
                    f" The run had {known['implicit_solvent']} and {known.get('salt', 0):g} mol/l."
                )
        elif len(fits) > 1 and all(term.covers("bond") or term.covers("angle") for term in failed):
            cause = "The likely cause is the constraints, or whether water is rigid."
        else:
            cause = "Check the force field and the non-bonded settings."
        assumed = [words for key, words in evidence.assumed.items() if key != SYSTEM]
        return cause + (f" Assumed are {some(assumed, 8)}." if assumed else "")

    def _add_remarks(
        self, evidence: Evidence, fits: dict[Term, _Fit], pairing: str, rows: Ints
    ) -> None:
        """On what differs, though the energies fit."""
        log, catalogue = self._log, self._samples.catalogue
        evidence.notes += [
            f"{self._name}: {f.reading.remark}" for f in fits.values() if f.reading.remark
        ]
        if pairing not in ("by step", "by time"):
            evidence.notes.append(f"The rows of {self._name} are paired with the frames {pairing}.")
        if words := stated.other_splitting(log.stated, self._all_parts):
            evidence.notes.append(f"{self._name} {words}")
        bonds = self._samples.bonds
        springs = bonds.atoms[np.isfinite(bonds.stiffness)]
        if words := stated.missing_constraints(log.stated, catalogue, springs):
            evidence.checks.append(
                Check(f"constraints against {self._name}", "", f"The run of {self._name} {words}")
            )
        names = [name for name, values in restraint_columns(log).items() if values[rows].any()]
        if names and not any(part.term == "other" for part in self._all_parts):
            evidence.notes.append(
                f"{self._name} has the energy {some(names)}, of forces that the Model lacks."
            )

    @property
    def temperature(self) -> float:
        """The mean that the log reports, or NaN."""
        kelvins = self._log.column("temperature")
        kelvins = kelvins[kelvins > 0]
        return float(np.median(kelvins)) if kelvins.size else np.nan


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
