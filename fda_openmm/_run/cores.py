"""How many processes a run may use."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress

from .._memory import CGROUPS as _CGROUPS
from .._memory import own_cgroups

# What SLURM, PBS, SGE and LSF grant to one task. Not every cluster binds it to those cores.
_GRANTED = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NCPUS", "NSLOTS", "LSB_DJOB_NUMPROC")


def _quotas() -> Iterator[float]:
    """Of a container, or of a batch job, in cores."""
    spellings = [[group / "cpu.max"] for group in own_cgroups(_CGROUPS)]
    spellings.append([_CGROUPS / f"cpu/cpu.cfs_{name}_us" for name in ("quota", "period")])
    for files in spellings:
        with suppress(OSError, ValueError):
            quota, period = (float(word) for file in files for word in file.read_text().split())
            if quota > 0:
                yield quota / period


def usable_cores() -> int:
    allowed = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    limits = [len(allowed) if allowed else os.cpu_count() or 1, *map(math.floor, _quotas())]
    limits += [int(os.environ[name]) for name in _GRANTED if os.environ.get(name, "").isdigit()]
    return max(min(limits), 1)
