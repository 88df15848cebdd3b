"""`l1ops solve`, `l1ops sweep` and `l1ops path`."""

import copy
import math
import sys
from argparse import Namespace
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from l1ops.cli.model import model_keywords, ridge_of
from l1ops.cli.options import build, build_operator
from l1ops.cli.pictures import as_media
from l1ops.cli.reporting import Exit
from l1ops.cli.writing import Output, text_lines
from l1ops.files.media import Media
from l1ops.files.reading import Reader
from l1ops.frontend.choice import METHODS
from l1ops.frontend.choosing.sweep import sweep
from l1ops.frontend.paths.following import path
from l1ops.frontend.paths.node_array import NodeArray
from l1ops.frontend.solve import solve
from l1ops.kernels.jit import Array
from l1ops.model.result import Result
from l1ops.operators.adapters import as_operator
from l1ops.operators.composite import adjoint_of

_FIGURES = ("status", "converged", "gap", "objective", "misfit", "l1_norm", "lam", "method", "iterations")


def run_solve(arguments: Namespace) -> Exit:
    reader = Reader.for_command(arguments)
    output = arguments.out and Output(arguments.out, arguments.force, reader.paths, media=True)
    A, y, keywords = _problem(arguments, reader)
    keywords |= {name: getattr(arguments, name) for name in ("lam", "tau", "sigma", "reweight")}
    if output:
        output.require_free()
    if output and output.is_media:
        data = reader.media.get(arguments.data)
        shape = _shape_of_x(A, y, data)
        output.require_holds(as_media(np.zeros(shape), data, output.suffix)[0])
    result = solve(A, y, **keywords)
    if output and output.is_media:
        media, values = as_media(result.x.reshape(shape), data, output.suffix)
        output.save_like(media, values)
    elif output:
        figures = {name: getattr(result, name) for name in _FIGURES}
        figures |= {"status": str(result.status), "gap": math.nan if result.gap is None else result.gap}
        output.save(result.x, {"x": result.x, "residual": result.residual, **figures})
    else:
        sys.stdout.writelines(text_lines(result.x, ","))
    chosen = f", lam {result.lam:.6g}" if arguments.lam == "auto" else ""
    print(_summary(result, A.shape) + chosen, file=sys.stdout if output else sys.stderr)
    return Exit.SUCCESS if result.converged else Exit.FELL_SHORT


def run_sweep(arguments: Namespace) -> Exit:
    reader = Reader.for_command(arguments)
    output = arguments.out and Output(arguments.out, arguments.force, reader.paths)
    (A, y, keywords), lams = _problem(arguments, reader), _lams(arguments.lams, reader)
    if arguments.folds and not arguments.select:
        raise ValueError("--folds needs --select cv")
    if output:
        output.require_free()
    found = sweep(A, y, lams, **keywords)
    figures = {name: getattr(found, name) for name in ("lams", "l1_norms", "misfits", "gaps", "scores")}
    figures = {name: values for name, values in figures.items() if values is not None}
    if output:
        _save_rows(figures, found.xs, output)
    else:
        sys.stdout.writelines(
            text_lines(np.column_stack([*figures.values()]), ",", [name[:-1] for name in figures])
        )
    print(f"{A.shape[0]} x {A.shape[1]}: {found}", file=sys.stdout if output else sys.stderr)
    return Exit.SUCCESS if found.converged else Exit.FELL_SHORT


def run_path(arguments: Namespace) -> Exit:
    reader = Reader.for_command(arguments, exact=arguments.exact)
    output = arguments.out and Output(arguments.out, arguments.force, reader.paths)
    A, y = _system(arguments, reader)
    names = ("loss", "positive", "exact", "max_nonzero", "progress")
    keywords = {name: getattr(arguments, name) for name in names}
    for name in ("lam", "tau", "sigma"):  # one Fraction would make the whole path exact
        if (stop := getattr(arguments, name)) is not None:
            keywords[name] = stop if arguments.exact else float(stop)
    keywords["ridge"] = ridge_of(arguments, reader)
    if arguments.weights:
        keywords["weights"] = reader.array(arguments.weights, "weights", A.shape[1])
    if arguments.equality:
        C = reader.matrix(arguments.equality[0], "C")
        keywords["equality"] = C, reader.array(arguments.equality[1], "d", C.shape[0])
    if output:
        output.require_free()
    found = path(A, y, **keywords)
    if output:
        _save_rows({name: getattr(found, name) for name in ("lams", "l1_norms", "misfits")}, found.xs, output)
    end = f"down to lam {float(found.lams[-1]):.6g}"
    print(f"{A.shape[0]} x {A.shape[1]}: {len(found)} nodes, {end}" if output else found)
    return Exit.SUCCESS


