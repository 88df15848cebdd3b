"""The disk cache of machine code, and the time that goes into compiling."""

import contextlib
import functools
import hashlib
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core import caching, event


class KernelCache(caching.FunctionCache):
    """numba's cache, but valid only while no kernel has changed. A file that cannot be used is a miss.

    A kernel's machine code includes that of the kernels it calls, yet numba watches only its own file, and
    pip leaves the cache in place on an upgrade.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp(), _digest_of_kernels()
        self._cache_file = caching.IndexDataCacheFile(self._cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise anything
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)


@functools.cache
def _digest_of_kernels() -> str:
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()


class _CompileTimer(event.Listener):
    """numba holds one lock while it compiles or loads from the cache, and takes it again for callees."""

    seconds = 0.0

    def __init__(self) -> None:
        self._starts: list[float] = []

    def on_start(self, event: Any) -> None:
        self._starts.append(time.perf_counter())

    def on_end(self, event: Any) -> None:
        if self._starts:
            started = self._starts.pop()
            self.seconds += 0.0 if self._starts else time.perf_counter() - started


_TIMER = _CompileTimer()
event.register("numba:compiler_lock", _TIMER)


def compile_seconds() -> float:
    """How long this process has spent compiling so far."""
    return _TIMER.seconds
