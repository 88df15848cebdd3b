"""How far `auto` is from the best named method, over shapes, sparsities, forms and kinds of operator."""

import argparse
import math
import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.fft
import scipy.signal
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

import l1ops

NAMED = ["homotopy", "working-set", "fista", "as-fista", "spg", "level-set", "primal-dual"]
MOST_SECONDS = 20.0


def operators(rng: np.random.Generator) -> Iterator[tuple[str, Any]]:
    for m, n in [(50, 100), (300, 3000), (1000, 1000), (3000, 300), (1000, 5000)]:
        yield f"dense {m} x {n}", rng.normal(size=(m, n)) / m**0.5
    independent = rng.normal(size=(300, 2000)) / 300**0.5
    yield "correlated 300 x 2000", scipy.signal.lfilter([0.44], [1, -0.9], independent)
    yield "complex 300 x 1000", (rng.normal(size=(300, 1000)) + 1j * rng.normal(size=(300, 1000))) / 600**0.5
    yield "sparse 3000 x 20000", scipy.sparse.random(3000, 20_000, 5e-3, "csc", random_state=rng) / 2
    yield "hidden 400 x 1500", hidden(rng.normal(size=(400, 1500)) / 20)
    yield "partial DCT 4096 x 16384", partial_dct(rng, 2**14)
    t = np.arange(-20, 21) / 4
    yield "convolution 20 x 1000", l1ops.Convolution((20, 1000), (1 - 2 * t**2) * np.exp(-(t**2)), axes=1)
    yield "blur 128 x 128", l1ops.Convolution((128, 128), np.outer(np.hanning(7), np.hanning(7)) / 2)


def hidden(A: np.ndarray) -> LinearOperator:
    return LinearOperator(A.shape, A.dot, A.T.dot, dtype=float)


def partial_dct(rng: np.random.Generator, n: int) -> LinearOperator:
    rows = np.sort(rng.choice(n, n // 4, replace=False))

    def adjoint(r: np.ndarray) -> np.ndarray:
        return 2 * scipy.fft.idct(np.bincount(rows, r, n), norm="ortho")

    return LinearOperator(
        (len(rows), n), lambda x: 2 * scipy.fft.dct(x, norm="ortho")[rows], adjoint, dtype=float
    )


def problems(
    rng: np.random.Generator, A: Any, losses: list[str]
) -> Iterator[tuple[str, np.ndarray, dict[str, Any]]]:
    m, n = A.shape
    for share, fraction in [(0.02, 0.2), (0.2, 0.01)]:
        x = rng.normal(size=n) * (rng.permutation(n) < share * min(m, n))
        y = A @ x + 0.01 * rng.normal(size=m)
        for name in losses:
            loss: Any = l1ops.Huber(0.02) if name == "huber" else name
            lam = l1ops.lam_max(A, y, loss=loss) * fraction ** (1 if name == "l2" else 0.35)
            found = l1ops.solve(A, y, lam=lam, loss=loss, tol=1e-3, max_time=MOST_SECONDS)
            for form, value in {"lam": lam, "tau": found.l1_norm, "sigma": found.misfit}.items():
                yield f"{share:.0%} {name} {form}", y, {"loss": loss, form: value}


def seconds(A: Any, y: np.ndarray, limit: float, **options: Any) -> tuple[float, str]:
    """The best of a few runs, and the method that ran; infinite if it refuses or is too slow."""
    times: list[float] = []
    while len(times) < 3 and sum(times) < 1:
        start = time.perf_counter()
        try:
            result = l1ops.solve(A, y, max_time=limit, **options)
        except l1ops.UnsupportedProblemError:
            return math.inf, ""
        if not result.converged:
            return math.inf, result.method
        times.append(time.perf_counter() - start)
    return min(times), result.method


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("losses", nargs="*", default=["l2", "huber", "l1"])
    parser.add_argument("--only", default="", help="the operators whose name holds this")
    args, ratios = parser.parse_args(), []
    warnings.simplefilter("ignore", l1ops.ConvergenceWarning)
    for kind, A in operators(np.random.default_rng(0)):
        for name, y, options in (
            problems(np.random.default_rng(1), A, args.losses) if args.only in kind else ()
        ):
            ours, chosen = seconds(A, y, MOST_SECONDS, **options)
            times = {
                method: seconds(A, y, min(ours, MOST_SECONDS), method=method, **options)[0]
                for method in NAMED
            }
            best = min(times, key=times.__getitem__)
            if min(ours, times[best]) < math.inf:
                ratios.append(max(ours / times[best], 1.0))
                rival = f"{ratios[-1]:.1f}x {best}" if ratios[-1] > 1.2 else ""
            else:
                rival = "no method converges in time"
            print(f"{kind:26} {name:16} {chosen:12} {ours * 1e3:9.1f} ms  {rival}", flush=True)
    within = sum(ratio <= 2 for ratio in ratios)
    print(
        f"within 2x on {within} of {len(ratios)}; median {np.median(ratios):.2f}x, worst {max(ratios):.1f}x"
    )


if __name__ == "__main__":
    main()
