"""Time and peak memory at the races' sizes and at ten times those, and on two very large problems.

Each figure comes from a process of its own, with default settings and compiled kernels. "Held" is the most
that the call allocates at once, its result included; "process" also counts Python, its libraries, and
making A and y.
"""

import multiprocessing
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
import problems
from measuring import (
    Stopwatch,
    allocated_bytes,
    duration,
    figure,
    header,
    megabytes,
    options,
    process_peak_bytes,
    ratio,
    row,
    verdict,
)

import l1ops

SIDE, MOST_IMAGES = 2048, 20
NODES, MOST_PATH_BYTES = 300, 1e9
# PyLops' wavelet transform would pad the larger images to a power of two.
GROWING: dict[str, Callable[..., problems.Job]] = problems.JOBS | {
    name: partial(problems.JOBS[name], basis=l1ops.Wavelet) for name in ("deblur", "black-box")
}


class Cost(NamedTuple):
    seconds: float
    held: int
    process: int
    work: str
    finished: bool


def long_path(rng: np.random.Generator, size: float) -> problems.Job:
    n = round(10**4 * size)
    A = problems.partial_dct(rng, n // 4, n)
    stop = {"callback": lambda state: state.iteration + 1 >= NODES}
    return problems.Job((A, A @ problems.spikes(rng, n, 2 * NODES)), stop, l1ops.path)


def measure(build: Callable[..., problems.Job], size: float, seed: int, watch: Stopwatch) -> Cost:
    build(np.random.default_rng(seed), 1).run()  # loads the kernels
    job, outcomes = build(np.random.default_rng(seed), size), []
    seconds, held = watch.once(lambda: allocated_bytes(lambda: outcomes.append(describe(job.run()))))
    if seconds < 10:  # tracing slows a short run by a share that matters
        seconds = watch.best(job.run)
    return Cost(seconds, held, process_peak_bytes(), *outcomes[0])


def describe(outcome: object) -> tuple[str, bool]:
    if isinstance(outcome, l1ops.Result):
        return f"{outcome.method}, {outcome.iterations} iterations", outcome.converged
    return f"{len(outcome)} nodes" if isinstance(outcome, l1ops.Path) else "", True


def alone(build: Callable[..., problems.Job], size: float, seed: int, watch: Stopwatch) -> Cost:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, build, size, seed, watch).result()


def growth(names: list[str], seed: int, watch: Stopwatch) -> list[str]:
    header("problem", "time", "at 10×", "growth", "held", "at 10×", "growth", "process at 10×", "work at 10×")
    misses = []
    for name in names:
        small, large = (alone(GROWING[name], size, seed, watch) for size in (1, 10))
        times = duration(small.seconds), duration(large.seconds), ratio(large.seconds, small.seconds)
        held = megabytes(small.held), megabytes(large.held), ratio(large.held, small.held)
        row(name, *times, *held, megabytes(large.process), large.work)
        misses += [] if small.finished and large.finished else [f"{name} did not converge"]
    print()
    return misses


def limits(names: list[str], seed: int, watch: Stopwatch) -> list[str]:
    header("problem", "time", "work", "held", "process", "limit")
    misses = []
    if "large-image" in names:
        cost = alone(problems.deblur, (SIDE / 512) ** 2, seed, watch)
        images, title = cost.held / (8 * SIDE**2), f"deblurring, {SIDE} × {SIDE}"
        held, limit = f"{figure(images)} images", f"{MOST_IMAGES} images held"
        row(title, duration(cost.seconds), cost.work, held, megabytes(cost.process), limit)
        misses += [] if images <= MOST_IMAGES and cost.finished else [title]
    if "long-path" in names:
        cost, title = alone(long_path, 100, seed, watch), "a path with a million unknowns, matrix-free"
        limit = f"{megabytes(MOST_PATH_BYTES)} a process"
        row(title, duration(cost.seconds), cost.work, megabytes(cost.held), megabytes(cost.process), limit)
        misses += [] if cost.process <= MOST_PATH_BYTES else [title]
    return misses


def main() -> int:
    chosen = options(__doc__, [*GROWING, "large-image", "long-path"])
    growing = [name for name in chosen.names if name in GROWING]
    misses = growth(growing, chosen.seed, chosen.watch) if growing else []
    if len(growing) < len(chosen.names):
        misses += limits(chosen.names, chosen.seed, chosen.watch)
    return verdict(misses)


if __name__ == "__main__":
    sys.exit(main())
