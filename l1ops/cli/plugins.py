"""`l1ops plugins` and `l1ops check`."""

from argparse import Namespace

from l1ops.cli.options import build_operator, parameters
from l1ops.cli.reporting import Exit, one_line, say
from l1ops.files.reading import Reader
from l1ops.frontend.paths.table import as_text
from l1ops.operators.registry import ADAPTERS, OPERATORS, Plugin, discover
from l1ops.testing.checks import findings


def run_plugins(arguments: Namespace) -> Exit:
    rows = [
        [kind, plugin.entry.name, plugin.source, *_state(plugin, kind)]
        for kind, group in (("operator", OPERATORS), ("adapter", ADAPTERS))
        for plugin in discover(group)
    ]
    print(as_text([["kind", "name", "from", "state", "options, or the cause"], *rows]))
    return Exit.SUCCESS if all(row[3] == "ok" for row in rows) else Exit.FELL_SHORT


def _state(plugin: Plugin, kind: str) -> tuple[str, str]:
    if plugin.shadowed_by:
        return "ignored", f"{plugin.shadowed_by} has that name"
    try:
        loaded = plugin.load()
    except ImportError as error:
        return "broken", one_line(f"{type(error.__cause__).__name__}: {error.__cause__}")
    options = (kind == "operator" and parameters(loaded)) or {}
    return "ok", " ".join(key if required else f"[{key}]" for key, required in options.items())


def run_check(arguments: Namespace) -> Exit:
    try:
        operator = build_operator(arguments.name, arguments.option, Reader.for_command(arguments))
    except ImportError as error:  # a finding about the plugin, and no mistake of the user's
        if arguments.traceback:
            raise
        say(f"error: {error}")
        return Exit.FELL_SHORT
    faults = dict(findings(operator, arguments.tol))
    print(f"{arguments.name}: {operator.shape[0]} x {operator.shape[1]}, {operator.dtype}")
    for check, fault in faults.items():
        print(f"FAIL  {check}: {one_line(fault)}" if fault else f"ok    {check}")
    return Exit.FELL_SHORT if any(faults.values()) else Exit.SUCCESS
