"""Certified sparse solutions of linear inverse problems, for any linear operator.

>>> import l1ops
>>> l1ops.solve([[1, 0], [0, 1]], [3, 1], lam=2).x
array([1., 0.])
"""

import importlib
from typing import TYPE_CHECKING, Any

from l1ops import methods, storage
from l1ops.driver.state import State
from l1ops.frontend.certify import certify
from l1ops.frontend.choosing.sweep import sweep
from l1ops.frontend.choosing.sweep_result import Sweep
from l1ops.frontend.debias import debias
from l1ops.frontend.lam_max import lam_max
from l1ops.frontend.matching_pursuit import matching_pursuit
from l1ops.frontend.paths.following import path, verify_path
from l1ops.frontend.paths.path import Path
from l1ops.frontend.shrinkage import project_l1_ball, soft_threshold
from l1ops.frontend.solve import solve
from l1ops.model.errors import ConvergenceWarning, UnsupportedProblemError
from l1ops.model.functions import Huber, Loss, Poisson, StudentT
from l1ops.model.result import Result, Status
from l1ops.operators.adapters import as_operator, load_operator
from l1ops.operators.convolution import Convolution
from l1ops.operators.interface import Operator
from l1ops.operators.registry import PluginWarning, list_operators
from l1ops.operators.wavelet import Wavelet
from l1ops.version import __version__ as __version__

if TYPE_CHECKING:
    from l1ops import plot, testing  # noqa: F401
    from l1ops.denoising import denoise
    from l1ops.files.reading import read_array

__all__ = [
    "ConvergenceWarning",
    "Convolution",
    "Huber",
    "Loss",
    "Operator",
    "Path",
    "PluginWarning",
    "Poisson",
    "Result",
    "State",
    "Status",
    "StudentT",
    "Sweep",
    "UnsupportedProblemError",
    "Wavelet",
    "as_operator",
    "certify",
    "debias",
    "denoise",
    "lam_max",
    "list_operators",
    "load_operator",
    "matching_pursuit",
    "methods",
    "path",
    "project_l1_ball",
    "read_array",
    "soft_threshold",
    "solve",
    "sweep",
    "verify_path",
]

storage.register_old_names()


def __getattr__(name: str) -> Any:
    # Loaded on first use: `plot` needs matplotlib, which is optional.
    if name in ("plot", "testing"):
        return importlib.import_module(f"l1ops.{name}")
    if module := {"denoise": "denoising", "read_array": "files.reading"}.get(name):
        return getattr(importlib.import_module(f"l1ops.{module}"), name)
    raise AttributeError(f"module 'l1ops' has no attribute {name!r}")
