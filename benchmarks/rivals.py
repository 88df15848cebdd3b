"""The peers of each race, and the test of accuracy that they and l1ops must pass. It sees only x."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import celer
import celer.homotopy
import numpy as np
import pylops
import scipy.optimize
import skglm
import sklearn.linear_model
import spgl1
from problems import Job
from spgl1.spgl1 import oneprojector

TOLERANCES = [10 ** (-k / 2) for k in range(1, 25)]


class Entrant(NamedTuple):
    """`run` takes a setting, loosest first. `traceable` is false if its memory is out of Python's sight."""

    run: Callable[[Any], Any]
    settings: Sequence[Any] = (None,)
    traceable: bool = True


class Race(NamedTuple):
    ours: Entrant
    peers: dict[str, Entrant]
    is_good: Callable[[Any], Any]


def by_tolerance(job: Job, tolerances: Sequence[float] = TOLERANCES) -> Entrant:
    return Entrant(lambda tol: job.run(tol=tol).x, tolerances)


def lasso_objective(job: Job, x: np.ndarray) -> float:
    A, y = job.arguments
    x = x.reshape(A.shape[1], *y.shape[1:])
    sizes = np.abs(x) if x.ndim == 1 else np.linalg.norm(x, axis=1)
    return float(np.sum((y - A @ x) ** 2) / 2 + job.keywords["lam"] * sizes.sum())


def against_lars(job: Job) -> Race:
    """Every node is optimal to 1e-9, down to lam = 0."""
    A, y = job.arguments

    def is_good(nodes: tuple[Any, Any]) -> bool:
        lams, xs = map(np.asarray, nodes)
        moved = xs + (y - xs @ A.T) @ A
        fixed = np.sign(moved) * np.maximum(np.abs(moved) - lams[:, None], 0)
        return bool(max(np.abs(fixed - xs).max(), lams[-1]) < 1e-9 * lams[0])

    def lars(with_gram: bool) -> tuple[Any, Any]:
        gram = A.T @ A if with_gram else None
        alphas, _, xs = sklearn.linear_model.lars_path(A, y, Gram=gram, method="lasso", max_iter=9999)
        return alphas * len(y), xs.T

    def ours(_: None) -> tuple[Any, Any]:
        found = job.run()
        return found.lams, np.asarray(found.xs)

    peers = {"lars_path": Entrant(lars, [False]), "lars_path with Gram": Entrant(lars, [True])}
    return Race(Entrant(ours), peers, is_good)


def against_estimators(job: Job) -> Race:
    """The objective is within 1e-6 of the optimum."""
    A, y = job.arguments
    alpha = job.keywords["lam"] / len(y)

    def fit(estimator: Any, tol: float | None, **more: Any) -> np.ndarray:
        tolerance = {} if tol is None else {"tol": tol}
        return estimator(alpha=alpha, fit_intercept=False, **tolerance, **more).fit(A, y).coef_.T

    def celer_rows(tol: float) -> np.ndarray:  # its estimator fails beside scikit-learn 1.9
        found = celer.homotopy.mtl_path(A, np.asfortranarray(y), alphas=np.array([alpha]), tol=tol)
        return found[1][..., 0].T

    runs: dict[str, Callable[[float], np.ndarray]]
    if y.ndim == 2:  # scikit-learn's multi-task solver is ten times behind these
        runs = {"celer": celer_rows, "skglm": partial(fit, skglm.MultiTaskLasso)}
    else:
        runs = {"celer": partial(fit, celer.Lasso), "skglm": partial(fit, skglm.Lasso)}
        runs["scikit-learn"] = partial(fit, sklearn.linear_model.Lasso, max_iter=50_000)
    peers = {name: Entrant(run, TOLERANCES[1::2]) for name, run in runs.items()}
    if y.ndim == 1 and isinstance(A, np.ndarray):
        peers["LassoLars"] = Entrant(partial(fit, sklearn.linear_model.LassoLars, fit_path=False))
    goal = lasso_objective(job, runs["celer"](1e-12)) * (1 + 1e-6)
    return Race(by_tolerance(job), peers, lambda x: lasso_objective(job, x) <= goal)


def against_fista(job: Job, iterations: int) -> Race:
    """The objective is as low as PyLops' after so many iterations. It is told ‖A‖, and checks no gap."""
    A, y = job.arguments
    A = pylops.aslinearoperator(A)

    def fista(count: int) -> np.ndarray:  # it thresholds by eps/2
        eps, step = 2 * job.keywords["lam"], job.norm**-2
        return pylops.optimization.sparsity.fista(A, y, niter=count, eps=eps, alpha=step, tol=0)[0]

    goal = lasso_objective(job, fista(iterations))
    ours = by_tolerance(job, [10 ** (-k / 6) for k in range(2, 60)])
    return Race(
        ours, {"PyLops' FISTA": Entrant(fista, [iterations])}, lambda x: lasso_objective(job, x) <= goal
    )


def against_spgl1(job: Job) -> Race:
    """The misfit and the ℓ1 norm are both within 1e-5."""
    (A, y), sigma = job.arguments, job.keywords["sigma"]

    def peer(tol: float) -> np.ndarray:
        return spgl1.spg_bpdn(A, y, sigma, opt_tol=tol, iter_lim=9999)[0]

    least = np.abs(peer(1e-9)).sum()

    def is_good(x: np.ndarray) -> bool:
        return bool(max(np.linalg.norm(y - A @ x) / sigma, np.abs(x).sum() / least) <= 1 + 1e-5)

    return Race(by_tolerance(job), {"spgl1": Entrant(peer, TOLERANCES)}, is_good)


def against_highs(job: Job) -> Race:
    """The objective is within 1e-7 of the linear programme's."""
    (A, y), lam = job.arguments, job.keywords["lam"]
    m, n = A.shape
    cost, rows = np.r_[np.full(2 * n, lam), np.ones(2 * m)], np.hstack([A, -A, np.eye(m), -np.eye(m)])

    def highs(_: None) -> np.ndarray:
        parts = scipy.optimize.linprog(
            cost, A_eq=rows, b_eq=y, method="highs-ds", options={"presolve": False}
        ).x
        return parts[:n] - parts[n : 2 * n]

    def objective(x: np.ndarray) -> float:
        return np.abs(y - A @ x).sum() + lam * np.abs(x).sum()

    goal = objective(highs(None)) * (1 + 1e-7)
    return Race(by_tolerance(job), {"HiGHS": Entrant(highs, traceable=False)}, lambda x: objective(x) <= goal)


def against_sorting(job: Job) -> Race:
    """The projections agree to 1e-10."""
    x, tau = job.arguments
    right, peer = oneprojector(x, 1.0, tau), Entrant(lambda _: oneprojector(x, 1.0, tau))
    return Race(Entrant(lambda _: job.run()), {"spgl1": peer}, lambda p: np.abs(p - right).max() < 1e-10)
