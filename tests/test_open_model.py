"""Lists of penalties, ridge terms, bounds, data weights and losses with a prox, against Clarabel."""

import itertools
import pickle
from fractions import Fraction

import cvxpy as cp
import numpy as np
import pylops
import pytest
import scipy.optimize
import scipy.sparse
from convex_model import Case, Quantile, forward_differences, optimum
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import black_box, lasso_violation, sparse_problem

import l1ops
from l1ops.frontend.choice import METHODS

pytestmark = pytest.mark.filterwarnings("error::l1ops.ConvergenceWarning", "ignore::UserWarning:cvxpy")
A, y = sparse_problem(np.random.default_rng(0), 20, 30, 6, 0.1)
V, R = np.linspace(0.5, 2, 20) * (np.arange(20) % 6 > 0), np.diff(np.eye(30), 2, axis=0) / 2


@pytest.mark.parametrize("seed", range(50))
def test_a_sample_of_terms_forms_losses_and_wrappings(seed):
    Case.drawn(seed).check()


#: The methods that refuse each term, in a form and under a loss that they otherwise take.
REFUSE = {
    "ridge": [],
    "ridge operator": [],
    "data weights": [],
    "bounds": ["homotopy", "working-set"],
    "off zero": ["homotopy", "working-set", "as-ista", "as-fista"],
}


@pytest.mark.parametrize("term", REFUSE)
@pytest.mark.parametrize("method", METHODS)
def test_every_method_solves_or_refuses_each_term(method, term):
    for form in METHODS[method].support.forms:
        if form == "lam" or "ridge" not in term:
            case = Case((term,), form, "l2", "array")
            if method in REFUSE[term] or method in ("admm", "direct-tv"):
                with pytest.raises(l1ops.UnsupportedProblemError, match='use method="'):
                    case.check(method=method)
            else:
                assert case.check(method=method).method == method


TERMS = {
    "tv": {"analysis": "tv"},
    "list": {"analysis": ["tv", None], "weights": [1, 0.3]},
    "ridge": {"ridge": 0.2},
    "ridge operator": {"ridge": R},
    "bounds": {"bounds": (-0.3, 0.45)},
    "off zero": {"bounds": (0.01, None)},
    "data weights": {"data_weights": V},
    "all": {"analysis": "tv", "ridge": [0.1, R], "bounds": (-0.3, 0.45), "data_weights": V},
}


def by_clarabel(A, y, lam, analysis=None, weights=None, ridge=(), bounds=None, data_weights=1.0, groups=None):
    """The optimum, and the objective as a function of x."""
    x = cp.Variable((A.shape[1], *y.shape[1:]), complex=np.iscomplexobj(y) and bounds is None)

    def size(z):
        return cp.sum(cp.norm(z, 2, axis=1)) if groups else cp.sum(cp.abs(z))

    penalty = size(x) if analysis is None else size(x[1:] - x[:-1]) + (0.3 * size(x) if weights else 0)
    goal, weights = lam * penalty, np.broadcast_to(np.transpose(data_weights), y.T.shape).reshape(-1, len(y))
    for k, (v, column) in enumerate(zip(weights, y.T.reshape(weights.shape), strict=True)):
        short = np.linalg.qr(v[:, None] * np.c_[A, column], "r")  # cvxpy is slow on a tall complex matrix
        goal += cp.sum_squares(short[:, -1] - short[:, :-1] @ (x[:, k] if y.ndim == 2 else x)) / 2
    for term in ridge if isinstance(ridge, list | tuple) else [ridge]:
        goal += cp.sum_squares(term @ x if np.ndim(term) else term**0.5 * x) / 2
    box = [] if bounds is None else [x >= bounds[0], x <= (bounds[1] or 1e3)]

    def objective(value):
        x.value = value.astype(np.result_type(value, float))
        return goal.value

    return optimum(goal, box), objective


