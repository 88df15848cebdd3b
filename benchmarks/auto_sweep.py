"""How far `auto` is from the best named method, over shapes, sparsities, forms and kinds of operator.

It exits with 1 if `auto` fails to converge on any case.
"""

import argparse
import itertools
import math
import sys
import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pylops
import scipy.fft
import scipy.ndimage
import scipy.signal
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

import l1ops

NAMED = [
    "homotopy",
    "working-set",
    "fista",
    "as-fista",
    "spg",
    "level-set",
    "primal-dual",
    "interior-point",
    "direct-tv",
]
LOSSES: dict[str, Any] = {"l2": "l2", "huber": l1ops.Huber(0.02), "l1": "l1"}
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
    yield "uncentred 400 x 200", rng.normal(size=(400, 200)) + rng.uniform(50, 500, 200)
    powers = np.array([p for p in itertools.product(range(6), repeat=3) if sum(p) <= 5])
    yield "monomials 1200 x 56", hidden(np.prod(rng.uniform(-2, 4, (1200, 1, 3)) ** powers, axis=2))
    yield "decays 500 x 140", np.exp(-np.linspace(1e-3, 3, 500)[:, None] / np.logspace(-3, 1, 140))
    yield "spectra 224 x 600", 0.5 + scipy.ndimage.gaussian_filter1d(rng.normal(size=(224, 600)), 10, axis=0)
    yield (
        "complex blur 1000",
        l1ops.Convolution(1000, np.exp(-((np.arange(-16, 17) / 4) ** 2) / 2 + 0.3j * np.arange(33))),
    )


def analyses(rng: np.random.Generator) -> Iterator[tuple[str, Any, Any, np.ndarray]]:
    """A, D, and an x whose Dx is sparse."""

    def stairs(n: int) -> np.ndarray:
        return np.cumsum(rng.normal(size=n) * (rng.permutation(n) < 8))

    def differences(n: int, order: int) -> Any:
        return scipy.sparse.csr_array(np.diff(np.eye(n), order, axis=0))

    yield "steps 20000", pylops.Identity(20_000), "tv", stairs(20_000)
    yield "trend 2000", pylops.Identity(2000), differences(2000, 2), np.cumsum(stairs(2000)) / 300
    yield "blurred steps 3000", l1ops.Convolution(3000, np.hanning(41) / 20), "tv", stairs(3000)
    fused = [differences(300, 1), 0.1 * np.eye(300)]
    yield "fused uncentred 230 x 300", rng.normal(size=(230, 300)) + 100, fused, stairs(300)
    image = np.kron(rng.normal(size=(4, 4)), np.ones((16, 16))).ravel()
    yield "tv denoising 64 x 64", pylops.Identity((64, 64)), "tv", image
    yield (
        "tv deblurring 64 x 64",
        l1ops.Convolution((64, 64), np.outer(*[np.hanning(7) / 3] * 2)),
        "tv",
        image,
    )


def hidden(A: np.ndarray) -> LinearOperator:
    return LinearOperator(A.shape, A.dot, A.T.dot, dtype=float)


def partial_dct(rng: np.random.Generator, n: int) -> LinearOperator:
    rows = np.sort(rng.choice(n, n // 4, replace=False))

    def adjoint(r: np.ndarray) -> np.ndarray:
        return 2 * scipy.fft.idct(np.bincount(rows, r, n), norm="ortho")

    return LinearOperator(
        (len(rows), n), lambda x: 2 * scipy.fft.dct(x, norm="ortho")[rows], adjoint, dtype=float
    )


def problems(losses: list[str], only: str) -> Iterator[tuple[str, Any, np.ndarray, dict[str, Any]]]:
    for kind, A in operators(np.random.default_rng(0)):
        (m, n), rng = A.shape, np.random.default_rng(1)
        for share, fraction in [(0.02, 0.2), (0.2, 0.01)] if only in kind else []:
            x = rng.normal(size=n) * (rng.permutation(n) < share * min(m, n))
            y = A @ x + 0.01 * rng.normal(size=m)
            for name in losses:
                lam = l1ops.lam_max(A, y, loss=LOSSES[name]) * fraction ** (1 if name == "l2" else 0.35)
                yield from in_each_form(f"{kind:26} {share:3.0%} {name:5}", A, y, lam, loss=LOSSES[name])
    for kind, A, D, x in analyses(rng := np.random.default_rng(2)):
        y = A @ x + 0.05 * rng.standard_t(3, A.shape[0])
        for name, lam in itertools.product(losses, (0.3, 10)) if only in kind else ():
            scaled = lam * (0.1 if name == "l2" else 1) * (30 if "trend" in kind or "fused" in kind else 1)
            yield from in_each_form(
                f"{kind:26} {lam:3g} {name:5}", A, y, scaled, loss=LOSSES[name], analysis=D
            )


def in_each_form(
    label: str, A: Any, y: np.ndarray, lam: float, **options: Any
) -> Iterator[tuple[str, Any, np.ndarray, dict[str, Any]]]:
    found = l1ops.solve(A, y, lam=lam, tol=1e-3, max_time=MOST_SECONDS, **options)
    for form, value in {"lam": lam, "tau": found.l1_norm, "sigma": found.misfit}.items():
        yield f"{label} {form:5}", A, y, options | {form: value}


def seconds(A: Any, y: np.ndarray, limit: float, **options: Any) -> tuple[float, str]:
    """The best of a few runs, and the method that ran; infinite if it refuses or is too slow."""
    times: list[float] = []
    while len(times) < 3 and sum(times) < 0.5:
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
    parser.add_argument("--alone", action="store_true", help="leave out the named methods")
    args, ratios, failures = parser.parse_args(), [], 0
    warnings.simplefilter("ignore", l1ops.ConvergenceWarning)
    for label, A, y, options in problems(args.losses, args.only):
        ours, chosen = seconds(A, y, MOST_SECONDS, **options)
        times = {"auto": ours}
        for method in [] if args.alone else NAMED:
            times[method] = seconds(
                A, y, min(*times.values(), ours / 1.2, MOST_SECONDS), method=method, **options
            )[0]
        best = min(times, key=times.__getitem__)
        failures += ours == math.inf
        ratios += [ours / times[best]] if ours < math.inf else []
        rival = "" if best == "auto" else f"{ours / times[best]:.1f}x {best}"
        print(f"{label} {chosen:14} {ours * 1e3:9.1f} ms  {rival}", flush=True)
    within = sum(ratio <= 2 for ratio in ratios)
    print(f"{failures} fail to converge; within 2x on {within} of {len(ratios)}; ", end="")
    print(f"median {np.median(ratios):.2f}x, worst {max(ratios):.1f}x")
    sys.exit(failures > 0)


if __name__ == "__main__":
    main()
