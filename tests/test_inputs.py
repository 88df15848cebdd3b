"""Unusual input is taken as it is meant, and bad input gets an error that names the argument."""

import copy
import itertools
from fractions import Fraction

import numpy as np
import pandas as pd
import pylops
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from oracles import black_box, lasso_violation, sparse_problem

import l1ops

SIZES = {"small": (8, 12), "large": (40, 1700)}
A, y = sparse_problem(np.random.default_rng(0), 6, 8, 3)
PATH = l1ops.path(A, y)

sizes = pytest.mark.parametrize("size", SIZES)


def problem(size, dtype=float):
    return sparse_problem(np.random.default_rng(1), *SIZES[size], 4, dtype=dtype)


def read_only(array, _):
    array = array.copy()
    array.flags.writeable = False
    return array


def memory_mapped(array, folder):
    np.save(file := folder / f"{len(list(folder.iterdir()))}.npy", array)
    return np.load(file, mmap_mode="r")


def unaligned(array, _):
    return np.frombuffer(b"\0" + array.tobytes(), array.dtype, offset=1).reshape(array.shape)


def tabular(array, _):
    index = np.arange(len(array))[::-1]
    return pd.Series(array, index) if array.ndim == 1 else pd.DataFrame(array, index)


CONTAINERS = {
    "list": lambda array, _: array.tolist(),
    "read-only": read_only,
    "strided": lambda array, _: np.repeat(array, 2, axis=-1)[..., ::2],
    "reversed": lambda array, _: array[::-1].copy()[::-1],
    "fortran": lambda array, _: np.asfortranarray(array),
    "memory-mapped": memory_mapped,
    "unaligned": unaligned,
    "big-endian": lambda array, _: array.astype(array.dtype.newbyteorder(">")),
    "pandas": tabular,
    "nullable pandas": lambda array, _: tabular(array, _).convert_dtypes(),
    "nothing masked": lambda array, _: np.ma.array(array, mask=False),
}


@sizes
@pytest.mark.parametrize("container", CONTAINERS)
def test_the_container_changes_nothing(container, size, tmp_path):
    A, y = problem(size)
    n = A.shape[1]
    weights, x0 = np.linspace(0, 2, n) + (np.arange(n) > 0), np.ones(n) * (np.arange(n) < 3)

    def answers(wrap):
        given, options = (wrap(A), wrap(y)), {"weights": wrap(weights)}
        return [
            l1ops.solve(*given, lam=0.3, x0=wrap(x0), tol=1e-10, **options).x,
            l1ops.solve(*given, lam=0.3, x0=wrap(x0), tol=1e-10, method="fista", **options).x,
            l1ops.solve(*given, lam=0.3, groups=wrap(np.arange(n) // 2), tol=1e-10).x,
            l1ops.solve(*given, lam=3, loss="l1", **options).x,
            l1ops.path(*given, lam=0.3, **options).x,
            l1ops.matching_pursuit(*given, sigma=0.5).x,
            l1ops.certify(*given, wrap(x0), lam=0.3, **options).objective,
            l1ops.lam_max(*given, **options),
            l1ops.soft_threshold(wrap(A[0]), wrap(weights / 10)),
            l1ops.project_l1_ball(wrap(A[0]), 1, wrap(weights)),
        ]

    found = answers(lambda array: CONTAINERS[container](array, tmp_path))
    assert lasso_violation(A, y, 0.3, found[0], weights) < 1e-6
    for ours, plain in zip(found, answers(np.asarray), strict=True):
        assert type(ours) is type(plain)
        assert_allclose(ours, plain, atol=1e-6)


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "lil", "dok", "dia", "bsr"])
@pytest.mark.parametrize("kind", [scipy.sparse.csr_array, scipy.sparse.csr_matrix])
def test_every_sparse_format(kind, form):
    assert_allclose(l1ops.solve(kind(A).asformat(form), y, lam=0.1).x, PATH.at(0.1), atol=1e-12)


