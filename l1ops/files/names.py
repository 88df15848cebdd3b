"""Which of the arrays in an archive is meant."""

import re
from collections.abc import Collection

from l1ops.operators.errors import quoted

_MOST_LISTED = 8


def chosen(names: Collection[str], name: str | None, usual: str) -> str:
    """Dots and slashes reach into structs and groups. With no `name` it is the only or the `usual` one."""
    if not names:
        raise ValueError("it holds no array of numbers")
    if (wanted := usual if name is None else name) in names:
        return wanted
    if name is None and len(names) == 1:
        return next(iter(names))
    found = [each for each in names if (parts(each)[-1:] if name is None else parts(each)) == parts(wanted)]
    if len(found) != 1:
        listed = ", ".join(each[:40] for each in list(names)[:_MOST_LISTED]) + ", ..." * (
            len(names) > _MOST_LISTED
        )
        raise ValueError(f"it holds {listed} but no {quoted(wanted)[1:-1]}: choose one as FILE:NAME")
    return found[0]


def parts(name: str) -> list[str]:
    return re.split(r"[./]", name.lstrip("/"))
