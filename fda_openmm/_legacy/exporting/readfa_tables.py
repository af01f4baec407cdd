"""readFA's CSV tables, from its own input files."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._arrays import Floats, Ints
from ..._errors import FDAError, warn
from ..._export.tables import write_rows
from ..._geometry.box import NO_BOX
from ..._geometry.fit import Fit
from ..._output import replacing
from ..._statistics.readfa import MOST_CORRELATED, SUMMED_COLUMNS, moments_of, scatter
from ..._statistics.vector_sums import CrossSums
from ..formats.readfa_files import DETAILED, NET, TYPES, ForceFile, read_map, read_xyz
from ..formats.readfa_tables import PICONEWTON

TAGS = frozenset(("atomf", "pf", "coord", "fcoord", "fgraph"))
# The sets of tables of a detailed file, and the forces that each adds up.
_PARTS = {f"{name}_": slice(k, k + 1) for k, name in enumerate(TYPES)}
_PARTS |= {"bonded_": slice(0, 4), "nonbonded_": slice(4, 7), "total_": slice(7, 8)}
_NEEDS_MEANS = re.compile(r"<D[FR]ij?>|(var|std)\(D|<D([FR]ij?)D\2>|(cos|deg)\(.*D|p\(Fi;Ri\)$")
_NEEDS_TWO_FRAMES = re.compile(r"\|?(var|std|cov)\(|p\(.*\)[xyz]|\|Rij\|-")


@dataclass(frozen=True)
class Request:
    """Without `tags`, the records themselves are written."""

    forces: Path
    output: Path
    maps: tuple[Path, ...]
    coordinates: tuple[Path, ...] = ()
    reference: Path | None = None
    tags: frozenset[str] = TAGS
    block: tuple[int, int] = (0, -1)
    digits: int = 3
    least_edge: float = 0.1
    prerun: bool = True
    correlate: bool = True


class _Input:
    """The units of group A, then those of group B, in the order of their maps."""

    def __init__(self, request: Request) -> None:
        self.file = file = ForceFile(request.forces)
        self.ids = [read_map(path) for path in request.maps[: 1 if file.code == NET else 2]]
        self._maps, self._positions = request.maps, list(map(read_xyz, request.coordinates))
        self._reference = None if request.reference is None else read_xyz(request.reference)
        self.has_positions = bool(self._positions)
        for path, positions, ids in zip(
            request.coordinates, self._positions, self.ids, strict=False
        ):
            if positions.shape[:2] != (len(file), len(ids)):
                raise FDAError(
                    f"{path} has {len(positions)} frames of {positions.shape[1]} points, but "
                    f"{file.path} has {len(file)} frames, and the map {len(ids)} units."
                )
        if self._reference is not None and len(self._reference) != len(file):
            raise FDAError(
                f"{request.reference} has {len(self._reference)} frames, but {file.path} has "
                f"{len(file)}. Make both from the same trajectory."
            )
        if min(request.block) < -1:
            raise FDAError("A block is two frames, counted from 0; only -1 means the last.")
        first, last = sorted(min(k % (1 << 62), len(file) - 1) for k in request.block)
        self.frames = range(first, last + 1)

    def places(self, records: Any) -> Ints:
        """Where the units of each record are among all units."""
        if self.file.code == NET:
            if len(records) != len(self.ids[0]):
                raise FDAError(
                    f"{self.file.path} has {len(records)} forces a frame, but {self._maps[0]} has "
                    f"{len(self.ids[0])} units. Use the map of that run."
                )
            return np.arange(len(records))[None]
        found = []
        for name, ids, path, start in zip(
            "ij", self.ids, self._maps, (0, len(self.ids[0])), strict=True
        ):
            order = np.argsort(ids)
            place = order[np.searchsorted(ids, records[name], sorter=order) % len(ids)]
            if (absent := records[name][ids[place] != records[name]]).size:
                raise FDAError(f"{self.file.path} has the id {absent[0]}, which {path} lacks.")
            found.append(start + place)
        return np.array(found)

    def positions(self, frame: int) -> Floats:
        if not self.has_positions:
            return np.zeros((sum(map(len, self.ids)), 3))
        return np.concatenate([x[frame] for x in self._positions[: len(self.ids)]], dtype=float)

    def pairs(self) -> Ints:
        """The keys of all pairs that occur, ascending."""
        keys = np.empty(0, np.int64)
        if self.file.code != NET:
            for frame in self.frames:
                keys = np.union1d(keys, _keys(self.file[frame]))
        return keys

    def strips(self, keys: Ints, part: Any) -> Iterator[tuple[Floats, Floats]]:
        ends = (
            self.places({"i": keys >> 32, "j": keys & 0xFFFFFFFF})
            if len(keys)
            else np.empty((2, 0), int)
        )
        reference = self._reference
        n_points = 0 if reference is None else reference.shape[1]
        fit = Fit(np.arange(n_points), np.zeros(n_points, int)) if n_points else None
        for frame in self.frames:
            records, x = self.file[frame], self.positions(frame)
            forces = PICONEWTON * records["force"][..., :3].astype(np.float64)
            forces = forces if part is None else forces[:, part].sum(axis=1)
            if fit is not None and reference is not None:
                motion = fit(reference[frame].astype(np.float64), NO_BOX)
                forces, x = forces @ motion.rotation, motion.points(x)
            pairs, units = np.zeros((1, len(keys), 6)), np.zeros((1, len(x), 6))
            if self.file.code == NET:
                units[0, self.places(records)[0], :3] = forces
            else:
                columns = np.searchsorted(keys, _keys(records))
                scatter(np.zeros_like(columns), columns, forces, ends, pairs, units)
            pairs[0, :, 3:], units[0, :, 3:] = x[ends[1]] - x[ends[0]], x
            yield pairs, units


def _keys(records: Any) -> Ints:
    return records["i"].astype(np.int64) << 32 | records["j"]


def _named(base: Path, prefix: str, suffix: str) -> Path:
    stem, dot, rest = base.name.partition(".")
    return base.with_name(f"{prefix}{stem}{suffix}{dot}{rest}")


def _write(target: Any, tables: Iterator[dict[str, Any]], digits: int) -> None:
    import pandas

    with target as temporary, temporary.open("w", encoding="utf-8", newline="") as stream:
        write_rows(map(pandas.DataFrame, tables), stream, f"%.{digits}f", missing="nan")


def write_tables(
    request: Request, check: Callable[[Path], Any], writing: Callable[[Path], Any] = replacing
) -> None:
    """`check` sees each name before anything is written."""
    data, tags = _Input(request), set(request.tags)
    if not tags:
        check(path := _named(request.output, "", "_raw"))
        _write(writing(path), _raw_tables(data), request.digits)
        return
    is_net = data.file.code == NET
    if not data.has_positions and tags & {"coord", "fcoord"}:
        warn("Without --coord there are no positions, so the columns that need them are left out.")
        tags -= {"coord", "fcoord"}
    if not (tags := tags - ({"pf", "fgraph"} if is_net else set())):
        raise FDAError(f"That --out mode has nothing to write for {request.forces}. Try --out all.")
    sizes = [len(ids) for ids in data.ids]
    correlate = request.correlate and bool(tags & {"atomf", "coord"})
    if correlate and sizes[0] * sizes[-1] > MOST_CORRELATED:
        warn(
            f"{sizes[0]} x {sizes[-1]} units are too many to correlate, so that table is left out."
        )
        correlate = False
    wanted = {
        "": is_net,
        **dict.fromkeys(("_group1", "_group2"), not is_net and tags != {"fgraph"}),
        "_pairwise": not is_net and tags != {"fgraph"},
        "_summed-pairwise": not is_net and bool(tags & {"pf", "fcoord"}),
        "_corr": correlate,
        "_graph": "fgraph" in tags,
    }
    parts: dict[str, Any] = _PARTS if data.file.code == DETAILED else {"": None}
    paths = {(p, s): _named(request.output, p, s) for p in parts for s in wanted if wanted[s]}
    for path in paths.values():
        check(path)
    keys = data.pairs()
    for prefix, part in parts.items():
        for suffix, columns in _tables(data, keys, part, correlate, request.least_edge).items():
            if wanted[suffix]:
                shown = {k: v for k, v in columns.items() if _is_shown(k, tags, request, data)}
                _write(writing(paths[prefix, suffix]), iter([shown]), request.digits)


def _is_shown(name: str, tags: set[str], request: Request, data: _Input) -> bool:
    if name in ("i", "j", "Wij"):
        return True
    if (not request.prerun and _NEEDS_MEANS.search(name)) or name.endswith("/r"):
        return False
    if len(data.frames) < 2 and _NEEDS_TWO_FRAMES.match(name):
        return False
    if "F" not in name:
        return "coord" in tags
    if "R" not in name and "Proj" not in name:
        return ("pf" if "Fij" in name else "atomf") in tags
    return "fcoord" in tags and ("coord" in tags or not re.search("[FR]j", name))


def _tables(
    data: _Input, keys: Ints, part: Any, correlate: bool, least_edge: float
) -> dict[str, dict[str, Any]]:
    a, b, (i, j) = data.ids[0], data.ids[-1], np.divmod(keys, 1 << 32)
    total = sum(map(len, data.ids))
    cross = CrossSums(np.arange(len(a)), np.arange(total - len(b), total)) if correlate else None
    pairs, units = moments_of(lambda: data.strips(keys, part), len(data.frames), cross)
    with np.errstate(all="ignore"):
        of_pairs, of_units = pairs.of_pairs(None), units.of_units()
        across = {} if cross is None else units.across(cross)
    first, row = np.unique(i, return_inverse=True)
    sums = {f"sum_j({k})": np.bincount(row, of_pairs[k] * (i != j)) for k in SUMMED_COLUMNS}
    edges = (of_pairs["<|Fij|>"] >= least_edge) & (of_pairs["<|Fij|>"] > 0)
    strength = of_pairs["<|Fij|>"][edges]
    typical = np.exp(np.log(strength).mean()) if edges.any() else 1
    of_a = {"i": a} | {name: values[: len(a)] for name, values in of_units.items()}
    return {
        "": of_a,
        "_group1": of_a,
        "_group2": {"i": b} | {name: values[-len(b) :] for name, values in of_units.items()},
        "_pairwise": {"i": i, "j": j} | of_pairs,
        "_summed-pairwise": {"i": first} | sums,
        "_corr": {"i": np.repeat(a, len(b)), "j": np.tile(b, len(a))} | across if across else {},
        "_graph": {"i": i[edges], "j": j[edges], "Wij": typical / strength},
    }


def _raw_tables(data: _Input) -> Iterator[dict[str, Any]]:
    code = data.file.code
    prefixes = ([name + ":" for name in TYPES] if code == DETAILED else []) + [""]
    for frame in data.frames:
        records = data.file[frame]
        places, columns = data.places(records), dict[str, Any](frame=np.full(len(records), frame))
        columns |= {"i": data.ids[0]} if code == NET else {name: records[name] for name in "ij"}
        forces = PICONEWTON * records["force"][..., :3].astype(float).reshape(-1, len(prefixes), 3)
        for prefix, force in zip(prefixes, forces.swapaxes(0, 1), strict=True):
            columns |= {f"{prefix}f{c}": force[:, k] for k, c in enumerate("xyz")}
            columns[f"{prefix}f"] = np.linalg.norm(force, axis=1)
        columns |= {"type": records["type"]} if "type" in records.dtype.names else {}
        if data.has_positions:
            for place, end in zip(places, [""] if code == NET else "ij", strict=True):
                columns |= {c + end: data.positions(frame)[place, k] for k, c in enumerate("xyz")}
        yield columns
