"""The commands that turn stored results into tables."""

from pathlib import Path
from typing import Any

import click

from .._errors import FDAError, some
from .._output import PICTURES
from .options import (
    FILE,
    MESHES,
    VIEWERS,
    bundle,
    check_names,
    flag,
    force_unit,
    ignore_option,
    map_option,
    max_q_option,
    one_of,
    overwrite_option,
    pn_option,
    quantity_options,
    results_argument,
    separation_option,
    span_options,
    stride_option,
    two_states,
    windows_option,
)
from .tables import save, show, show_content

_table_options = bundle(
    click.option("-o", "--output", type=FILE, help="A .csv file."), overwrite_option
)


def _content(statistic: Any, **options: Any) -> Any:
    """None for a profile, or for a number of the whole system."""
    from .._views.content import content_of

    return (
        content_of(statistic, **options) if statistic.definition.per in ("unit", "pair") else None
    )


@click.command()
@results_argument
@_table_options
@quantity_options
@span_options
@separation_option
@flag("--concatenate", "The results are pieces of one run, not replicas.")
@flag("--convergence", "Give the convergence curve instead.")
@pn_option
def average(results: list[Path], output: Path | None, overwrite: bool, **options: Any) -> None:
    """The mean of one run or of replicas, with its standard error."""
    import fda_openmm as fda

    check_names([output], results, overwrite)
    unit, concatenate = force_unit(options.pop("pn")), options.pop("concatenate")
    separation = options["min_separation"]
    if options.pop("convergence"):
        if unit == "pN":
            raise click.UsageError("--pn does not go with --convergence.")
        table = fda.convergence(results, **options)
        show(f"The RMS distance of the running mean, in {table.attrs['unit']}:", table)
    else:
        mean = fda.average(results, concatenate=concatenate, **options)
        caveats = mean.description.caveats()
        click.echo(f"{mean.quantity} over {mean.n_frames} frames, {caveats}.")
        table = mean.to_dataframe(unit)
        if (content := _content(mean, min_separation=separation, force_unit=unit)) is None:
            show(f"The largest, in {mean.definition.unit_in(unit)}:", table, "mean")
        else:
            show_content(content)
    save(table, output)


@click.command()
@results_argument
@click.option(
    "-o",
    "--output",
    type=FILE,
    help="A .csv table, a .png, .pdf or .svg plot, a .pdb or .cif with B-factors, or a .pml, "
    ".tcl, .cxc or .html view.",
)
@overwrite_option
@quantity_options
@span_options
@windows_option
@separation_option
@map_option
@max_q_option
@pn_option
def compare(
    results: list[Path],
    output: Path | None,
    overwrite: bool,
    max_q: float,
    pn: bool,
    **options: Any,
) -> None:
    """What changes from one state to another: fda compare apo*.h5 vs holo*.h5"""
    import fda_openmm as fda

    from .._views.figures import figure_of_change
    from .._views.plots.axes import save_figure
    from .._views.ranking import verdict

    first, second = two_states(results, options["windows"])
    check_names(
        [output], results, overwrite, (".csv", ".pdb", ".cif", *PICTURES, *VIEWERS, *MESHES)
    )
    change = fda.compare(first, second, **options)
    unit, separation = force_unit(pn), options["min_separation"]
    table = change.to_dataframe(unit)
    for side, names in zip(("first", "second"), change.unmatched, strict=True):
        if names:
            click.echo(f"Only in the {side} state, and left out: {some(names, 20)}")
    content = _content(change, max_q=max_q, min_separation=separation, force_unit=unit)
    click.echo(f"In {change.quantity}; {change.description.caveats()}.")
    click.echo("\n".join(verdict(change, content, max_q, unit)))
    if content is None:
        show(f"The largest, in {change.definition.unit_in(unit)}:", table, "delta")
    else:
        show_content(content)
    if output is None or output.suffix.lower() == ".csv":
        save(table, output)
        return
    if output.suffix.lower() in PICTURES:
        save_figure(figure_of_change(change, content, max_q), output)
    elif content is None:
        what = "A profile" if change.definition.per == "node" else change.quantity
        raise FDAError(f"{what} has no atoms. Write it as .csv.")
    elif output.suffix.lower() in VIEWERS:
        view = change.view(max_q=max_q, min_separation=separation, force_unit=unit)
        view.save(output, overwrite=overwrite)
    elif output.suffix.lower() in MESHES:
        fda.ffea.write_vtk(output, change, overwrite=overwrite)
    else:
        _write_change(change, output, unit, first[0])
    click.echo(f"Wrote {output}.")


def _write_change(change: Any, output: Path, unit: str, source: Path) -> None:
    from .._export.structures import write_units

    # B-factors are data, so they hold all pairs that the comparison has.
    content = _content(change, min_separation=0, force_unit=unit)
    title = f"{content.name.lower()} in {content.unit}"
    if content.is_summed:
        title = f"punctual stress of the change in {content.unit}"
    values = change.description.on_all_units(content.values)
    write_units(output, change.description, values, title, source)