@pytest.mark.parametrize("term", TERMS)
@pytest.mark.parametrize("dtype", "fdFD")
@pytest.mark.parametrize("wrap", [np.asarray, black_box])
@pytest.mark.parametrize("shape", [(20, 30), (2300, 30)])
def test_every_precision_and_kind(term, dtype, wrap, shape):
    (A, y), options = sparse_problem(np.random.default_rng(0), *shape, 6, 0.1, dtype), dict(TERMS[term])
    options |= {"data_weights": np.resize(V, len(y))} if "data_weights" in options else {}
    best, objective = by_clarabel(
        *(each.astype(np.result_type(each, float)) for each in (A, y)), 0.1, **options
    )
    result = l1ops.solve(wrap(A), y, lam=0.1, **options)
    assert (
        result.x.dtype == (y.real.dtype if "bounds" in options else y.dtype)
        and result.residual.dtype == y.dtype
    )
    assert result.objective == pytest.approx(objective(result.x), rel=1e-6)
    assert result.lower_bound <= best * (1 + 1e-6) and result.converged
    assert result.misfit == pytest.approx(
        np.linalg.norm(options.get("data_weights", 1) * result.residual), rel=1e-5
    )


@pytest.mark.parametrize("term", TERMS)
@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize("varied", [False, True])
def test_many_right_hand_sides(term, joint, varied):
    Y, options = np.c_[y, np.roll(y, 1), -y], dict(TERMS[term])
    if varied and "data_weights" in options:
        options["data_weights"] = np.c_[V, V[::-1], V + 1]
    if varied and "bounds" in options:
        options["bounds"] = (np.full((30, 3), options["bounds"][0]) * [1, 0.5, 0.2], options["bounds"][1])
    best, objective = by_clarabel(A, Y, 0.1, **options, groups=joint)
    options |= {"groups": ["rows"] * 2 if term == "list" else "rows"} if joint else {}
    result = l1ops.solve(A, Y, lam=0.1, record=lambda state: state.residual.shape, **options)
    assert result.objective == pytest.approx(objective(result.x)) and result.lower_bound <= best * (1 + 1e-6)
    assert set(result.history) <= {Y.shape}
    assert_allclose(result.residual, Y - A @ result.x, atol=1e-10)
    duals = {name: getattr(result, name) for name in ("dual", "analysis_dual", "ridge_dual")}
    assert l1ops.certify(A, Y, result.x, lam=0.1, **options, **duals).converged
    assert l1ops.certify(A, Y, result.x, lam=0.1, **options).converged


def test_tv_is_isotropic_over_the_axes_of_dims():
    noisy = np.random.default_rng(0).normal(size=(4, 5, 3))
    weights = np.random.default_rng(1).uniform(0, 2, noisy.shape)
    result = l1ops.solve(pylops.Identity(noisy.shape), noisy, lam=0.3, analysis="tv", weights=weights)
    lengths = np.linalg.norm([D @ result.x.ravel() for D in forward_differences(noisy.shape)], axis=0)
    assert result.l1_norm == pytest.approx(weights.ravel() @ lengths) and result.analysis_dual.shape == (180,)
    assert np.all(
        np.linalg.norm(result.analysis_dual.reshape(3, -1), axis=0) <= 0.3 * weights.ravel() + 1e-12
    )


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.floats(-3, 1))
def test_the_elastic_net_meets_its_optimality_conditions(seed, exponent):
    (A, y), mu = sparse_problem(np.random.default_rng(seed), 7, 12, 4, 0.1), 10**exponent
    stack, data = np.vstack([A, mu**0.5 * np.eye(12)]), np.r_[y, np.zeros(12)]
    found = l1ops.path(A, y, ridge=mu)
    assert found.verify() and l1ops.verify_path(A, y, found.lams, found.xs, ridge=mu)
    assert_allclose(found.misfits, np.linalg.norm(y - found.xs.toarray() @ A.T, axis=1), atol=1e-12)
    for x in found.at(0.05), l1ops.solve(A, y, lam=0.05, ridge=mu).x:
        assert lasso_violation(stack, data, 0.05, x) < 1e-9


