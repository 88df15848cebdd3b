"""Refuse what cannot fit in memory before any of it is allocated."""

import contextlib
import math
import os
from pathlib import Path


def memory_size() -> float:
    """The bytes of the machine, or of the container if that has less; infinite where neither is known."""
    sizes = [math.inf]
    with contextlib.suppress(AttributeError, OSError, ValueError):
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(OSError, ValueError):
        sizes.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(sizes)


def require_room(size: int, what: str) -> None:
    if size > (room := memory_size()):
        raise ValueError(f"{what} needs {size / 1e9:,.1f} GB, but there are {room / 1e9:,.1f} GB of memory")


def require_room_for_array(shape: tuple[int, ...], itemsize: int = 8) -> None:
    require_room(math.prod(shape) * itemsize, f"an array of {' x '.join(map(str, shape))}")


def require_room_for_sparse(shape: tuple[int, ...], entries: int) -> None:
    """However few the entries, a solver holds some dense vectors on each side."""
    what = f"a {' x '.join(map(str, shape))} matrix with {entries:,} entries"
    require_room(32 * (entries + sum(shape)), what)
