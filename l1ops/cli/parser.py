"""The commands and their flags."""

import argparse
import re
import textwrap
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NoReturn

from l1ops.cli import denoising, plugins, problems
from l1ops.cli.reporting import Exit
from l1ops.frontend.choice import METHODS
from l1ops.model.functions import Huber, Loss, StudentT
from l1ops.operators.errors import quoted
from l1ops.version import __version__

_STATUSES = "Exit status: 0 done or converged, 1 not converged or a faulty plugin, 2 bad input, 3 a crash."
_FILES = (
    "A FILE is .npy, .npz, .mat, HDF5, Matrix Market, an image, WAV or delimited text. "
    "FILE:NAME picks one array of several, as in all.mat:Problem.A. "
)
_EACH: dict[str, Any] = {"action": "append", "default": []}
_PAIRS: dict[str, Any] = _EACH | {"metavar": "KEY=VALUE"}
_OPTION_HELP = "an option of the operator, such as shape=64,64 or kernel=@FILE; may be repeated"


class _Parser(argparse.ArgumentParser):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        # argparse would take a bound of -1e-3 or -inf for a flag.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf$)")

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{textwrap.shorten(message, 300)} (see {self.prog} --help)")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="l1ops", description="Sparse solutions of linear inverse problems.", epilog=_STATUSES
    )
    parser.add_argument("--version", action="version", version=f"l1ops {__version__}")
    commands = parser.add_subparsers(required=True, dest="command", metavar="COMMAND")

    def command(run: Callable[[Any], Exit], name: str, summary: str, files: str = "") -> _Parser:
        added = commands.add_parser(
            name, help=summary, description=summary, epilog=files + _STATUSES, allow_abbrev=False
        )
        added.set_defaults(run=run)
        added.add_argument("--traceback", action="store_true", help="show where an error was raised")
        return added

    _solve_flags(command(problems.run_solve, "solve", "find a sparse x with Ax close to y", _FILES))
    _sweep_flags(command(problems.run_sweep, "sweep", "solve on a grid of lam, and score each", _FILES))
    _path_flags(command(problems.run_path, "path", "follow the minimiser for every lam", _FILES))
    _denoise_flags(command(denoising.run_denoise, "denoise", "denoise an image or an array", _FILES))
    command(plugins.run_plugins, "plugins", "list operators and adapters, their sources and their faults")
    _check_flags(command(plugins.run_check, "check", "test an operator's adjoint, columns, norms and types"))
    return parser


def _solve_flags(parser: _Parser) -> None:
    _problem_flags(parser)
    form = parser.add_argument_group("form (exactly one)").add_mutually_exclusive_group(required=True)
    form.add_argument("--lam", type=_lam, help="minimise |Ax - y|^2 / 2 + LAM * |x|_1; auto chooses LAM")
    form.add_argument("--tau", type=float, help="minimise |Ax - y| with |x|_1 <= TAU")
    form.add_argument("--sigma", type=float, help="minimise |x|_1 with |Ax - y| <= SIGMA")
    add = parser.add_argument_group("choosing").add_argument
    _score_flags(add)
    add("--reweight", type=int, default=0, metavar="N", help="so many more solves, which undo the shrinkage")
    _model_flags(parser)
    _output_flags(
        parser, "x, perhaps as a picture; .npz and .mat also get the residual, the status and the figures"
    )


def _sweep_flags(parser: _Parser) -> None:
    _problem_flags(parser)
    add = parser.add_argument_group("grid").add_argument
    add(
        "--lams",
        metavar="N|A,B,...|FILE",
        help="how many, down from where x is zero (default 30), or the values",
    )
    _score_flags(add)
    _model_flags(parser)
    _output_flags(parser, "lam, the l1 norm, the misfit, the gap, any score, and x at every lam")


def _score_flags(add: Callable[..., Any]) -> None:
    add("--select", choices=["auto", "gcv", "cv"], help="how a lam is scored")
    add("--folds", metavar="N|FILE", help="for cv: how many random folds, or a label per sample of y")


def _model_flags(parser: _Parser) -> None:
    add = parser.add_argument_group("loss and penalty").add_argument
    add(
        "--loss",
        type=_loss,
        default="l2",
        help="l2 (default), l1, huber:DELTA, student-t:NU or poisson[:BACKGROUND]",
    )
    add("--data-weights", metavar="FILE", help="a weight per sample of y; where it is 0, y may be missing")
    add("--weights", **_EACH, metavar="FILE|NUMBER", help="a weight per coefficient; 0 leaves it unpenalised")
    add(
        "--groups",
        **_EACH,
        metavar="FILE|rows",
        help="a group label per coefficient, or the rows of x as groups",
    )
    add(
        "--analysis",
        **_EACH,
        metavar="FILE|NAME|tv",
        help="penalise Dx, for this matrix or operator D; repeat it, and --weights or --groups, for a sum",
    )
    add("--analysis-option", **_PAIRS, help="an option of that operator")
    add("--shape", type=_shape, metavar="N,N", help="the shape of x for tv, where A is a matrix")
    add("--bounds", nargs=2, metavar=("LOW", "HIGH"), help="on x: each a number, a FILE or none")
    _penalty_flags(add)
    add = parser.add_argument_group("run").add_argument
    names = ["auto", *sorted(METHODS)]
    add("--method", choices=names, default="auto", metavar="NAME", help=", ".join(names))
    add("--method-option", **_PAIRS, help="an option of the method, such as root=pegasus")
    add("--tol", type=float, help="the relative duality gap to prove (default 1e-4, or 1e-3 for float32)")
    add("--x0", metavar="FILE", help="a warm start")
    add("--max-iter", type=int, metavar="N", help="stop after so many iterations")
    add("--max-time", type=float, metavar="SECONDS", help="stop after so many seconds")


