"""The `l1ops` command."""

import os
import sys
import warnings
from collections.abc import Sequence

from l1ops.cli.parser import build_parser
from l1ops.cli.reporting import Exit, describe, say

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, by default the process's own, and return its exit status.

    >>> main(["check", "wavelet", "--option", "shape=64"])  # doctest: +ELLIPSIS
    wavelet: 64 x 64, float64
    ok    products
    ...
    0
    """
    arguments = None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default", UserWarning)
        try:
            arguments = build_parser().parse_args(argv)
            status, failure = arguments.run(arguments), None
            sys.stdout.flush()
        except KeyboardInterrupt:
            status, failure = Exit.INTERRUPTED, "interrupted"
        except BrokenPipeError:  # as under `| head`; Python would complain again when it flushes at exit
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return Exit.BROKEN_PIPE
        except Exception as error:
            if arguments and arguments.traceback:
                raise
            status, failure = describe(error)
    notes = list(dict.fromkeys(str(warning.message) for warning in caught))
    # What was skipped in a file often explains an error, so it joins that one line.
    for line in [f"error: {failure}" + "".join(f" [{note}]" for note in notes)] if failure else notes:
        say(line)
    return int(status)
