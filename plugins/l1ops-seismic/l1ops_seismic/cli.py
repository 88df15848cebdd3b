"""The `l1ops-seismic` command."""

import argparse
import signal
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

import l1ops
from l1ops.operators.errors import quoted
from l1ops_seismic.deconvolution import DAMPING, LOSSES
from l1ops_seismic.streaming import deconvolve_segy

CONVERGED, NOT_CONVERGED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130


def main(arguments: Sequence[str] | None = None) -> int:
    options = vars(_parser().parse_args(arguments))
    del options["command"]
    # Being terminated then unwinds like Ctrl-C, which removes the partial output.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    options["header"] = {"yes": True, "no": False}.get(options["header"])
    options["dt"] = None if (interval := options.pop("interval")) is None else interval / 1e3
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.simplefilter("ignore", l1ops.ConvergenceWarning)
            warnings.showwarning = _show
            report = deconvolve_segy(**options)
    except (ValueError, OSError) as error:
        named = isinstance(error, OSError) and error.filename and f"{error.filename}: {error.strerror}"
        return _leave(f"error: {named or error}", BAD_INPUT)
    except KeyboardInterrupt:
        return _leave("interrupted", INTERRUPTED)
    finally:
        signal.signal(signal.SIGTERM, previous)
    print(f"{options['target']}: {report}")
    if not report.converged:
        return _leave(
            "some traces did not converge: try a larger --max-iter, --max-time, --tol or --damping",
            NOT_CONVERGED,
        )
    return CONVERGED


def _damping(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _show(message: Warning | str, *_: object, **__: object) -> None:
    print(f"l1ops-seismic: warning: {message}", file=sys.stderr)


def _leave(message: str, status: int) -> int:
    print(f"l1ops-seismic: {message}", file=sys.stderr)
    return status


def _phase(text: str) -> float | str:
    try:
        return text if text == "minimum" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"give degrees or 'minimum', not {quoted(text)}") from None


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="l1ops-seismic", description="Sparse inversion of seismic data.")
    command = parser.add_subparsers(dest="command", required=True).add_parser(
        "deconvolve",
        help="sparse-spike deconvolution of a SEG-Y file",
        description="Write the sparse reflectivity of each trace, as IEEE floats under the same headers.",
        epilog="Exit status: 0 converged, 1 written but not converged, 2 bad input and nothing written.",
    )
    add = command.add_argument
    add("source", type=Path, metavar="IN", help="a SEG-Y or Seismic Unix file, of either byte order")
    add("target", type=Path, metavar="OUT", help="the file to write: Seismic Unix if it ends in .su")
    add("--force", dest="overwrite", action="store_true", help="replace OUT if it exists")
    add("--plot", type=Path, metavar="FILE", help="draw the data, the reflectivity and the residual")
    add("--progress", action=argparse.BooleanOptionalAction, help="show bars (default: on a terminal)")

    add = command.add_argument_group("where the headers of IN are wrong").add_argument
    add("--format", metavar="ibm|ieee|CODE", help="the format of the samples")
    add("--interval", type=float, metavar="MS", help="the sample interval, in milliseconds")

    add = command.add_argument_group("wavelet (default: estimated from the data)").add_argument
    add("--ricker", type=float, metavar="HZ", help="a Ricker wavelet of this peak frequency")
    add("--wavelet", type=Path, metavar="FILE", help="amplitudes, perhaps beside times; sampled like IN")
    add("--decimal", choices=["point", "comma"], help="the decimal mark, where FILE leaves it open")
    add("--header", choices=["yes", "no"], help="whether a first line of 0 in FILE is a header")
    add(
        "--origin",
        type=int,
        metavar="N",
        help="the index of time zero in FILE, from 0 (default: by its times, or the middle)",
    )
    add("--length", type=int, metavar="N", help="samples of the estimate; odd (default: four periods)")
    add("--phase", type=_phase, default=0.0, help="of the estimate: degrees, or 'minimum' (default: 0)")

    add = command.add_argument_group("inversion").add_argument
    add(
        "--damping",
        type=_damping,
        default=DAMPING,
        help=f"0 to 1, or auto; more gives fewer spikes (default: {DAMPING})",
    )
    add("--loss", choices=LOSSES, default="l2", help="all but l2 ignore bursts of noise (default: l2)")
    add("--reweight", type=int, default=0, metavar="N", help="more solves, for fewer spikes and a closer fit")
    add("--debias", action="store_true", help="fit the spikes' amplitudes again, almost without damping")
    add("--max-time", type=float, metavar="S", help="seconds for the whole file; OUT gets the best so far")
    add("--tol", type=float, help="the relative duality gap to prove (default: 1e-4)")
    add("--max-iter", type=int, metavar="N", help="the most iterations of one solve")
    return parser
