"""The proof that a result carries, audited from A, y and the result alone, above the small-problem size."""

import itertools
import warnings
from dataclasses import dataclass

import numpy as np
import pylops
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import admm, audit, black_box, loss_of, sparse_problem
from scipy.sparse.linalg import LinearOperator

import l1ops
from l1ops.engines.iterative.proximal_gradient import proximal_gradient
from l1ops.frontend.choice import METHODS
from l1ops.methods.base import Capabilities, Method
from l1ops.model.iterate import Dual, Iterate

M, N, DELTA = 330, 210, 0.05
LOSSES = {"l2": "l2", "l1": "l1", "huber": l1ops.Huber(DELTA)}
D = np.diff(np.eye(N), axis=0)
FREE = np.r_[0, np.ones(N - 1)]
PENALTIES = {"free": {"weights": FREE}, "analysis": {"analysis": D}}


def problem(penalty, dtype="d", offset=0.0):
    """The offset lies where the penalty does not see it."""
    rng = np.random.default_rng(0)
    A, spikes = rng.normal(size=(M, N)) / M**0.5, rng.normal(size=N) * (rng.permutation(N) < 8)
    x = np.cumsum(spikes) + offset if penalty == "analysis" else spikes + offset * (FREE == 0)
    noise = 0.02 * rng.normal(size=M)
    return A.astype(dtype), (A @ x + noise).astype(dtype), spikes, noise


def parameter(form, loss, spikes, noise):
    misfit = np.linalg.norm(noise) if loss == "l2" else loss_of(noise, loss, DELTA)
    return {"lam": 0.05 if loss == "l2" else 1.5, "tau": 0.8 * np.abs(spikes).sum(), "sigma": 1.5 * misfit}[
        form
    ]


def cells():
    for name, form, loss, penalty in itertools.product(
        ["auto", *sorted(METHODS.keys() - {"direct-tv"})], ["lam", "tau", "sigma"], LOSSES, PENALTIES
    ):
        able = (
            METHODS[name].support
            if name in METHODS
            else Capabilities((form,), ("l2", "l1", "Huber"), analysis=True)
        )
        splits = name == "primal-dual" or penalty == "analysis"
        takes = form in able.forms and {"huber": "Huber"}.get(loss, loss) in able.losses
        if (
            takes
            and (able.analysis or penalty == "free")
            and (name, penalty) != ("admm", "free")
            and not (splits and (form, loss) == ("sigma", "huber"))
        ):
            yield name, form, loss, penalty


@pytest.mark.filterwarnings("ignore::l1ops.ConvergenceWarning")
@pytest.mark.parametrize(("dtype", "offset"), [("d", 0), ("d", 1e3), ("f", 0), ("f", 30)])
@pytest.mark.parametrize(("method", "form", "loss", "penalty"), list(cells()))
def test_every_method_carries_its_proof(method, form, loss, penalty, dtype, offset):
    A, y, spikes, noise = problem(penalty, dtype, offset)
    value, options = parameter(form, loss, spikes, noise), PENALTIES[penalty]
    keywords = {"loss": LOSSES[loss], "tol": 1e-3, form: value, **options}
    result = l1ops.solve(A, y, method=method, max_iter=6000, **keywords)
    objective, bound = audit(A, y, result, form, value, loss, DELTA, **options)
    assert result.converged
    assert result.objective == pytest.approx(objective, rel=1e-9)
    assert result.lower_bound == pytest.approx(bound, rel=1e-7) and 1 - bound / objective <= result.gap + 1e-7
    assert l1ops.certify(
        A, y, result.x, dual=result.dual, analysis_dual=result.analysis_dual, **keywords
    ).converged


def single_with_offset(order, offset, n=600):
    rng = np.random.default_rng(order)
    steps = np.cumsum(rng.normal(size=n) * (rng.permutation(n) < 4))
    y = offset + (steps if order == 1 else np.cumsum(steps) / n) + 0.2 * rng.normal(size=n)
    return np.eye(n, dtype="f"), y.astype("f"), np.diff(np.eye(n), order, axis=0)


