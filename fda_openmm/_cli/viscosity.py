"""fda viscosity."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from .._output import PICTURES
from .options import FILE, check_names, overwrite_option


@click.command()
@click.argument("results", nargs=-1, required=True, type=FILE)
@click.option(
    "-o",
    "--output",
    "outputs",
    type=FILE,
    multiple=True,
    help="The running integral, as a .csv table or a .pdf, .png or .svg figure. Repeat it.",
)
@overwrite_option
@click.option(
    "--upper-limit", type=float, help="Of the integral, in ps.  [default: where it levels off]"
)
@click.option("--temperature", type=float, help="In K.  [default: that of the kinetic pressure]")
@click.option("--start", default=0, type=click.IntRange(0), help="The first frame that counts.")
@click.option("--analysis", metavar="NAME", help="Which of several in the file.")
def viscosity(
    results: tuple[Path, ...], outputs: tuple[Path, ...], overwrite: bool, **more: Any
) -> None:
    """The shear viscosity, from a run with --pressure or from several replicas."""
    import fda_openmm as fda

    check_names(outputs, results, overwrite, (".csv", *PICTURES))
    show_transport(lambda: fda.viscosity(list(results), **more), outputs)


def show_transport(compute: Callable[[], Any], outputs: Sequence[Path]) -> None:
    import fda_openmm as fda

    from .._errors import collected_warnings, warn
    from .._export.tables import write_csv
    from .._views.plots.axes import save_figure

    with collected_warnings() as problems:
        found = compute()
    click.echo("\n".join([f"{found}.", *(note for note in found.notes if note not in problems)]))
    for problem in problems:
        warn(problem)
    for output in outputs:
        if output.suffix.lower() == ".csv":
            write_csv([found.to_dataframe()], output)
            click.echo(f"Wrote {output}; lags are in ps, and the integral is in {found.unit}.")
        else:
            save_figure(fda.plot.running_integral(found).figure, output)
            click.echo(f"Wrote {output}.")
    if not outputs:
        click.echo("To see whether the integral has levelled off, add -o integral.pdf.")
