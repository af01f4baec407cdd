"""fda pull."""

from pathlib import Path
from typing import Any

import click

from .._output import PICTURES
from .options import (
    FILE,
    check_names,
    force_unit,
    overwrite_option,
    pn_option,
    span_options,
    stride_option,
)
from .tables import show


@click.command()
@click.argument("result", type=FILE)
@click.option("-o", "--output", type=FILE, help="The figure: a .pdf, .png or .svg file.")
@click.option("--force", type=FILE, help="A .csv file of the force and the extension.")
@click.option("--load", type=FILE, help="A .csv file of the load across each cut.")
@click.option("--contacts", type=FILE, help="A .csv file of the contacts that break.")
@overwrite_option
@click.option("--pull", metavar="NAME", help="Which of several.  [default: the main one]")
@click.option("--window", type=int, help="The frames to smooth over.  [default: a 25th of them]")
@click.option(
    "--threshold",
    type=float,
    help="The least mean force of a contact, in pN with --pn.  [default: 50 kJ/(mol nm)]",
)
@click.option(
    "--min-separation",
    default=3,
    show_default=True,
    help="Residues of a chain that are fewer than this apart are no contact.",
)
@click.option("--pullf", type=FILE, help="mdrun's pullf.xvg, to take the force from.")
@click.option("--count", default=20, type=click.IntRange(0), help="How many contacts to print.")
@span_options
@stride_option
@pn_option
def pull(
    result: Path, output: Path | None, overwrite: bool, count: int, pn: bool, **options: Any
) -> None:
    """How a pulled molecule carries the load, and what breaks first."""
    import fda_openmm as fda

    from .._analysis.quantities import FORCE_UNITS
    from .._export.tables import write_csv
    from .._views.plots.axes import check_plots, save_figure

    unit, inputs = force_unit(pn), [result, *filter(None, [options["pullf"]])]
    paths = {name: path for name in ("force", "load", "contacts") if (path := options.pop(name))}
    check_names([output], inputs, overwrite, PICTURES)
    check_names(list(paths.values()), inputs, overwrite)
    if len({path.resolve() for path in paths.values()}) < len(paths):
        raise click.UsageError("Give --force, --load and --contacts a file each.")
    if (threshold := options.pop("threshold")) is not None:
        options["threshold"] = threshold / FORCE_UNITS[unit]
    found = fda.pulling(result, **options)
    tables = {path: found.to_dataframe(name, unit) for name, path in paths.items()}
    _show(found, unit, count)
    for path, table in tables.items():
        write_csv([table], path)
        click.echo(f"Wrote {path}; forces are in {unit}, times in ps and lengths in nm.")
    if output is None:
        click.echo("For the figure, add -o pull.pdf.")
        return
    check_plots()
    from matplotlib.figure import Figure

    save_figure(fda.plot.pull_summary(found, force_unit=unit, figure=Figure()), output)
    click.echo(f"Wrote {output}.")


def _show(found: Any, unit: str, count: int) -> None:
    from .._views.pulling import rupture_table, sentences

    click.echo("\n".join([*sentences(found, unit), *found.notes]))
    if found.contacts is None or not len(table := rupture_table(found, unit)):
        return
    if count:
        show("In the order in which they break:", table.head(count))
    if len(table) > count:
        click.echo(f"For the other {len(table) - count}, add --contacts contacts.csv.")
