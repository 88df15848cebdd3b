"""The progress bar."""

import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

_QUIET_SECONDS = 2.0


class Progress:
    """With `wanted` None it appears after two seconds, on a terminal or in a notebook."""

    def __init__(self, wanted: bool | None, unit: str = "it", total: int | None = None) -> None:
        watched = "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", bool)())
        self._shown = watched if wanted is None else wanted
        self._due = time.perf_counter() + (_QUIET_SECONDS if wanted is None else 0.0)
        self._unit, self._total = unit, total
        self._bar: Any = None

    def update(self, done: int, describe: Callable[[], str]) -> None:
        if not self._shown or (now := time.perf_counter()) < self._due:
            return
        self._due = now + 0.1
        if self._bar is None:
            with warnings.catch_warnings():  # a notebook without widgets gets the text bar, and no lecture
                warnings.simplefilter("ignore")
                from tqdm.auto import tqdm

            self._bar = tqdm(
                desc="l1ops",
                unit=self._unit,
                total=self._total,
                initial=done,
                leave=False,
                postfix=describe(),
            )
        self._bar.set_postfix_str(describe(), refresh=False)
        self._bar.update(done - self._bar.n)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
