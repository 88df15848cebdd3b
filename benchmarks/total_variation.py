"""Total variation at equal objective, against PyLops' split Bregman and scikit-image's Chambolle.

The objective ½‖Ax − y‖² + lam·TV(x) of a 256 × 256 photograph is recomputed here from each x. Every solver is
stopped from outside, free of charge, once it is within the accuracy of the optimum; the last column is l1ops
left to stop by itself, with that accuracy as its `tol`. Chambolle solves only isotropic denoising, and split
Bregman only anisotropic problems. The latter gets its best splitting weight and LSQR length for each row.
"""

import itertools
import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import problems
import pylops
import pywt
from measuring import Stopwatch, duration, header, options, ratio, row, verdict
from pylops.optimization.cls_sparsity import SplitBregman
from skimage.restoration import denoise_tv_chambolle

import l1ops

ACCURACIES = (1e-2, 1e-4)
MOST_SECONDS = 15.0
# The splitting weight over lam, and LSQR's iterations a step. The likeliest go first, to save time.
SPLITTINGS, LSQR_LENGTHS = (30, 10, 100, 300, 3), (2, 1, 4, 8)


@dataclass(frozen=True)
class Restoration:
    A: pylops.LinearOperator
    y: np.ndarray
    lam: float
    isotropic: bool

    def objective(self, x: np.ndarray) -> float:
        x = x.reshape(self.y.shape)
        down, right = np.diff(x, axis=0, append=x[-1:]), np.diff(x, axis=1, append=x[:, -1:])
        variation = np.hypot(down, right) if self.isotropic else np.abs(down) + np.abs(right)
        return float(np.sum((self.A @ x - self.y) ** 2) / 2 + self.lam * variation.sum())

    @property
    def gradient(self) -> pylops.LinearOperator:
        return pylops.Gradient(self.y.shape, kind="forward")

    def solve(self, **keywords: Any) -> l1ops.Result:
        groups = np.arange(self.y.size).reshape(self.y.shape) if self.isotropic else None
        return l1ops.solve(self.A, self.y, lam=self.lam, analysis=self.gradient, groups=groups, **keywords)


def restoration(rng: np.random.Generator, blurred: bool, isotropic: bool) -> Restoration:
    image = pywt.data.camera()[::2, ::2] / 255
    A = problems.blur(image.shape) if blurred else pylops.Identity(image.shape)
    noise, lam = (0.01, 2e-3) if blurred else (0.1, 0.1)
    return Restoration(A, A @ image + rng.normal(0, noise, image.shape), lam, isotropic)


def time_to_reach(run: Callable[[int], np.ndarray], good: Callable[..., bool], watch: Stopwatch) -> float:
    """The time of the fewest iterations that give a good x, to within an eighth."""
    enough = 2
    while not good((timed := watch.once(partial(run, enough)))[1]):
        if timed[0] > MOST_SECONDS:
            return math.inf
        enough *= 2
    too_few = enough // 2
    while enough - too_few > max(1, enough / 8):
        middle = (too_few + enough) // 2
        too_few, enough = (too_few, middle) if good(run(middle)) else (middle, enough)
    return watch.best(partial(run, enough))


def chambolle(problem: Restoration, goals: list[float], watch: Stopwatch) -> list[tuple[float, str]]:
    def run(iterations: int) -> np.ndarray:
        return denoise_tv_chambolle(problem.y, problem.lam, eps=0, max_num_iter=iterations)

    return [(time_to_reach(run, partial(reaches, problem, goal), watch), "Chambolle") for goal in goals]


def split_bregman(problem: Restoration, goals: list[float], watch: Stopwatch) -> list[tuple[float, str]]:
    """It weighs the penalty by the square of `epsRL1s`. One inner iteration makes it ADMM."""
    best = [(math.inf, "split Bregman")] * len(goals)
    for length, splitting in itertools.product(LSQR_LENGTHS, SPLITTINGS):
        solver, y = SplitBregman(problem.A), problem.y.ravel()
        weights = {"epsRL1s": [problem.lam**0.5], "lambdaRL1s": [splitting * problem.lam]}
        seconds, x = watch.once(
            partial(solver.setup, y, [problem.gradient], y.copy(), niter_inner=1, **weights)
        )
        for k, goal in enumerate(goals):
            while not (done := reaches(problem, goal, x)) and seconds < min(best[-1][0], MOST_SECONDS):
                spent, x = watch.once(partial(solver.step, x, iter_lim=length))
                seconds += spent
            if done:
                best[k] = min(best[k], (seconds, f"split Bregman ({splitting}·lam, {length} LSQR)"))
    return best


def reaches(problem: Restoration, goal: float, x: np.ndarray) -> bool:
    return problem.objective(x) <= goal


def compare(name: str, problem: Restoration, watch: Stopwatch) -> list[str]:
    optimum = problem.objective(problem.solve(tol=1e-6, max_time=MOST_SECONDS).x)
    goals, misses = [optimum * (1 + accuracy) for accuracy in ACCURACIES], []
    peers = (chambolle if problem.isotropic else split_bregman)(problem, goals, watch)
    for accuracy, goal, (theirs, peer) in zip(ACCURACIES, goals, peers, strict=True):
        good = partial(reaches, problem, goal)
        ours = time_to_reach(lambda most: problem.solve(tol=1e-9, max_iter=most).x, good, watch)
        alone, result = watch.once(partial(problem.solve, tol=accuracy, max_time=2 * MOST_SECONDS))
        alone = alone if result.converged and good(result.x) else math.inf
        row(
            name,
            f"{accuracy:.0e}",
            peer,
            duration(theirs),
            duration(ours),
            ratio(theirs, ours),
            duration(alone),
        )
        misses += [] if ours < theirs else [f"{name} at {accuracy:.0e}"]
    return misses


def main() -> int:
    cases = {"isotropic-denoising": (False, True), "denoising": (False, False), "deblurring": (True, False)}
    chosen, misses = options(__doc__, cases), []
    header("problem", "accuracy", "peer", "its time", "l1ops", "speed-up", "l1ops, stopping by itself")
    for name in chosen.names:
        misses += compare(name, restoration(np.random.default_rng(chosen.seed), *cases[name]), chosen.watch)
    return verdict(misses)


if __name__ == "__main__":
    sys.exit(main())
