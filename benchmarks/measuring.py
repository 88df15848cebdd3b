"""What the benchmarks share: options, clocks, memory gauges and Markdown tables."""

import argparse
import math
import resource
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Stopwatch:
    cpu: bool = False

    def now(self) -> float:
        return time.process_time() if self.cpu else time.perf_counter()

    def once(self, run: Callable[[], Any]) -> tuple[float, Any]:
        """The seconds that `run` takes, and what it returns."""
        start = self.now()
        outcome = run()
        return self.now() - start, outcome

    def best(self, run: Callable[[], Any]) -> float:
        """The least of several runs: many if they are short, one if it is long."""
        times = [self.once(run)[0]]
        while len(times) < 30 and sum(times) < (4 if len(times) == 1 else 1):
            times.append(self.once(run)[0])
        return min(times)


def options(description: str | None, names: Iterable[str]) -> argparse.Namespace:
    """The command line of every benchmark. No name means all of them."""
    known = list(names)
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(known)}; by default all")
    parser.add_argument("--seed", type=int, default=0, help="for the generated problems")
    parser.add_argument("--cpu", action="store_true", help="count CPU time, which a busy machine upsets less")
    chosen = parser.parse_args()
    if unknown := [name for name in chosen.names if name not in known]:
        parser.error(f"there is no {unknown[0]!r}: choose from {', '.join(known)}")
    if chosen.seed < 0:
        parser.error("--seed must not be negative")
    chosen.names, chosen.watch = chosen.names or known, Stopwatch(chosen.cpu)
    warnings.simplefilter("ignore")  # solvers are stopped early on purpose, and judged by their x
    return chosen


def allocated_bytes(run: Callable[[], Any]) -> int:
    """The most that `run` holds at once through Python, NumPy and numba, its result included."""
    tracemalloc.start()
    try:
        run()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def process_peak_bytes() -> int:
    """The peak resident size of this process, with the interpreter and its libraries."""
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage starts from the parent's peak
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def header(*titles: str) -> None:
    row(*titles)
    print("|---" * len(titles) + "|")


def row(*cells: Any) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def figure(value: float, digits: int = 3) -> str:
    """Rounded, and without an exponent."""
    return f"{float(f'{value:.{digits}g}'):g}"


def duration(seconds: float) -> str:
    if seconds == math.inf:
        return "not reached"
    return f"{figure(seconds)} s" if seconds >= 1 else f"{figure(seconds * 1e3)} ms"


def megabytes(size: float) -> str:
    return f"{figure(size / 1e6)} MB"


def ratio(theirs: float, ours: float) -> str:
    return f"{figure(theirs / ours, 2)}×" if math.isfinite(theirs) and 0 < ours < math.inf else "–"


def verdict(misses: Sequence[str]) -> int:
    """Name the targets that were missed, and return the exit status."""
    if misses:
        print(f"\nShort of the target: {'; '.join(misses)}.")
    return int(bool(misses))
