"""Stress fields as text, NetCDF, the binary of GROMACS-LS, and MRC maps."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._arrays import Floats
from .._errors import AnyPath, FDAError, choice
from .._formats.grid_files import COMPONENTS, GridFile, write_grid, write_netcdf
from .._outlets import plots
from .._output import PICTURES, check_output, replacing
from .pictures import write_picture

QUANTITIES = ("pressure", "von_mises", "determinant", "density", *COMPONENTS)
FIELD_FILES = (".txt", ".nc", ".dat0", ".mrc", ".ccp4")


def write_field(field: Any, path: AnyPath, quantity: str, overwrite: bool) -> None:
    path, known = Path(path), [*FIELD_FILES, *PICTURES]
    if (suffix := path.suffix.lower()) not in known:
        raise FDAError(f"The name {path} tells no format. End it in one of: {', '.join(known)}.")
    choice("quantity", quantity, QUANTITIES)
    check_output(path, [], overwrite)
    if suffix in PICTURES:
        write_picture(partial(plots().stress_figure, field), path)
        return
    writers = dict(zip(FIELD_FILES, (_text, _netcdf, _binary, _map, _map), strict=True))
    with replacing(path) as temporary:
        writers[suffix](field, temporary, quantity)


def _text(field: Any, path: Path, quantity: str) -> None:
    """A row per node, with z fastest. Only axes with several nodes have a column."""
    axes = [axis for axis, n in zip("xyz", field.shape, strict=True) if n > 1]
    places = np.meshgrid(*map(field.coordinates, axes), indexing="ij")
    columns = [*(place.ravel() for place in places), field.stress.reshape(-1, 9)]
    names = [*axes, *(f"S{name}" for name in COMPONENTS)]
    header = (
        f"Stress in bar, positive in tension; lengths in nm; coulomb={field.settings['coulomb']}\n"
    )
    np.savetxt(path, np.column_stack(columns), "%.10g", "\t", header=header + "\t".join(names))


def _netcdf(field: Any, path: Path, quantity: str) -> None:
    arrays = {f"S{name}": (scalar_field(field, name), "bar") for name in COMPONENTS}
    write_netcdf(path, field.box, arrays | {"Density": (field.density, "kg/m^3")})


def _binary(field: Any, path: Path, quantity: str) -> None:
    write_grid(path, GridFile(field.box, field.stress.reshape(*field.shape, 9)))


def scalar_field(field: Any, quantity: str) -> Floats:
    if quantity in COMPONENTS:
        return field.stress[..., "xyz".index(quantity[0]), "xyz".index(quantity[1])]
    return -field.hydrostatic if quantity == "pressure" else getattr(field, quantity)


def _map(field: Any, path: Path, quantity: str) -> None:
    import mrcfile

    lengths = np.linalg.norm(field.box, axis=1)
    a, b, c = field.box / lengths[:, None]
    with mrcfile.new(
        path, np.ascontiguousarray(scalar_field(field, quantity).T, np.float32), overwrite=True
    ) as file:
        file.header.cella = tuple(10 * lengths)
        file.header.cellb = tuple(np.degrees(np.arccos([b @ c, a @ c, a @ b])))
