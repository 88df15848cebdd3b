"""`max_iter` and `max_time` bind the repairs and the set-up too. The clock here counts products."""

import time
import warnings

import numpy as np
import pylops
import pytest
from oracles import sparse_problem
from scipy.sparse.linalg import LinearOperator

import l1ops

pytestmark = pytest.mark.filterwarnings("ignore::l1ops.ConvergenceWarning")

SHAPE = (40, 40)
BLUR = l1ops.Convolution(SHAPE, np.outer([1, 4, 6, 4, 1], [1, 4, 6, 4, 1]) / 256)
IMAGE = np.kron(np.random.default_rng(0).random((4, 4)), np.ones((10, 10))).ravel()
DATA = BLUR @ IMAGE + 0.01 * np.random.default_rng(1).normal(size=IMAGE.size)
GRADIENT, FRAME = pylops.Gradient(SHAPE, kind="forward"), l1ops.Wavelet(SHAPE, "haar", 2, undecimated=True)
ANALYSES = {
    "forward": {"analysis": GRADIENT},
    "centred": {"analysis": pylops.Gradient(SHAPE)},
    "one axis": {"analysis": pylops.FirstDerivative(SHAPE, axis=0, kind="backward")},
    "black box": {"analysis": LinearOperator(GRADIENT.shape, GRADIENT.matvec, GRADIENT.rmatvec, dtype=float)},
    "zero weights": {"analysis": GRADIENT, "weights": np.arange(3200) % 7 > 0},
    "laplacian": {"analysis": pylops.Laplacian(SHAPE)},
    "frame": {"analysis": FRAME},
    "positive": {"analysis": GRADIENT, "positive": True},
}
PROBLEMS = {
    **{name: options | {"lam": 0.003} for name, options in ANALYSES.items()},
    "free columns": {"lam": 0.003, "weights": np.arange(1600) % 3 > 0},
    "free columns, sigma": {"sigma": 0.3, "weights": np.arange(1600) % 3 > 0},
    "exact fit": {"sigma": 0, "weights": np.arange(1600) % 3 > 0},
    "l1": {"lam": 0.3, "loss": "l1"},
}


@pytest.fixture
def slow(monkeypatch):
    """Makes a black box whose every product takes one second."""
    seconds = []
    monkeypatch.setattr(time, "perf_counter", lambda: len(seconds))
    return lambda A: LinearOperator(
        A.shape, *(lambda v, B=B: seconds.append(1) or B @ v for B in (A, A.T)), dtype=float
    )


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("limit", [10, 200])
def test_max_iter_bounds_the_products(name, limit):
    method = "primal-dual" if name == "l1" else "auto"
    result = l1ops.solve(
        BLUR @ pylops.Diagonal(np.ones(1600)), DATA, max_iter=limit, method=method, **PROBLEMS[name]
    )
    assert result.products <= 2.6 * limit + 75


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("limit", [5, 400])
def test_max_time_bounds_the_products(name, limit, slow):
    result = l1ops.solve(slow(BLUR), DATA, max_time=limit, tol=1e-15, **PROBLEMS[name])
    assert result.time <= 1.05 * limit + 12
    assert result.status == "max_time" or (
        limit > 5 and result.method == "interior-point" and result.converged
    )
    np.testing.assert_allclose(result.residual, DATA - BLUR @ result.x, atol=1e-9)


def test_max_time_binds_the_storing_of_a_small_operator_and_certify(slow):
    A, y = sparse_problem(np.random.default_rng(0), 150, 200, 5)
    assert l1ops.solve(slow(A), y, lam=0.01, max_time=20).time <= 25
    x = l1ops.solve(BLUR, DATA, tol=1e-2, **PROBLEMS["forward"]).x
    operator, before = slow(BLUR), time.perf_counter()
    verdict = l1ops.certify(operator, DATA, x, max_time=200, **PROBLEMS["forward"])
    assert time.perf_counter() - before <= 225 and not verdict.converged and verdict.gap < 1


@pytest.mark.parametrize("name", ANALYSES)
def test_the_gap_shows_progress_at_a_small_share_of_the_products(name):
    result = l1ops.solve(
        BLUR,
        DATA,
        method="primal-dual",
        max_iter=600,
        tol=1e-12,
        record=lambda state: state.gap,
        **PROBLEMS[name],
    )
    assert result.history[599] < result.history[299] < 0.9 and result.products <= 1.3 * 1200


def test_the_warning_says_when_compiling_used_up_the_time(monkeypatch):
    seconds = iter([0.0, 3.0])
    for module in "frontend.solve", "driver.drive":
        monkeypatch.setattr(f"l1ops.{module}.compile_seconds", lambda: next(seconds))
    with (
        warnings.catch_warnings(action="error"),
        pytest.raises(l1ops.ConvergenceWarning, match="Compiling took 3 s"),
    ):
        l1ops.solve(BLUR, DATA, lam=0.003, max_time=0)
