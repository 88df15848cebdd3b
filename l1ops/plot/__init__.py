"""Pictures of paths and results. Each function draws on `ax`, by default new axes, and returns them.

Further keywords style the lines, as in `Axes.plot`.
"""

from importlib.util import find_spec

if find_spec("matplotlib") is None:
    raise ImportError("l1ops.plot needs matplotlib: pip install matplotlib")

from l1ops.plot.paths import path, scores, trade_off
from l1ops.plot.runs import convergence, convergence_record
from l1ops.plot.signals import signal

__all__ = ["convergence", "convergence_record", "path", "scores", "signal", "trade_off"]
