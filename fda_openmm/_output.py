"""Output files: never over an input, and never half written."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ._errors import FDAError, FileExists, NoSuchFile


def check_output(path: Path, inputs: Iterable[Path], overwrite: bool) -> None:
    if any(path.exists() and source.exists() and path.samefile(source) for source in inputs):
        raise FDAError(f"{path} is an input, and inputs are never overwritten. Use another name.")
    if path.is_dir():
        raise FDAError(f"{path} is a folder. Give the name of the file to write.")
    if not path.parent.is_dir():
        raise NoSuchFile(f"The folder of {path} does not exist. Make it first.")
    if not os.access(path.parent, os.W_OK):
        raise FDAError(f"The folder of {path} is read-only. Write the result elsewhere.")
    if path.exists() and not overwrite:
        raise FileExists(f"{path} exists. Use another name, or overwrite=True (--overwrite).")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A name to write to, which becomes `path` if all goes well."""
    temporary = path.with_name(f".{path.name}.tmp")
    try:
        yield temporary
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
