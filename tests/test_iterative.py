"""The iterative engine: the papers' formulas to the letter, and the fast paths against the exact answer."""

import numpy as np
import pytest
import scipy.signal
import scipy.sparse
from oracles import admm, black_box, size_of, sparse_problem

import l1ops
from l1ops import methods

STEPS, LAM, TAU = 12, 0.02, 2.0
WEIGHTS = np.r_[0, 0, np.linspace(0.5, 2, 18)]


def project(v, radius):
    """Onto the weighted ball, by bisection on the threshold."""
    low, high = 0.0, 1e3
    for _ in range(100):
        middle = (low + high) / 2
        low, high = (middle, high) if WEIGHTS @ np.abs(shrink(v, middle)) > radius else (low, middle)
    return shrink(v, high)


def shrink(v, threshold):
    return np.sign(v) * np.maximum(np.abs(v) - threshold * WEIGHTS, 0)


# Formulas (15) to (19) of Loris: the next x from x, the remainder g, the steepest step β and the count n.
FORMULAS = [
    (methods.Ista(step=1), lambda x, g, beta, n: shrink(x + g, LAM)),
    (methods.ProjectedLandweber(step=1), lambda x, g, beta, n: project(x + g, TAU)),
    (methods.ProjectedSteepestDescent(safeguard=False), lambda x, g, beta, n: project(x + beta * g, TAU)),
    (methods.AdaptiveLandweber(STEPS, step=1), lambda x, g, beta, n: project(x + g, n * TAU / STEPS)),
    (
        methods.AdaptiveSteepestDescent(STEPS, False),
        lambda x, g, beta, n: project(x + beta * g, n * TAU / STEPS),
    ),
]


def parameter_for(method):
    return {"lam": LAM} if "lam" in method.support.forms else {"tau": TAU}


@pytest.mark.filterwarnings("ignore::l1ops.ConvergenceWarning")
@pytest.mark.parametrize(("method", "formula"), FORMULAS)
def test_published_iterations(method, formula):
    A, y = sparse_problem(np.random.default_rng(0), 12, 20, 8)
    A, x = A / np.linalg.norm(A, 2), np.zeros(20)
    options = {"weights": WEIGHTS, "method": method, "max_iter": STEPS, "tol": 1e-15} | parameter_for(method)
    history = l1ops.solve(A, y, record=lambda state: state.x, **options).history
    assert len(history) == STEPS
    for n, found in enumerate(history, 1):
        g = A.T @ (y - A @ x)
        x = formula(x, g, g @ g / np.sum((A @ g) ** 2), n)
        np.testing.assert_allclose(found, x, atol=1e-11)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
@pytest.mark.parametrize("method", [type(method)() for method, _ in FORMULAS])
def test_defaults_converge_at_any_norm(method, scale):
    A, y = sparse_problem(np.random.default_rng(0), 12, 20, 8)
    given = parameter_for(method)
    result = l1ops.solve(
        scale * A, y, method=method, **{k: v * scale ** (1 if k == "lam" else -1) for k, v in given.items()}
    )
    assert result.converged and result.objective == pytest.approx(
        l1ops.solve(A, y, **given).objective, rel=1e-4
    )


def test_fista_takes_two_products_an_iteration():
    A, y = sparse_problem(np.random.default_rng(0), 100, 400, 20)
    result = l1ops.solve(black_box(A), y, lam=0.005, method="fista", tol=1e-8)
    assert result.converged and result.products <= 2.2 * result.iterations


def test_continuation_shortens_a_wide_problem():
    A, y = sparse_problem(np.random.default_rng(0), 220, 900, 20, 1e-4)
    plain, auto = (l1ops.solve(black_box(A), y, lam=1e-4, method=method) for method in ("fista", "auto"))
    assert auto.products < plain.products / 2 and auto.objective == pytest.approx(plain.objective, rel=1e-4)