def test_a_path_takes_ridge_operators_fractions_and_a_pickle():
    found = pickle.loads(pickle.dumps(l1ops.path(A, y, ridge=[R, 0.1])))
    stack = np.vstack([A, R, 0.1**0.5 * np.eye(30)])
    assert found.verify() and lasso_violation(stack, np.r_[y, np.zeros(58)], 0.05, found.at(0.05)) < 1e-9
    exact = l1ops.path([[1, 0], [0, 2]], [3, 1], ridge=Fraction(2, 3))
    assert exact.verify() and exact.x.tolist() == [Fraction(9, 5), Fraction(3, 7)]
    assert l1ops.path([[1, 0], [0, 2]], [3, 1], ridge=[[Fraction(1, 3), 0]]).x[0] == Fraction(27, 10)


def test_a_ridge_term_keeps_the_fast_engines_and_tightens_the_bound():
    A, y = sparse_problem(np.random.default_rng(0), 210, 900, 20, 0.05)
    assert l1ops.solve(A, y, lam=0.05, ridge=0.1).method == "working-set"
    result = l1ops.solve(black_box(A), y, lam=0.05, ridge=0.1, method="fista")
    stack = np.vstack([A, 0.1**0.5 * np.eye(900)])
    by_hand = l1ops.solve(black_box(stack), np.r_[y, np.zeros(900)], lam=0.05, method="fista")
    assert result.iterations < 0.8 * by_hand.iterations
    u, excess = result.dual, l1ops.soft_threshold(A.T @ result.dual, 0.05)
    assert result.lower_bound <= (u @ y - u @ u / 2 - excess @ excess / 0.2) * (1 + 1e-12) <= result.objective


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("options", [{}, {"ridge": 0.1}, {"positive": True}])
def test_data_weights_keep_independent_lines(axis, options):
    rng = np.random.default_rng(0)
    blur = l1ops.Convolution((3, 200)[:: 2 * axis - 1], [-0.3, 0.5, 1.0, 0.2, -0.1], axes=axis, offset=1)
    data = blur @ (rng.normal(size=blur.dims) * (rng.random(blur.dims) < 0.1))
    weights = rng.uniform(0.5, 2, blur.dims) * (rng.random(blur.dims) > 0.2)
    np.moveaxis(weights, axis, 1)[:2] = [[0], [1.5]]  # a dead trace, and an even one
    result = l1ops.solve(
        blur, np.where(weights > 0, data, np.nan), lam=0.02, data_weights=weights, tol=1e-10, **options
    )
    stack = np.vstack([weights.reshape(-1, 1) * blur.todense(), options.get("ridge", 0) ** 0.5 * np.eye(600)])
    stacked_data = np.r_[(weights * data).ravel(), np.zeros(600)]
    assert result.method == "working-set" and result.iterations <= 4
    assert lasso_violation(stack, stacked_data, 0.02, result.x.ravel(), positive="positive" in options) < 1e-7


@pytest.mark.parametrize("wrap", [np.asarray, scipy.sparse.csr_array])
def test_data_weights_keep_cheap_columns_and_give_the_residual_of_held_out_samples(wrap):
    A, y = sparse_problem(np.random.default_rng(0), 240, 400, 10, 0.05)
    result = l1ops.solve(wrap(A), y, lam=0.05, data_weights=np.resize(V, 240))
    assert result.method == "working-set" and not result.dual[np.resize(V, 240) == 0].any()
    assert_allclose(result.residual, y - A @ result.x, atol=1e-12)


@pytest.mark.parametrize("form", ["lam", "tau", "sigma"])
@pytest.mark.parametrize("analysis", [None, "tv"])
@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("dtype", "df")
def test_poisson_without_a_background_from_the_default_start(form, analysis, positive, dtype):
    rng, blur = np.random.default_rng(0), l1ops.Convolution((12, 12), np.ones((3, 3)) / 9)
    counts = rng.poisson(blur @ np.pad(np.full((5, 5), 8.0), (3, 4)))
    x, matrix = cp.Variable(144), blur.tosparse()
    differences = cp.vstack([D @ x for D in forward_differences((12, 12))])
    size = cp.sum(cp.norm(differences, 2, axis=0)) if analysis else cp.norm1(x)
    fit, box = cp.sum(cp.kl_div(counts.ravel(), matrix @ x)), [x >= 0] * positive
    value, goal, limit = {
        "lam": (0.2, fit + 0.2 * size, []),
        "tau": (120, fit, [size <= 120]),
        "sigma": (30, size, [fit <= 30]),
    }[form]
    options = {"analysis": analysis, "positive": positive, "loss": l1ops.Poisson(), "tol": 1e-3, form: value}
    result, best = l1ops.solve(blur, counts.astype(dtype), **options), optimum(goal, box + limit)
    assert result.lower_bound <= best * (1 + 1e-5) and result.objective == pytest.approx(best, rel=2e-3)


