"""Grids of lam and many small problems against their peers, and how good and how dear `lam="auto"` is.

adelie pins an older NumPy. It joins the grids after `pip install --no-deps adelie`.
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import celer.homotopy
import numpy as np
import pywt
import sklearn.decomposition
import sklearn.linear_model
from measuring import Stopwatch, duration, figure, header, options, ratio, row, verdict
from numpy.random import Generator
from problems import spikes
from races import finish
from rivals import TOLERANCES, Entrant, Race
from tutorial_problems import Array, discs, ricker

import l1ops

_MOST_ERROR, _MOST_SOLVES = 1.15, 10


def grid(rng: Generator, m: int, n: int, depth: float, width: int = 1) -> Race:
    """A hundred lams on correlated columns, each within 1e-4 of its optimum."""
    A = np.asfortranarray(rng.normal(size=(m, n)))
    for j in range(1, n):
        A[:, j] = 0.6 * A[:, j - 1] + 0.8 * A[:, j]
    y = A @ (np.repeat(spikes(rng, n // width, 50 // width) != 0, width) * rng.normal(size=n))
    y += rng.normal(0, y.std() / 3, m)
    groups = np.arange(n) // width if width > 1 else None
    lams = l1ops.lam_max(A, y, groups=groups) * np.geomspace(1, depth, 100)

    def objectives(found: Any) -> Array:
        xs = found.toarray() if hasattr(found, "toarray") else found
        sizes = np.linalg.norm(xs.reshape(lams.size, -1, width), axis=2).sum(axis=1)
        return ((xs @ A.T - y) ** 2).sum(axis=1) / 2 + lams * sizes

    def ours(tol: float) -> Any:
        return l1ops.sweep(A, y, lams, groups=groups, tol=tol).xs

    def by_adelie(tol: float) -> Any:
        adelie, starts = import_module("adelie"), np.arange(0, n, width)
        terms = {"groups": starts, "penalty": np.ones(starts.size), "lmda_path": lams / m, "tol": tol}
        return adelie.grpnet(
            A, adelie.glm.gaussian(y), **terms, intercept=False, early_exit=False, progress_bar=False
        ).betas

    def by_celer(tol: float) -> Array:
        kind = {"pb": "grouplasso", "groups": width} if width > 1 else {"pb": "lasso"}
        return celer.homotopy.celer_path(A, y, alphas=lams / m, tol=tol, **kind)[1].T

    def by_scikit_learn(tol: float) -> Array:
        return sklearn.linear_model.lasso_path(A, y, alphas=lams / m, tol=tol)[1].T

    peers = {"scikit-learn": Entrant(by_scikit_learn, TOLERANCES[3::2])} if m > n else {}
    peers |= (
        {"adelie": Entrant(by_adelie, TOLERANCES[9::2])}
        if find_spec("adelie")
        else {"celer": Entrant(by_celer, TOLERANCES[3::2])}
    )
    goals = objectives(ours(1e-7)) * (1 + 1e-4)
    return Race(Entrant(ours, TOLERANCES[3:]), peers, lambda found: np.all(objectives(found) <= goals))


def many_problems(rng: Generator) -> Race:
    A = rng.normal(size=(64, 256))
    ys = A @ spikes(rng, 256 * 5000, 25_600).reshape(256, -1) + 0.1 * rng.normal(size=(64, 5000))

    def objective(xs: Array) -> float:
        return float(np.sum((ys - A @ xs) ** 2) / 2 + 2 * np.abs(xs).sum())

    peer = Entrant(
        lambda _: sklearn.decomposition.sparse_encode(ys.T, A.T, algorithm="lasso_cd", alpha=2.0).T
    )
    goal = objective(peer.run(None)) * (1 + 1e-6)
    return Race(
        Entrant(lambda _: l1ops.solve(A, ys, lam=2).x),
        {"scikit-learn": peer},
        lambda xs: objective(xs) <= goal,
    )


RACES: dict[str, tuple[str, Callable[[Generator], Race], float]] = {
    "grid-wide": ("100 lams, 500 × 20,000", partial(grid, m=500, n=20_000, depth=1e-2), 2),
    "grid-tall": ("100 lams, 20,000 × 500", partial(grid, m=20_000, n=500, depth=1e-3), 1),
    "grid-groups": (
        "the wide one in groups of five",
        partial(grid, m=500, n=20_000, depth=1e-2, width=5),
        1.5,
    ),
    "many-problems": ("5,000 right-hand sides, 64 × 256", many_problems, 3),
}


def noisy_problems(rng: Generator) -> dict[str, tuple[Any, Array, float, dict[str, Any]]]:
    """A, the true x, the deviation of the noise, and the keywords."""
    photograph, taps = pywt.data.camera()[::4, ::4] / 255, np.exp(-0.5 * (np.arange(-5, 6) / 1.5) ** 2)
    blur, W = (
        l1ops.Convolution((128, 128), np.outer(taps, taps) / taps.sum() ** 2),
        l1ops.Wavelet((128, 128), "db4", 3),
    )
    sensing = rng.normal(size=(300, 1000)) / 300**0.5
    return {
        "sensing": (sensing, spikes(rng, 1000, 40), 0.03, {}),
        "complex-sensing": (sensing, spikes(rng, 1000, 40) * np.exp(6j * rng.random(1000)), 0.03, {}),
        "deconvolution": (l1ops.Convolution((20, 400), ricker(25)), spikes(rng, 8000, 200), 0.05, {}),
        "deblurring": (blur @ W.H, W @ photograph.ravel(), 0.01, {}),
        "total-variation": (blur, discs(rng, 128).ravel(), 0.03, {"analysis": "tv"}),
    }


def choice(name: str, rng: Generator, watch: Stopwatch) -> bool:
    A, truth, deviation, keywords = noisy_problems(rng)[name]
    y = A @ truth
    y = y + deviation * rng.normal(size=(y.size, y.itemsize // 8)).view(y.dtype).ravel()
    chosen, sharpened = (l1ops.solve(A, y, lam="auto", reweight=rounds, **keywords) for rounds in (0, 4))
    others = l1ops.sweep(A, y, chosen.lam * 2 ** np.arange(-4, 4.1, 0.5), tol=1e-3, **keywords)
    least = min(np.linalg.norm(x - truth) for x in others.xs)
    errors = [float(np.linalg.norm(result.x - truth) / least) for result in (chosen, sharpened)]
    auto, one = (watch.best(partial(l1ops.solve, A, y, lam=lam, **keywords)) for lam in ("auto", chosen.lam))
    row(name, figure(errors[0]), duration(auto), ratio(auto, one), figure(errors[1]))
    return errors[0] <= _MOST_ERROR and auto <= _MOST_SOLVES * max(one, 0.02)


def main() -> int:
    choices = noisy_problems(np.random.default_rng(0))
    chosen, misses = options(__doc__, [*RACES, *choices]), []
    warnings.simplefilter("ignore")
    header("race", "problem", "fastest peer", "its time", "l1ops", "speed-up")
    for name in filter(RACES.__contains__, chosen.names):
        title, build, target = RACES[name]
        race = build(np.random.default_rng(chosen.seed))
        peers = {
            peer: finish(entrant, race.is_good, chosen.watch).seconds for peer, entrant in race.peers.items()
        }
        peer, ours = min(peers, key=peers.__getitem__), finish(race.ours, race.is_good, chosen.watch).seconds
        row(name, title, peer, duration(peers[peer]), duration(ours), ratio(peers[peer], ours))
        misses += [] if target * ours < peers[peer] else [f"{name} ({target}×)"]
    print()
    header("problem", "error over the best lam's", "time", "over one solve", "error with `reweight=4`")
    names = filter(choices.__contains__, chosen.names)
    return verdict(
        misses
        + [name for name in names if not choice(name, np.random.default_rng(chosen.seed), chosen.watch)]
    )


if __name__ == "__main__":
    sys.exit(main())