def test_repeated_sparse_entries_add_up_as_in_a_product_and_stay_as_they_are():
    repeated = scipy.sparse.csc_array(([1.0, 2.0], [0, 0], [0, 2]), (1, 1))
    assert_allclose(l1ops.solve(repeated, [6], lam=0).x, [2])
    assert repeated.data.tolist() == [1, 2]
    counts = scipy.sparse.coo_array((np.uint8([200, 200]), ([0, 0], [0, 0])), (1, 1))
    assert_allclose(counts @ l1ops.solve(counts, [400], lam=0).x, 400)


@sizes
@pytest.mark.parametrize(
    ("matrix", "data", "expected"),
    ["fff", "fdd", "dfd", "eef", "ggd", "lld", "??d", "FFF", "fFF", "FfF", "FdD", "dFD", "DDD"],
)
def test_precision_and_kind_are_kept(size, matrix, data, expected):
    A, y = problem(size)
    A, y = (10 * A).astype(matrix), (10 * y).astype(data)
    lam = l1ops.lam_max(A, y) / 2
    for given in A, scipy.sparse.csr_array(A.astype("f") if matrix == "e" else A):
        result = l1ops.solve(given, y, lam=lam)
        assert result.converged and result.x.dtype == result.residual.dtype == expected
        assert result.x.flags.writeable and result.residual.flags.writeable
        assert_allclose(result.residual, y - A @ result.x, atol=1e-3)
        assert {type(getattr(result, name)) for name in ("gap", "objective", "misfit", "l1_norm", "lam")} == {
            float
        }


@sizes
def test_a_table_is_as_precise_as_its_array(size):
    A, y = problem(size)
    assert l1ops.solve(pd.DataFrame(A), y.astype("f"), lam=0.3).x.dtype == float


def test_shapes_follow_y():
    blur = pylops.signalprocessing.Convolve2D((4, 5), np.ones((2, 2)))
    image = np.random.default_rng(0).normal(size=(4, 5, 3))
    for data in image, image[..., 0], image[..., :1], image.reshape(20, 3), image[..., 0].ravel():
        shapes = set()
        result = l1ops.solve(
            blur, data, lam=1, x0=0 * data, record=lambda s: (s.x.shape, s.residual.shape, s.remainder.shape)
        )
        shapes.update(*result.history)
        assert shapes == {result.x.shape, result.residual.shape} == {data.shape}
    assert l1ops.path(blur, image[..., 0]).at(lam=1).shape == (4, 5)
    column = y[:, None]
    assert l1ops.solve(A, column, lam=0.1).x.shape == l1ops.path(A, column).x.shape == (8, 1)
    assert l1ops.matching_pursuit(A, column, sigma=0.3).x.shape == (8, 1)


@pytest.mark.filterwarnings("ignore::l1ops.ConvergenceWarning")
@pytest.mark.parametrize("shape", [(0, 3), (3, 0), (0, 0), (3, 2)])
@pytest.mark.parametrize("wrap", [np.asarray, scipy.sparse.csr_array, black_box])
@pytest.mark.parametrize("loss", ["l2", "l1"])
def test_empty_and_zero_problems(shape, wrap, loss):
    given, zero = (wrap(np.zeros(shape)), np.ones(shape[0])), np.zeros(shape[1])
    for form in "lam", "tau", "sigma":
        result = l1ops.solve(*given, loss=loss, **{form: 1})
        assert result.status == ("infeasible" if form == "sigma" and shape[0] else "converged")
        assert_array_equal(result.x, zero)
    found = l1ops.path(*given, loss=loss)
    assert found.verify() and found.lams.tolist() == [0] and "node" in repr(found)
    assert l1ops.lam_max(*given, loss=loss) == 0
    assert l1ops.certify(*given, zero, lam=1, loss=loss).converged
    assert_array_equal(l1ops.matching_pursuit(*given, loss=loss).x, zero)