def test_poisson_takes_a_background_for_each_sample_and_data_of_zeros():
    result = l1ops.solve(
        np.eye(3), [9, 1, 0], lam=1, loss=l1ops.Poisson([0.5, 2, 1]), positive=True, tol=1e-9
    )
    assert_allclose(result.x, [4, 0, 0], atol=1e-3)
    assert_allclose(l1ops.solve(np.eye(2), [0, 0], lam=0.5, loss=l1ops.Poisson(1), tol=1e-6).x, -1, atol=1e-4)
    assert pickle.loads(pickle.dumps(l1ops.Poisson(2))).background == 2


def test_counts_that_no_x_can_explain_are_reported():
    with pytest.warns(l1ops.ConvergenceWarning, match="domain of the loss"):
        assert l1ops.solve([[1], [0]], [1, 1], lam=1, loss=l1ops.Poisson(), max_iter=200).gap == np.inf


@pytest.mark.parametrize(
    "options", [{"ridge": 0.2}, {"ridge": R}, {"bounds": (-0.3, 0.45)}, {"data_weights": V}]
)
def test_student_t_is_stationary_with_each_term(options):
    result, loss = (
        l1ops.solve(A, y, lam=0.1, loss=l1ops.StudentT(0.5), tol=1e-8, **options),
        l1ops.StudentT(0.5),
    )
    x, v, ridge = result.x, options.get("data_weights", 1), options.get("ridge", 0)
    descent = A.T @ (v * loss.gradient(v * (y - A @ x))) - (R.T @ R @ x if np.ndim(ridge) else ridge * x)
    assert_allclose(
        np.clip(l1ops.soft_threshold(x + descent, 0.1), *options.get("bounds", (-9, 9))), x, atol=1e-3
    )


@pytest.mark.parametrize(("term", "loss"), list(itertools.product(TERMS, ["l2", l1ops.Huber(0.2)])))
@pytest.mark.parametrize("free", [False, True])
def test_lam_max_is_where_the_penalty_starts_to_grow(term, loss, free):
    options = TERMS[term] | {"loss": loss}
    if free and "weights" not in options:
        options["weights"] = np.arange(30) != 3
    top = l1ops.lam_max(A, y, **options)
    far, above, below = (
        l1ops.solve(A, y, lam=share * top, tol=1e-7, **options).l1_norm for share in (2, 1.01, 0.97)
    )
    assert above == pytest.approx(far, abs=2e-5) and below > far + 1e-4


def test_lam_max_of_total_variation_in_two_dimensions():
    noisy, p = np.random.default_rng(0).normal(size=(12, 10)), cp.Variable((2, 120))
    divergence = sum(D.T @ p[k] for k, D in enumerate(forward_differences(noisy.shape)))
    least = optimum(cp.max(cp.norm(p, 2, axis=0)), [divergence == (noisy - noisy.mean()).ravel()])
    assert (
        least * (1 - 1e-7)
        <= l1ops.lam_max(pylops.Identity(noisy.shape), noisy, analysis="tv")
        <= least * 1.002
    )
    assert l1ops.lam_max(np.eye(3), [2, 2, 2], analysis="tv") == 0
    assert l1ops.lam_max(np.eye(2), [3, 1], loss=l1ops.Poisson()) == np.inf
    assert l1ops.lam_max(np.eye(2), [3, 1], loss=l1ops.Poisson(1), positive=True) == pytest.approx(2)


