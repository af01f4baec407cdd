"""The result of a reporter."""

import sys
from pathlib import Path
from typing import Any

from .._evidence.record import Evidence, one_line, pooled
from .._store.output import check_result_name
from .._store.writer import Writer
from .._trajectory.base import Snapshot
from .recorder import Recorder
from .signals import not_on_sigterm, on_sigterm, uninterrupted
from .watch import Watch


class LiveRun:
    """The output is touched with the first frame, so a run that cannot start replaces nothing."""

    def __init__(
        self,
        recorder: Recorder,
        path: Path,
        interval: int,
        *,
        check: bool,
        overwrite: bool,
        append: bool,
        quiet: bool,
    ) -> None:
        self._recorder, self.path, self._interval = recorder, path, interval
        self._check, self._overwrite, self._append, self._quiet = check, overwrite, append, quiet
        self._writer: Writer | None = None
        self.evidence = Evidence()
        self.watches: list[Watch] = []
        # The header of the run that this one appends to.
        self._earlier: list[dict[str, Any]] = []
        self._n_problems = 0

    def add(self, snapshot: Snapshot, parameters: Any, timestep: Any) -> None:
        recorder, count = self._recorder, self._writer.n_frames if self._writer else 0
        records = recorder(count, count, snapshot, parameters, timestep)
        if self._writer is None:
            header = recorder.header(snapshot, parameters, check=self._check, quiet=self._quiet)
            header.run["inputs"]["interval"] = self._interval
            header.run |= self.evidence.stored()
            if not self._quiet:
                print(f"Checked: {one_line(header.run)}", file=sys.stderr)
            check_result_name(self.path, (), self._overwrite, self._append)
            self._writer = Writer(self.path, header, resume=self._append)
            on_sigterm(self.close)
            if count := self._writer.n_frames:
                self._earlier = [dict(self._writer.run)]
                records = recorder(count, count, snapshot, parameters, timestep)
        with uninterrupted():
            self._writer.add(*records)
        self.save_problems()

    def _update_header(self, writer: Writer) -> None:
        writer.run.update(pooled([self.evidence.stored(), *self._earlier]))
        notes = [*writer.run["notes"], *self._recorder.doubts()]
        writer.run["notes"] = list(dict.fromkeys(notes))

    def save_problems(self) -> None:
        """A new one goes into the file at once, so that a kill does not hide it."""
        count = sum(bool(check.problem) for check in self.evidence.checks)
        count += len(self._recorder.doubts())
        if self._writer is not None and count > self._n_problems:
            self._n_problems = count
            self._update_header(self._writer)
            with uninterrupted():
                self._writer.write_header()

    def flush(self) -> None:
        if self._writer is not None:
            with uninterrupted():
                self._writer.flush()

    def close(self) -> None:
        writer, self._writer = self._writer, None
        if writer is None:
            return
        with uninterrupted():
            try:
                for watch in self.watches:
                    watch.finish()
            finally:
                self._update_header(writer)
                writer.close()
        not_on_sigterm(self.close)
