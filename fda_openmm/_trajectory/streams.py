"""Text trajectories as bytes, whether compressed or not."""

import bz2
import gzip
from pathlib import Path
from typing import Any

from .base import Reader


def open_bytes(path: Path) -> Any:
    with path.open("rb") as stream:
        start = stream.read(3)
    if start[:2] == b"\x1f\x8b":
        return gzip.open(path)
    return bz2.open(path) if start == b"BZh" else path.open("rb")


class StreamReader(Reader):
    """The file stays open, because a compressed one is quick to read only forwards."""

    _stream: Any = None

    def stream_at(self, offset: int) -> Any:
        if self._stream is None:
            self._stream = open_bytes(self.path)
        self._stream.seek(offset)
        return self._stream

    def close(self) -> None:
        if self._stream is not None:
            self._stream.close()
            self._stream = None
