"""Output files: never over an input, and never half written."""

import os
import shutil
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Protocol
from weakref import WeakSet

from ._errors import FDAError, FileExists, NoSuchFile

PICTURES = (".png", ".pdf", ".svg")
# In seconds. Another program, such as a virus scanner, may have a file open for a moment.
_PAUSES = (0, 0.05, 0.2, 0.75, 2)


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
        replace_file(temporary, path)
    finally:
        remove_file(temporary)


class Reader(Protocol):
    def let_go(self, path: Path) -> None:
        """Close that file, if it is open here, since it is about to be replaced or removed."""


#: Those of this process that keep files open.
READERS: WeakSet[Reader] = WeakSet()


def replace_file(source: Path, target: Path) -> None:
    _once_closed(target, lambda: source.replace(target))


def remove_file(path: Path) -> None:
    """It need not exist."""
    _once_closed(path, lambda: path.unlink(missing_ok=True))


def link_or_copy(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)


def _once_closed(path: Path, action: Callable[[], object]) -> None:
    """Windows neither replaces nor removes a file that is open."""
    for pause in _PAUSES:
        try:
            action()
            return
        except PermissionError:
            for reader in list(READERS):
                reader.let_go(path)
            time.sleep(pause)
    try:
        action()
    except PermissionError as error:
        cause = f"{error.strerror}; close any program that has it open"
        raise PermissionError(error.errno, cause, str(path)) from error
