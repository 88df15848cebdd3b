"""How many threads this process may keep busy."""

import contextlib
import functools
import math
import os
from pathlib import Path

_THREAD_LIMITS = ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS")
# How many ranks share this machine, as Open MPI, MPICH or Intel MPI, MVAPICH and Slurm announce it.
_LOCAL_RANKS = (
    "OMPI_COMM_WORLD_LOCAL_SIZE",
    "MPI_LOCALNRANKS",
    "MV2_COMM_WORLD_LOCAL_SIZE",
    "SLURM_STEP_TASKS_PER_NODE",
)


def core_count() -> int:
    """This rank's share of the usable cores and of the container's quota, within the environment's limits."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    share = min(usable, container_quota()) / (max(map(_announced, _LOCAL_RANKS)) or 1)
    return max(1, int(min(share, *(_announced(name) or usable for name in _THREAD_LIMITS))))


def _announced(name: str) -> int:
    """The number with which a variable starts, as in "4,2" or "8(x3)"; zero if there is none."""
    first = os.environ.get(name, "").replace("(", ",").split(",")[0].strip()
    return int(first) if first.isdecimal() else 0


@functools.cache
def container_quota(
    root: Path = Path("/sys/fs/cgroup"), membership: Path = Path("/proc/self/cgroup")
) -> float:
    """The cores' worth of time that this process's control group and its parents allow."""
    groups = {Path()}
    with contextlib.suppress(OSError):
        groups |= {Path(line.split(":", 2)[-1].lstrip("/")) for line in membership.read_text().splitlines()}
    quota = math.inf
    for group in groups.union(*(each.parents for each in groups)):
        version_1 = [root / "cpu" / group / f"cpu.cfs_{name}_us" for name in ("quota", "period")]
        for files in [root / group / "cpu.max"], version_1:
            with contextlib.suppress(OSError, ValueError):  # no limit reads "max", or -1
                allowed, period = map(int, " ".join(file.read_text() for file in files).split())
                quota = min(quota, allowed / period) if allowed > 0 < period else quota
    return quota
