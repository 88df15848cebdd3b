"""The checks of an operator. Each raises a `Fault` or returns nothing."""

import math
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from l1ops.kernels.jit import Array
from l1ops.model.errors import checked_number
from l1ops.operators.composite import Scaled
from l1ops.operators.interface import Operator
from l1ops.operators.norm import estimate_norm
from l1ops.testing.trial import SINGLE_TOL, Fault, Trial, in_precision, norm, require

_PRODUCTS = ("matvec", "rmatvec")
_MOST_ENTRIES = 2**22  # of the columns that are asked for at once


def findings(operator: Operator, tol: float | None = None) -> Iterator[tuple[str, str | None]]:
    """Each check that applies, with its fault or None. Products that do not work end the list."""
    if operator.x_space.processes > 1:
        raise ValueError("check a distributed operator in one process")
    trial = Trial(operator, None if tol is None else checked_number(tol, "tol", positive=True))
    yield "products", (fault := _outcome(_products, trial))
    if not fault:
        yield from ((name, _outcome(check, trial)) for name, check in _checks_for(operator).items())


def _outcome(check: Callable[[Trial], None], trial: "Trial") -> str | None:
    try:
        with warnings.catch_warnings(action="ignore", category=np.exceptions.ComplexWarning):
            check(trial)
    except Fault as fault:
        return str(fault)
    except Exception as error:
        return f"the operator raised {type(error).__name__}: {error}"
    return None


def _products(trial: Trial) -> None:
    """Also settles the types: a complex `dtype` may describe only y."""
    back = trial.apply("rmatvec", trial.vector("rmatvec"))
    trial.is_complex["matvec"] = trial.is_complex["rmatvec"] and bool(back.imag.any())
    image = trial.apply("matvec", trial.vector("matvec"))
    trial.rounds_to_single |= back.dtype.char in "fF" or image.dtype.char in "fF"
    if not trial.is_complex["rmatvec"] and (back.imag.any() or image.imag.any()):
        trial.is_complex["rmatvec"] = True
        _products(trial)


def _dtypes(trial: Trial) -> None:
    label = trial.operator.dtype
    for product in _PRODUCTS:
        given = trial.vector(product)
        output = trial.apply(product, given)
        said = f"dtype is {label}, but {product} turns {given.dtype} into {output.dtype}"
        require(output.dtype.kind in "fc", f"{said}: return floating-point values")
        require(label.kind == "c" or not output.imag.any(), f"{said}: declare a complex dtype")
        require(trial.single or output.dtype.char not in "fF", f"{said}: keep the precision of the input")
        # Solvers work in the precision of the user's data, whatever the operator declares.
        other = in_precision(given, not trial.single)
        error = norm(trial.apply(product, other) - output)
        is_same = error <= max(trial.tol, SINGLE_TOL) * norm(output)
        require(is_same, f"{product} gives another result for {other.dtype}: accept both precisions")


def _inputs(trial: Trial) -> None:
    for product in _PRODUCTS:
        given = (original := trial.vector(product)).copy()
        getattr(trial.operator, product)(given)
        require(np.array_equal(given, original), f"{product} changes its input: work on a copy")


def _repeatability(trial: Trial) -> None:
    for product in _PRODUCTS:
        given = trial.vector(product)
        output = getattr(trial.operator, product)(given.copy())
        first = np.array(output)
        trial.apply(product, trial.vector(product))
        require(np.array_equal(output, first), f"{product} overwrites its last result: return a new array")
        is_same = trial.close(trial.apply(product, given), first)
        require(is_same, f"{product} differs from call to call: keep no state, and draw randomness once")


def _linearity(trial: Trial) -> None:
    for product in _PRODUCTS:
        apply, u, v = partial(trial.apply, product), trial.vector(product), trial.vector(product)
        first, second = apply(u), apply(v)
        floor = norm(first) + norm(second)
        require(trial.close(apply(0 * u), 0 * first, floor), f"{product}(0) is not 0: move the offset into y")
        holds = trial.close(apply(u - 3 * v), first - 3 * second, floor)
        require(holds, f"{product} is not linear: look for abs, clipping, rounding or normalising")


def _adjoint(trial: Trial) -> None:
    rows, limits = [], []
    for _ in range(3):
        x, y = trial.vector("matvec"), trial.vector("rmatvec")
        image, back = (v.astype(complex) for v in (trial.apply("matvec", x), trial.apply("rmatvec", y)))
        rows.append([np.vdot(y, image), np.vdot(back, x), y @ image, back @ x])
        limits.append(trial.tol * (norm(image) + norm(back)))  # x and y have entries of about 1
    forward, backward, plain_forward, plain_backward = np.real(rows).T
    if np.all(np.abs(forward - backward) <= limits):
        return
    is_transpose = np.all(np.abs(plain_forward - plain_backward) <= limits)
    require(not is_transpose, "rmatvec is the plain transpose: conjugate the coefficients in it")
    factor = backward[0] / forward[0] if forward[0] else 0.0
    is_multiple = factor and np.all(np.abs(factor * forward - backward) <= 10 * np.array(limits))
    require(not is_multiple, f"rmatvec is the adjoint times {factor:.6g}: scale both products alike")
    raise Fault(
        f"Re<y, Ax> = {forward[0]:.12g} but Re<rmatvec(y), x> = {backward[0]:.12g}: make rmatvec the "
        "conjugate transpose of matvec, not its inverse, and mind the edges and repeated indices"
    )


