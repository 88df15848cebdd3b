"""The ℓ2 path, against Loris' tables, exact arithmetic and the optimality conditions."""

import pickle
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
import scipy.fft
import scipy.linalg
import scipy.optimize
import sympy
from oracles import black_box, lasso_violation, small_integers, sparse_problem
from scipy.sparse.linalg import LinearOperator

import l1ops

# Section 5 of Loris, "L1Packv2": A, y, weights, and "lam: x" at each node.
TABLES = [
    (np.eye(5, dtype=int), [12, -8, 5, 1, 2], None,
     "12: 0 0 0 0 0; 8: 4 0 0 0 0; 5: 7 -3 0 0 0; 2: 10 -6 3 0 0; 1: 11 -7 4 0 1; 0: 12 -8 5 1 2"),
    ([[-3, 4, 4], [-5, 1, 4], [5, 1, -4]], [24, 17, -7], None,
     "192: 0 0 0; 63: 0 0 43/16; 128/15: 0 43/15 43/15; 256/73: -172/73 301/73 0;"
     "256/991: -2356/991 4251/991 0; 0: -4 5 -2"),
    ([[-4, 3, -1], [-4, 4, 3], [-1, 1, -1]], [7, 21, 0], None,
     "112: 0 0 0; 217/4: -7/4 0 0; 133/3: 0 7/3 0; 308/9: 0 49/18 0; 49/9: 0 28/9 7/3; 0: -1 2 3"),
    ([[0, -2, -4], [1, -1, -3], [-2, 1, -1]], [4, 4, -11], [2, 1, 0],
     "214/13: 0 0 -17/26; 75/11: 0 -197/44 47/44; 0: 3 -4 1"),
]  # fmt: skip
A2, Y2 = TABLES[1][:2]


def with_equality(rng):
    A, y, options = small_integers(rng, 9)
    C = rng.integers(-2, 3, (rng.integers(1, 4), A.shape[1]))
    return (
        A,
        y,
        options | {"equality": (C, C @ rng.integers(0 if options["positive"] else -2, 3, A.shape[1]))},
    )


def assert_optimal_throughout(A, y, found, slack=1e-8, **options):
    assert found.lams[-1] == 0 and np.all(np.diff(found.lams) < 0)
    for lam in np.r_[2 * found.lams[0] + 1, found.lams, (found.lams[1:] + found.lams[:-1]) / 2]:
        assert lasso_violation(A, y, lam, found.at(lam), **options) < slack


@pytest.mark.parametrize(("A", "y", "weights", "table"), TABLES)
def test_published_tables(A, y, weights, table):
    nodes = [[Fraction(word) for word in node.replace(":", "").split()] for node in table.split(";")]
    exact = l1ops.path(A, y, weights=weights, exact=True)
    assert [[lam, *x] for lam, x in zip(exact.lams, exact.xs, strict=True)] == nodes
    assert all(type(entry) is Fraction for entry in [*exact.lams, *np.asarray(exact.xs).flat])
    rounded = l1ops.path(A, y, weights=weights)
    np.testing.assert_allclose(
        np.column_stack([rounded.lams, rounded.xs]), np.array(nodes, float), atol=1e-11
    )
    assert rounded.xs.dtype == float and exact.unique and exact.verify()


@pytest.mark.parametrize(("build", "count"), [(small_integers, 400), (with_equality, 80)])
def test_ties_and_dependent_columns(build, count):
    for seed in range(count):
        A, y, options = build(np.random.default_rng(seed))
        found = l1ops.path(A, y, **options)
        assert_optimal_throughout(A, y, found, **options)
        assert found.verify(), seed
        if seed % 4 == 0:
            exact = l1ops.path(A, y, exact=True, **options)
            assert exact.verify() and exact.unique == found.unique, seed
            if exact.unique:  # no node is spurious, and none is missing
                np.testing.assert_allclose(found.lams, exact.lams.astype(float), rtol=1e-9)


@pytest.mark.parametrize(
    ("A", "y", "options"),
    [
        # The unpenalised column meets the constraint alone, so its price is zero.
        ([[2, -2, 0, -1], [0, -1, 1, -2], [1, 2, -1, -2]], [1, -4, 0],
         {"weights": [1, 0, 0, 1], "equality": ([[0, 0, 1, 0]], [-1])}),
        ([[0, 0, 2, 0]], [0], {"positive": True, "equality": ([[-2, 1, 2, 2]], [2])}),
    ],
)  # fmt: skip
def test_equality_with_zero_prices_or_zero_data(A, y, options):
    found = l1ops.path(A, y, **options)
    assert_optimal_throughout(np.array(A), np.array(y), found, **options)
    assert found.verify()


