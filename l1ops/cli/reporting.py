"""Exit statuses and one-line messages."""

import sys
from enum import IntEnum


class Exit(IntEnum):
    SUCCESS = 0
    #: The run did not converge, or a plugin is faulty.
    FELL_SHORT = 1
    BAD_INPUT = 2
    #: A fault in l1ops or in a plugin.
    CRASHED = 3
    # As a shell reports these signals.
    INTERRUPTED = 130
    BROKEN_PIPE = 141


def say(message: str) -> None:
    print("l1ops:", one_line(message), file=sys.stderr)


def one_line(message: object) -> str:
    return " ".join(line.strip() for line in str(message).splitlines())


def describe(error: Exception) -> tuple[Exit, str]:
    if isinstance(error, OSError) and error.strerror:
        return Exit.BAD_INPUT, f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, MemoryError):
        return Exit.BAD_INPUT, f"out of memory: {error}".removesuffix(": ")
    if isinstance(error, ValueError | OSError | ImportError):
        return Exit.BAD_INPUT, str(error) or type(error).__name__
    return Exit.CRASHED, f"unexpected {type(error).__name__}: {error} (--traceback shows where)"
