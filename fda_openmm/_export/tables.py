"""Tables as CSV."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, TextIO

from .._output import replacing

_CELLS_AT_ONCE = 200_000


def write_csv(tables: Iterable[Any], path: Path) -> None:
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as stream:
        write_rows(tables, stream, "%.8g", missing="")


def write_rows(tables: Iterable[Any], stream: TextIO, float_format: str, missing: str) -> None:
    """One header, and then the rows of all tables.

    One format for a whole row is several times as fast as `to_csv`, which formats each cell alone.
    """
    for k, table in enumerate(tables):
        if k == 0:
            table.head(0).to_csv(stream, index=False, lineterminator="\n")
        step = max(_CELLS_AT_ONCE // max(table.shape[1], 1), 1)
        for first in range(0, len(table), step):
            columns = table.iloc[first : first + step].items()
            parts = [_format_and_cells(column, float_format, missing) for _, column in columns]
            formats, cells = zip(*parts, strict=True)
            line = ",".join(formats) + "\n"
            stream.writelines(line % row for row in zip(*cells, strict=True))


def _format_and_cells(column: Any, float_format: str, missing: str) -> tuple[str, list[Any]]:
    if column.dtype.kind not in "fiu":
        return "%s", _as_text(column).tolist()
    number_format = float_format if column.dtype.kind == "f" else "%d"
    if not column.hasnans:
        return number_format, column.tolist()
    pairs = zip(column.tolist(), column.isna().tolist(), strict=True)
    return "%s", [missing if is_missing else number_format % value for value, is_missing in pairs]


def _as_text(column: Any) -> Any:
    text = column.astype(str).where(column.notna(), "")
    # A spreadsheet would run such a cell as a formula.
    text = text.str.replace(r"^(?=[=+\-@\t\r])", "'", regex=True)
    quoted = '"' + text.str.replace('"', '""') + '"'
    return text.mask(text.str.contains('[,"\r\n]'), quoted)