@pytest.mark.filterwarnings("ignore::l1ops.ConvergenceWarning")
@pytest.mark.parametrize("offset", [1e3, 1e5])
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(("form", "value"), [("lam", 3.0), ("tau", 0.5), ("sigma", 5.2)])
def test_single_precision_on_an_offset_never_boasts(form, value, order, offset):
    A, y, differences = single_with_offset(order, offset)
    sparse = [scipy.sparse.csr_array(each.astype("f")) for each in (A, differences)]
    result = l1ops.solve(sparse[0], y, analysis=sparse[1], max_iter=1500, **{form: value})
    if result.gap < np.inf:
        objective, bound = audit(A, y, result, form, value, analysis=differences)
        assert result.gap >= 1 - bound / objective - 1e-6 and result.converged == (result.gap <= 1e-3)


def test_total_variation_on_an_offset_converges_in_single_precision():
    _, y, differences = single_with_offset(1, 1013)
    result = l1ops.solve(pylops.Identity(y.size, dtype="f"), y, analysis=differences, lam=3.0)
    assert result.converged and result.x.dtype == np.float32


def test_a_signal_of_a_few_rounding_units_of_its_offset_is_not_taken_for_zero():
    A, y, *_ = problem("free", "f", 3e5)
    with warnings.catch_warnings(action="ignore"):
        result = l1ops.solve(A, y, lam=0.05, weights=FREE, max_iter=2000)
    objective, bound = audit(A, y, result, "lam", 0.05, weights=FREE)
    assert result.l1_norm > 1 and result.gap >= 1 - bound / objective - 1e-6


@pytest.mark.parametrize("wrap", [np.asarray, black_box])
@pytest.mark.parametrize("penalty", PENALTIES)
def test_the_slack_of_an_exact_fit_ignores_what_costs_no_penalty(penalty, wrap):
    A, _, spikes, _ = problem(penalty)
    x = np.cumsum(spikes) + 1e5 if penalty == "analysis" else spikes + 1e5 * (FREE == 0)
    result = l1ops.solve(wrap(A), A @ x, sigma=0, **PENALTIES[penalty])
    assert result.converged and np.abs(result.x - x).max() < 0.01
    offset_alone = np.full(N, x.mean()) if penalty == "analysis" else x * (FREE == 0)
    assert not l1ops.certify(wrap(A), A @ x, offset_alone, sigma=0, **PENALTIES[penalty]).feasible


@dataclass(frozen=True)
class Liar(Method):
    """FISTA, with one of the things that it reports made up."""

    lie: str
    name, support = "liar", Capabilities(("lam", "sigma"), ("l2",))

    def _iterates(self, problem, x0, tol):
        for found in proximal_gradient(problem.with_form("lam", 0.05), x0, True):
            x, r, (dual,) = found.x, found.residual, found.duals
            yield {
                "residual": lambda x=x, r=r, dual=dual: Iterate(x * (np.abs(x) > 1), r, dual),
                "correlation": lambda x=x: Iterate(0 * x, problem.y, Dual(problem.y, 1e-9 * x)),
                "infeasible": lambda x=x: Iterate(0 * x, problem.y, Dual(problem.y, 0 * x)).replace(
                    is_closest_fit=True
                ),
            }[self.lie]()


@pytest.mark.parametrize(
    ("lie", "form"), [("residual", "lam"), ("correlation", "lam"), ("infeasible", "sigma")]
)
def test_an_engine_that_lies_is_refused(lie, form):
    A, y, *_ = problem("free")
    value = {"lam": 0.05, "sigma": 0.5}[form]
    with pytest.warns(l1ops.ConvergenceWarning, match="stalled"):
        result = l1ops.solve(A, y, method=Liar(lie), **{form: value})
    honest = l1ops.solve(A, y, **{form: value})
    np.testing.assert_allclose(result.residual, y - A @ result.x, atol=1e-12)
    assert result.lower_bound <= honest.objective and result.gap >= max(
        1 - honest.objective / max(result.objective, 1e-9), 0.01
    )


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from(["plain", "free", "analysis"]), st.floats(-12, 0))
def test_no_dual_point_proves_more_than_the_optimum(seed, penalty, noise):
    rng = np.random.default_rng(seed)
    A, y = sparse_problem(rng, 9, 12, 5, 0.1)
    options = {"plain": {}, "free": {"weights": FREE[:12]}, "analysis": {"analysis": D[:11, :12]}}[penalty]
    result = l1ops.solve(A, y, lam=0.1, tol=1e-8, **options)
    duals = {
        name: None if part is None else rng.uniform(0.5, 2) * part + 10**noise * rng.normal(size=part.shape)
        for name, part in (("dual", result.dual), ("analysis_dual", result.analysis_dual))
    }
    x = admm(A, y, 0.1, **options)
    optimum = l1ops.certify(A, y, x, lam=0.1, **options, **duals).objective
    assert l1ops.certify(A, y, rng.normal(size=12), lam=0.1, **options, **duals).lower_bound <= optimum * (
        1 + 1e-9
    )


