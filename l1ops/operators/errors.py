"""The error with which an adapter or a method declines a problem, and how messages show values."""

import reprlib

_LONGEST = 70
_BRIEF = reprlib.Repr()
_BRIEF.maxstring = _BRIEF.maxother = _LONGEST


class UnsupportedProblemError(ValueError):
    """The method cannot solve this kind of problem. The message names one that can."""


def quoted(value: object) -> str:
    """A user's value for a message, however large it is: one short line."""
    text = " ".join(_BRIEF.repr(value).split())
    return text if len(text) <= _LONGEST else text[: _LONGEST - 3] + "..."