def _problem(arguments: Namespace, reader: Reader) -> tuple[Any, Array, dict[str, Any]]:
    """A, y, and the keywords that `solve` and `sweep` share."""
    A, y = _system(arguments, reader)
    if arguments.shape:
        if math.prod(arguments.shape) != A.shape[1]:
            raise ValueError(
                f"--shape has {math.prod(arguments.shape)} entries, but A has {A.shape[1]} columns"
            )
        A = copy.copy(as_operator(A))
        A.dims = arguments.shape
    keywords: dict[str, Any] = model_keywords(arguments, reader, A.shape) | {
        "x0": arguments.x0 and reader.array(arguments.x0, "x", A.shape[1]),
        "method": _method(arguments, reader),
    }
    for name in ("select", "positive", "tol", "max_iter", "max_time", "progress"):
        keywords[name] = getattr(arguments, name)
    if (folds := arguments.folds) is not None:
        keywords["folds"] = int(folds) if folds.isdecimal() else reader.array(folds, "folds", A.shape[0])
    return A, y, keywords


def _shape_of_x(A: Any, y: Array, data: Media | None) -> tuple[int, ...]:
    """By A's `dims`; or that of the picture in `data`, if A knows no shape and keeps the size."""
    dims, count = tuple(map(int, getattr(A, "dims", A.shape[1:]))), y.size // A.shape[0]
    if data is not None and len(dims) == 1 and A.shape[0] == A.shape[1]:
        return data.values.shape
    return dims + (count,) * (count > 1)


def _lams(spec: str | None, reader: Reader) -> Any:
    """A whole number is a count."""
    if spec is None or spec.isdecimal():
        return spec and int(spec)
    try:
        return [float(value) for value in spec.removesuffix(",").split(",")]
    except ValueError:
        return reader.array(spec, "lams").ravel()


def _system(arguments: Namespace, reader: Reader) -> tuple[Any, Array]:
    if arguments.operator is not None:
        A: Any = build_operator(arguments.operator, arguments.option, reader)
        A = adjoint_of(A) if arguments.adjoint else A
    elif arguments.option:
        raise ValueError("--option belongs to --operator, not to --matrix")
    else:
        A = reader.matrix(arguments.matrix, "A")
        A = A.conj().T if arguments.adjoint else A
    # An empty cell of y is a missing sample, which `solve` refuses unless its weight is zero.
    reader = replace(reader, gaps=True) if getattr(arguments, "data_weights", None) else reader
    return A, reader.array(arguments.data, "y", A.shape[0])


def _method(arguments: Namespace, reader: Reader) -> Any:
    name, pairs = arguments.method, arguments.method_option
    if pairs and name == "auto":
        raise ValueError("--method-option needs a --method other than auto")
    return build(METHODS[name], name, pairs, reader, "--method-option") if pairs else name


def _summary(result: Result, shape: tuple[int, int]) -> str:
    gap = "unknown" if result.gap is None else f"{result.gap:.1e}"
    return (
        f"{result.status}: {shape[0]} x {shape[1]}, {result.method}, {result.iterations} iterations, "
        f"gap {gap}, objective {result.objective:.6g}, misfit {result.misfit:.6g}, "
        f"l1 norm {result.l1_norm:.6g}, {np.count_nonzero(result.x)} nonzeros"
    )


def _save_rows(figures: dict[str, Array], rows: NodeArray, output: Output) -> None:
    """Archives name the parts. Other formats get one table, with a row for each lam."""
    floats = {name: values.astype(float) for name, values in figures.items()}
    try:
        xs = rows.tocsr() if output.suffix in (".mat", ".mtx") else rows.toarray()
    except MemoryError:
        raise ValueError("the solutions are too large to store dense: write a .mat or .mtx file") from None
    if output.is_archive:
        output.save(xs, {"xs": xs, **floats})
    elif output.suffix == ".mtx":
        output.save(scipy.sparse.hstack([scipy.sparse.csr_array(np.column_stack([*floats.values()])), xs]))
    else:
        table = np.column_stack([*figures.values(), xs.reshape(len(rows), -1)])
        names = [name[:-1] for name in figures]
        output.save(table, header=[*names, *(f"x{j}" for j in range(table.shape[1] - len(names)))])
