"""Spread work over the cores: the pieces of one short pass, or long independent jobs."""

import contextlib
import os
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from queue import SimpleQueue
from typing import Any, TypeVar

import numpy as np

from l1ops.kernels.cores import core_count

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

#: Handing work over takes up to 200 µs and leaves data in another core's cache, so a piece must last this
#: many nanoseconds to be worth it.
LEAST_PIECE = 600_000
_MOST_PIECES = 16
# Measured nanoseconds for each entry of vectors that are too long for the cache.
_PASS_COST = 0.6


class _Helpers:
    """Threads that outlive a pass. Any thread may ask them for help, and none waits until they start."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._requests: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self._count = 0

    def ask(self, job: Callable[[], None], count: int) -> None:
        with contextlib.suppress(RuntimeError):  # if the system allows no more, the caller does their share
            while self._count < count:
                threading.Thread(target=self._serve, name="l1ops", daemon=True).start()
                self._count += 1
        for _ in range(min(count, self._count)):
            self._requests.put(job)

    def _serve(self) -> None:
        requests = self._requests
        while True:
            requests.get()()


_HELPERS = _Helpers()
if hasattr(os, "register_at_fork"):  # a child inherits no threads
    os.register_at_fork(after_in_child=_HELPERS.forget)


def is_short(nanoseconds: float) -> bool:
    """Whether `in_pieces` would leave it whole. Small arrays are done sooner if one asks first."""
    return nanoseconds < 2 * LEAST_PIECE


def in_pieces(work: Callable[[int, int], Outcome], count: int, nanoseconds: float) -> list[Outcome]:
    """Call `work(start, stop)` for the pieces of range(count), on all cores if that pays.

    The cuts do not depend on the number of threads, and so neither does the rounding of a sum over them.

    Parameters
    ----------
    work : callable
        It gains only if it releases the GIL, as NumPy, SciPy and numba's `nogil` kernels do.
    count : int
        The number of items.
    nanoseconds : float
        About how long all of them take on one core.

    Returns
    -------
    list
        What `work` returned for each piece, in order.

    Examples
    --------
    >>> in_pieces(lambda start, stop: (start, stop), 10, 1.5e6)
    [(0, 5), (5, 10)]
    """
    pieces = min(int(nanoseconds / LEAST_PIECE), _MOST_PIECES, count)
    if pieces < 2:
        return [work(0, count)]
    pieces = 1 << pieces.bit_length() - 1
    outcomes: list[Any] = [None] * pieces
    errors: SimpleQueue[BaseException | None] = SimpleQueue()
    unclaimed = deque(range(pieces))

    def take_pieces(claim: Callable[[], int] = unclaimed.pop) -> None:
        while True:
            try:
                piece = claim()
            except IndexError:
                return
            try:
                outcomes[piece] = work(count * piece // pieces, count * (piece + 1) // pieces)
            except BaseException as error:
                errors.put(error)
            else:
                errors.put(None)

    _HELPERS.ask(take_pieces, min(core_count(), pieces) - 1)
    # From the other end, so that each core tends to find its data in its cache.
    take_pieces(unclaimed.popleft)
    for error in [errors.get() for _ in range(pieces)]:
        if error is not None:
            raise error
    return outcomes


def over_slices(kernel: Callable[..., Outcome], size: int, *arguments: Any) -> list[Outcome]:
    """One pass of `kernel` over vectors, in pieces. Only arrays of `size` rows are cut."""
    if is_short(_PASS_COST * size):
        return [kernel(*arguments)]
    cut = [isinstance(each, np.ndarray) and len(each) == size for each in arguments]

    def work(start: int, stop: int) -> Outcome:
        return kernel(
            *(each[start:stop] if part else each for each, part in zip(arguments, cut, strict=True))
        )

    return in_pieces(work, size, _PASS_COST * size)


def workers_for(nanoseconds: float) -> int:
    """For SciPy's transforms, whose threads take longer to pay."""
    return 1 if nanoseconds < 6 * LEAST_PIECE else core_count()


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