@click.command()
@results_argument
@click.option("-o", "--output", type=FILE, required=True, help="The HDF5 file to write.")
@overwrite_option
@click.option(
    "--level",
    type=click.Choice(["residue", "chain", "molecule", "sidechain"]),
    help="The new units.",
)
@click.option("--unit", metavar="SELECTION", multiple=True, help="A unit of your own. Repeat it.")
@click.option("--types", help="Those to sum, of a --detailed run.")
@click.option("--group", metavar="SELECTION", help="The atoms that count.")
@one_of("--sum", ("vector", "scalar"), "What is added up.")
@click.option("--fit", metavar="SELECTION", help="Turn vectors and tensors into its fitted frame.")
@one_of("--combine", ("concatenate", "mean"), "Several results in a row, or frame by frame.")
@click.option("--average", metavar="N|all", help="Store means over blocks of N frames.")
@span_options
@stride_option
@separation_option
@ignore_option
def derive(
    results: list[Path],
    output: Path,
    unit: tuple[str, ...],
    level: Any,
    average: Any,
    **options: Any,
) -> None:
    """Join, regroup, fit or average stored frames, into a new result."""
    import fda_openmm as fda

    if unit and level:
        raise click.UsageError("Give either --level or --unit.")
    average = int(average) if average and average.isdigit() else average
    fda.derive(results, output, level=list(unit) or level, average=average, **options)
    click.echo(f"Wrote {output}.")


@click.command()
@click.argument("result", type=FILE)
@click.option(
    "-o",
    "--output",
    type=FILE,
    help="out.csv gives out_units.csv, out_pairs.csv and out_correlations.csv.",
)
@overwrite_option
@click.option("--fit", metavar="SELECTION", help="Take out the rotation of these units.")
@click.option(
    "--correlate",
    metavar="SELECTION",
    multiple=True,
    help="The units to correlate; twice, for two sets.",
)
@flag("--no-correlations", "Leave that table out.")
@click.option("--delta", type=float, help="The ratio of the error variances in the regression.")
@span_options
@separation_option
@pn_option
def stats(result: Path, output: Path | None, overwrite: bool, pn: bool, **options: Any) -> None:
    """Statistics of forces and positions, and the stiffness of each pair."""
    import fda_openmm as fda

    names = ("units", "pairs", "correlations")
    outputs = [output and output.with_stem(f"{output.stem}_{name}") for name in names]
    check_names(outputs, [result], overwrite)
    groups = options.pop("correlate")
    correlate = groups[0] if len(groups) == 1 else groups or None
    if options.pop("no_correlations"):
        correlate = False
    found = fda.statistics(result, correlate=correlate, force_unit=force_unit(pn), **options)
    show(f"The best fits of force to distance, in {force_unit(pn)} and nm:", found.stiffness, "r")
    for name, path in zip(names, outputs, strict=True):
        if getattr(found, name) is not None:
            save(getattr(found, name), path)


@click.command()
@results_argument
@_table_options
@one_of(
    "--quantity", ("scalar", "fx", "fy", "fz", "vector", "energy"), "The variables of each pair."
)
@click.option("--n-modes", default=5, show_default=True, help="How many.")
@click.option("--projections", type=FILE, help="A .csv file of each frame along each mode.")
@click.option("--network", type=FILE, help="A .pdb, .dmc or .graphml file of one mode.")
@click.option("--mode", default=0, show_default=True, help="That of --network.")
@click.option("--threshold", default=0.05, show_default=True, help="The least entry of an edge.")
@span_options
@separation_option
@ignore_option
def pca(
    results: list[Path],
    output: Path | None,
    overwrite: bool,
    projections: Path | None,
    network: Path | None,
    mode: int,
    threshold: float,
    **options: Any,
) -> None:
    """Principal components of the pair forces through time."""
    import pandas

    import fda_openmm as fda

    check_names([output, projections], results, overwrite)
    check_names([network], results, overwrite, (".pdb", ".dmc", ".graphml"))
    modes = fda.pca(results, **options)
    spectrum = pandas.DataFrame({"variance": modes.variance, "explained": modes.explained})
    show(
        f"The variance of each mode, in ({modes.definition.unit})^2:",
        spectrum.rename_axis("mode").reset_index(),
    )
    save(modes.to_dataframe(), output)
    frames = pandas.DataFrame(modes.projections).add_prefix("mode").rename_axis("frame")
    save(frames.reset_index(), projections)
    if network is not None:
        fda.network(modes, threshold, mode=mode, min_size=2).save(network, overwrite=overwrite)
        click.echo(f"Wrote {network}.")
