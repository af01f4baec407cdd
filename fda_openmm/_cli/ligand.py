"""fda ligand."""

from pathlib import Path
from typing import Any

import click

from .._output import PICTURES
from .options import (
    FILE,
    check_names,
    force_unit,
    ignore_option,
    overwrite_option,
    pn_option,
    results_argument,
    span_options,
)
from .tables import save, show


@click.command()
@results_argument
@click.option(
    "-o", "--output", type=FILE, multiple=True, help="A .csv, .png, .pdf or .svg file. Repeat it."
)
@overwrite_option
@click.option("--ligand", "selection", metavar="SELECTION", help="[default: the smaller group]")
@click.option("--count", default=12, show_default=True, help="How many residues are shown.")
@click.option(
    "--min-force", default=10.0, show_default=True, help="From this on, a contact is present."
)
@span_options
@ignore_option
@pn_option
def ligand(results: list[Path], output: list[Path], overwrite: bool, **options: Any) -> None:
    """Which residues hold a ligand: their forces and energies, and how often they touch it."""
    from .._analyses.pairs.kind import PAIR_KIND
    from .._statistics.ligands import LigandFrames, chosen_ligand, ligand_table
    from .._statistics.runs import check_alike, opened
    from .._views.plots.axes import check_plots, save_figure
    from .._views.plots.ligands import PUSHING, leading_rows, ligand_figure

    check_names(output, results, overwrite, (".csv", *PICTURES))
    pictures = [path for path in output if path.suffix.lower() in PICTURES]
    if pictures:
        check_plots()
    unit, selection, count = force_unit(options["pn"]), options["selection"], options["count"]
    span = slice(options["start"], options["stop"])
    with opened(results, options["analysis"], PAIR_KIND) as runs:
        check_alike(runs, options["ignore"])
        table = ligand_table(runs, selection, span, options["min_force"], unit)
        about = table.attrs
        click.echo(
            f"On {about['ligand']}, over {about['n_frames']} frames; "
            f"{runs[0].description.caveats()}."
        )
        energies = ", energies in kJ/mol" if "energy" in table else ""
        shown = ["label", "force", "force_error", "energy", "energy_error", "presence"]
        rows = leading_rows(table, count)[[name for name in shown if name in table]]
        show(f"Forces in {unit}{energies}; presence is the share of the frames:", rows)
        click.echo(f"\n{PUSHING}")
        if "energy" not in table:
            click.echo("For those, run with --energies; --detailed splits them by type.")
        for path in pictures:
            source = LigandFrames(runs[0], chosen_ligand(runs[0], selection), 0)
            save_figure(ligand_figure(table, source, count), path)
            click.echo(f"Wrote {path}.")
    for path in output:
        if path not in pictures:
            save(table, path)
