"""Who runs the ranges of a job: this process, or several on this machine.

No worker imports the user's script, so a script needs no `__main__` guard.
"""

import gc
import json
import os
import queue
import secrets
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, NamedTuple, Protocol

from .._errors import FDAError
from .._output import remove_file
from .._store.parts import parts_folder
from .._store.series_file import writing
from .job import Job, Report
from .open_files import can_unshare, unshare_read_files
from .recipe import write_recipe
from .signals import uninterrupted
from .worker import serve


class Pool(Protocol):
    @property
    def size(self) -> int:
        """How many ranges are worked on at once."""

    @property
    def room(self) -> int:
        """How many may be submitted and not yet reported."""

    def submit(self, positions: range) -> None: ...

    def wait(self) -> Report: ...

    def close(self) -> None:
        """Ranges that are under way end early, and keep their frames."""


def new_ticket(job: Job) -> Path:
    return parts_folder(job.path) / f"job-{secrets.token_hex(4)}"


class ThisProcess:
    size = room = 1

    def __init__(self, job: Job, on_frame: Callable[[], object]) -> None:
        self._job, self._on_frame = job, on_frame

    def submit(self, positions: range) -> None:
        self._positions = positions

    def _goes_on(self) -> bool:
        self._on_frame()
        return True

    def wait(self) -> Report:
        return self._job.write(self._positions, self._goes_on)

    def close(self) -> None:
        """Nothing runs outside `wait`."""


def can_fork(job: Job) -> bool:
    """A fork starts at once and shares memory. But a platform's threads and devices stay behind."""
    platforms = {analysis.setup.evaluation.platform for analysis in job.recorder.analyses.values()}
    has_own_files = job.frames.trajectory.is_on_disk or can_unshare()
    is_safe = sys.platform == "linux" and hasattr(os, "fork")
    plugins = [p for analysis in job.recorder.analyses.values() for p in analysis.model.plugins]
    is_safe &= all(getattr(plugin, "survives_fork", True) for plugin in plugins)
    return is_safe and platforms <= {None, "Reference"} and has_own_files


def _fork() -> int:
    """The child never collects its parent's garbage.

    A dropped Context of the CPU platform would wait forever for its threads, which a fork lacks.
    """
    collects = gc.isenabled()
    gc.disable()
    try:
        # Python warns of other threads, such as Jupyter's. A worker touches nothing of theirs.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            pid = os.fork()
        if not pid:
            gc.freeze()
        return pid
    finally:
        if collects:
            gc.enable()


class _Worker(NamedTuple):
    pid: int
    tasks: IO[str]
    reports: IO[str]
    wait: Callable[[], object]


class Processes:
    def __init__(self, job: Job, size: int) -> None:
        self.size = self.room = size
        self._job, self._ticket = job, new_ticket(job)
        self._workers: list[_Worker] = []
        self._lines: queue.SimpleQueue[tuple[_Worker, str]] = queue.SimpleQueue()
        try:
            if forks := can_fork(job):
                with writing(job.path):
                    self._ticket.touch()
                # Otherwise the workers would share one position in the open file.
                job.frames.trajectory.close()
            else:
                self._code = write_recipe(job, self._ticket)
            # Python drops a Ctrl-C that comes in a fork's hooks, and a new worker dies of it.
            with uninterrupted():
                for _ in range(size):
                    self._workers.append(self._forked() if forks else self._started())
        except BaseException:
            self.close()
            raise
        self._idle = list(self._workers)
        for worker in self._workers:
            threading.Thread(target=self._listen, args=(worker,), daemon=True).start()

    def _forked(self) -> _Worker:
        (hears, tell), (hear, tells) = os.pipe(), os.pipe()
        pid = _fork()
        if not pid:
            try:
                for descriptor in (tell, *(worker.tasks.fileno() for worker in self._workers)):
                    os.close(descriptor)
                os.close(hear)
                if not self._job.frames.trajectory.is_on_disk:
                    # We cannot close the files of the user's reader, as we do our own.
                    unshare_read_files()
                serve(self._job, self._ticket, os.fdopen(hears), os.fdopen(tells, "w"))
            finally:
                # The exit hooks and buffers of the user's program are not ours to run.
                os._exit(0)
        os.close(hears)
        os.close(tells)
        return _Worker(pid, os.fdopen(tell, "w"), os.fdopen(hear), lambda: os.waitpid(pid, 0))

    def _started(self) -> _Worker:
        names = ("OPENMM_CPU_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")
        environment = os.environ | dict.fromkeys(names, "1")
        environment["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
        # Without -P, the current folder would come before the modules that this process uses.
        command = [sys.executable, "-P", "-m", "fda_openmm._run.worker", str(self._ticket)]
        command.append(json.dumps(self._code))
        pipe = subprocess.PIPE
        process = subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment, text=True)
        assert process.stdin is not None
        assert process.stdout is not None
        return _Worker(process.pid, process.stdin, process.stdout, process.wait)

    def _listen(self, worker: _Worker) -> None:
        with worker.reports:
            for line in worker.reports:
                self._lines.put((worker, line))
        self._lines.put((worker, ""))

    def submit(self, positions: range) -> None:
        # A worker that has died is noticed in `wait`.
        with suppress(OSError):
            line = json.dumps([positions.start, positions.stop])
            print(line, file=self._idle.pop().tasks, flush=True)

    def wait(self) -> Report:
        worker, line = self._lines.get()
        if not line.endswith("\n"):
            raise FDAError(
                f"A worker of {self._job.path} died, perhaps for lack of memory. The finished "
                "frames are kept; go on with fewer workers and resume=True (--resume)."
            )
        self._idle.append(worker)
        return Report(*json.loads(line))

    def close(self) -> None:
        remove_file(self._ticket)
        for worker in self._workers:
            with suppress(OSError):
                worker.tasks.close()
        for worker in self._workers:
            with suppress(ChildProcessError):
                worker.wait()