@pytest.mark.parametrize("method", ["auto", "primal-dual"])
def test_the_corner_of_a_box_that_excludes_zero(method):
    for data, form in (y, {"sigma": 1e3}), (y, {"lam": 1e3}), (y, {"tau": 15}), (0 * y, {"lam": 1e3}):
        result = l1ops.solve(A, data, bounds=(0.5, 2), method=method, **form)
        assert_allclose(result.x, 0.5, rtol=1e-9)
        assert l1ops.certify(A, data, result.x, bounds=(0.5, 2), dual=result.dual, **form).converged
    with pytest.warns(l1ops.ConvergenceWarning, match="out of reach"):
        closest = l1ops.solve(A, y, bounds=(0.5, 2), sigma=0.1, method=method)
    assert closest.misfit == pytest.approx(
        scipy.optimize.lsq_linear(A, y, (0.5, 2)).cost ** 0.5 * 2**0.5, rel=1e-3
    )


def test_bounds_hold_to_the_last_bit_in_single_precision_and_far_ones_cost_nothing():
    x = l1ops.solve(A.astype("f"), y.astype("f"), lam=0.01, bounds=(-0.1, 0.1)).x.astype(float)
    assert 0.1 - 1e-8 < np.abs(x).max() <= 0.1
    options = {"lam": 0.1, "weights": np.arange(30) > 1}
    assert l1ops.solve(A, y, bounds=(-1e9, 1e9), **options).objective == pytest.approx(
        l1ops.solve(A, y, **options).objective, rel=1e-4
    )


@pytest.mark.parametrize("options", [{"ridge": 1e-3}, {"bounds": (-0.5, 0.7)}])
def test_badly_scaled_columns(options):
    A, y = sparse_problem(np.random.default_rng(0), 300, 230, 10, 0.05)
    result = l1ops.solve(A * np.logspace(-2, 4, 230), y, lam=0.05, loss=l1ops.Huber(0.1), **options)
    assert result.iterations < 3000


class WrongProx(Quantile):
    def prox(self, r, step):
        return r - np.clip(r, -step, step)


class WrongDomain(Quantile):
    def conjugate(self, u):
        return 0.0


