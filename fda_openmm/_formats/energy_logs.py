"""The potential energies in the logs of OpenMM, GROMACS, Amber and NAMD, in kJ/mol."""

import re
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from .._arrays import Floats
from .._errors import FDAError, reading
from .._text import text_pieces

KCAL = 4.184
_EDR_MAGIC = (-55555).to_bytes(4, "big", signed=True)


@dataclass
class EnergyLog:
    """
    Attributes
    ----------
    engine : str
    columns : dict of array
        "step", "time" in ps, "temperature" in K, and energies under the program's own names. A
        value that a row lacks is NaN.
    stated : dict
        The run's settings, where the log repeats them: "cutoff" and "switch" in nm (None for none),
        "force_switch", "ewald", "implicit_solvent" and "constraints" (as `load` names them),
        "salt" in mol/l, "alpha" in 1/nm and "timestep" in ps.
    resolution : float
        To which the energies are rounded.
    """

    path: Path
    engine: str
    columns: dict[str, Floats]
    stated: dict[str, Any] = field(default_factory=dict)
    resolution: float = 0.0

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def column(self, name: str) -> Floats:
        return self.columns.get(name, np.full(len(self), np.nan))


def _as_columns(rows: list[dict[str, float]]) -> dict[str, Floats]:
    names = dict.fromkeys(chain.from_iterable(rows))
    return {name: np.array([row.get(name, np.nan) for row in rows]) for name in names}


def _number(word: str) -> float:
    """Overflowing columns hold stars, and unknown values dashes."""
    try:
        return float(word)
    except ValueError:
        return np.nan


def _lines(path: Path) -> Iterator[str]:
    """With their ends. A last line without one may have been cut in mid-number, by a kill."""
    for piece in text_pieces(path):
        yield from piece.splitlines(keepends=True)


def read_log(path: Path) -> EnergyLog:
    with reading(path, "a log"), path.open("rb") as stream:
        is_edr = stream.read(4) == _EDR_MAGIC or path.suffix.lower() == ".edr"
    log = _of_gromacs(path) if is_edr else _of_text(path)
    if not len(log):
        raise FDAError(f"{path} holds no energies. Check that the run got as far as writing any.")
    return log


def _of_text(path: Path) -> EnergyLog:
    for line in islice(_lines(path), 200_000):
        if "Potential Energy (" in line:
            return _of_openmm(path)
        if line.startswith(("ETITLE:", "ENERGY:")):
            return _of_namd(path)
        if re.match(r" *NSTEP( =| +ENERGY)", line):
            return _of_amber(path)
        if "GROMACS" in line and (":-)" in line or "gmx" in line):
            raise FDAError(f"{path} is the text log of GROMACS. Give the .edr file of that run.")
    raise FDAError(
        f"{path} is no log with potential energies. Give the file of a StateDataReporter with "
        "potentialEnergy=True and its header line, a GROMACS .edr, an Amber mdout or a NAMD log."
    )


def _of_gromacs(path: Path) -> EnergyLog:
    from pyedr.pyedr import EDRFile

    with reading(path, "a GROMACS energy file"), warnings.catch_warnings(action="ignore"):
        file = EDRFile(str(path))
        names = ["step", "time", *(entry.name for entry in file.nms)]
        if "Potential" not in names:
            raise ValueError("it holds no potential energy")
        # The terms come before their sum, and then only the temperature is of use.
        wanted = [*range(names.index("Potential") + 1)]
        wanted += [k for k, name in enumerate(names) if name == "Temperature"]
        rows = []
        for frame in file:
            values = [frame.step, frame.t, *(energy.e for energy in frame.ener)]
            if frame.ener:
                rows.append([values[k] for k in wanted])
    names = [names[k].replace("Temperature", "temperature") for k in wanted]
    columns = np.array(rows, float).reshape(-1, len(names)).T
    return EnergyLog(path, "GROMACS", dict(zip(names, columns, strict=True)))


