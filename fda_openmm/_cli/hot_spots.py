"""fda hot-spots."""

from pathlib import Path
from typing import Any

import click

from .._errors import FDAError
from .answers import show
from .check import one_frame
from .options import FILE, frame_options, load_model, load_options, take_parameters


@click.command("hot-spots")
@click.argument("source", type=FILE)
@click.argument("trajectory", type=FILE, required=False)
@click.option("--frame", default=-1, help="The frame of the trajectory or result.  [default: last]")
@click.option("--count", default=20, show_default=True, help="How many.")
@frame_options
@load_options
def hot_spots(
    source: Path, trajectory: Path | None, frame: int, count: int, **options: Any
) -> None:
    """The largest forces of one frame, in kJ/(mol nm). SOURCE is a topology, or an .h5 result."""
    import fda_openmm as fda

    if source.suffix.lower() in (".h5", ".hdf5"):
        with fda.open(source) as results:
            show(fda.hot_spots(results.pairs[frame], count=count))
        return
    atoms, parameters = options.pop("atoms"), take_parameters(options)
    model = load_model(source, options, [trajectory])
    positions, box, present, parameters = one_frame(
        model, source, trajectory, frame, atoms, parameters
    )
    if present is not None:
        raise FDAError(f"{trajectory} lacks atoms, and any of them may clash. Use the full one.")
    show(fda.hot_spots(model, positions, box, count=count, parameters=parameters))