def _path_flags(parser: _Parser) -> None:
    _problem_flags(parser)
    add = parser.add_argument_group("stops (the first that is reached; by default lam = 0)").add_argument
    add("--lam", type=_fraction, help="where lam falls to this")
    add("--tau", type=_fraction, help="where |x|_1 grows to this")
    add("--sigma", type=_fraction, help="where the misfit falls to this")
    add("--max-nonzero", type=int, metavar="N", help="at so many nonzeros")
    add = parser.add_argument_group("loss and penalty").add_argument
    add("--loss", choices=["l2", "l1"], default="l2", help="the default is l2")
    add("--weights", metavar="FILE", help="a weight per coefficient; 0 leaves it unpenalised")
    _penalty_flags(add)
    add("--equality", nargs=2, metavar=("C_FILE", "D_FILE"), help="require Cx = d")
    add("--exact", action="store_true", help="work in fractions; text is read exactly, and may hold 1/3")
    _output_flags(parser, "lam, the l1 norm, the misfit and x at every node")


def _problem_flags(parser: _Parser) -> None:
    group = parser.add_argument_group("problem")
    source = group.add_mutually_exclusive_group(required=True)
    source.add_argument("--matrix", metavar="FILE", help="A, dense or sparse")
    source.add_argument("--operator", metavar="NAME", help="A, as an operator that `l1ops plugins` lists")
    group.add_argument("-O", "--option", **_PAIRS, help=_OPTION_HELP)
    group.add_argument("--adjoint", action="store_true", help="take the adjoint as A: for wavelet, synthesis")
    group.add_argument("--data", metavar="FILE", required=True, help="y")
    _text_flags(parser)


def _penalty_flags(add: Callable[..., Any]) -> None:
    add("--positive", action="store_true", help="require x >= 0")
    add("--ridge", **_EACH, metavar="MU|FILE|NAME", help="add MU * |x|^2 / 2, or |Rx|^2 / 2 for this R")
    add("--ridge-option", **_PAIRS, help="an option of that operator")


def _output_flags(parser: _Parser, contents: str) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--out", metavar="FILE", help=f"gets {contents} (default: standard output)")
    add("--force", action="store_true", help="replace an existing FILE, unless it is an input")
    add("--progress", action=argparse.BooleanOptionalAction, help="a bar; by default on a terminal")


def _text_flags(parser: _Parser) -> None:
    add = parser.add_argument_group("text that can be read in two ways").add_argument
    add("--decimal", choices=["point", "comma"], help="the decimal mark, where a file leaves it open")
    add("--header", choices=["yes", "no"], help="whether a first row that counts 0, 1, 2, ... is a header")


def _denoise_flags(parser: _Parser) -> None:
    add = parser.add_argument
    add("input", metavar="IN", help="an image, or an array with up to three axes besides its channels")
    add("out", metavar="OUT", help="its extension chooses the format")
    add("--noise", type=_noise, help="its deviation in the units of IN, or poisson, white or correlated")
    add("--impulsive", action="store_true", help="also remove spikes, or salt and pepper")
    add("--mask", metavar="FILE", help="nonzero where a sample is known; the others are filled in")
    add("--fill-missing", action="store_true", help="fill in NaN and empty cells")
    add("--wavelet", metavar="NAME", help="a family of PyWavelets, such as db4")
    add("--level", type=int, metavar="N", help="the number of levels")
    add("--channel-axis", metavar="N|none", help="the axis of colours or channels (default: detected)")
    add("--no-translation-invariant", action="store_true", help="faster, with more artefacts")
    add("--force", action="store_true", help="replace an existing OUT, unless it is an input")
    _text_flags(parser)


def _check_flags(parser: _Parser) -> None:
    parser.add_argument("name", metavar="NAME", help="an operator that `l1ops plugins` lists")
    parser.add_argument("-O", "--option", **_PAIRS, help=_OPTION_HELP)
    parser.add_argument("--tol", type=float, help="the relative error allowed (1e-9, or 3e-4 for float32)")
    _text_flags(parser)


def _loss(text: str) -> str | Loss:
    name, _, value = text.lower().partition(":")
    if name in ("l2", "l1") and not value:
        return name
    if name == "poisson":  # its background may be a file, which is read with the others
        return name + text[len(name) :]
    try:
        return {"huber": Huber, "student-t": StudentT}[name](float(value))
    except (KeyError, ValueError):
        raise argparse.ArgumentTypeError(
            f"use l2, l1, poisson, huber:DELTA or student-t:NU with a positive number, not {quoted(text)}"
        ) from None


def _lam(text: str) -> float | str:
    try:
        return text if text == "auto" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"use a number or auto, not {quoted(text)}") from None


def _noise(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _shape(text: str) -> tuple[int, ...]:
    if not re.fullmatch(r"[1-9]\d*([,x][1-9]\d*)*", text):
        raise argparse.ArgumentTypeError(f"use positive lengths such as 64,64, not {quoted(text)}")
    return tuple(map(int, re.split("[,x]", text)))


def _fraction(text: str) -> Fraction:
    try:
        return Fraction(text)
    except (ValueError, ZeroDivisionError):
        raise argparse.ArgumentTypeError(f"{quoted(text)} is not a finite number") from None