def test_unique_agrees_with_the_extent_of_the_solution_set():
    answers = set()
    for seed in range(60):
        A, y, options = small_integers(np.random.default_rng(seed), 5)
        found, n = l1ops.path(A, y, **options), A.shape[1]
        tilt, widths = np.random.default_rng(0).normal(size=n), []
        for lam in np.r_[found.lams[0] + 1, (found.lams[1:] + found.lams[:-1]) / 2]:
            x, w = found.at(lam), options["weights"]
            bounds = [(0, 99)] * n + [(0, 0 if options["positive"] else 99)] * n
            same_fit = [np.r_[w, w]], [w @ abs(x) + 1e-10], np.hstack([A, -A]), A @ x, bounds
            widths.append(
                -sum(scipy.optimize.linprog(s * np.r_[tilt, -tilt], *same_fit).fun for s in (1, -1))
            )
        assert found.unique == (max(widths) < 1e-6), seed
        answers.add(found.unique)
    assert answers == {True, False}


def test_sixty_four_columns_tie_at_once():
    rng = np.random.default_rng(0)
    A = rng.normal(size=(64, 64))
    y = np.linalg.solve(A.T, rng.choice([-1.0, 1.0], 64))
    assert_optimal_throughout(A, y, l1ops.path(A, y))


@pytest.mark.parametrize("wrap", [np.asarray, black_box])
def test_rounding_does_not_build_up(wrap):
    rng = np.random.default_rng(1)
    A, y = rng.uniform(-3, 3, (260, 330)), rng.uniform(-3, 3, 260)
    found = l1ops.path(wrap(A), y)
    assert len(found) > 400 and found.verify(1e-11)
    assert max(lasso_violation(A, y, *node) for node in zip(found.lams, found.xs, strict=True)) < 1e-9


def test_ill_conditioned_columns_give_the_exact_path():
    A = scipy.linalg.hilbert(7)
    y = A @ np.arange(-3.0, 4)
    found, exact = l1ops.path(A, y), l1ops.path(A, y, exact=True)
    for lam in exact.lams[exact.lams > 1e-12]:
        np.testing.assert_allclose(A @ found.at(float(lam)), A @ exact.at(lam).astype(float), atol=1e-8)
    assert found.complete and np.linalg.norm(y - A @ found.x) < 1e-10


@pytest.mark.parametrize("exact", [False, True])
def test_stops_are_exact(exact):
    whole = l1ops.path(A2, Y2, exact=exact)
    for stop, measured in {
        "lam": lambda x: np.abs(np.transpose(A2) @ (Y2 - A2 @ x)).max(),
        "tau": lambda x: np.abs(x).sum(),
        "sigma": lambda x: float(np.sum((Y2 - A2 @ x) ** 2)) ** 0.5,
    }.items():
        found = l1ops.path(A2, Y2, exact=exact, **{stop: 5})
        assert measured(found.x) == (5 if exact and stop != "sigma" else pytest.approx(5, rel=1e-13))
        assert found.verify() and not found.complete
        np.testing.assert_allclose(found.x.astype(float), whole.at(**{stop: 5}).astype(float), atol=1e-13)
        np.testing.assert_allclose(found.at(**{stop: 5}).astype(float), found.x.astype(float), atol=1e-12)
        with pytest.raises(ValueError, match="past the end"):
            found.at(**{stop: 9 if stop == "tau" else 1})
    assert l1ops.path(A2, Y2, lam=100, tau=5).lams[-1] == 100
    assert whole.at(tau=99).tolist() == whole.x.tolist() and not whole.at(sigma=99).any()


def test_max_nonzero_counts_unpenalised_entries_and_is_never_passed():
    A, y = sparse_problem(np.random.default_rng(0), 20, 30, 10)
    assert np.count_nonzero(l1ops.path(A, y, max_nonzero=5, weights=np.arange(30) > 1).x) == 5
    assert np.count_nonzero(l1ops.path(np.eye(3), [2, 1, 1], max_nonzero=2).x) == 1


