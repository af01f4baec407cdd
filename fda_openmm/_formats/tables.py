"""Tables of numbers under a line of titles, as scripts and spreadsheets save them."""

import csv
from pathlib import Path

from .._errors import FDAError
from .._text import read_text


def read_columns(path: Path) -> dict[str, list[str]]:
    """The cells under each title. Commas, semicolons, tabs or blanks may separate them."""
    lines = [
        (number, line.strip("\r\n "))
        for number, line in enumerate(read_text(path).splitlines(), 1)
        if line.strip(" \t,;") and not line.lower().startswith("sep=")
    ]
    # Of several comments at the top, the last holds the titles, unless those follow it.
    while len(lines) > 1 and lines[0][1].startswith("#") and not _has_number(lines[1][1]):
        lines.pop(0)
    head = lines[0][1].lstrip("# ") if lines else ""
    separator = next((mark for mark in "\t;," if mark in head), " ")

    def cells(line: str) -> list[str]:
        row = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        return [cell.strip() for cell in row]

    titles = cells(head)
    while titles and not titles[-1]:
        titles.pop()
    if len(set(titles)) < len(titles):
        raise FDAError(f"{path} has two columns of one name. Remove or rename one.")
    columns: dict[str, list[str]] = {title: [] for title in titles}
    for number, line in lines[1:]:
        row = cells(line)
        if line.startswith("#") or row[: len(titles)] == titles:
            continue
        if len(row) < len(titles) or any(row[len(titles) :]):
            raise FDAError(
                f"{path}, line {number}: it has {len(row)} values, but there are {len(titles)} "
                "titles. Give the titles in the first line, and write numbers with a point."
            )
        for title, cell in zip(titles, row, strict=False):
            columns[title].append(cell)
    return columns


def _has_number(line: str) -> bool:
    return line.lstrip(' \t"+-.')[:1].isdigit()
