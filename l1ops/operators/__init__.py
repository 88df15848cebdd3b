"""Linear operators: the interface that engines see, the built-in operators, and plugins.

The names here are public for authors of plugins; the other public names are at the top level.
"""

from l1ops.kernels.jit import kernel
from l1ops.kernels.threads import in_pieces
from l1ops.operators.interface import Blocks, Jumps
from l1ops.operators.space import Space

__all__ = ["Blocks", "Jumps", "Space", "in_pieces", "kernel"]
