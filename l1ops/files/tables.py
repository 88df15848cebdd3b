"""Delimited text as a matrix. What reads in two ways is refused, with the flag that settles it."""

import contextlib
import math
import re
import warnings
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from l1ops.files.cells import decimal_mark, is_missing, is_number, to_number
from l1ops.files.rows import (
    EMPTY_CELL,
    UNDIVIDED,
    Row,
    content_lines,
    find_separator,
    is_decimal_column,
)
from l1ops.kernels.jit import Array
from l1ops.operators.errors import quoted

_STARTS_AS_NUMBER = re.compile(r"\W*\d")
_HOLDS_NUMBER = re.compile(r"\W*\d|.*[\s~<>=]-?\d[\d.,eE+-]*$")
_OCTAVE_LAYOUT = re.compile(r"^# (type: .*|ndims:)", re.MULTILINE)
_PLAIN = re.compile(r"[-+.\deE\0]*", re.ASCII)


@dataclass(frozen=True)
class Hints:
    """What the user has said about the text, and what the command wants from it."""

    decimal: str | None = None
    header: bool | None = None
    exact: bool = False
    #: Whether missing values become NaN.
    gaps: bool = False
    #: The length that a vector should have.
    length: int | None = None
    is_matrix: bool = False
    keeps_integers: bool = False


class Table(NamedTuple):
    #: With two axes.
    values: Array
    #: Of the columns; empty unless a header names each.
    names: list[str]


def read_table(text: str, hints: Hints) -> Table:
    """The numbers below any titles and headers."""
    if text.startswith("# Created by Octave") and _OCTAVE_LAYOUT.findall(text) != ["type: matrix"]:
        raise ValueError("it is in Octave's own text format: save it with the option -v7")
    lines, declared = content_lines(text)
    if not lines:
        raise ValueError("it holds no numbers")
    separator = declared or find_separator(lines)
    kept = [(number, line) for number, line in lines if separator == UNDIVIDED or line != EMPTY_CELL]
    above, rows = _parted([Row(number, line, separator) for number, line in kept])
    if separator == "," and not declared and _has_decimal_commas(above, rows, hints):
        above, rows = ([replace(row, separator=UNDIVIDED) for row in part] for part in (above, rows))
    if not above and _starts_with_column_numbers(rows, hints):
        above, rows = rows[:1], rows[1:]
    elif above and (len(rows), len(rows[0].cells())) != (hints.length, 1):  # a whole vector lacks no row
        _require_no_data(above[-1], rows)
    first, width = _columns(above, rows)
    table = _numbers(rows, first, width, hints)
    _note_what_was_skipped(above, rows, width)
    is_whole = (
        hints.keeps_integers and table.dtype == float and np.all((table % 1 == 0) & (abs(table) < 2**53))
    )
    names = above[-1].cells() if above else []
    return Table(table.astype(int) if is_whole else table, names[first:] if len(names) == width else [])


