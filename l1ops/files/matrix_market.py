"""Matrix Market files."""

import io
import re
from typing import Any

import numpy as np
import scipy.io

from l1ops.files.binary import SPARSE_AS_ARRAY
from l1ops.files.memory import require_room_for_array, require_room_for_sparse

BANNER = re.compile(r"^[ \t]*%+MatrixMarket\b", re.IGNORECASE | re.MULTILINE)

_INDEX, _INTEGER = r"\d+", r"-?\d+"
_REAL = r"-?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_VALUES = {"pattern": [], "integer": [_INTEGER], "unsigned-integer": [_INDEX], "complex": [_REAL] * 2}


def read_matrix_market(text: str) -> Any:
    """SciPy reads "1,5" as 1 and passes over surplus words, so every line is checked first."""
    lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), 1)]
    lines = [(number, line) for number, line in lines if line and not line.startswith("```")]
    if not BANNER.match(lines[0][1]):
        raise ValueError(f"line {lines[0][0]} stands above the %%MatrixMarket banner, which must come first")
    banner = " ".join(["%%MatrixMarket", *lines[0][1].lower().split()[1:]])
    body = [(number, _plain(line)) for number, line in lines if not line.startswith("%")]
    if not body:
        raise ValueError("it is cut short: the line with the matrix's size is missing")
    rows, columns, entries, layout, field, symmetry = scipy.io.mminfo(_stream([banner, body[0][1]]))
    if layout == "coordinate":
        require_room_for_sparse((rows, columns), entries)
    else:
        require_room_for_array((rows, columns), 16 if field == "complex" else 8)
        diagonal = -rows if symmetry == "skew-symmetric" else rows
        entries = rows * columns if symmetry == "general" else (rows * rows + diagonal) // 2
    if not rows or not columns or (symmetry != "general" and rows != columns):
        raise ValueError(f"line {body[0][0]}: a {symmetry} matrix cannot be {rows} x {columns}")
    _check_entries(body[1:], entries, layout, field)
    matrix = scipy.io.mmread(_stream([banner, *(line for _, line in body)]), **SPARSE_AS_ARRAY)
    if layout == "coordinate" and symmetry != "general":
        _require_one_triangle(matrix)
    return matrix


def _plain(line: str) -> str:
    """Without Fortran's exponents and plus signs."""
    return line.replace("D", "e").replace("d", "e").replace("+", "")


def _stream(lines: list[str]) -> io.BytesIO:
    return io.BytesIO("\n".join([*lines, ""]).encode())


def _check_entries(lines: list[tuple[int, str]], entries: int, layout: str, field: str) -> None:
    words = [_INDEX] * 2 * (layout == "coordinate") + _VALUES.get(field, [_REAL])
    pattern = re.compile(r"[ \t]+".join(words), re.ASCII)
    for number, line in lines:
        if not pattern.fullmatch(line):
            raise ValueError(
                f"line {number} is not an entry of a {field} {layout} matrix, which is {len(words)} finite "
                "numbers with spaces between them and a point as the decimal mark"
            )
    if len(lines) != entries:
        raise ValueError(f"it announces {entries:,} entries, but holds {len(lines):,}")


def _require_one_triangle(matrix: Any) -> None:
    """If both are given, mirroring would double them."""
    places = np.stack([matrix.row, matrix.col])[:, matrix.row > matrix.col]
    if np.unique(places, axis=1).shape != places.shape:
        raise ValueError("it is declared symmetric, but gives an entry twice: keep one triangle")
