"""fda elasticity."""

from pathlib import Path
from typing import Any

import click

from .._output import PICTURES
from .options import FILE, check_names, overwrite_option
from .tables import echo_table

_SUFFIXES = (".csv", *PICTURES)


@click.command()
@click.argument("results", nargs=-1, required=True, type=FILE)
@click.option(
    "-o",
    "--output",
    "outputs",
    type=FILE,
    multiple=True,
    help="A .csv table in bar, or a .pdf, .png or .svg figure. Repeat it.",
)
@overwrite_option
@click.option(
    "--profile",
    type=click.Choice(["x", "y", "z"]),
    help="Write the local constants along this axis, in place of the box's.",
)
@click.option("--field", is_flag=True, help="Write a table of the local constants at every node.")
@click.option("--temperature", type=float, help="Of the thermostat, in K.  [default: the run's]")
@click.option("--start", default=0, type=click.IntRange(0), help="The first frame that counts.")
@click.option("--analysis", metavar="NAME", help="Which of several in the file.")
def elasticity(
    results: tuple[Path, ...],
    outputs: tuple[Path, ...],
    overwrite: bool,
    profile: str | None,
    field: bool,
    **more: Any,
) -> None:
    """Elastic constants and moduli, from a run with --elasticity or from several replicas."""
    import fda_openmm as fda

    from .._analyses.elasticity.tables import tables_of
    from .._export.tables import write_csv
    from .._views.plots.axes import save_figure

    if profile and field:
        raise click.UsageError("Give either --profile or --field.")
    if (profile or field) and not outputs:
        raise click.UsageError("The local constants go to a file. Add -o local.csv.")
    check_names(outputs, results, overwrite, _SUFFIXES[:1] if field else _SUFFIXES)
    constants = written = fda.elasticity(list(results), **more)
    if profile or field:
        # Either needs a grid, and this says so.
        written = constants.profile(profile)
        written = constants.local if field and constants.local else written
    pressure = -constants.stress.value.trace() / 3
    click.echo(
        f"{constants.n_frames} frames at {constants.temperature:.4g} K and {pressure:.0f} bar."
    )
    for table in tables_of(constants):
        echo_table(*table)
    click.echo()
    for name, reason in constants.left_out.items():
        click.echo(f"Left out: {name}: {reason}.")
    for output in outputs:
        if output.suffix.lower() == ".csv":
            write_csv([written.to_dataframe()], output)
        elif profile:
            save_figure(fda.plot.stiffness_profile(constants, profile).figure, output)
        else:
            save_figure(fda.plot.stiffness(constants).figure, output)
        click.echo(f"Wrote {output}.")
    if constants.local is not None and not (profile or field):
        click.echo("For the local constants, add --profile z -o profile.png -o profile.csv.")
