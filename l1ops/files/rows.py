"""Split delimited text into rows of cells."""

import csv
import re
from dataclasses import dataclass

from l1ops.files.cells import is_missing, is_number

# A spreadsheet's error value, such as #N/A or #DIV/0!, starts no comment.
_COMMENT = re.compile(r'```|%|"?#(?!N/A|[A-Z][A-Z/0]*[!?]|#{2,}[,;\t])')
_DECLARED = re.compile(r'"?sep=(.)"?[,;]*', re.IGNORECASE)
_BLANK = re.compile(r'[\s,;|"]*')
_NUMERIC = re.compile(r"[-+\d\s.,;|\"'()/eEdDij\u2019]*")
_QUOTED = re.compile(r'"[^"]*"')
_COMMA_NUMBER = re.compile(r"[-+]?\d+([.\s]\d{3})*(,\d+)?([eE][-+]?\d+)?")
_ONLY_A_DECIMAL = re.compile(r"-0,|.*,0\d")

#: Stand for runs of blanks, and for a single column.
BLANKS, UNDIVIDED = " ", "\0"
#: How a single column spells a missing value, since an empty line would pass for layout.
EMPTY_CELL = '""'

Line = tuple[int, str]


@dataclass(frozen=True)
class Row:
    """Cells are split off on demand, since all of a large file's would take many times its size."""

    number: int
    text: str
    separator: str

    def cells(self) -> list[str]:
        """Without the empty ones at the end."""
        if '"' in self.text:
            text = self.text.replace("\t", " ") if self.separator == BLANKS else self.text
            found = next(csv.reader([text.strip(" ")], delimiter=self.separator, skipinitialspace=True))
        elif self.separator == BLANKS:  # but not no-break spaces, which set off thousands
            found = list(filter(None, self.text.replace("\t", " ").split(" ")))
        else:
            found = self.text.split(self.separator)
        cells = list(map(str.strip, found))
        while len(cells) > 1 and not cells[-1]:
            cells.pop()
        return cells

    def has_cells(self, count: int) -> bool:
        """Whether its separators mark off so many, even if the last are empty."""
        return self.separator != BLANKS and self.text.count(self.separator) >= count - 1

    @property
    def is_data(self) -> bool:
        """Whether it holds values and no words. NaN and its like count, so that they make no header."""
        filled = [cell for cell in self.cells() if cell]
        gaps = [cell for cell in filled if is_missing(cell) and re.search("[a-zA-Z]", cell)]
        return bool(filled) and all(is_number(cell) or cell in gaps for cell in filled)


def content_lines(text: str) -> tuple[list[Line], str | None]:
    """The numbered lines that are neither blank nor comments, and the separator if a line declares one."""
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), 1)
        if (line == EMPTY_CELL or not _BLANK.fullmatch(line)) and not _COMMENT.match(line.lstrip())
    ]
    declared = _DECLARED.fullmatch(lines[0][1].strip(" ")) if lines else None
    return (lines[1:], declared[1]) if declared else (lines, None)


def find_separator(lines: list[Line]) -> str:
    """From the last lines of numbers, since titles may hold any punctuation."""
    tail = [line for _, line in lines[-20:]]
    sample = [line for line in tail if _NUMERIC.fullmatch(line) and re.search(r"\d", line)] or tail[-1:]
    bare = [re.sub(r"\s*,\s+|\s+,", ",", _QUOTED.sub("0", line).strip(" ")) for line in sample]
    for separator in ";|\t":
        if any(separator in line.strip() or (separator != "\t" and separator in line) for line in bare):
            return separator
    has_blanks = any(
        re.search(r"[\d)ij] +[-+.(\d]", line) and not re.search(r" [-+] ", line) for line in bare
    )
    has_commas = any("," in line for line in bare)
    # With both, either the commas are decimal marks or the blanks set off thousands.
    may_be_thousands = has_commas and all(map(_COMMA_NUMBER.fullmatch, bare))
    words_fit = not has_commas or all(is_number(word) for line in bare for word in line.split())
    if has_blanks and words_fit and not may_be_thousands:
        return BLANKS
    return "," if has_commas else UNDIVIDED


def is_decimal_column(rows: list[Row]) -> bool | None:
    """Whether lines such as 1,5 are one number each rather than two; None if they may be either."""
    texts = [row.text.strip() for row in rows]
    if not all(map(_COMMA_NUMBER.fullmatch, texts)) or not any("," in text for text in texts):
        return False
    return True if any(map(_ONLY_A_DECIMAL.match, texts)) else None