@pytest.mark.parametrize(
    ("method", "form"),
    [
        (name, "lam")
        for name in ("homotopy", "ista", "fista", "as-ista", "as-fista", "working-set", "primal-dual")
    ]
    + [(name, "tau") for name in ("spg", "projected-landweber", "adaptive-steepest-descent")]
    + [(name, "sigma") for name in ("auto", "level-set", "working-set", "primal-dual")],
)
def test_one_by_one(method, form):
    result = l1ops.solve(
        [[2]], [-3], method=method, tol=1e-9, **{form: {"lam": 2, "tau": 1, "sigma": 1}[form]}
    )
    assert result.converged
    assert_allclose([*result.x, result.lam], [-1, 2], rtol=1e-3)


THIRD = Fraction(1, 3)


@pytest.mark.parametrize(
    "changes",
    [
        {"y": [3 * THIRD, 0], "weights": 3 * THIRD, "A": [[THIRD, 0], [0, 1]]},
        {"weights": THIRD, "A": [[1, 0], [0, 1]], "y": [THIRD / 3, 0]},
        {"A": pd.DataFrame([[THIRD, 0], [0, 1]])},
        {"y": pd.Series([THIRD, 0])},
    ],
)
def test_any_fraction_stays_exact(changes):
    assert l1ops.path(**{"A": [[1, 0], [0, 1]], "y": [1, 0]} | changes).lams.tolist() == [THIRD, 0]


def spoilt(array, value):
    array = np.array(array)
    array.flat[-1] = value
    return array


BAD = {
    "A": [None, 2, y, A[None], spoilt(A, np.nan), scipy.sparse.csr_array(spoilt(A, np.inf)), [[1, 2], [3]],
          A.astype(str), np.ma.masked_greater(A, 0.5), list(np.ma.masked_greater(A, 0.5)), pylops.MatrixMult],
    "y": [None, 1, y[:5], y[None], np.zeros((6, 0)), spoilt(y, np.inf), np.ma.masked_greater(y, 0), "y",
          pd.Series([1, 2, None, 4, 5, 6], dtype="Float64")],
    "lam": [None, -1, np.nan, np.inf, 1j, "1", True, np.True_, [0.1, 0.2], 10**400],
    "tau": [1],
    "loss": ["huber", None, l1ops.Huber],
    "weights": [-1, np.ones(7), spoilt(np.ones(8), np.nan), np.ones(8) * 1j, np.ma.masked_equal(range(8), 1)],
    "positive": ["yes", np.ones(8)],
    "groups": ["columns", np.arange(7), np.arange(8) / 3, [[0, 1, 2], [3, 4, 5, 6, 7]], 2,
               np.ma.masked_equal(range(8), 1), spoilt(np.ones(8), np.inf)],
    "analysis": [np.eye(7), spoilt(np.eye(8), np.nan), "tgv", []],
    "method": ["lars", None, l1ops.methods.Fista],
    "tol": [0, -1, np.nan],
    "x0": [np.ones(7), spoilt(np.ones(8), np.nan), np.ones(8) * 1j],
    "max_iter": [-1, 2.5, "9"],
    "max_time": [-1, np.nan, np.ones(2)],
    "callback": [3],
    "record": ["x"],
    "progress": ["no"],
}  # fmt: skip


@pytest.mark.parametrize(("name", "case"), [(name, k) for name in BAD for k in range(len(BAD[name]))])
def test_solve_names_the_bad_argument(name, case):
    with pytest.raises(ValueError, match=rf"\b{name}\b"):
        l1ops.solve(**{"A": A, "y": y, "lam": 0.1, name: BAD[name][case]})