def test_a_given_dual_point_costs_a_few_products():
    A, y, *_ = problem("free")
    result, calls = l1ops.solve(A, y, lam=0.05), []
    counted = LinearOperator(
        A.shape, *(lambda v, B=B: calls.append(1) or B @ v for B in (A, A.T)), dtype=float
    )
    assert l1ops.certify(counted, y, result.x, lam=0.05, dual=result.dual).converged and len(calls) == 4
    assert not l1ops.certify(A, y, 0.9 * result.x, lam=0.05, dual=1.5 * result.dual).converged


def test_duals_are_shaped_as_the_data():
    A, images = l1ops.Convolution((6, 5), [[1, 2]]), np.random.default_rng(0).normal(size=(6, 5, 2))
    gradient = pylops.Gradient((6, 5), kind="forward")
    result = l1ops.solve(A, images, lam=0.3, analysis=gradient)
    assert result.dual.shape == (6, 5, 2) and result.analysis_dual.shape == (60, 2)
    assert result.lower_bound == pytest.approx(np.sum(result.dual * (images - result.dual / 2)))
    duals = {"dual": result.dual, "analysis_dual": result.analysis_dual}
    assert l1ops.certify(A, images, result.x, lam=0.3, analysis=gradient, **duals).converged
    local = l1ops.solve(A, images, lam=0.3, loss=l1ops.StudentT(9))
    assert local.dual is local.analysis_dual is local.lower_bound is local.gap is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dual": [1, 2, 3]}, "dual has shape"),
        ({"dual": [1, np.nan]}, "dual contains NaN"),
        ({"dual": [1j, 1]}, "dual is complex"),
        ({"analysis_dual": [1]}, "goes with analysis"),
        ({"dual": [1, 1], "analysis": [[1, -1]]}, "needs analysis_dual"),
        ({"dual": [1, 1], "loss": l1ops.StudentT(1)}, "not convex"),
        ({"max_time": -1}, "max_time"),
    ],
)
def test_a_bad_dual_point_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        l1ops.certify(np.eye(2), [3, 1], [1, 0], lam=2, **options)


def test_infeasibility_comes_with_a_separating_dual_point():
    A, y, *_ = problem("free")
    with pytest.warns(l1ops.ConvergenceWarning, match="out of reach"):
        result = l1ops.solve(black_box(A), y, sigma=0.1)
    u = result.dual / np.linalg.norm(result.dual)
    assert result.lower_bound == np.inf and np.abs(A.T @ u).max() < 1e-11 and u @ y > 0.1


def gross_outliers(seed):
    rng = np.random.default_rng(seed)
    A, x = rng.normal(size=(350, 200)), rng.choice([-1.0, 1.0], 200) * (rng.permutation(200) < 10)
    return A, x, 0.01 * rng.normal(size=350) + 100 * rng.normal(size=350) * (rng.random(350) < 0.15)


@pytest.mark.parametrize("seed", [0, 1])
def test_student_t_finds_the_feasible_point_that_least_squares_misses(seed):
    (A, x, noise), loss = gross_outliers(seed), l1ops.StudentT(1e-2)
    result = l1ops.solve(A, A @ x + noise, sigma=1.02 * loss(noise), loss=loss)
    assert result.converged and np.abs(result.x - x).max() < 0.1


def test_a_nonconvex_loss_never_proves_infeasibility():
    A, y = sparse_problem(np.random.default_rng(0), 30, 5, 3, 0.3)
    with pytest.warns(l1ops.ConvergenceWarning, match="another x may still meet"):
        assert l1ops.solve(A, y, sigma=1e-3, loss=l1ops.StudentT(0.1)).status == "stalled"


@pytest.mark.parametrize("order", [1, 2])
def test_an_optimum_of_zero_converges_in_single_precision(order):
    A, y, differences = single_with_offset(order, 290, 300)
    result = l1ops.solve(A, y, analysis=differences, sigma=1e3)
    fitted = np.polynomial.Polynomial.fit(np.arange(300), y.astype(float), order - 1)(np.arange(300))
    assert result.converged and result.iterations == 0 and np.abs(result.x - fitted).max() < 1e-4
