"""fda energy-flow."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from .._output import PICTURES
from .options import FILE, VIEWERS, check_names, overwrite_option, separation_option
from .tables import show_content
from .viscosity import show_transport

_GRAPHS = (".pdb", ".dmc", ".graphml")


@click.command("energy-flow")
@click.argument("results", nargs=-1, required=True, type=FILE)
@click.option(
    "-o",
    "--output",
    "outputs",
    type=FILE,
    multiple=True,
    help="A .csv table or a .pdf, .png or .svg figure. The pairs also go into a .html, .pml, .tcl "
    "or .cxc view, or a .pdb, .dmc or .graphml network. Repeat it.",
)
@overwrite_option
@click.option(
    "--thermal/--pairs",
    default=None,
    help="The thermal conductivity, or the conductivities between units.  [default: the first "
    "with --volume, or if the run is of all atoms in a box]",
)
@click.option(
    "--quantity",
    type=click.Choice(["G", "Lambda"]),
    help="Of the pairs: from their power, or from their heat current.  [default: G]",
)
@separation_option
@click.option(
    "--upper-limit",
    type=float,
    help="Of the integral, in ps.  [default: 1 for pairs; else where it levels off]",
)
@click.option("--temperature", type=float, help="In K.  [default: that of the velocities]")
@click.option("--volume", type=float, help="Of the group, in nm^3.  [default: that of the box]")
@click.option(
    "--convective/--no-convective",
    default=None,
    help="Count the energy that atoms carry along.  [default: if they fill the box]",
)
@click.option("--start", default=0, type=click.IntRange(0), help="The first frame that counts.")
@click.option("--analysis", metavar="NAME", help="Which of several in the file.")
def energy_flow(
    results: tuple[Path, ...], outputs: tuple[Path, ...], overwrite: bool, **options: Any
) -> None:
    """Conductivities of energy and heat, from a run with --energy-flow or from replicas."""
    check_names(outputs, results, overwrite, (".csv", *PICTURES, *_GRAPHS, *VIEWERS))
    shared = {name: options.pop(name) for name in ("upper_limit", "start", "analysis")}
    of_heat = {name: options.pop(name) for name in ("temperature", "volume", "convective")}
    is_of_heat = any(value is not None for value in of_heat.values())
    has_network = any(output.suffix.lower() in (*_GRAPHS, *VIEWERS) for output in outputs)
    is_of_pairs = has_network or any(options[name] for name in ("quantity", "min_separation"))
    thermal = options.pop("thermal")
    if (is_of_heat or thermal) and (is_of_pairs or thermal is False):
        raise click.UsageError(
            "--thermal, --volume, --temperature and --convective do not go with --pairs, "
            "--quantity, --min-separation, or a view or network. Run the command once for each."
        )
    if thermal is None:
        thermal = is_of_heat or (not is_of_pairs and _suits_thermal(results[0], shared["analysis"]))
    if thermal:
        _show_thermal(list(results), outputs, shared | of_heat)
    else:
        _show_pairs(list(results), outputs, shared, overwrite, **options)


def _suits_thermal(path: Path, analysis: str | None) -> bool:
    from .._analyses.energy_flow.kind import ENERGY_FLOW_KIND
    from .._analyses.energy_flow.thermal import fills_the_box
    from .._errors import collected_warnings
    from .._statistics.runs import opened

    with collected_warnings(), opened(path, analysis, ENERGY_FLOW_KIND) as (run,):
        return fills_the_box(run) or not run.settings["pairs"]


def _show_thermal(results: list[Path], outputs: Sequence[Path], options: dict[str, Any]) -> None:
    import fda_openmm as fda

    show_transport(lambda: fda.thermal_conductivity(results, **options), outputs)


def _show_pairs(
    results: list[Path],
    outputs: Sequence[Path],
    shared: dict[str, Any],
    overwrite: bool,
    quantity: str | None,
    min_separation: int | None,
) -> None:
    import fda_openmm as fda

    from .._errors import collected_warnings, warn
    from .._export.tables import write_csv
    from .._views.content import content_of

    quantity = quantity or "G"
    with collected_warnings() as problems:
        found = fda.energy_conductivities(results, min_separation=min_separation or 0, **shared)
    click.echo(f"{len(found):,} pairs, integrated to {found.upper_limit:.3g} ps.")
    for note in found.notes:
        if note not in problems:
            click.echo(note)
    show_content(content_of(found, quantity=quantity))
    for problem in problems:
        warn(problem)
    for output in outputs:
        suffix, units = output.suffix.lower(), ""
        if suffix == ".csv":
            write_csv([found.to_dataframe()], output)
            units = "; G is in (kJ/mol)^2/ps, and Lambda in (kJ nm/mol)^2/ps"
        elif suffix in PICTURES:
            _save_figure(found, quantity, output)
        elif suffix in VIEWERS:
            found.view(quantity=quantity).save(output, overwrite=overwrite)
        else:
            fda.network(found, quantity=quantity).save(output, overwrite=overwrite)
        click.echo(f"Wrote {output}{units}.")


def _save_figure(found: Any, quantity: str, output: Path) -> None:
    import fda_openmm as fda

    from .._views.plots.axes import check_plots, save_figure

    check_plots()
    from matplotlib.figure import Figure

    figure = Figure((11.2, 4.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    fda.plot.conductivity_matrix(found, quantity, ax=left)
    fda.plot.conductivity_integrals(found, quantity, ax=right)
    save_figure(figure, output)