@pytest.mark.parametrize(
    ("words", "call"),
    [
        ("max_nonzero", lambda: l1ops.path(A, y, max_nonzero=-1)),
        ("equality", lambda: l1ops.path(A, y, equality=np.ones(8))),
        ("equality", lambda: l1ops.path(A, y, equality=(np.ones(7), 1))),
        ("equality", lambda: l1ops.path(A, y, equality=(np.ones((2, 8)), [1, 2]))),
        ("complex.*method=", lambda: l1ops.path(A + 1j, y)),
        ("one right-hand side", lambda: l1ops.path(A, np.c_[y, y])),
        ("600 x 600", lambda: l1ops.path(scipy.sparse.eye(600), np.ones(600), exact=True)),
        ("exactly one", PATH.at),
        ("past the end", lambda: l1ops.path(A, y, lam=0.3).at(0.1)),
        ("tau", lambda: l1ops.path(A, y, equality=(np.ones(8), 1)).at(tau=0.5)),
        ("xs", lambda: l1ops.verify_path(A, y, PATH.lams, PATH.xs.T)),
        ("xs", lambda: l1ops.verify_path(A, y, PATH.lams, None)),
        ("^x ", lambda: l1ops.certify(A, y, None, lam=1)),
        ("^x ", lambda: l1ops.certify(A, y, y, lam=1)),
        ("sigma", lambda: l1ops.matching_pursuit(A, y, sigma=-1)),
        ("threshold", lambda: l1ops.soft_threshold(y, -1)),
        ("threshold", lambda: l1ops.soft_threshold(y, [1, 2])),
        ("^x ", lambda: l1ops.project_l1_ball([np.nan], 1)),
        ("tau", lambda: l1ops.project_l1_ball(y, -1)),
    ],
)
def test_the_other_functions_name_the_bad_argument(words, call):
    with pytest.raises(ValueError, match=words):
        call()


def test_a_weight_whose_square_overflows_ends_the_projection():
    try:
        assert_allclose(l1ops.project_l1_ball([2, 2], 1, [1, 1e200]), [1, 0], atol=1e-12)
    except ValueError as error:
        assert "weights" in str(error)


def test_a_path_may_come_as_a_table():
    assert l1ops.verify_path(A, y, pd.Series(PATH.lams), pd.DataFrame(PATH.xs.toarray()))


@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::l1ops.ConvergenceWarning")
@pytest.mark.parametrize(("a", "b"), [(1, 1e-170), (1, 1e170), (1e-170, 1), (1e170, 1)])
def test_squares_out_of_range_give_no_false_verdict(a, b):
    try:
        result = l1ops.solve(a * A, b * y, sigma=0.1 * b)
    except ValueError as error:
        assert "scale" in str(error)
    else:
        assert result.status != "infeasible"
        assert not result.converged or np.allclose(result.x * a / b, PATH.at(sigma=0.1))


@pytest.mark.filterwarnings("ignore::l1ops.ConvergenceWarning")
@sizes
@pytest.mark.parametrize("wrap", [np.asarray, scipy.sparse.csc_array])
def test_inputs_and_the_global_random_state_are_left_alone(size, wrap):
    A, y = problem(size)
    n = A.shape[1]
    given = {"A": wrap(A), "y": y, "x0": np.linspace(-1, 1, n) / n, "weights": np.arange(n) % n * 1.0 / n}
    kept, state = copy.deepcopy(given), np.random.get_state()  # noqa: NPY002
    for form, loss, limit in itertools.product(("lam", "tau", "sigma"), ("l2", "l1", l1ops.Huber(1)), (0, 5)):
        result = l1ops.solve(**given, loss=loss, max_iter=limit, **{form: 0.2})
        result.x[:] = result.residual[:] = 7
    for name, value in given.items():
        assert not (value != kept[name]).sum()
    np.testing.assert_equal(np.random.get_state(), state)  # noqa: NPY002


def test_a_path_does_not_change_with_the_arrays_it_was_made_from():
    matrix, data, weights = A.copy(), y.copy(), np.ones(8)
    found = l1ops.path(matrix, data, weights=weights)
    matrix[:], data[:], weights[:], found.x[:], found.at(0.1)[:] = 0, 0, 0, 0, 0
    assert found.verify()
    assert_allclose(found.at(sigma=0.1), PATH.at(sigma=0.1))