class NoConjugate(l1ops.Loss):
    convex, value, prox = True, Quantile.value, Quantile.prox


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": (1, 0)}, "no room for every entry"),
        ({"bounds": (np.arange(30) == 7, 0.5)}, r"no room for x\[7\]: it must be at least 1 and at most 0.5"),
        ({"bounds": (None, -1), "positive": True}, "bounds and positive leave no room"),
        ({"bounds": 1}, "pair"),
        ({"bounds": (0, 1, 2)}, "pair"),
        ({"bounds": (np.nan, 1)}, r"bounds\[0\] must be real and not NaN"),
        ({"bounds": (0, 1j)}, r"bounds\[1\] must be real"),
        ({"bounds": (0, np.ones(4))}, r"bounds\[1\] has shape"),
        ({"bounds": (1, 2), "lam": None, "tau": 3}, "tau must be at least 30"),
        ({"ridge": -1}, "ridge must be finite and not negative"),
        ({"ridge": np.ones(30)}, "pylops.Diagonal"),
        ({"ridge": np.eye(4)}, "ridge has 4 columns"),
        ({"ridge": "tv"}, "ridge must be"),
        ({"ridge": 1, "lam": None, "sigma": 1}, "give lam instead"),
        ({"ridge": 1j * np.eye(30)}, "y must be complex too"),
        ({"data_weights": -V}, "data_weights must be real and not negative"),
        ({"data_weights": V[:3]}, "each of 20 samples"),
        ({"data_weights": V, "y": np.full(20, np.nan)}, r"y contains NaN or infinity, first at \[1\]"),
        ({"analysis": ["tv", np.eye(4)]}, r"analysis\[1\] has 4 columns"),
        ({"analysis": ["tv", None], "weights": np.ones(30)}, "weights must be a list with an entry for each"),
        ({"analysis": ["tv", None], "weights": [1, -1]}, r"weights\[1\] must be real and not negative"),
        ({"analysis": "tv", "loss": l1ops.StudentT(1)}, "use Huber"),
        ({"groups": np.arange(30) // 2, "bounds": (-1, 1), "loss": l1ops.StudentT(1)}, "positive=True alone"),
        ({"loss": l1ops.Poisson()}, "y, as counts, must not be negative"),
        ({"loss": l1ops.Poisson(), "y": np.full(20, np.inf)}, "y contains NaN or infinity"),
        ({"loss": l1ops.Poisson(), "y": np.full(20, 1j)}, "must be real for the Poisson loss"),
        ({"loss": l1ops.Poisson(np.ones(3)), "y": abs(y)}, "background has shape"),
        ({"loss": l1ops.Poisson(), "y": abs(y), "method": "fista"}, 'use method="primal-dual"'),
        ({"loss": WrongProx()}, "not those of one convex function"),
        ({"loss": WrongDomain()}, "conjugate is too small"),
        ({"loss": NoConjugate()}, "needs a gradient, or else"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        l1ops.solve(**{"A": A, "y": y, "lam": 0.1} | options)


def test_a_problem_that_no_method_solves_costs_no_product():
    def never(vector):
        raise AssertionError("a product was taken")

    operator = scipy.sparse.linalg.LinearOperator((20, 30), never, never, dtype=float)
    for options in {"tau": 1, "ridge": 1}, {"lam": 1, "analysis": "tv", "loss": l1ops.StudentT(1)}:
        with pytest.raises(l1ops.UnsupportedProblemError, match="no method solves"):
            l1ops.solve(operator, y, **options)
    with pytest.raises(ValueError, match="background must not be negative"):
        l1ops.Poisson(-1)
    for options in {"sigma": 1}, {"loss": "l1"}:
        with pytest.raises(l1ops.UnsupportedProblemError, match="ridge"):
            l1ops.path(A, y, ridge=1, **options)


@pytest.mark.parametrize(("gain", "size"), [(1e-6, 1e9), (1e6, 1e-9)])
@pytest.mark.parametrize("loss", ["l1", Quantile(), l1ops.Poisson()])
def test_a_ridge_operator_under_a_nonsmooth_loss_scales_with_the_units(loss, gain, size):
    plain = l1ops.solve(abs(A), abs(y), lam=0.1, ridge=R, loss=loss)
    scaled = l1ops.solve(gain * abs(A), size * abs(y), lam=0.1 * gain, ridge=R * gain / size**0.5, loss=loss)
    assert (
        scaled.objective == pytest.approx(size * plain.objective, rel=2e-4)
        and scaled.iterations < 2 * plain.iterations
    )


def test_pinned_entries_and_local_minima_in_single_precision():
    low, high = np.r_[0.1, np.full(29, -0.3)], np.r_[0.1, np.full(29, 0.3)]
    for loss in "l2", l1ops.StudentT(1):
        assert l1ops.solve(A.astype("f"), y.astype("f"), lam=0.1, bounds=(low, high), loss=loss).x[
            0
        ] == np.float32(0.1)


def test_a_tau_of_zero_with_analysis_gives_the_robust_constant_within_the_bounds():
    data = np.r_[np.linspace(1, 2, 9), 50, 60]
    assert_allclose(
        l1ops.solve(np.eye(11), data, tau=0, analysis="tv", loss="l1", tol=1e-7).x, np.median(data), atol=1e-4
    )
    assert_allclose(
        l1ops.solve(np.eye(11), data, tau=0, analysis="tv", bounds=(None, 3 + np.arange(11))).x, 3, atol=1e-2
    )


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("seed", range(4))
def test_rounding_in_dx_does_not_count_against_a_tau_of_zero(seed, order):
    data, places = np.random.default_rng(seed).standard_cauchy(15), np.arange(15)
    D = np.diff(np.eye(15), order, axis=0)
    found = l1ops.solve(np.eye(15), data, tau=0, analysis=D, loss="l1", tol=1e-6)
    # A best fit in the ℓ1 norm passes through as many points as it has coefficients.
    subsets = map(list, itertools.combinations(places, order))
    fits = (np.polyval(np.polyfit(each, data[each], order - 1), places) for each in subsets)
    assert_allclose(found.objective, min(np.abs(data - fit).sum() for fit in fits), rtol=1e-6)


@pytest.mark.parametrize("seed", [38, 498, 500, 577])
def test_active_bounds_beside_the_edge_of_a_domain_or_of_a_ball(seed):
    Case.drawn(seed).check()