def _parted(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The rows above the data, and the data."""
    start = next((k for k, row in enumerate(rows) if row.is_data), None)
    if start is None:
        raise ValueError(f"no line holds only numbers; {_first_slip(rows[-1])}")
    return rows[:start], rows[start:]


def _has_decimal_commas(above: list[Row], rows: list[Row], hints: Hints) -> bool:
    if (is_decimal := is_decimal_column(rows)) is not None:
        return is_decimal
    if above and above[-1].number + 1 == rows[0].number and re.fullmatch(r"[^,]*,[^, ][^,]*", above[-1].text):
        return False  # two names
    if len(rows) == 1 and hints.length in (1, 2):
        return hints.length == 1
    if hints.decimal or hints.is_matrix:
        return hints.decimal == ","
    row = next(row for row in rows if "," in row.text)
    raise ValueError(
        f"line {row.number}: {quoted(row.text.strip())} may be one number or two: "
        "pass --decimal comma for one, or --decimal point for two"
    )


def _starts_with_column_numbers(rows: list[Row], hints: Hints) -> bool:
    """pandas heads unnamed columns with 0, 1, 2 and so on."""
    cells = rows[0].cells()
    has_corner = not cells[0]
    names = cells[has_corner:]
    if len(rows) == 1 or names != [str(k) for k in range(len(names))]:
        return False
    if has_corner and _counts_rows(rows[1:]):
        return True
    if has_corner or hints.length in (len(rows), len(rows) * len(cells)):
        return False
    if hints.header is not None:
        return hints.header
    if len(cells) == 1 and hints.length != len(rows) - 1:
        # Many a signal starts at 0, but a program that writes 1.0 would have written 0.0.
        is_float = [
            row.text.strip().endswith(".0") or not row.text.strip().lstrip("-").isdigit() for row in rows
        ]
        if hints.length is not None or not all(is_float[1:]):
            return False
    raise ValueError(
        f"line {rows[0].number} counts from 0, and may be data or a header: pass --header yes or --header no"
    )


def _counts_rows(rows: list[Row]) -> bool:
    labels = [row.cells()[0] for row in rows]
    return any(labels == [str(k + start) for k in range(len(rows))] for start in (0, 1))


def _require_no_data(row: Row, rows: list[Row]) -> None:
    """The last row above the data must not be its first row with a slip in it."""
    cells, width = row.cells(), len(rows[0].cells())
    if rows[0].number - row.number > (rows[1].number - rows[0].number if rows[1:] else 1):
        suspect = len(cells) == width > 2 and sum(map(is_number, cells)) >= width / 2  # though set apart
    elif width == 1:
        suspect = bool(_HOLDS_NUMBER.match(row.text.strip(' "\t,;'))) or is_missing(cells[0])
    else:
        numbers = sum(map(is_number, cells))
        suspect = numbers >= max(1, width - 1) or (numbers > 0 and len(cells) == width)
        suspect |= len(cells) == width and all(map(_STARTS_AS_NUMBER.match, cells))
    if suspect:
        raise ValueError(f"{_first_slip(row)}; if this line is a title or a header, start it with #")


def _first_slip(row: Row) -> str:
    slips = ((k, cell) for k, cell in enumerate(row.cells()) if cell and not is_number(cell))
    column, cell = next(slips, (0, ""))
    return f"{_place(row, column, cell)} is {'not a number' if cell else 'empty'}"


def _columns(above: list[Row], rows: list[Row]) -> tuple[int, int]:
    """The first column of the matrix, past any margin or row labels, and the end of the last."""
    spans = [
        (next((k for k, cell in enumerate(cells) if cell), 0), len(cells)) for cells in map(Row.cells, rows)
    ]
    margin, width = min(first for first, _ in spans) if rows[1:] else 0, max(end for _, end in spans)
    names = above[-1].cells() if above and above[-1].number + 1 == rows[0].number else []
    # A title may have commas in it, but a header has as many cells as the rows below it.
    if len(names) > width and rows[0].has_cells(len(names)):
        raise ValueError(f"column {len(names)}, {quoted(names[-1])}, has no values")
    if len(names) == width and any(names[:margin]):
        raise ValueError(f"column 1, {quoted(names[0])}, has no values")
    return margin or int(width > 1 and _has_row_labels(above, names, rows, width)), width


def _has_row_labels(above: list[Row], names: list[str], rows: list[Row], width: int) -> bool:
    """They stand under an empty corner, as from pandas, or beside a header that is one short, as from R."""
    if len(names) == width - 1 > 1 and rows[0].text.startswith('"1"'):
        return _counts_rows(rows)
    is_named = any(len(cells) == width and cells[0] for cells in map(Row.cells, above))
    if is_named or len(names) != width or not all(names[1:]):
        return False
    if not _counts_rows(rows):
        raise ValueError("column 1 has no name, and may hold data or row labels: name it, or delete it")
    return True


def _numbers(rows: list[Row], first: int, width: int, hints: Hints) -> Array:
    separator = rows[0].separator
    mark = "."
    if separator == ";" or any("," in row.text and (separator != "," or '"' in row.text) for row in rows):
        cells = ((row.number, cell) for row in rows for cell in row.cells())
        mark = decimal_mark(cells, hints.decimal, separator == ";")
    _require_equal_lengths(rows, width, hints.gaps)
    return np.array([_values(row, first, width, mark, hints) for row in rows])


def _require_equal_lengths(rows: list[Row], width: int, gaps: bool) -> None:
    lengths = [len(row.cells()) for row in rows]
    for row, length in zip(rows, lengths, strict=True):
        if length < width and not (gaps and row.has_cells(width)):
            full = rows[lengths.index(width)]
            raise ValueError(f"line {full.number} has {width} values, but line {row.number} has {length}")


def _values(row: Row, first: int, width: int, mark: str, hints: Hints) -> Array:
    cells = (row.cells() + [""] * width)[first:width]
    joined = "\0".join(cells)
    if (
        not hints.exact
        and (mark == "." or "." not in joined)
        and _PLAIN.fullmatch(joined := joined.replace(mark, "."))
    ):
        with contextlib.suppress(ValueError):  # the slow way below says what is wrong
            if np.isfinite(values := np.array(joined.split("\0"), float)).all():
                return values
    numbers = []
    for column, cell in enumerate(cells, first):
        try:
            numbers.append(
                math.nan if hints.gaps and is_missing(cell) else to_number(cell, mark, hints.exact)
            )
        except ValueError as error:
            raise ValueError(f"{_place(row, column, cell)} {error if cell else 'is empty'}") from None
    return np.array(numbers)


def _place(row: Row, column: int, cell: str) -> str:
    shown = repr(cell if len(cell) <= 40 else cell[:40] + "...") if cell else "the cell"
    return f"line {row.number}, column {column + 1}: {shown}"


def _note_what_was_skipped(above: list[Row], rows: list[Row], width: int) -> None:
    if above:
        lines = f"lines {above[0].number} to {above[-1].number}" if above[1:] else f"line {above[0].number}"
        warnings.warn(f"took {lines} for a header", stacklevel=2)
    if width == 1 and (skipped := rows[-1].number - rows[0].number + 1 - len(rows)):
        warnings.warn(f"skipped {skipped} lines without a value; write NaN for a missing one", stacklevel=2)
