"""From the flags that describe a problem to the keywords of `solve` and `path`."""

import os
from argparse import Namespace
from collections.abc import Callable
from fractions import Fraction
from typing import Any

from l1ops.cli.options import build_operator
from l1ops.files.reading import Reader
from l1ops.model.functions import Poisson
from l1ops.operators.registry import list_operators


def model_keywords(arguments: Namespace, reader: Reader, shape: tuple[int, int]) -> dict[str, Any]:
    """For `solve`, with an A of this `shape`."""
    (m, n), loss = shape, arguments.loss
    analysis = _operators(arguments, "analysis", reader, lambda spec: spec if spec == "tv" else None)
    rows = [n if isinstance(D, str) else D.shape[0] for D in analysis] or [n]
    weights = _for_each(arguments.weights, "weights", rows, reader, _number)
    groups = _for_each(
        arguments.groups, "groups", rows, reader, lambda spec: spec if spec == "rows" else None
    )

    def one_or_list(values: list[Any]) -> Any:
        return values if len(analysis) > 1 else values[0]

    return {
        "loss": Poisson(_value(loss[8:] or "0", "background", m, reader, _number))
        if str(loss)[:7] == "poisson"
        else loss,
        "analysis": one_or_list(analysis or [None]),
        "weights": one_or_list(weights),
        "groups": one_or_list(groups),
        "ridge": ridge_of(arguments, reader),
        "bounds": arguments.bounds
        and [_value(end, "bounds", n, reader, _number) for end in arguments.bounds],
        "data_weights": arguments.data_weights and reader.array(arguments.data_weights, "data_weights", m),
    }


def ridge_of(arguments: Namespace, reader: Reader) -> Any:
    terms = _operators(arguments, "ridge", reader, _fraction if reader.exact else _number)
    return terms[0] if len(terms) == 1 else terms or None


def _operators(arguments: Namespace, name: str, reader: Reader, literal: Callable[[str], Any]) -> list[Any]:
    """Each use of --NAME: what `literal` makes of it, a named operator, or a matrix."""
    specs, options, known = getattr(arguments, name), getattr(arguments, f"{name}_option"), list_operators()
    if options and sum(spec in known for spec in specs) != 1:
        raise ValueError(f"--{name}-option needs --{name} with one of {', '.join(known)}, once")

    def operator(spec: str) -> Any:
        if spec in known:
            return build_operator(spec, options, reader, f"--{name}-option")
        found = None if os.path.exists(spec) else literal(spec)
        return reader.matrix(spec, "D" if name == "analysis" else "R") if found is None else found

    return list(map(operator, specs))


def _for_each(
    specs: list[str], name: str, rows: list[int], reader: Reader, literal: Callable[[str], Any]
) -> list[Any]:
    if len(rows) > 1 and len(specs) not in (0, len(rows)):
        raise ValueError(f"give --{name} once for each --analysis, as none where it has no {name}")
    specs = specs[-len(rows) :] or ["none"] * len(rows)
    return [_value(spec, name, size, reader, literal) for spec, size in zip(specs, rows, strict=True)]


def _value(spec: str, usual: str, length: int, reader: Reader, literal: Callable[[str], Any]) -> Any:
    """A file of that name comes before a number, or the word none."""
    if spec != "rows" and os.path.exists(spec):
        return reader.array(spec, usual, length)
    found = literal(spec)
    return reader.array(spec, usual, length) if found is None and spec != "none" else found


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def _fraction(text: str) -> Fraction | None:
    try:
        return Fraction(text)
    except (ValueError, ZeroDivisionError):
        return None
