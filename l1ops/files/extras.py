"""The libraries that only some formats need."""

import importlib
from typing import Any

INSTALL = 'pip install "l1ops[files]"'


def optional(module: str, files: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise ImportError(f"{files} need {module.partition('.')[0]}: {INSTALL}") from None
