"""A path as a table of nodes, in text and in HTML."""

import html
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from l1ops.frontend.paths.node_array import NodeArray
from l1ops.frontend.paths.verification import shown
from l1ops.kernels.jit import Array

_MOST_ROWS = 40
_MOST_ENTRIES = 10

Table = list[list[str]]


def node_table(lams: Array, xs: NodeArray, sizes: Array, remainder: Callable[[int], Array] | None) -> Table:
    """The head, then a row for each node. A long path skips its middle; a long x shows changes of support."""
    short = xs.flat(0).size <= _MOST_ENTRIES

    def support(k: int) -> Array:
        return np.sort(xs.rows[k][0]) if k >= 0 else np.empty(0, int)

    def change(k: int) -> str:
        joined, left = np.setdiff1d(support(k), support(k - 1)), np.setdiff1d(support(k - 1), support(k))
        changes = [f"+{j}" for j in joined] + [f"-{j}" for j in left]
        return " ".join(changes[:_MOST_ENTRIES] + ["..."] * (len(changes) > _MOST_ENTRIES))

    columns: dict[str, Callable[[int], str] | None] = {
        "node": str,
        "x": (lambda k: _listed(xs.flat(k), "()")) if short else None,
        "l1 norm": lambda k: shown(sizes[k]),
        "lam": lambda k: shown(lams[k]),
        "remainder": (lambda k: _listed(remainder(k), "()")) if short and remainder else None,
        "support": (lambda k: _listed(support(k), "{}")) if short else change,
        "nonzeros": lambda k: str(support(k).size),
    }
    cells = {title: cell for title, cell in columns.items() if cell}
    count, half = len(lams), _MOST_ROWS // 2
    kept = range(count) if count <= _MOST_ROWS else [*range(half), -1, *range(count - half, count)]
    return [list(cells)] + [[cell(k) if k >= 0 else "..." for cell in cells.values()] for k in kept]


def as_text(table: Table) -> str:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in table)


def as_html(table: Table) -> str:
    def line(row: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"

    body = "".join(line(row, "td") for row in table[1:])
    return f"<table><thead>{line(table[0], 'th')}</thead><tbody>{body}</tbody></table>"


def _listed(values: Iterable[Any], brackets: str) -> str:
    return brackets[0] + ", ".join(map(shown, values)) + brackets[1]
