"""`sweep`, `lam="auto"`, reweighting, and many problems solved together."""

import pickle

import numpy as np
import pylops
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracles import black_box

import l1ops
from l1ops.frontend.given import Model
from l1ops.frontend.inputs import build_request
from l1ops.proof.batch_check import check_batch, check_on_gram

quick = settings(derandomize=True, deadline=None, max_examples=40, database=None)

rng = np.random.default_rng(1)
A = rng.normal(size=(120, 600)) / 11
TRUTH = np.r_[rng.uniform(1, 2, 10), np.zeros(590)]
NOISE = 0.05 * rng.normal(size=120)
Y = A @ TRUTH + NOISE
SPIKY = Y + 5 * (np.arange(120) % 15 == 0)
STEPS = np.repeat([0.0, 2, 1, 3], 50)
#: A, y, the keywords, and the x behind y.
CASES = {
    "wide": (A, Y, {}, TRUTH),
    "tall": (A[:, :40], Y, {}, TRUTH[:40]),
    "single": (A.astype("f"), Y.astype("f"), {}, TRUTH),
    "sparse": (scipy.sparse.csr_array(A), Y, {"positive": True}, TRUTH),
    "black box": (black_box(A), Y, {}, TRUTH),
    "complex": (A * np.exp(1j * rng.normal(size=(120, 1))), None, {}, TRUTH * 1j),
    "groups": (A, Y, {"groups": np.arange(600) // 5}, TRUTH),
    "tasks": (A, np.c_[Y, A @ TRUTH - NOISE], {"groups": "rows"}, np.c_[TRUTH, TRUTH]),
    "many": (A, np.c_[Y, A @ TRUTH - NOISE], {}, np.c_[TRUTH, TRUTH]),
    "intercept": (np.c_[np.ones(120), A], Y + 1, {"weights": np.r_[0, np.ones(600)]}, np.r_[1, TRUTH]),
    "ridge": (A, Y, {"ridge": 0.01}, TRUTH),
    "ridge operator": (A[:, :40], Y, {"ridge": 0.05 * pylops.FirstDerivative(40)}, TRUTH[:40]),
    "bounds": (A, Y, {"bounds": (-1, 1.9)}, TRUTH),
    "missing": (A, np.r_[np.full(5, np.nan), Y[5:]], {"data_weights": np.arange(120) >= 5}, TRUTH),
    "huber": (A, SPIKY, {"loss": l1ops.Huber(0.05)}, TRUTH),
    "sharp huber": (A, SPIKY, {"loss": l1ops.Huber(1e-3)}, TRUTH),
    "l1": (A[:, :100], SPIKY, {"loss": "l1"}, TRUTH[:100]),
    "tv": (pylops.Identity(200), STEPS + 0.3 * rng.normal(size=200), {"analysis": "tv"}, STEPS),
}


def case(name):
    matrix, y, options, truth = CASES[name]
    return matrix, matrix @ truth + NOISE + 1j * NOISE[::-1] if y is None else y, options, truth


@pytest.mark.parametrize("name", CASES)
def test_each_point_of_a_sweep_is_what_solve_proves(name):
    matrix, y, options, _ = case(name)
    lams = l1ops.lam_max(matrix, y, **options) * np.array([0.05, 1.5, 0.3, 0.3, 0.1])
    found = l1ops.sweep(matrix, y, lams, **options)
    assert found.converged and found.scores is None and found.best is None
    assert_array_equal(found.lams, lams)
    for k, result in enumerate(found):
        alone, duals = l1ops.solve(matrix, y, lam=lams[k], **options), ("dual", "analysis_dual", "ridge_dual")
        assert result.converged and result.lam == lams[k] and result.x.dtype == alone.x.dtype
        assert_array_equal(found.xs[k], result.x)
        assert alone.objective >= result.objective * (1 - found.gaps[k] - 1e-12)
        assert_allclose([found.misfits[k], found.l1_norms[k]], [result.misfit, result.l1_norm], rtol=1e-9)
        proof = {name: getattr(result, name) for name in duals}
        assert l1ops.certify(matrix, y, result.x, lam=lams[k], **options, **proof).converged


@pytest.mark.parametrize("columns", [40, 600])
def test_a_sweep_lies_on_the_exact_path_and_survives_pickling(columns):
    matrix = np.c_[A[:, :columns], np.zeros(120)]
    found, exact = pickle.loads(pickle.dumps(l1ops.sweep(matrix, Y, 40))), l1ops.path(matrix, Y)
    assert len(found) == 40 and found.lams[0] == pytest.approx(exact.lams[0]) and found[-1].converged
    assert_allclose(found.xs, [exact.at(lam=lam) for lam in found.lams], atol=1e-3)


@quick
@given(
    st.integers(0, 999),
    st.sampled_from(["plain", "positive", "weights", "ridge", "groups"]),
    st.sampled_from([0, 1e-3, 1]),
)
def test_the_batch_checks_never_prove_more_than_is_true(seed, kind, error):
    rng = np.random.default_rng(seed)
    matrix, y = (
        rng.normal(size=(9, 6)) * 10 ** rng.uniform(-2, 2, 6),
        rng.normal(size=9) * 10 ** rng.uniform(-9, 9),
    )
    terms = {"positive": True, "weights": np.arange(6.0), "ridge": 0.3, "groups": np.arange(6) // 2}
    model, lams = {kind: terms[kind]} if kind in terms else {}, np.abs(y).max() * np.array([1, 0.1])
    best = [l1ops.solve(matrix, y, lam=lam, tol=1e-10, **model) for lam in lams]
    xs = np.column_stack([result.x * (1 + error * rng.random(6)) for result in best])
    problem = build_request(matrix, y, (1.0, None, None), Model(**model)).problems[0]
    on_gram = [] if kind == "groups" else [check_on_gram(problem, xs, lams)]
    for checked in check_batch(problem, xs, y[:, None], lams), *on_gram:
        for k, result in enumerate(best):
            assert checked.objectives[k] == pytest.approx(
                l1ops.certify(matrix, y, xs[:, k], lam=lams[k], **model).objective
            )
            assert checked.lower_bounds[k] <= result.objective * (1 + 1e-14)
            assert error or kind == "weights" or checked.gaps[k] < 1e-6


def test_cancellation_in_the_gram_matrix_is_not_taken_for_a_proof():
    matrix = A[:, :10]
    y = matrix @ TRUTH[:10] + 1e-9 * NOISE
    found = l1ops.sweep(matrix, y, [1e-12], tol=1e-2)
    problem = build_request(matrix, y, (1.0, None, None), Model()).problems[0]
    assert check_on_gram(problem, TRUTH[:10, None] + 1e-6, np.array([1e-16])).gaps[0] > 0.5
    assert found.converged and found.gaps[0] == found[0].gap


@pytest.mark.parametrize("name", CASES)
def test_auto_is_nearly_the_best_lam(name):
    matrix, y, options, truth = case(name)
    chosen = l1ops.solve(matrix, y, lam="auto", **options)
    others = l1ops.sweep(matrix, y, chosen.lam * 2.0 ** np.arange(-3, 4), tol=1e-3, **options)
    assert chosen.converged and chosen.inner_solves > 3
    assert np.linalg.norm(chosen.x - truth) < 1.35 * min(np.linalg.norm(x - truth) for x in others.xs)
    assert chosen.objective == pytest.approx(others[3].objective, rel=2e-3)


@pytest.mark.parametrize("select", ["gcv", "cv"])
def test_auto_repeats_itself_at_any_scale_and_warns_at_either_end(select):
    first, scaled = (l1ops.solve(A * gain, Y / gain**2, lam="auto", select=select) for gain in (1.0, 2.0**40))
    assert scaled.lam * 2.0**40 == pytest.approx(first.lam, rel=1e-12)
    with pytest.warns(l1ops.ConvergenceWarning, match="top of its range"):
        assert not l1ops.solve(A, NOISE, lam="auto", select=select).x.any()
    with pytest.warns(l1ops.ConvergenceWarning, match="bottom of its range"):
        assert_allclose(l1ops.solve(A, A @ TRUTH, lam="auto", select=select).x, TRUTH, atol=1e-4)
    assert not l1ops.solve(A, 0 * Y, lam="auto", select=select).x.any()


def test_scores_follow_their_formulas():
    lams, labels = np.array([0.5, 0.08, 0.005]), np.arange(120) // 40
    found = l1ops.sweep(A, Y, lams, select="gcv", tol=1e-10)
    df = np.count_nonzero(found.xs, axis=1)[:2]
    expected = found.misfits[:2] ** 2 / 2 * 120 / (120 - df) ** 2 * (1 + 3 * df**0.5 / (120 - df))
    assert_allclose(found.scores[:2], expected)
    assert found.best == 1
    losses = np.zeros(3)
    for held in labels == np.arange(3)[:, None]:
        for k, lam in enumerate(lams * (2 / 3) ** 0.5):
            losses[k] += np.sum((Y[held] - A[held] @ l1ops.solve(A[~held], Y[~held], lam=lam).x) ** 2) / 2
    with pytest.warns(match="end of the grid") if losses.argmin() != 1 else np.errstate():
        assert_allclose(l1ops.sweep(A, Y, lams, select="auto", folds=labels, tol=1e-10).scores, losses / 120)


def test_labels_keep_repeated_measurements_from_vouching_for_each_other():
    thrice, y, pairs = np.repeat(A, 3, axis=0), np.repeat(Y + 3 * NOISE, 3), np.arange(360) // 3 % 5
    misled = l1ops.solve(thrice, y, lam="auto", select="cv").lam
    assert l1ops.solve(thrice, y, lam="auto", folds=pairs).lam > 5 * misled


def test_limits_hooks_and_the_bar(capsys):
    with pytest.warns(l1ops.ConvergenceWarning) as caught:
        assert l1ops.solve(black_box(A), Y, lam="auto", max_time=0).lam > 0
        assert len(late := l1ops.sweep(black_box(A), Y, 10, max_time=0, select="cv")) == len(late.scores) == 1
        assert l1ops.solve(black_box(A), Y, lam=0.1, reweight=3, max_time=0).status == "max_time"
    assert not late.converged and all(
        any(word in str(w.message) for w in caught) for word in ("search", "1 of the 10")
    )
    result = l1ops.solve(black_box(A), Y, lam="auto", record=lambda state: state.lam, progress=True)
    assert "choosing lam" in capsys.readouterr().err and set(result.history) == {result.lam}
    found = l1ops.sweep(
        A, Y, [1, 0.5, 0.1], record=lambda state: state.lam, callback=lambda state: state.lam < 1
    )
    assert [set(each.history) for each in found] == [{1}, {0.5}] and found[1].status == "stopped"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: l1ops.solve(A, Y, lam="best"), 'in solve "auto"'),
        (lambda: l1ops.solve(A, Y, lam="auto", sigma=1), "exactly one"),
        (lambda: l1ops.solve(A, Y, lam=1, folds=3), "for choosing lam"),
        (lambda: l1ops.solve(A, Y, lam="auto", select="aic"), "select must be"),
        (lambda: l1ops.solve(A, Y, lam="auto", select="gcv", loss="l1"), 'use select="cv"'),
        (lambda: l1ops.solve(A, Y, lam="auto", folds=1), "two or more"),
        (lambda: l1ops.solve(A, Y, lam="auto", folds=np.ones(120)), "two folds or more"),
        (lambda: l1ops.solve(A, Y, lam="auto", folds=np.arange(7)), "folds has shape"),
        (lambda: l1ops.solve(A, Y, lam="auto", folds=NOISE), "integer label"),
        (lambda: l1ops.solve(A, Y, tau=1, reweight=1), "give lam or sigma"),
        (lambda: l1ops.solve(A, Y, lam=1, reweight=-1), "reweight must be"),
        (lambda: l1ops.sweep(A, Y, 0), "lams must be"),
        (lambda: l1ops.sweep(A, Y, 0.5), "a count, or a list"),
        (lambda: l1ops.sweep(A, Y, [1, -1]), "not negative"),
        (lambda: l1ops.sweep(A, Y, [1, np.nan]), "NaN"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("name", ["wide", "complex", "groups", "many", "intercept", "huber", "tv"])
def test_reweighting_lowers_the_error_and_its_last_round_can_be_checked(name):
    matrix, y, options, truth = case(name)
    plain, sharp = (l1ops.solve(matrix, y, lam="auto", reweight=rounds, **options) for rounds in (0, 3))
    assert plain.weights is None and sharp.lam == 2 * plain.lam
    assert np.linalg.norm(sharp.x - truth) < np.linalg.norm(plain.x - truth)
    proof = {"dual": sharp.dual, "analysis_dual": sharp.analysis_dual, "weights": sharp.weights}
    assert l1ops.certify(matrix, y, sharp.x, lam=sharp.lam, **options | proof).converged


@pytest.mark.parametrize("form", [{"lam": 0.2}, {"sigma": 0.6}])
def test_a_round_takes_its_weights_from_the_last_answer(form):
    sizes = np.abs(l1ops.solve(A, Y, tol=1e-10, **form).x)
    expected = l1ops.solve(A, Y, weights=0.1 / (sizes / sizes.max() + 0.1), tol=1e-10, **form)
    assert_allclose(l1ops.solve(A, Y, reweight=1, tol=1e-10, **form).x, expected.x, atol=1e-6)


@pytest.mark.parametrize("dtype", ["d", "f"])
@pytest.mark.parametrize("options", [{}, {"positive": True}, {"weights": np.arange(50) % 4}])
def test_many_small_problems_agree_with_the_path_and_carry_their_proof(options, dtype):
    rng = np.random.default_rng(2)
    matrix, ys = rng.normal(size=(20, 50)).astype(dtype), rng.normal(size=(20, 40)).astype(dtype)
    matrix[:, 7], ys[:, 3] = matrix[:, 5], 0
    together = l1ops.solve(matrix, ys, lam=0.7, **options)
    apart = l1ops.solve(matrix, ys, lam=0.7, method="homotopy", **options)
    assert together.converged and together.method == "working-set" and together.x.dtype == dtype
    for name in "objective", "misfit", "l1_norm", "lower_bound":
        assert getattr(together, name) == pytest.approx(
            getattr(apart, name), rel=1e-9 if dtype == "d" else 1e-4
        )
    assert_allclose(together.residual, ys - matrix @ together.x, atol=1e-5)
    assert l1ops.certify(matrix, ys, together.x, lam=0.7, dual=together.dual, **options).converged
    assert_allclose(
        l1ops.solve(matrix, ys, lam=0.7, x0=together, **options).residual, together.residual, atol=1e-4
    )


def test_problems_that_a_gram_matrix_cannot_solve_get_runs_of_their_own():
    matrix = np.vander(np.linspace(0, 1, 30), 14)
    ys = np.column_stack([np.sin(9 * matrix[:, -2]), *np.zeros((9, 30))])
    result = l1ops.solve(matrix, ys, lam=1e-9)
    assert result.converged and result.iterations > 1
    assert l1ops.certify(matrix, ys, result.x, lam=1e-9, dual=result.dual).converged
