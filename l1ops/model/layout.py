"""Between the user's shapes and the flat vectors of the engines."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from l1ops.kernels.jit import Array
from l1ops.operators.space import LOCAL, Space


@dataclass(frozen=True)
class Layout:
    """Each method takes one flat vector per independent problem."""

    x_shape: tuple[int, ...]
    y_shape: tuple[int, ...]
    x_space: Space = LOCAL
    y_space: Space = LOCAL
    #: The last axis of both, if there are several right-hand sides.
    extra: tuple[int, ...] = ()

    def like_x(self, vectors: Sequence[Array], writeable: bool = True) -> Any:
        return self.x_space.assemble(_joined(vectors, self.x_shape, writeable))

    def like_y(self, vectors: Sequence[Array], writeable: bool = True) -> Any:
        return self.y_space.assemble(_joined(vectors, self.y_shape, writeable))


def _joined(vectors: Sequence[Array], shape: tuple[int, ...], writeable: bool) -> Array:
    joined = (vectors[0].view() if len(vectors) == 1 else np.stack(vectors, axis=-1)).reshape(shape)
    if not writeable:
        joined.flags.writeable = False
    return joined
