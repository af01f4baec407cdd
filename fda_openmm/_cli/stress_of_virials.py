"""What `fda stress` prints and writes of virials: the pressure tensor and the surface tension."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import click
import numpy as np

from .._analyses.pressure.series import COMPONENTS
from .._analysis.content import ReportTable
from .._analysis.estimates import cut_into_blocks, with_error
from .._errors import FDAError
from .._export.pictures import write_picture
from .._export.tables import write_csv
from .._output import PICTURES
from .._statistics.runs import check_alike
from .options import check_names
from .stress_text import left_out_lines, measured, table_text

_OF_FIELDS = (
    *("moments", "midplane", "smooth", "type_name", "group", "cylindrical", "spherical"),
    *("average_over", "part"),
)


def _held(run: Any) -> str:
    return "virials" if run.kind.name == "virial" else "the box's pressure"


def show_virials(runs: Sequence[Any], options: dict[str, Any], overwrite: bool) -> None:
    inputs, axis = [run.stored.path for run in runs], options["axis"]
    for name in _OF_FIELDS:
        if options[name] not in (None, ()) and options[name] is not False:
            raise FDAError(
                f"--{name.removesuffix('_name').replace('_', '-')} needs a stress field, but this "
                f"analysis of {inputs[0]} has {_held(runs[0])}. Run with --grid or --membrane."
            )
    check_names(options["output"], inputs, overwrite, [*PICTURES, ".csv"])
    pictures = [path for path in options["output"] if path.suffix.lower() in PICTURES]
    if pictures and len(runs) > 1:
        raise FDAError(f"{pictures[0]} would show one run through time. Give one result.")
    check_alike(runs)

    tables, blocks = [], []
    for run in runs:
        entries, table = (
            run.stored.entries(options["start"], options["stop"]),
            run.to_dataframe(axis),
        )
        tables.append(table.iloc[entries])
        blocks += [table.iloc[part] for part in cut_into_blocks(entries, options["blocks"])]
    click.echo("\n".join(_summary(blocks, runs[0], axis)))

    if len(runs) > 1:
        tables = [
            table.assign(result=str(path)) for table, path in zip(tables, inputs, strict=True)
        ]
    for output in options["output"]:
        if output in pictures:
            from .._views.plots.stress_figures import series_figure

            write_picture(partial(series_figure, tables[0]), output)
        else:
            write_csv([table.copy() for table in tables], output)
    if options["output"]:
        written = ", ".join(map(str, options["output"]))
        click.echo(f"\nWrote {written}; times are in ps, pressures in bar and tensions in mN/m.")


def _summary(blocks: Sequence[Any], first: Any, axis: str) -> list[str]:
    """Each block is a piece of a run's table."""
    lengths = [int(block["n_frames"].sum()) for block in blocks]

    def mean(name: str, digits: int) -> str:
        means = [np.average(block[name], weights=block["n_frames"]) for block in blocks]
        return measured(*with_error(np.average(means, weights=lengths), means, lengths), digits)

    rows = [(name.removeprefix("pressure_"), mean(name, 1)) for name in COMPONENTS]
    errors = f"errors from {len(blocks)} blocks" if len(blocks) > 1 else "no errors"
    return [
        f"{sum(lengths)} frames of {_held(first)}, with {errors}; "
        f"coulomb={first.settings['coulomb']!r}",
        *left_out_lines(first.left_out),
        f"Pressure: {mean('pressure', 1)} bar",
        f"Tension of all interfaces normal to {axis}: {mean('surface_tension', 2)} mN/m",
        table_text(ReportTable("The pressure tensor:", ("Component", "Pressure, bar"), rows)),
    ]
