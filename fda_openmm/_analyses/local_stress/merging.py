"""The mean of several stress fields, if they are alike."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._arrays import Floats
from ..._errors import FDAError
from .groups import member_name

if TYPE_CHECKING:
    from .result import StressField


def merged(first: "StressField", others: Sequence["StressField"]) -> "StressField":
    fields = [first, *others]
    for other in others:
        _check_alike(first, other)
    blocks = tuple(block for field in fields for block in field.blocks or (field,))
    n_frames = sum(field.n_frames for field in fields)

    def mean(get: Callable[["StressField"], Floats]) -> Floats:
        total: Any = sum(field.n_frames * get(field) for field in fields)
        return total / n_frames

    def means(get: Callable[["StressField"], Mapping[str, Floats]]) -> dict[str, Floats]:
        return {k: mean(lambda f, k=k: get(f)[k]) for k in get(first)}  # type: ignore[misc]

    return replace(
        first,
        stress=mean(lambda f: f.stress),
        by_type=means(lambda f: f.by_type),
        by_group=means(lambda f: f.by_group),
        density=mean(lambda f: f.density),
        densities=means(lambda f: f.densities),
        box=mean(lambda f: f.box),
        n_frames=n_frames,
        blocks=blocks if len(blocks) > 1 else (),
        fallbacks=sum(field.fallbacks for field in fields),
    )


def _check_alike(first: "StressField", second: "StressField") -> None:
    if not isinstance(second, type(first)):
        raise FDAError(f"Only stress fields can be merged, not a {type(second).__name__}.")
    keys: Sequence[str] = ("decomposition", "types", "coulomb", "cutoff", "centre", "centre_axes")
    ours, theirs = (
        {"grid": f.shape, **{k: f.settings[k] for k in keys}, "omissions": sorted(f.left_out)}
        | {"contributions": list(f.by_type), "groups": list(f.by_group)}
        | {"the selections of groups": f.settings.get("groups"), "densities": list(f.densities)}
        for f in (first, second)
    )
    centres = [f.description.members.get("centre") for f in (first, second)]
    is_by_index = str(ours["centre"]).endswith("atom indices")
    if is_by_index and all(c is not None for c in centres) and not np.array_equal(*centres):  # type: ignore[arg-type]
        raise FDAError("The fields are centred on other atoms. Run them with the same centre.")
    for key, value in ours.items():
        if value != theirs[key]:
            raise FDAError(
                f"The fields differ in {key}: {value} and {theirs[key]}. Run them with the same "
                "settings, and with an explicit shape."
            )
    for name, text in (first.settings.get("groups") or {}).items():
        atoms, others = (f.description.members[member_name(name)] for f in (first, second))
        if text.endswith("atom indices") and not np.array_equal(atoms, others):
            raise FDAError(f"The group {name!r} has other atoms in each field. Run them alike.")