_OF_OPENMM = {"Step": "step", "Time": "time", "Temperature": "temperature"}
_OF_OPENMM |= {"Potential Energy": "Potential"}
# ParmEd's reporter can write other units.
_UNITS = {"kJ/mole": 1, "kilojoule/mole": 1, "kilocalorie/mole": KCAL, "kcal/mole": KCAL}
_UNITS |= {"ps": 1, "picosecond": 1, "ns": 1e3, "nanosecond": 1e3, "K": 1, "kelvin": 1, "": 1}


def _of_openmm(path: Path) -> EnergyLog:
    rows: list[dict[str, float]] = []
    titles, separator, decimals = list[str](), ",", 0
    for number, line in enumerate(_lines(path), 1):
        if "Potential Energy (" in line:
            titles, separator = _header(line.strip())
            split = (re.findall(r"^(.*?)(?: \((.*)\))?$", title)[0] for title in titles)
            known = [
                (k, _OF_OPENMM[name], unit)
                for k, (name, unit) in enumerate(split)
                if name in _OF_OPENMM
            ]
            for _, name, unit in known:
                if unit not in _UNITS:
                    raise FDAError(
                        f"{path}, line {number}: {name} is in {unit!r}. Use kJ/mole and ps."
                    )
            continue
        words = [word.strip().strip('"') for word in line.split(separator.strip(" ") or None)]
        # Whatever else a script prints may stand between the rows.
        if not titles or len(words) != len(titles):
            continue
        words = [word.replace(",", ".") for word in words]
        row = {name: _number(words[k]) * _UNITS[unit] for k, name, unit in known}
        (digits,) = (len(words[k].partition(".")[2]) for k, name, _ in known if name == "Potential")
        is_cut = not line.endswith("\n") and digits < min(decimals, 4)
        if np.isfinite(row["Potential"]) and not is_cut:
            rows.append(row)
            decimals = max(decimals, digits)
    return EnergyLog(path, "OpenMM", _as_columns(rows), resolution=10.0**-decimals)


def _header(line: str) -> tuple[list[str], str]:
    """The titles, and what separates them. A spreadsheet drops the quotes, or doubles them."""
    if match := re.search(r'[\w)]"+([^"\w]+)"+\w', line) or re.search(r"([\t;,])", line):
        separator = match[1]
        parts = (
            re.split(r'"\s+"', line)
            if not separator.strip(" ") and '"' in line
            else line.split(separator)
        )
        return [part.strip('#" \t') for part in parts], separator
    return [line.strip('#" ')], ","


AMBER_SOLVENTS = {0: None, 6: None, 1: "HCT", 2: "OBC1", 5: "OBC2", 7: "GBn", 8: "GBn2"}
_AMBER_VALUE = re.compile(r"(1-4 \w+|[A-Za-z][\w()-]*) *= *([-+.\dE]+|\*+|NaN)")
_OF_AMBER = {"NSTEP": "step", "TIME(PS)": "time", "TEMP(K)": "temperature"}


def _of_amber(path: Path) -> EnergyLog:
    rows: list[dict[str, float]] = []
    settings: dict[str, float] = {}
    row: dict[str, float] | None = None
    section, is_summary = "", False
    for line in _lines(path):
        if heading := re.match(r" +\d\. +(CONTROL|ATOMIC|RESULTS|TIMINGS)", line):
            section = heading[1]
        elif section == "CONTROL":
            settings |= {name: _number(word) for name, word in _AMBER_VALUE.findall(line)}
        elif re.search("A V E R A G E S|F L U C T U A T I O N S|DV/DL|FINAL RESULTS", line):
            is_summary = is_summary or "=" not in line
        elif re.match(r" *NSTEP( =| +ENERGY)", line):
            # A summary has the layout of a step, but is none.
            row, is_summary = None if is_summary else {}, False
            if row is not None:
                rows.append(row)
        elif line.startswith((" ---", "---")):
            row = None
        elif row == {} and (found := re.match(r" *(\d+) +(\S+E[-+]\d+)", line)):
            row["step"] = float(found[1])
        if row is not None and line.endswith("\n"):
            for name, word in _AMBER_VALUE.findall(line):
                row[_OF_AMBER.get(name, name)] = _number(word) * (1 if name in _OF_AMBER else KCAL)
    rows = [row for row in rows if "RESTRAINT" in row]
    return EnergyLog(path, "Amber", _as_columns(rows), _amber_settings(settings), 1e-4 * KCAL)


