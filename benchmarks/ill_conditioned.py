"""The default call on ill-conditioned problems against Clarabel, and on a long signal against Condat."""

import math
import statistics
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import condat_tv
import cvxpy as cp
import numpy as np
import pylops
import scipy.sparse
from measuring import Stopwatch, duration, header, options, ratio, row, verdict

import l1ops

Case = dict[str, Any]
EACH, MEAN, BESIDE_CONDAT = 1, 4, 0.25


def differences(n: int, order: int) -> Any:
    return scipy.sparse.csr_array(np.diff(np.eye(n), order, axis=0))


def spikes(rng: np.random.Generator, n: int, count: int) -> np.ndarray:
    return rng.normal(size=n) * (rng.permutation(n) < count)


def outliers(rng: np.random.Generator, m: int, small: float, large: float) -> np.ndarray:
    return rng.normal(0, small, m) + large * spikes(rng, m, m // 20)


def band(taps: np.ndarray, n: int) -> Any:
    lags = range(-(taps.size // 2), taps.size // 2 + 1)
    return scipy.sparse.diags_array(list(taps), offsets=lags, shape=(n, n), format="csr")


def trend(rng: np.random.Generator, loss: str, lam: float) -> Case:
    y = np.cumsum(np.cumsum(spikes(rng, 1000, 5))) / 300 + outliers(rng, 1000, 0.1, 3 * (loss == "l1"))
    return {"A": band(np.ones(1), 1000), "y": y, "lam": lam, "loss": loss, "analysis": differences(1000, 2)}


def fused_lasso(rng: np.random.Generator) -> Case:
    A, D = (
        rng.normal(100, 1, (230, 300)),
        scipy.sparse.vstack([differences(300, 1), band(np.full(1, 0.1), 300)]),
    )
    return {"A": A, "y": A @ np.cumsum(spikes(rng, 300, 6)) + rng.normal(size=230), "lam": 30, "analysis": D}


def uncentred_huber(rng: np.random.Generator) -> Case:
    A = rng.normal(size=(400, 200)) + rng.uniform(50, 500, 200)
    return {
        "A": A,
        "y": A @ spikes(rng, 200, 15) + outliers(rng, 400, 0.1, 10),
        "lam": 20,
        "loss": l1ops.Huber(0.1),
    }


def decays(rng: np.random.Generator) -> Case:
    A, loss = np.exp(-np.linspace(1e-3, 3, 500)[:, None] / np.logspace(-3, 1, 140)), l1ops.Huber(1e-3)
    noise = outliers(rng, 500, 1e-3, 0.3)
    return {"A": A, "y": A @ np.abs(spikes(rng, 140, 3)) + noise, "sigma": loss(noise), "loss": loss}


def complex_pursuit(rng: np.random.Generator) -> Case:
    A = band(np.exp(-((np.arange(-16, 17) / 4) ** 2) / 2), 400)
    return {"A": A, "y": A @ (spikes(rng, 400, 20) * np.exp(2j * np.pi * rng.random(400))), "sigma": 0}


def traces(rng: np.random.Generator, loss: Any, lam: float) -> Case:
    wavelet = pylops.utils.wavelets.ricker(np.arange(17) * 0.004, 25)[0]
    A, matrix = (
        l1ops.Convolution((8, 1000), wavelet),
        scipy.sparse.block_diag([band(wavelet, 1000)] * 8, "csr"),
    )
    y = A @ spikes(rng, 8000, 1000) + outliers(rng, 8000, 0.05, 3)
    return {"A": A, "matrix": matrix, "y": y, "lam": lam, "loss": loss}


CASES: dict[str, tuple[str, Callable[[np.random.Generator], Case]]] = {
    "trend": ("second differences of 1000 samples", partial(trend, loss="l2", lam=100)),
    "trend-l1": ("the same with outliers, under the ℓ1 loss", partial(trend, loss="l1", lam=300)),
    "fused-lasso": ("230 × 300, with a mean of 100", fused_lasso),
    "uncentred-huber": ("400 × 200, with means of 50 to 500", uncentred_huber),
    "decays": ("500 × 140 exponentials, Huber with `sigma`", decays),
    "complex-pursuit": ("400 complex samples under a Gaussian blur, `sigma=0`", complex_pursuit),
    "traces-l1": ("8 traces of 1000 samples, 33 taps", partial(traces, loss="l1", lam=0.5)),
    "traces-huber": ("the same under Huber's loss", partial(traces, loss=l1ops.Huber(0.01), lam=0.2)),
}


def by_clarabel(A: Any, y: np.ndarray, loss: Any = "l2", analysis: Any = None, **form: float) -> float:
    x = cp.Variable(A.shape[1], complex=np.iscomplexobj(y))
    size, r = cp.sum(cp.abs(x if analysis is None else analysis @ x)), y - A @ x
    if form.get("sigma") == 0:
        return cp.Problem(cp.Minimize(size), [r == 0]).solve(solver="CLARABEL")
    if isinstance(loss, str):
        fit = cp.sum_squares(r) / 2 if loss == "l2" else cp.norm1(r)
    else:
        fit = cp.sum(cp.huber(r, loss.delta)) / (2 * loss.delta)
    goal, limits = (fit + form["lam"] * size, []) if "lam" in form else (size, [fit <= form["sigma"]])
    return cp.Problem(cp.Minimize(goal), limits).solve(solver="CLARABEL")


def timed(
    run: Callable[[], l1ops.Result], is_right: Callable[[l1ops.Result], Any], watch: Stopwatch
) -> float:
    return watch.best(run) if (result := run()).converged and is_right(result) else math.inf


def long_signal(rng: np.random.Generator, watch: Stopwatch) -> tuple[float, float]:
    y = np.repeat(rng.normal(0, 2, 1000), 1000) + rng.normal(size=10**6)
    peer, D = partial(condat_tv.tv_denoise, y, 50.0), pylops.FirstDerivative(y.size, kind="forward")
    ours = partial(l1ops.solve, pylops.Identity(y.size), y, lam=50, analysis=D)
    return watch.best(peer), timed(ours, lambda result: np.abs(result.x - peer()).max() < 1e-6, watch)


def beside_clarabel(case: Case, watch: Stopwatch) -> tuple[float, float]:
    matrix = case.pop("matrix", case["A"])
    peer = partial(by_clarabel, **(case | {"A": matrix}))
    best = peer()
    return watch.best(peer), timed(
        partial(l1ops.solve, **case), lambda found: found.objective < best * 1.0001, watch
    )


def main() -> int:
    chosen, misses, gains = options(__doc__, [*CASES, "tv-1d"]), [], []
    header("case", "problem", "peer", "its time", "l1ops", "speed-up")
    for name in chosen.names:
        rng = np.random.default_rng(chosen.seed)
        if name in CASES:
            (text, build), peer, target = CASES[name], "Clarabel", float(EACH)
            theirs, ours = beside_clarabel(build(rng), chosen.watch)
            gains.append(max(theirs / ours, 1e-9))
        else:
            text, peer, target = "total variation of a million samples", "Condat", BESIDE_CONDAT
            theirs, ours = long_signal(rng, chosen.watch)
        row(name, text, peer, duration(theirs), duration(ours), ratio(theirs, ours))
        misses += [f"{name} ({target:g}×)"] * (theirs < target * ours)
    if len(gains) == len(CASES) and statistics.geometric_mean(gains) < MEAN:
        misses.append(f"the mean ({MEAN}×)")
    return verdict(misses)


if __name__ == "__main__":
    sys.exit(main())
