"""Spread independent work over the cores."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def core_count() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def map_on_cores(
    work: Callable[[Item], Outcome], items: Sequence[Item], on_error: Callable[[], None] = lambda: None
) -> list[Outcome]:
    """`work` for each item, in order. After an error or Ctrl-C, `on_error` can tell running work to end.

    The pool lives for one call, so a forked child never inherits dead threads.
    """
    workers = min(core_count(), len(items))
    if workers < 2:
        return [work(item) for item in items]
    with ThreadPoolExecutor(workers) as pool:
        try:
            return list(pool.map(work, items))
        except BaseException:
            on_error()
            pool.shutdown(cancel_futures=True)
            raise
