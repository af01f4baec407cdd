"""How much memory this process can still take, and the refusal of requests that need more."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ._errors import FDAError

CGROUPS = Path("/sys/fs/cgroup")
# Any machine has this much, so smaller requests are not looked at.
SMALL = 200e6


class TooLarge(FDAError):
    """A request that cannot fit. The message names the option that shrinks it."""


def readable(size: float) -> str:
    power = min(max(len(str(int(size))) - 1, 0) // 3, 4)
    return f"{size / 1000**power:.3g} {('bytes', 'kB', 'MB', 'GB', 'TB')[power]}"


def own_cgroups(root: Path) -> list[Path]:
    """The folders that may limit this process, as in a container or a batch job."""
    groups = [root]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            own = root / line.split(":", 2)[2].lstrip("/")
            groups += [folder for folder in (own, *own.parents) if root in folder.parents]
    return groups


def _field(path: Path, name: str) -> float:
    """The number after a name, in a file of the kernel."""
    words = path.read_text().split()
    return float(words[words.index(name) + 1])


def _shared_room() -> Iterator[float]:
    with suppress(AttributeError, OSError, ValueError):
        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(OSError, ValueError):
        yield 1024 * _field(Path("/proc/meminfo"), "MemAvailable:")
    for group in own_cgroups(CGROUPS):
        with suppress(OSError, ValueError):
            yield float((group / "memory.max").read_text()) - _field(group / "memory.stat", "anon")
        # The older kind of cgroup has a tree of its own for memory.
        old = CGROUPS / "memory" / group.relative_to(CGROUPS)
        with suppress(OSError, ValueError):
            limit = float((old / "memory.limit_in_bytes").read_text())
            yield limit - _field(old / "memory.stat", "total_rss")


def shared_memory() -> float:
    """In bytes, for this process and its workers together. Infinite where it is unknown."""
    return max(min(_shared_room(), default=math.inf), 0)


def free_memory() -> float:
    """In bytes, for this process, which `ulimit` may hold to less."""
    room = shared_memory()
    with suppress(ImportError, OSError, ValueError):
        import resource

        for kind, used in ((resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:")):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                room = min(room, limit - 1024 * _field(Path("/proc/self/status"), used))
    return max(room, 0)


def check_memory(needed: float, request: str, fix: str) -> None:
    """`needed` is an estimate in bytes."""
    if needed > SMALL and needed > (free := free_memory()):
        raise TooLarge(
            f"{request} would take about {readable(needed)} of memory, but only {readable(free)} "
            f"are free. {fix}"
        )
