"""KEY=VALUE options, and the operators and methods that are built from them."""

import ast
import inspect
import warnings
from collections.abc import Callable, Sequence
from typing import Any

from l1ops.files.reading import Reader
from l1ops.operators.adapters import as_operator
from l1ops.operators.errors import quoted
from l1ops.operators.interface import Operator
from l1ops.operators.registry import operator_plugin

_WORDS = {"true": True, "false": False, "none": None}


def build_operator(name: str, pairs: Sequence[str], reader: Reader, flag: str = "--option") -> Operator:
    plugin = operator_plugin(name)
    return as_operator(build(plugin.load(), name, pairs, reader, flag), f"what {plugin} returned")


def build(factory: Callable[..., Any], name: str, pairs: Sequence[str], reader: Reader, flag: str) -> Any:
    """Call `factory`, which the user knows as `name`, with the `pairs` that were given under `flag`."""
    texts = _by_key(pairs, flag)
    _require_fit(factory, name, list(texts), flag)
    options = {key: _value(text, key, reader) for key, text in texts.items()}
    try:
        return factory(**options)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} cannot be built: {error}") from error


def parameters(factory: Callable[..., Any]) -> dict[str, bool] | None:
    """Whether each option is required, with "..." for any others; None if `factory` does not tell."""
    try:
        listed = inspect.signature(factory).parameters.values()
    except (TypeError, ValueError):
        return None
    named = [each for each in listed if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    takes_any = any(each.kind == each.VAR_KEYWORD for each in listed)
    return {each.name: each.default is each.empty for each in named} | ({"...": False} if takes_any else {})


def _by_key(pairs: Sequence[str], flag: str) -> dict[str, str]:
    texts: dict[str, str] = {}
    for pair in pairs:
        key, _, text = pair.partition("=")
        key = key.strip().replace("-", "_")
        if not key.isidentifier() or not text.strip():
            raise ValueError(f"{flag} takes KEY=VALUE, not {quoted(pair)}")
        if key in texts:
            raise ValueError(f"{flag} {key} is given twice")
        texts[key] = text.strip()
    return texts


def _require_fit(factory: Callable[..., Any], name: str, keys: list[str], flag: str) -> None:
    if (known := parameters(factory)) is None:
        return
    if "..." not in known and (unknown := [key for key in keys if key not in known]):
        raise ValueError(f"{name} has no option {unknown[0]}; it takes {', '.join(known) or 'none'}")
    if missing := [key for key, required in known.items() if required and key not in keys]:
        raise ValueError(f"{name} needs " + " ".join(f"{flag} {key}=VALUE" for key in missing))


def _value(text: str, key: str, reader: Reader) -> Any:
    """An array from @FILE, a Python literal, or else the text itself. Nothing is run."""
    if text.startswith("@"):
        return reader.option(text[1:], key)
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.literal_eval(text)
    except (SyntaxError, TypeError, ValueError):
        return text
