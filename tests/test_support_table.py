"""Every method on every kind of problem: it agrees with an independent optimum, or refuses."""

import functools
import itertools

import numpy as np
import pylops
import pytest
import scipy.sparse
from oracles import admm, black_box, loss_of, size_of, sparse_problem

import l1ops
from l1ops.frontend.choice import METHODS

M, N, DELTA = 9, 12, 0.3
LAMS = {"l2": 0.3, "l1": 1.2, "huber": 0.6, "student": 0.45}
LOSSES = {"l2": "l2", "l1": "l1", "huber": l1ops.Huber(DELTA), "student": l1ops.StudentT(DELTA)}
PENALTIES = {
    "plain": {},
    "weights": {"weights": np.array([0, 1, 2, 0.5, 1, 1, 0, 3, 1, 1, 0.7, 1])},
    "positive": {"positive": True},
    "groups": {"groups": np.arange(N) % 4, "weights": np.array([1, 2, 1, 1.5])},
}
WRAPPERS = {
    "array": np.asarray,
    "sparse": scipy.sparse.csr_array,
    "pylops": lambda A: pylops.MatrixMult(A, dtype=A.dtype) @ pylops.Identity(N, dtype=A.dtype),
    "black box": black_box,
}
DTYPES = [np.float32, np.float64, np.complex128]


@functools.cache
def data(is_complex, seed):
    # Rounded to single precision, so that one optimum serves both.
    A, y = sparse_problem(
        np.random.default_rng(seed), M, N, 6, 0.1, np.complex64 if is_complex else np.float32
    )
    return A.astype(np.result_type(A, float)), y.astype(np.result_type(y, float))


@functools.cache
def optimum(is_complex, loss, penalty, seed):
    """For each form, the parameter that gives the oracle's minimiser, and the objective there."""
    (A, y), options = data(is_complex, seed), PENALTIES[penalty]
    size, value = figures(A, y, admm(A, y, LAMS[loss], loss, DELTA, **options), loss, options)
    misfit = misfit_of(value, loss)
    return {"lam": (LAMS[loss], value + LAMS[loss] * size), "tau": (size, misfit), "sigma": (misfit, size)}


def figures(A, y, x, loss, options):
    r = y - A @ x
    value = DELTA * np.log1p(np.abs(r) ** 2 / DELTA).sum() if loss == "student" else loss_of(r, loss, DELTA)
    return size_of(x, options.get("weights", 1.0), options.get("groups")), value


def misfit_of(value, loss):
    return (2 * value) ** 0.5 if loss == "l2" else value


def check_cell(method, form, loss, penalty, wrapper, dtype, seed=0):
    is_complex, options, tol = (
        dtype == np.complex128,
        PENALTIES[penalty],
        1e-3 if dtype == np.float32 else 1e-5,
    )
    A, y = data(is_complex, seed)
    # A local solver must do at least as well as the convex loss's minimiser, which it starts from.
    x0 = admm_start(is_complex, penalty, seed) if loss == "student" else None
    if loss == "student":
        size, value = figures(A, y, x0, loss, options)
        parameter, best = {
            "lam": (LAMS[loss], value + LAMS[loss] * size),
            "tau": (size, value),
            "sigma": (value, size),
        }[form]
    else:
        parameter, best = optimum(is_complex, loss, penalty, seed)[form]
    try:
        result = l1ops.solve(
            WRAPPERS[wrapper](A.astype(dtype)),
            y.astype(dtype),
            loss=LOSSES[loss],
            method=method,
            tol=tol,
            x0=x0,
            **options,
            **{form: parameter},
        )
    except l1ops.UnsupportedProblemError as error:
        assert method != "auto" and 'use method="' in str(error)
        return False
    assert result.converged and (result.gap is None) == (loss == "student")
    assert result.x.dtype == (np.float64 if is_complex and penalty == "positive" else dtype)
    size, value = figures(A, y, result.x.astype(complex), loss, options)
    found = {"lam": value + LAMS[loss] * size, "tau": misfit_of(value, loss), "sigma": size}[form]
    assert found <= best * (1 + 1.1 * tol) + 1e-9
    assert result.objective == pytest.approx(found, rel=tol, abs=1e-5)
    assert form != "tau" or size <= parameter * (1 + 1e-12)
    assert form != "sigma" or misfit_of(value, loss) <= max(parameter * (1 + 1.1 * tol), 1e-5)
    assert penalty != "positive" or result.x.min() >= 0
    return True


@functools.cache
def admm_start(is_complex, penalty, seed):
    return admm(*data(is_complex, seed), LAMS["student"], "huber", DELTA, **PENALTIES[penalty])


ALL, SMOOTH = "l2 l1 huber student", "l2 huber student"
#: For each method and form, the losses that it solves. Every other cell must be refused.
SOLVES = {
    "auto": {"lam": ALL, "tau": ALL, "sigma": ALL},
    "adaptive-landweber": {"tau": "l2"},
    "adaptive-steepest-descent": {"tau": "l2"},
    "admm": {},
    "as-fista": {"lam": "l2 huber", "tau": "l2 huber"},
    "as-ista": {"lam": "l2 huber", "tau": "l2 huber"},
    "direct-tv": {},
    "fista": {"lam": SMOOTH, "tau": SMOOTH},
    "homotopy": {"lam": "l2 l1", "tau": "l2 l1", "sigma": "l2 l1"},
    "interior-point": {"lam": ALL, "tau": "l2 l1 huber", "sigma": "l2 l1 huber"},
    "ista": {"lam": SMOOTH},
    "level-set": {"sigma": SMOOTH},
    "primal-dual": {"lam": "l2 l1 huber", "tau": "l2 l1 huber", "sigma": "l2 l1 huber"},
    "projected-landweber": {"tau": "l2"},
    "projected-steepest-descent": {"tau": "l2"},
    "spg": {"tau": SMOOTH},
    "working-set": {"lam": "l2", "tau": "l2", "sigma": "l2"},
}


def is_solved(method, form, loss, penalty, wrapper, dtype):
    if method == "homotopy":  # a positive x is real, and under the l2 loss a complex y is two real ones
        real = dtype != np.complex128 or (penalty, loss) == ("positive", "l2")
        if penalty == "groups" or not real:
            return False
    return loss in SOLVES[method].get(form, "").split()


@pytest.mark.parametrize("method", ["auto", *METHODS])
def test_every_cell_is_right_or_refused_as_the_table_says(method):
    for cell in itertools.product(["lam", "tau", "sigma"], LOSSES, PENALTIES, WRAPPERS, DTYPES):
        try:
            assert check_cell(method, *cell) == is_solved(method, *cell)
        except AssertionError as error:
            raise AssertionError(f"{method} fails on {cell}") from error