def test_hooks_see_every_node_at_no_product():
    A, y = sparse_problem(np.random.default_rng(0), 250, 400, 10)
    calls = []
    counted = LinearOperator(
        A.shape, lambda x: calls.append(0) or A @ x, lambda r: calls.append(0) or A.T @ r, dtype=float
    )
    l1ops.path(counted, y, max_nonzero=12)
    plain = len(calls)
    found = l1ops.path(
        counted,
        y,
        max_nonzero=12,
        record=lambda s: (s.iteration, s.lam, s.x, s.residual, s.remainder, s.objective),
    )
    assert len(calls) == 2 * plain and plain < 2 * len(found) + 16
    for k, (iteration, lam, x, residual, remainder, objective) in enumerate(found.history):
        assert (iteration, lam) == (k, found.lams[k]) and np.array_equal(x, found.xs[k])
        np.testing.assert_allclose(
            np.r_[residual, remainder], np.r_[y - A @ x, A.T @ (y - A @ x)], atol=1e-12
        )
        assert objective == pytest.approx(residual @ residual / 2 + lam * np.abs(x).sum())
    assert len(l1ops.path(A, y, callback=lambda state: state.iteration == 3)) == 4


def test_any_fraction_makes_it_exact():
    assert l1ops.path([[3]], [Fraction(1, 7)]).x[0] == Fraction(1, 21)
    assert l1ops.path([[3]], [1], lam=Fraction(1, 7)).x[0] == Fraction(20, 63)
    assert l1ops.path([[10**30 + 1]], [1], exact=True).x[0] == Fraction(1, 10**30 + 1)


def test_segments_take_a_symbol():
    lam, found = sympy.Symbol("lam"), l1ops.path(A2, Y2, exact=True)
    assert sympy.expand(found.segments()[0](lam)[2] - (192 - lam) / 48) == 0
    for k, piece in enumerate(found.segments()):
        assert (piece.high, piece.low) == tuple(found.lams[k : k + 2])
        assert (piece.intercept + piece.low * piece.slope).tolist() == found.xs[k + 1].tolist()


def test_table_of_nodes():
    found = l1ops.path(A2, Y2, exact=True)
    assert " ".join(str(found).splitlines()[2].split()) == "1 (0, 0, 43/16) 43/16 63 (-209/4, 63, 63) {2} 1"
    assert found._repr_html_().count("<tr>") == 7
    long = str(l1ops.path(*sparse_problem(np.random.default_rng(0), 60, 90, 30))).splitlines()
    assert len(long) == 42 and max(map(len, long)) < 80


def test_verify_path_names_the_first_violation():
    found = l1ops.path(A2, Y2, exact=True)
    lams, xs = found.lams, np.asarray(found.xs)
    assert l1ops.verify_path(A2, Y2, lams, xs) and l1ops.verify_path(
        A2, Y2, lams.astype(float), found.xs.tocsr()
    )
    gapped = l1ops.verify_path(A2, Y2, np.delete(lams, 2), np.delete(xs, 2, axis=0))
    assert not gapped and "missing between nodes 1 and 2" in gapped.violation
    xs[3, 0] += Fraction(1, 10**30)
    assert l1ops.verify_path(A2, Y2, lams, xs).node == 3
    # The first node that LARS gives for this problem, as printed by Loris.
    assert l1ops.verify_path(A2, Y2, [192, 84.0426], [[0, 0, 0], [-1.8298, 0, 0]], tol=1e-4).node == 1


def test_refusals_name_the_way_out():
    with pytest.raises(l1ops.UnsupportedProblemError, match=r"complex.*piecewise linear.*method="):
        l1ops.path(np.eye(2) * 1j, [1, 2])
    with pytest.raises(ValueError, match=r"600 x 600.*exact=False"):
        l1ops.path(np.eye(600), np.ones(600), exact=True)
    with pytest.raises(ValueError, match="equality has no solution"):
        l1ops.path(A2, Y2, equality=([[1, 1, 1], [2, 2, 2]], [1, 1]))


def test_a_path_on_a_large_operator_stays_sparse():
    n, rows = 2**17, np.random.default_rng(0).choice(2**17, 2**13, replace=False)
    A = LinearOperator(
        (rows.size, n), lambda x: scipy.fft.dct(x, norm="ortho")[rows],
        lambda r: scipy.fft.idct(np.bincount(rows, r, n), norm="ortho"), dtype=float,
    )  # fmt: skip
    tracemalloc.start()
    found = l1ops.path(A, np.random.default_rng(1).normal(size=rows.size), max_nonzero=30)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 80 * 8 * n and found.verify() and found.xs.tocsr().nnz <= 31 * 30
    with pytest.raises(MemoryError, match=r"GB.*tocsr"):
        found.xs[[0] * 3000]
    assert np.array_equal(pickle.loads(pickle.dumps(found)).at(tau=1), found.at(tau=1))