def _amber_settings(given: dict[str, float]) -> dict[str, Any]:
    stated: dict[str, Any] = {}
    if "cut" in given:
        stated["cutoff"] = given["cut"] / 10
    if "ntb" in given:
        stated["ewald"] = given["ntb"] > 0 and given.get("use_pme", 1) > 0
        stated["switch"] = given["fswitch"] / 10 if given.get("fswitch", 0) > 0 else None
        stated["force_switch"] = stated["switch"] is not None
    if "igb" in given:
        stated["implicit_solvent"] = AMBER_SOLVENTS.get(int(given["igb"]), f"igb={given['igb']:g}")
        stated["salt"] = given.get("saltcon", 0)
    if "ntc" in given:
        stated["constraints"] = {1: "None", 2: "HBonds", 3: "AllBonds"}.get(int(given["ntc"]))
    if "Coefficient" in given:
        stated["alpha"] = 10 * given["Coefficient"]
    if "dt" in given:
        stated["timestep"] = given["dt"]
    return stated


_NAMD_TITLES = "TS BOND ANGLE DIHED IMPRP ELECT VDW BOUNDARY MISC KINETIC TOTAL TEMP POTENTIAL"


def _of_namd(path: Path) -> EnergyLog:
    rows: list[dict[str, float]] = []
    titles, information = _NAMD_TITLES.split(), []
    for line in _lines(path):
        if line.startswith("Info:") and not rows:
            information.append(" ".join(line.split()[1:]))
        elif line.startswith("ETITLE:"):
            titles = line.split()[1:]
        elif line.startswith("ENERGY:") and len(words := line.split()[1:]) >= len(titles):
            row = {name: _number(word) * KCAL for name, word in zip(titles, words, strict=False)}
            row |= {
                "step": round(row.pop("TS") / KCAL),
                "temperature": row.pop("TEMP", np.nan) / KCAL,
            }
            rows.append(row)
    stated, columns = _namd_settings(information), _as_columns(rows)
    if rows and "timestep" in stated:
        columns["time"] = columns["step"] * stated["timestep"]
    return EnergyLog(path, "NAMD", columns, stated, 1e-4 * KCAL)


def _namd_settings(lines: Iterable[str]) -> dict[str, Any]:
    text = "\n".join(lines)

    def number(title: str, scale: float) -> float | None:
        match = re.search(rf"^{title} ([\d.]+)$", text, re.MULTILINE)
        return float(match[1]) * scale if match else None

    stated: dict[str, Any] = {}
    if timestep := number("TIMESTEP", 1e-3):
        stated["timestep"] = timestep
    if cutoff := number("(?:SWITCHING OFF|CUTOFF)", 0.1):
        stated |= {"cutoff": cutoff, "switch": number("SWITCHING ON", 0.1)}
        stated["force_switch"] = "VDW FORCE SWITCHING ACTIVE" in text
    if "SIMULATION PARAMETERS" in text:
        stated["ewald"] = "PARTICLE MESH EWALD" in text
        stated["implicit_solvent"] = "OBC2" if "GBIS" in text else None
        stated["constraints"] = "HBonds" if "RIGID BONDS TO HYDROGEN : ALL" in text else "None"
    if alpha := number("PME EWALD COEFFICIENT", 10):
        stated["alpha"] = alpha
    return stated