def _columns(trial: Trial, method: str = "columns") -> None:
    """One product checks a random combination of many columns."""
    operator, m = trial.operator, trial.operator.shape[0]
    count = min(256, _MOST_ENTRIES // max(m, 1)) if operator.has_cheap_columns else 2
    for indices in (trial.indices(count), np.arange(0)):
        if (found := getattr(operator, method)(indices)) is None and method == "sparse_columns":
            continue
        shape, expected = np.shape(found), (m, indices.size)
        require(
            shape == expected, f"{method} has shape {shape} for {indices.size} indices: return {expected}"
        )
        values = trial.rng.standard_normal(indices.size)
        agrees = trial.close(found @ values, trial.image(indices, values), trial.column_scale)
        require(agrees, f"{method} disagrees with matvec: return A[:, indices], in the order asked")


def _column_norms(trial: Trial) -> None:
    norms, n = np.asarray(trial.operator.column_norms()), trial.operator.shape[1]
    require(norms.shape == (n,), f"column_norms has shape {norms.shape}: return {(n,)}")
    require(np.isfinite(norms).all(), "column_norms holds NaN or infinity: a zero column has the norm 0")
    for j in trial.indices(8):
        true = norm(trial.image(j))
        agrees = trial.close(norms[j], np.array(true), trial.column_scale)
        require(agrees, f"column {j} has the norm {true:.9g}, not {norms[j]:.9g}: return 2-norms, unsquared")


def _norm_estimate(trial: Trial) -> None:
    claimed = float(trial.operator.norm_estimate())
    start = in_precision(trial.vector("matvec"), False)
    true = estimate_norm(partial(trial.apply, "matvec"), partial(trial.apply, "rmatvec"), start)
    said = f"norm_estimate is {claimed:.4g}, but the largest singular value is about {true:.3g}"
    require(claimed >= 0.9 * true, f"{said}: return an upper bound, or drop the override")
    require(claimed <= 10 * true or not true, f"{said}: return a tighter bound, or drop the override")


def _independent_blocks(trial: Trial) -> None:
    if (blocks := trial.operator.independent_blocks()) is None:
        return
    length, band = blocks.shape[blocks.axis], blocks.gram_rows.shape[1] // 2
    for i in (0, int(trial.rng.integers(length)), length - 1):
        lines = np.moveaxis(x := np.zeros(blocks.shape), blocks.axis, -1)
        lines[..., i] = trial.rng.standard_normal(lines.shape[:-1])
        row = np.pad(blocks.gram_rows[blocks.row_of[i]], (i, length))[band : band + length]
        claimed = np.moveaxis(lines[..., i, None] * row, -1, blocks.axis).ravel()
        agrees = trial.close(claimed, trial.apply("rmatvec", trial.apply("matvec", x.ravel())))
        require(agrees, f"row {i} of the Gram matrix disagrees with the products: see Blocks for its layout")


def _gram_solver(trial: Trial) -> None:
    if (solve := trial.operator.gram_solver()) is None:
        return

    def gram(x: Array) -> Array:
        return trial.apply("rmatvec", trial.apply("matvec", x))

    v = gram(in_precision(trial.vector("matvec"), False))
    require(trial.close(gram(np.asarray(solve(v.copy()))), v), "its function does not solve AᴴAz = v")


def _first_differences(trial: Trial) -> None:
    if (found := trial.operator.first_differences()) is None:
        return
    x = trial.vector("matvec")
    claimed = np.zeros(trial.operator.shape[0], x.dtype)
    for jumps in found:
        grid, stride = x.reshape(jumps.shape), math.prod(jumps.shape[jumps.axis + 1 :])
        steps = np.diff(grid, axis=jumps.axis, append=grid.take([-1], jumps.axis)).ravel()[: x.size - stride]
        claimed[jumps.first_row :][: steps.size] += jumps.factor * steps
    agrees = trial.close(claimed, trial.apply("matvec", x))
    require(agrees, "the differences disagree with the product: see Jumps for their layout")


def _thread_safe(trial: Trial) -> None:
    products = _PRODUCTS * 4
    vectors = [trial.vector(product) for product in products]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(trial.apply, products, vectors))
    agrees = all(map(trial.close, together, map(trial.apply, products, vectors)))
    require(agrees, "products differ in threads: share no work array, or set thread_safe = False")


def _checks_for(operator: Operator) -> dict[str, Callable[[Trial], None]]:
    """The defaults are right whenever the products are, and some cost a product for each column."""
    checks = [_dtypes, _inputs, _repeatability, _linearity, _adjoint] + [_thread_safe] * operator.thread_safe
    while isinstance(operator, Scaled):  # which overrides every method only to pass it on
        operator = operator.operator
    optional: dict[str, Callable[[Trial], None]] = {
        "columns": _columns,
        "sparse_columns": partial(_columns, method="sparse_columns"),
        "column_norms": _column_norms,
        "norm_estimate": _norm_estimate,
        "independent_blocks": _independent_blocks,
        "gram_solver": _gram_solver,
        "first_differences": _first_differences,
    }
    return {check.__name__[1:]: check for check in checks} | {
        name: check
        for name, check in optional.items()
        if getattr(type(operator), name) is not getattr(Operator, name)
    }
