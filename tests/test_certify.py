"""`certify`, `lam_max`, `verify_path` and `matching_pursuit`, against independent optima."""

import functools
import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import admm, black_box, highs_l1, loss_of, size_of, small_integers, sparse_problem

import l1ops

N, DELTA = 12, 0.3
LOSSES = {"l2": "l2", "l1": "l1", "huber": l1ops.Huber(DELTA)}
LAMS = {"l2": 0.2, "l1": 1.2, "huber": 0.6}
PENALTIES = {
    "plain": {},
    "free": {"weights": np.r_[0, 0, np.linspace(1, 2, N - 2)]},
    "positive": {"positive": True, "weights": np.r_[0, np.ones(N - 1)]},
    "groups": {"groups": np.arange(N) // 2, "weights": np.r_[0, np.ones(5)]},
    "analysis": {"analysis": np.diff(np.eye(N), axis=0)},
}
A, y = sparse_problem(np.random.default_rng(0), 9, N, 6, 0.1)


def figures(x, loss, penalty):
    """For each form, the parameter that x meets exactly and its objective."""
    options, value = PENALTIES[penalty], loss_of(y - A @ x, loss, DELTA)
    size = size_of(options.get("analysis", np.eye(N)) @ x, options.get("weights", 1.0), options.get("groups"))
    misfit = (2 * value) ** 0.5 if loss == "l2" else value
    return {"lam": (LAMS[loss], value + LAMS[loss] * size), "tau": (size, misfit), "sigma": (misfit, size)}


@functools.cache
def minimiser(loss, penalty):
    return admm(A, y, LAMS[loss], loss, DELTA, **PENALTIES[penalty])


@pytest.mark.parametrize(
    ("form", "loss", "penalty"),
    [
        cell
        for cell in itertools.product(["lam", "tau", "sigma"], LOSSES, PENALTIES)
        if cell != ("sigma", "huber", "analysis")
    ],
)
def test_the_verdict_is_the_true_error(form, loss, penalty):
    best = minimiser(loss, penalty)
    value, optimum = figures(best, loss, penalty)[form]
    judge = functools.partial(
        l1ops.certify, A, y, loss=LOSSES[loss], **PENALTIES[penalty], **{form: value * (1 + 1e-9)}
    )
    assert judge(best).converged
    for x in 0 * best, 0.9 * best, 1.1 * best:
        verdict, (reached, objective) = judge(x), figures(x, loss, penalty)[form]
        assert verdict.objective == pytest.approx(objective) and not verdict.converged
        assert verdict.feasible == (reached <= value * (1 + 1e-6))
        assert verdict.lower_bound <= optimum * (1 + 1e-7)
        assert verdict.gap == (
            pytest.approx(1 - optimum / objective, abs=2e-4) if verdict.feasible else np.inf
        )


def test_unpenalised_columns_are_still_certified_after_auto_has_moved_on():
    A, y = sparse_problem(np.random.default_rng(0), 40, 1700, 4, 0.1)
    options = {"groups": np.arange(1700) // 2, "weights": np.r_[0, np.ones(849)], "loss": "l1"}
    result = l1ops.solve(black_box(A), y, tau=0, tol=1e-6, **options)
    assert result.converged and result.iterations < 5000
    assert result.objective == pytest.approx(highs_l1(A[:, :2], y, lam=0), rel=1e-6)


def test_a_negative_entry_is_not_feasible():
    verdict = l1ops.certify(A, y, minimiser("l2", "plain"), lam=LAMS["l2"], positive=True)
    assert not verdict.feasible and not verdict.converged and verdict.gap == np.inf


def test_one_wrong_column_of_many_is_found():
    X = np.c_[minimiser("l2", "plain"), -minimiser("l2", "plain")]
    assert l1ops.certify(A, np.c_[y, -y], X, lam=LAMS["l2"]).converged
    assert not l1ops.certify(A, np.c_[y, y], X, lam=LAMS["l2"]).converged


@pytest.mark.parametrize("dtype", "fdFD")
@pytest.mark.parametrize("shape", [(12, 20), (40, 1700)])
@pytest.mark.parametrize("wrap", [np.asarray, black_box])
def test_what_solve_proves_certify_accepts(wrap, shape, dtype):
    A, y = sparse_problem(np.random.default_rng(0), *shape, 4, dtype=dtype)
    for form in {"lam": 0.2}, {"tau": 1.0}, {"sigma": 0.3}, {"sigma": 0}:
        result = l1ops.solve(wrap(A), y, **form)
        verdict = l1ops.certify(wrap(A), y, result.x, **form)
        assert result.converged and verdict.converged, form
        assert verdict.objective == pytest.approx(result.objective, rel=1e-5)


@pytest.mark.parametrize("shape", [(12, 20), (40, 1700)])
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("penalty", ["plain", "free", "positive", "groups"])
def test_lam_max_is_where_x_leaves_zero(penalty, loss, shape):
    A, y = sparse_problem(np.random.default_rng(1), *shape, 4, 0.1)
    labels = np.arange(shape[1]) // (2 if penalty == "groups" else 1)
    weights = np.r_[penalty == "plain", np.ones(labels[-1])]
    options = {"loss": LOSSES[loss], "weights": weights, "positive": penalty == "positive"}
    options |= {"groups": labels} if penalty == "groups" else {}
    top = l1ops.lam_max(black_box(A), y, **options)
    above, below = (l1ops.solve(A, y, lam=share * top, tol=1e-7, **options) for share in (1.02, 0.98))
    assert above.l1_norm < 1e-4 < below.l1_norm


def test_lam_max_under_the_l1_loss_scales_with_the_operator():
    assert l1ops.lam_max([[1e-3], [0]], [1, 0], loss="l1") == pytest.approx(1e-3)


def test_lam_max_under_the_l1_loss_with_zeros_in_y():
    rng = np.random.default_rng(0)
    for _ in range(40):
        A, y, options = small_integers(rng)
        top, at_zero = l1ops.lam_max(A, y, loss="l1", **options), highs_l1(A, y, tau=0, **options)
        assert highs_l1(A, y, lam=top, **options) == pytest.approx(at_zero)
        assert not top or highs_l1(A, y, lam=0.99 * top, **options) < at_zero - 1e-9


@pytest.mark.parametrize("loss", ["l2", "l1"])
def test_verify_path_finds_any_node_that_is_moved_or_left_out(loss):
    found = l1ops.path(A, y, loss=loss)
    lams, xs = found.lams, found.xs.toarray()
    assert l1ops.verify_path(A, y, lams, xs, loss=loss)
    for k in range(1, len(found) - 1):
        moved = xs + 1e-4 * (np.arange(len(found)) == k)[:, None]
        assert l1ops.verify_path(A, y, lams, moved, loss=loss).node == k
        assert (
            "missing" in l1ops.verify_path(A, y, np.delete(lams, k), np.delete(xs, k, 0), loss=loss).violation
        )


@pytest.mark.parametrize("loss", ["l2", "l1"])
@pytest.mark.parametrize("form", ["lam", "tau", "sigma"])
def test_a_path_gives_the_optimum_of_every_form(form, loss):
    value, optimum = figures(minimiser(loss, "free"), loss, "free")[form]
    options = {"loss": loss, **PENALTIES["free"]}
    stopped = l1ops.path(A, y, **options, **{form: value})
    for x in stopped.x, stopped.at(**{form: value}), l1ops.path(A, y, **options).at(**{form: value}):
        assert_allclose(figures(x, loss, "free")[form], (value, optimum), rtol=1e-7)


@pytest.mark.filterwarnings("ignore::l1ops.ConvergenceWarning")
@pytest.mark.parametrize("shape", [(12, 20), (40, 1700)])
@pytest.mark.parametrize("wrap", [np.asarray, black_box])
@pytest.mark.parametrize("loss", ["l2", "l1"])
def test_matching_pursuit_ignores_the_norms_and_the_wrapping_of_columns(loss, wrap, shape):
    rng = np.random.default_rng(0)
    (A, y), scales = sparse_problem(rng, *shape, 3), 10 ** rng.uniform(-3, 3, shape[1])
    plain = l1ops.matching_pursuit(A, y, loss=loss, max_iter=3)
    scaled = l1ops.matching_pursuit(wrap(A * scales), y, loss=loss, max_iter=3)
    assert_allclose(plain.residual, y - A @ plain.x, atol=1e-12)
    assert_allclose(scaled.x * scales, plain.x, atol=1e-9)
