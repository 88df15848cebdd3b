"""The five root finders of the level-set method, after Table III of Vural, Aravkin and Stańczak.

The problems follow the recipes of Sparco's numbers 3, 11 and 902, with other random numbers, and are
matrix-free. A root finder's column holds its inner solves. The misfit, norm and nonzeros are those of the
first, and "spread" is how far the norms of all differ. Student's t is nonconvex: Newton is refused, and
local solutions may differ.
"""

import sys
from collections import Counter
from functools import partial
from typing import Any

import numpy as np
import problems
import scipy.fft
from measuring import duration, figure, header, options, row, verdict
from numpy.random import Generator
from scipy.sparse.linalg import LinearOperator

import l1ops

ROOTS = ("regula-falsi", "illinois", "pegasus", "anderson-bjorck", "newton")
LOSSES: dict[str, Any] = {"ℓ2": "l2", "Huber": l1ops.Huber(5e-3), "Student's t": l1ops.StudentT(1e-2)}
SHARES = (0.5, 0.05, 0.005)


def cos_spike(rng: Generator) -> tuple[LinearOperator, np.ndarray]:
    """Two cosines and 120 spikes, in a dictionary of both."""
    m = 1024
    A = LinearOperator(
        (m, 2 * m),
        lambda x: scipy.fft.idct(x[:m].ravel(), norm="ortho") + x[m:].ravel(),
        lambda r: np.concatenate([scipy.fft.dct(r.ravel(), norm="ortho"), r.ravel()]),
        dtype=float,
    )
    cosines = np.bincount([4, 12], [4, 2], m) * np.sqrt(m / 2)
    return A, A @ np.r_[cosines, problems.spikes(rng, m, 120)]


def gauss_en(rng: Generator) -> tuple[LinearOperator, np.ndarray]:
    A, y = problems.gaussian_spikes(rng)
    return problems.hidden(A), y


def jitter(rng: Generator) -> tuple[LinearOperator, np.ndarray]:
    """Three spikes, seen through a fifth of a DCT."""
    A = problems.partial_dct(rng, 200, 1000)
    return A, A @ problems.spikes(rng, 1000, 3)


def solutions(A: LinearOperator, y: np.ndarray, loss: Any, share: float) -> dict[str, Any]:
    """A call for each root finder that takes the loss."""
    sigma = share * l1ops.solve(A, y, tau=0, loss=loss).misfit
    return {
        root: partial(l1ops.solve, A, y, sigma=sigma, loss=loss, method=l1ops.methods.LevelSet(root=root))
        for root in ROOTS
        if root != "newton" or not isinstance(loss, l1ops.StudentT)
    }


def main() -> int:
    recipes = {"cos-spike": cos_spike, "gauss-en": gauss_en, "jitter": jitter}
    chosen, misses = options(__doc__, recipes), []
    solves: Counter[str] = Counter()
    seconds = dict.fromkeys(ROOTS, 0.0)
    header("problem", "loss", "σ/ρ(y)", "ρ(r)", "‖x‖₁", "nonzeros", "spread", *ROOTS)
    for name in chosen.names:
        A, y = recipes[name](np.random.default_rng(chosen.seed))
        for label, loss in LOSSES.items():
            solutions(A, y, loss, 0.5)[ROOTS[0]]()  # loads the kernels
            for share in SHARES:
                results = {}
                for root, run in solutions(A, y, loss, share).items():
                    spent, results[root] = chosen.watch.once(run)
                    seconds[root] += spent
                    solves[root] += results[root].inner_solves
                    misses += [] if results[root].converged else [f"{root} on {name}, {label}, {share}"]
                row(name, label, share, *cells(results))
    row("all", *[""] * 6, *(solves[root] for root in ROOTS))
    row("time", *[""] * 6, *(duration(seconds[root]) for root in ROOTS))
    return verdict(misses)


def cells(results: dict[str, l1ops.Result]) -> list[Any]:
    first, norms = results[ROOTS[0]], [result.l1_norm for result in results.values()]
    answer = figure(first.misfit, 4), figure(first.l1_norm, 5), np.count_nonzero(first.x)
    counts = (results[root].inner_solves if root in results else "–" for root in ROOTS)
    return [*answer, f"{max(norms) / min(norms) - 1:.0e}", *counts]


if __name__ == "__main__":
    sys.exit(main())
