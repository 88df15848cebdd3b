"""Numbers as people and programs spell them."""

import cmath
import re
from collections.abc import Iterable
from fractions import Fraction

from l1ops.operators.errors import quoted

_SPACES = "[ '\u2019\u00a0\u2009\u202f]"
_MISSING = re.compile(
    r"|[-+]?(nan|inf|infinity)|n/?a|null|none|[-.?\u2013\u2014]|#n/a|#[\w/]+[!?]|#{3,}", re.I
)
_OTHER = {".": ",", ",": "."}


def _spelling(mark: str) -> re.Pattern[str]:
    """A number with this decimal mark, whose thousands may be set off by the other mark or by spaces."""
    point, gap = re.escape(mark), f"(?:{re.escape(_OTHER[mark])}|{_SPACES})"
    plain = rf"(?:\d+(?:{point}\d*)?|{point}\d+)(?:[ed][-+]?\d+)?"
    grouped = rf"[1-9]\d{{0,2}}(?:{gap}\d{{3}})+(?:{point}\d*)?"
    imaginary = rf"(?:[-+]?{plain} ?(?=[-+]))?(?:[-+] ?)?-?{plain}[ij]"
    return re.compile(rf"[-+]?(?:{plain}|{grouped})|{imaginary}|\({imaginary}\)|[-+]?\d+/[1-9]\d*", re.I)


_SPELLINGS = {mark: _spelling(mark) for mark in _OTHER}
# Three digits after a single mark: a fraction in one country, and thousands in the next.
_TWO_WAYS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def is_number(cell: str) -> bool:
    return any(spelling.fullmatch(cell) for spelling in _SPELLINGS.values())


def is_missing(cell: str) -> bool:
    """Whether the cell is empty, or is a usual sign for a value that is absent or not finite."""
    return bool(_MISSING.fullmatch(cell))


def decimal_mark(cells: Iterable[tuple[int, str]], given: str | None, expects_commas: bool) -> str:
    """The mark of a file, from its cells and their line numbers; `given` settles what they leave open."""
    shown: dict[str, tuple[int, str]] = {}
    doubtful: dict[str, tuple[int, str]] = {}
    shows_thousands = False
    for place in cells:
        cell = place[1]
        if _TWO_WAYS.fullmatch(cell):
            doubtful.setdefault(cell[-4], place)
        elif marks := [mark for mark in _OTHER if mark in cell]:
            if len(marks) == 1 and marks[0] in shown and cell.count(marks[0]) == 1:
                continue
            if len(fitting := [mark for mark in _OTHER if _SPELLINGS[mark].fullmatch(cell)]) == 1:
                shown.setdefault(fitting[0], place)
                shows_thousands |= _OTHER[fitting[0]] in cell
    if len(shown) == 2:
        places = " and ".join(f"line {number} has {quoted(cell)}" for number, cell in sorted(shown.values()))
        raise ValueError(f"it mixes decimal points and decimal commas: {places}")
    if not shown and (given or ("," not in doubtful and not (doubtful and expects_commas))):
        return given or "."
    mark = next(iter(shown), "")
    doubt = doubtful.get(_OTHER[mark]) if mark else min(doubtful.values())
    if doubt and not shows_thousands and given != mark:
        flags = {".": "--decimal point", ",": "--decimal comma"}
        fix = f"{flags[mark]} for thousands" if mark else " or ".join(flags.values())
        raise ValueError(
            f"line {doubt[0]}: {quoted(doubt[1])} may have a decimal mark or a thousands mark: pass {fix}"
        )
    return mark


def to_number(cell: str, mark: str, exact: bool) -> float | complex | Fraction:
    """Its value, or a ValueError whose message continues the sentence "the cell ..."."""
    if not _SPELLINGS[mark].fullmatch(cell):
        raise ValueError("is not a finite number" if is_missing(cell) else "is not a number")
    if "/" in cell and not exact:
        raise ValueError("is a fraction or a date; only `l1ops path --exact` reads fractions")
    plain = re.sub(_SPACES, "", cell).replace(_OTHER[mark], "").replace(mark, ".").lower().replace("d", "e")
    if "i" in plain or "j" in plain:
        value = complex(plain.replace("i", "j").replace("+-", "-"))
    else:
        value = 0.0 if "/" in plain else float(plain)
    if not cmath.isfinite(value):
        raise ValueError("is too large for double precision")
    return Fraction(plain) if exact and isinstance(value, float) else value
