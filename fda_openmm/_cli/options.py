"""Options that several commands share."""

from collections.abc import Callable, Sequence
from dataclasses import Field, fields
from functools import reduce
from pathlib import Path
from typing import Any

import click

from .._errors import FDAError, existing_file
from .._options import AnalysisOptions, EvaluationOptions, PairOptions, rules_of

Decorator = Callable[[Any], Any]
FILE = click.Path(path_type=Path)


def bundle(*options: Decorator) -> Decorator:
    return lambda command: reduce(lambda inner, option: option(inner), reversed(options), command)


def flag(name: str, text: str) -> Decorator:
    return click.option(name, is_flag=True, help=text)


def one_of(name: str, choices: tuple[str, ...], text: str) -> Decorator:
    """The first choice is the default."""
    kind = click.Choice(choices)
    return click.option(name, type=kind, default=choices[0], show_default=True, help=text)


def assignments(context: Any, option: Any, words: tuple[str, ...]) -> dict[str, str]:
    if not all("=" in word for word in words):
        raise click.BadParameter("write it as NAME=VALUE")
    return dict(word.rsplit("=", 1) for word in words)


def integers(context: Any, option: Any, text: str | None) -> list[int] | None:
    words = (text or "").replace("x", ",").split(",")
    if text is not None and not all(word.strip().isdigit() for word in words):
        raise click.BadParameter("give whole numbers, separated by commas")
    return None if text is None else [int(word) for word in words]


def assignment_option(spelling: str, name: str, text: str) -> Decorator:
    return click.option(
        spelling, name, multiple=True, callback=assignments, metavar="NAME=VALUE", help=text
    )


overwrite_option = click.option("--overwrite", is_flag=True, help="Replace an existing output.")
results_argument = click.argument("results", type=FILE, nargs=-1, required=True)
span_options = bundle(
    click.option("--analysis", metavar="NAME", help="Which of several.  [default: the first]"),
    click.option("--start", type=int, help="The first frame or block of each result."),
    click.option("--stop", type=int, help="The one before which to stop."),
)
ignore_option = click.option(
    "--ignore", metavar="SETTING", multiple=True, help="One that may differ. Repeat it."
)
quantity_options = bundle(
    click.option(
        "--quantity", help="Such as energy, magnitude, fx, punctual_stress, von_mises or density."
    ),
    one_of("--axis", ("z", "x", "y"), "That of a profile."),
    ignore_option,
)
map_option = assignment_option(
    "--map", "mapping", "A unit of the first state, and its match in the second."
)
pn_option = flag("--pn", "Forces in pN, not in kJ/(mol nm).")
max_q_option = click.option(
    "--max-q", default=0.05, show_default=True, help="The rate of false discoveries."
)
stride_option = click.option("--stride", default=1, help="Take every so many frames.")
threshold_option = click.option(
    "--threshold", type=float, help="The least force that a view draws at first."
)
separation_option = click.option(
    "--min-separation",
    type=click.IntRange(0),
    metavar="N",
    help="Leave out residues of one chain that are fewer than N apart. By default contacts are "
    "shown first; 0 shows all pairs alike.",
)
windows_option = click.option(
    "--windows",
    nargs=2,
    metavar="A:B C:D",
    help="The stretch of each state, in frames or as in 0ns:2ns. One result is both states.",
)
MESHES = (".vtu", ".vtk")
VIEWERS = (".pml", ".tcl", ".cxc", ".html")

_LOAD = {
    "--run-input": (FILE, "The settings, from an Amber mdin, NAMD's or CHARMM-GUI's input."),
    "--mdp": (FILE, "GROMACS run parameters.  [default: the only .mdp beside the .top]"),
    "--nonbonded-method": (
        str,
        "NoCutoff, CutoffNonPeriodic, CutoffPeriodic, Ewald, PME or LJPME.",
    ),
    "--nonbonded-cutoff": (float, "The simulation's cut-off, in nm."),
    "--switch-distance": (float, "Where its Lennard-Jones switch began, in nm."),
    "--ewald-tolerance": (float, "Its Ewald error tolerance, as OpenMM defines it."),
    "--constraints": (str, "None, HBonds, AllBonds or HAngles."),
    "--implicit-solvent": (str, "HCT, OBC1, OBC2, GBn or GBn2, for a prmtop or PSF."),
    "--salt-concentration": (float, "Of the implicit solvent, in mol/l."),
    "--hydrogen-mass": (float, "The repartitioned mass of hydrogen."),
}
load_options = bundle(
    click.option(
        "--forcefield",
        multiple=True,
        metavar="FILE",
        help="A force-field XML for a PDB, or a CHARMM file for a PSF. Repeat it.",
    ),
    click.option(
        "--structure",
        type=FILE,
        multiple=True,
        help="Coordinates and box; for a System XML also the atom names. It may be repeated.",
    ),
    click.option("-n", "--index", type=FILE, help="An .ndx file, whose groups become selections."),
    *(click.option(name, type=kind, help=text) for name, (kind, text) in _LOAD.items()),
    click.option("--rigid-water/--flexible-water", default=None, help="As in the simulation."),
    click.option("--surface-term/--no-surface-term", default=None, help="Of the implicit solvent."),
    click.option(
        "--force-switch/--potential-switch", default=None, help="The kind of --switch-distance."
    ),
    click.option("--include-dir", "include_dirs", multiple=True, type=FILE, help="For #include."),
    click.option("--define", "defines", multiple=True, metavar="NAME[=VALUE]", help="For #ifdef."),
    click.option(
        "--conformations", callback=integers, metavar="C,C,...", help="Of each FFEA blob."
    ),
    assignment_option("--force-type", "force_types", "The type of a Force, by name or index."),
)
_LOAD_NAMES = [name[2:].replace("-", "_") for name in _LOAD]
_LOAD_NAMES += ["index", "forcefield", "rigid_water", "include_dirs", "defines", "force_types"]
_LOAD_NAMES += ["structure", "conformations", "surface_term", "force_switch"]