@pytest.mark.parametrize("wrap", [np.asarray, scipy.sparse.csr_array, black_box])
@pytest.mark.parametrize(
    ("method", "most_joining"),
    [
        (methods.AsIsta(additions=4), 4),
        (methods.AsFista(additions=4, inner_iterations=10), 4),
        (methods.AsFista(strategy="minimum"), 1),
        (methods.AsFista(strategy="full"), 400),
    ],
)
def test_active_set_strategies(method, most_joining, wrap):
    A, y = sparse_problem(np.random.default_rng(0), 210, 400, 12)
    result = l1ops.solve(wrap(A), y, lam=0.1, method=method, tol=1e-7, record=lambda state: state.support)
    assert result.objective == pytest.approx(
        l1ops.solve(A, y, lam=0.1, method="homotopy").objective, rel=1e-7
    )
    assert set(result.history[0]) <= set(np.argsort(-np.abs(A.T @ y))[:most_joining])
    assert (
        max(
            np.setdiff1d(new, old).size
            for old, new in zip([[], *result.history], result.history, strict=False)
        )
        <= most_joining
    )


@pytest.mark.parametrize("method", ["auto", "ista", "fista", "as-ista", "as-fista", "working-set"])
def test_rows_share_their_support(method):
    rng = np.random.default_rng(0)
    A, weights = rng.normal(size=(8, 12)) / 3, rng.uniform(0.5, 2, 12)
    Y = A[:, :3] @ rng.normal(size=(3, 3))
    labels = np.repeat(np.arange(12), 3)
    expected = admm(np.kron(A, np.eye(3)), Y.ravel(), 0.2, weights=weights, groups=labels)
    result = l1ops.solve(A, Y, lam=0.2, groups="rows", weights=weights, method=method, tol=1e-9)
    np.testing.assert_allclose(result.x.ravel(), expected, atol=1e-4)
    assert result.l1_norm == pytest.approx(size_of(result.x.ravel(), weights, labels))


def test_block_descent_never_rises_on_nearly_parallel_columns():
    rng = np.random.default_rng(0)
    A, y = np.cumsum(rng.normal(size=(40, 300)), axis=1), rng.normal(size=40)
    options = {
        "groups": np.arange(300) // 3,
        "method": "working-set",
        "record": lambda state: state.objective,
    }
    result = l1ops.solve(A, y, lam=0.02 * np.abs(A.T @ y).max(), **options)
    assert result.converged and np.all(np.diff(result.history) <= 1e-12 * result.history[0])


@pytest.mark.parametrize("options", [{}, {"positive": True}, {"weights": np.arange(1200) % 7 / 3 + 0.1}])
@pytest.mark.parametrize("axis", [0, 1])
def test_independent_lines_match_their_own_exact_solves(axis, options):
    rng, kernel = np.random.default_rng(0), scipy.signal.windows.gaussian(15, 2) * np.cos(np.arange(15))
    shape = (300, 4) if axis == 0 else (4, 300)
    A = l1ops.Convolution(shape, kernel, axes=axis)
    y = A.matvec(rng.normal(size=1200) * (rng.random(1200) < 0.05)) + 0.01 * rng.normal(size=1200)
    result = l1ops.solve(A, y, lam=0.05, tol=1e-8, **options)
    exact = l1ops.solve(A, y, lam=0.05, method="homotopy", **options)
    assert result.method == "working-set" and result.products < 20
    assert result.objective == pytest.approx(exact.objective, rel=1e-8)


def test_auto_moves_on_when_its_first_choice_crawls():
    rng = np.random.default_rng(0)
    A = scipy.signal.lfilter([0.14], [1, -0.99], rng.normal(size=(210, 800)))
    y = A[:, ::40].sum(axis=1) + rng.normal(size=210)
    result = l1ops.solve(A, y, tau=60, tol=1e-7)
    assert result.converged and result.method in ("working-set", "interior-point")
    assert result.objective == pytest.approx(l1ops.solve(A, y, tau=60, method="homotopy").objective, rel=1e-7)


@pytest.mark.parametrize("wrap", [np.asarray, black_box])
def test_badly_scaled_columns_are_rescaled(wrap):
    rng = np.random.default_rng(0)
    A, y = sparse_problem(rng, 400, 210, 30)
    scales, loss = 10 ** rng.uniform(-3, 3, 210), l1ops.Huber(0.1)
    result = l1ops.solve(wrap(A * scales), y, lam=0.3, weights=scales, loss=loss)
    assert result.converged and result.iterations < 1000
    assert result.objective == pytest.approx(l1ops.solve(A, y, lam=0.3, loss=loss).objective, rel=1e-4)
