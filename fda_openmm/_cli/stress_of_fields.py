"""What `fda stress` prints and writes of a stress field."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from .._analyses.local_stress import leaflets
from .._analyses.local_stress.groups import groups_line
from .._analyses.local_stress.result import StressField
from .._analyses.stress.planes import axis_index
from .._analysis.content import ReportTable
from .._errors import FDAError
from .._export.fields import FIELD_FILES
from .._export.pictures import write_picture
from .._export.tables import write_csv
from .._output import PICTURES
from .options import check_names
from .stress_text import PLUS_MINUS, left_out_lines, measured, table_text

if TYPE_CHECKING:
    import pandas


def show_field(runs: Sequence[Any], options: dict[str, Any], overwrite: bool) -> None:
    is_radial = options["cylindrical"] or options["spherical"]
    inputs, formats = [run.stored.path for run in runs], [*PICTURES, ".csv"]
    if not is_radial:
        formats += FIELD_FILES
    check_names(options["output"], inputs, overwrite, formats)
    check_names([options["moments"]], inputs, overwrite)
    if options["moments"] in options["output"]:
        raise click.UsageError("Give --moments and --output different names.")
    field, axis, midplane = _mean_field(runs, options), options["axis"], options["midplane"]
    has_profile = field.shape[axis_index(axis)] > 1
    if options["moments"] and not has_profile:
        raise FDAError(f"{inputs[0]} has only one node along {axis}. Choose another --axis.")
    rings = _radial_table(_smoothed(field, options), options) if is_radial else None

    lines = _head(field, options["type_name"] or options["group"])
    if rings is not None:
        lines += _radial_lines(field, rings, options)
    elif has_profile:
        lines += _planar_lines(field.profile(axis), axis, midplane)
    click.echo("\n".join(lines))
    for output in options["output"]:
        _write(field, rings, output, options)
    if options["moments"]:
        write_csv([field.moments_by_part(axis, midplane)], options["moments"])
    if written := [str(path) for path in (*options["output"], options["moments"]) if path]:
        click.echo(f"\nWrote {', '.join(written)}.")


def _mean_field(runs: Sequence[Any], options: dict[str, Any]) -> StressField:
    means = [run.mean(options["start"], options["stop"], options["blocks"]) for run in runs]
    try:
        field: StressField = means[0].merge(*means[1:])
    except FDAError as error:
        raise FDAError(f"{', '.join(str(run.stored.path) for run in runs)}: {error}") from None
    if name := options["type_name"] or options["group"]:
        field = field.only(name)
    if options["average_over"]:
        field = field.average(*options["average_over"])
    if options["part"]:
        field = getattr(field, options["part"])()
    return field


def _smoothed(field: StressField, options: dict[str, Any]) -> StressField:
    """For curves and maps only. A filter moves stress across the midplane, and alters moments."""
    return field if options["smooth"] is None else field.smooth(options["smooth"])


def _radial_table(field: StressField, options: dict[str, Any]) -> "pandas.DataFrame":
    around, width = options["around"], options["width"]
    if options["spherical"]:
        return field.spherical_profile(around, width)
    return field.cylindrical_profile(options["axis"], around, width, options["between"])


def _head(field: StressField, part: str | None) -> list[str]:
    errors = f"errors from {len(field.blocks)} blocks" if field.blocks else "no errors"
    lines = [
        f"{field.n_frames} frames on {' x '.join(map(str, field.shape))} nodes, with {errors}; "
        f"coulomb={field.settings['coulomb']!r}",
        *left_out_lines(field.left_out),
    ]
    if groups := field.settings.get("groups"):
        lines.append(f"Groups: {groups_line(groups)}")
    if part:
        lines.append(f"Only the part of {part}")
    pressure = field.estimate(lambda block: -block.stress.mean(axis=(0, 1, 2)).diagonal())
    diagonal = ", ".join(measured(v, e, 1) for v, e in zip(*pressure, strict=True))
    return [*lines, f"Pressure xx, yy, zz: {diagonal} bar"]


def _planar_lines(profile: StressField, axis: str, midplane: float | None) -> list[str]:
    index, (rms, noise) = axis_index(axis), profile.normal_flatness(axis)
    flatness = f"The normal pressure varies by {rms:.1f} bar RMS"
    if profile.blocks:
        flatness += f"; noise alone would give {noise:.1f}"
    total, *parts = leaflets.shown_tables(profile, index, midplane, PLUS_MINUS)
    tension = measured(*profile.surface_tension(axis), 2)
    bilayer = measured(*leaflets.bilayer_kappa_c0(profile, index, midplane), 2)
    return [
        f"Tension of all interfaces normal to {axis}: {tension} mN/m",
        flatness,
        leaflets.midplane_sentence(profile, index, midplane),
        table_text(total),
        "kappa c0 is positive if a leaflet would bulge towards its water, as a micelle does.",
        f"That of the bilayer, upper minus lower, is {bilayer} pN.",
        *map(table_text, parts),
    ]


def _radial_lines(
    field: StressField, rings: "pandas.DataFrame", options: dict[str, Any]
) -> list[str]:
    names = [name for name in ("radial", "tangential", "axial") if f"{name}_pressure" in rings]
    rows = [
        [f"{row['r']:.2f}"]
        + [measured(row[f"{n}_pressure"], row[f"{n}_pressure_error"], 1) for n in names]
        for row in rings.to_dict("records")
    ]
    header = ["r, nm", *(f"{name.capitalize()}, bar" for name in names)]
    across, caption = set("xyz"), "The pressure in shells:"
    if options["cylindrical"]:
        across.remove(options["axis"])
        caption = f"The pressure in rings around {options['axis']}:"
    lines = []
    if loose := sorted(across - set(field.settings["centre_axes"] or "")):
        lines.append(
            f"The run was not centred along {' and '.join(loose)}: check that the object stays "
            "in place, or run with --centre."
        )
    return [*lines, table_text(ReportTable(caption, header, rows))]


def _write(
    field: StressField, rings: "pandas.DataFrame | None", output: Path, options: dict[str, Any]
) -> None:
    suffix, axis = output.suffix.lower(), options["axis"]
    if suffix == ".csv":
        write_csv(
            [_smoothed(field, options).to_dataframe(axis) if rings is None else rings], output
        )
    elif suffix in PICTURES:
        from .._views.plots.stress_figures import radial_figure, stress_figure

        if rings is None:
            choices = {"midplane": options["midplane"], "smooth": options["smooth"]}
            write_picture(partial(stress_figure, field, axis, **choices), output)
        else:
            write_picture(partial(radial_figure, rings), output)
    else:
        _smoothed(field, options).save(output, options["quantity"], overwrite=True)