_PROPERTIES = assignment_option(
    "--platform-property", "platform_properties", "A property of that platform."
)


def flags_of(options: type[AnalysisOptions], **by_hand: Decorator | None) -> dict[str, Decorator]:
    """The flag of each option. `by_hand` has those that need a spelling of their own, or none."""
    by_hand = {"platform_properties": _PROPERTIES} | by_hand
    flags = {item.name: by_hand.get(item.name) or _flag_of(item) for item in fields(options)}
    return {name: flag for name, flag in flags.items() if by_hand.get(name, flag) is not None}


def _flag_of(item: Field[Any]) -> Decorator:
    rules, name, default = rules_of(item), "--" + item.name.replace("_", "-"), item.default
    if default is False:
        return flag(name, rules.meaning)
    if default is True:
        return click.option(f"{name}/--no-{name[2:]}", default=True, help=rules.meaning)
    kind: Any = type(default)
    if rules.choices is not None:
        kind = click.Choice(rules.choices)
    elif default is None:
        kind = str if rules.check is None else float
    more: dict[str, Any] = {"metavar": "SELECTION"} if "Selection" in str(item.type) else {}
    return click.option(
        name, type=kind, default=default, show_default=bool(default), help=rules.meaning, **more
    )


evaluation_options = bundle(
    flags_of(PairOptions)["decomposition"], *flags_of(EvaluationOptions).values()
)
frame_options = bundle(
    click.option(
        "--atoms", metavar="SELECTION", help="The atoms that a stripped trajectory holds."
    ),
    assignment_option(
        "--parameter", "parameters", "The value of a context parameter, or a ramp FIRST:LAST."
    ),
    click.option(
        "--parameters", "parameter_file", type=FILE, help="A table of them, or a live result."
    ),
)
log_option = click.option(
    "--log",
    type=FILE,
    multiple=True,
    help="Hold the energies against a StateDataReporter file, an .edr, an mdout or a NAMD log.",
)


def take_parameters(options: dict[str, Any]) -> list[Any]:
    """Out of `options`. Single values win over the file."""
    return [options.pop("parameter_file"), options.pop("parameters")]


def force_unit(pn: bool) -> str:
    return "pN" if pn else "kJ/(mol nm)"


def two_states(words: Sequence[Path], windows: Any = None) -> tuple[list[Path], list[Path]]:
    cuts = [k for k, word in enumerate(words) if str(word) == "vs"]
    if not cuts and windows:
        return list(words), list(words)
    if not cuts and len(words) == 2:
        return [words[0]], [words[1]]
    if len(cuts) != 1 or cuts[0] in (0, len(words) - 1):
        raise click.UsageError("Put the word vs between the results of the two states.")
    return list(words[: cuts[0]]), list(words[cuts[0] + 1 :])


def check_names(
    outputs: Sequence[Path | None],
    inputs: Sequence[Path],
    overwrite: bool,
    suffixes: Sequence[str] = (".csv",),
) -> None:
    from .._output import check_output

    for output in filter(None, outputs):
        if output.suffix.lower() not in suffixes:
            raise FDAError(
                f"The name {output} tells no format. End it in one of: {', '.join(suffixes)}."
            )
        check_output(output, inputs, overwrite)


def is_mesh(topology: Path) -> bool:
    return topology.suffix.lower() == ".ffea"


def load_model(topology: Path, options: dict[str, Any], paths: Sequence[Any]) -> Any:
    """Take the loading options out of `options`. The first frame fills in for a structure."""
    from .._formats.coordinates import real_box
    from .._inputs.load import kind_of, load
    from .._model.model import varied

    given = {name: options.pop(name) for name in _LOAD_NAMES}
    given["force_types"] = {
        int(k) if k.isdigit() else k: v for k, v in given["force_types"].items()
    }
    # If topology and trajectory are swapped, this names the cause best.
    has_box = kind_of(existing_file(topology)) == "a System XML"
    first = _first_frame(paths) if paths and paths[0] and not is_mesh(topology) else None
    model = load(topology, box=None if first is None or has_box else real_box(first.box), **given)
    if model.positions is None and first is not None and len(first.positions) == len(model.atoms):
        return varied(model, positions=first.positions)
    return model


def _first_frame(paths: Any) -> Any:
    import warnings

    from .._trajectory.chain import Trajectory

    # The run itself reports whatever is wrong with the file.
    with warnings.catch_warnings(action="ignore"), Trajectory(paths[0]) as trajectory:
        try:
            return trajectory[0]
        except FDAError:
            return None
