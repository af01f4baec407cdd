"""A pull in words and tables: for the report, for Jupyter and for the command."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from .._analyses.pulling.stored import read_pulls
from .._analysis.content import ReportFigure
from .._analysis.quantities import FORCE, FORCE_UNITS
from .._analysis.results import Results
from .._errors import FDAError, collected_warnings
from .._statistics.pulling import Pulling, pulling
from .figures import figures_html
from .markup import frame_table, paragraph, text
from .plots.pulling import (
    is_constant,
    pull_contacts,
    pull_extension,
    pull_force,
    pull_load,
    window_words,
)

if TYPE_CHECKING:
    import pandas

# The report reads at most about so many frames of a run, and lists so many contacts.
_MOST_FRAMES, _MOST_ROWS = 5000, 100


def sentences(pull: Pulling, force_unit: str) -> Iterator[str]:
    force, extension = pull.smoothed(pull.force), pull.smoothed(pull.extension)
    force, peak = FORCE_UNITS[force_unit] * force, int(np.abs(force).argmax())
    what = f"The force of {pull.name!r} is {force.mean():.4g} {force_unit}"
    if is_constant(pull):
        what += " throughout"
    else:
        when = f"at {pull.time[peak]:.5g} ps" if np.isfinite(pull.time[peak]) else ""
        what += (
            f" on average, and peaks at {force[peak]:.4g} {when or f'in frame {pull.frame[peak]}'}"
        )
    yield f"{what}. The extension goes from {extension[0]:.3g} to {extension[-1]:.3g} nm."
    if pull.window > 1:
        yield f"These are running means over {window_words(pull)}."
    if pull.contacts is not None:
        count = int((pull.contacts.row < len(pull)).sum())
        yield f"Contacts that hold at first: {len(pull.contacts.row)}. Of those, {count} break."


def rupture_table(pull: Pulling, force_unit: str) -> "pandas.DataFrame":
    """For reading: the titles name the units."""
    table = pull.to_dataframe("contacts", force_unit)
    table["label_i"] = [f"{a} – {b}" for a, b in zip(table.label_i, table.label_j, strict=True)]
    titles = {"order": "Order", "label_i": "Contact", "frame": "Frame", "time": "Time, ps"}
    titles |= {"extension": "Extension, nm", "pull_force": f"Pull, {force_unit}"}
    titles["strength"] = f"Strength, {force_unit}"
    if np.isnan(pull.time).all():
        del titles["time"]
    return table[list(titles)].rename(columns=titles)


def pulling_html(pull: Pulling) -> str:
    return _in_words(pull, FORCE) + _ruptures_html(pull, FORCE, 10)


def _in_words(pull: Pulling, force_unit: str) -> str:
    notes = (paragraph(note, "warning") for note in pull.notes)
    return paragraph(" ".join(sentences(pull, force_unit))) + "".join(notes)


def _ruptures_html(pull: Pulling, force_unit: str, count: int) -> str:
    if pull.contacts is None or not len(table := rupture_table(pull, force_unit)):
        return ""
    which = "The contacts" if len(table) <= count else f"The first {count} contacts"
    return paragraph(f"{which} in the order in which they break:") + frame_table(table.head(count))


def pull_sections(
    replicas: Sequence[Results], analysis: str | None, span: slice, force_unit: str
) -> Iterator[str]:
    """For the report: of the first replica, if any force pulls in it."""
    results = replicas[0]
    series = results[analysis or results.names[0]]
    if not any(each.force.any() for each in read_pulls(series.stored)):
        return
    yield f"<h2>The pull in {text(results.path.name)}</h2>"
    stride = -(-len(range(len(series))[span]) // _MOST_FRAMES)
    try:
        # Its doubts are among its notes.
        with collected_warnings():
            pull = pulling(
                results, analysis=analysis, start=span.start, stop=span.stop, stride=stride or 1
            )
    except FDAError as error:
        yield paragraph(error, "warning")
        return
    if len(replicas) > 1:
        yield paragraph("Each replica breaks in its own way. `fda pull` shows any other.")
    if stride > 1:
        yield paragraph(f"This takes one of every {stride} frames. `fda pull` takes them all.")
    yield _in_words(pull, force_unit)
    yield figures_html(_figures(pull, force_unit))
    yield _ruptures_html(pull, force_unit, _MOST_ROWS)


def _figures(pull: Pulling, force_unit: str) -> Iterator[ReportFigure]:
    for against in () if is_constant(pull) else ("time", "extension"):
        draw = partial(pull_force, pull, against, force_unit=force_unit)
        yield ReportFigure(f"The pulling force against {against}.", draw)
    yield ReportFigure("The extension against time.", partial(pull_extension, pull))
    carriers = {"all": "the molecule carries", "contacts": "its contacts alone carry"}
    for through, words in carriers.items() if pull.load is not None else ():
        draw = partial(pull_load, pull, through, force_unit=force_unit)
        yield ReportFigure(f"The load that {words} across each cut: red is tension.", draw)
    if pull.contacts is not None and (pull.contacts.row < len(pull)).any():
        draw = partial(pull_contacts, pull, force_unit=force_unit)
        yield ReportFigure("The contacts that break, the first at the top.", draw)
