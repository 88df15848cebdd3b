"""Arrays that come with what their file says of them, so that a result can be written alike."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from l1ops.kernels.jit import Array


@dataclass(frozen=True)
class Media:
    """A picture, a stack or a sound. All but `values` passes through to the output."""

    values: Array
    #: The axes of colours, bands or loudspeakers.
    channel_axes: tuple[int, ...] = ()
    #: Whether the last axis holds red, green and blue.
    has_colour: bool = False
    alpha: Array | None = None
    #: The ICC profile.
    profile: bytes | None = None
    #: The value of white, where that is not the largest of the type.
    white: int | None = None
    #: Samples in a second, of a sound.
    rate: int | None = None
    #: For a TIFF, the keywords with which tifffile writes its like.
    tiff: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, array: Array) -> "Media":
        has_colour = array.ndim > 2 and array.shape[-1] in (3, 4)
        return cls(array, (array.ndim - 1,) * has_colour, has_colour)

    def stored(self, values: Array, dtype: Any = None) -> Array:
        """In the type of the file, rounded and clipped if that is whole, and with the transparency last."""
        dtype = np.dtype(dtype or self.values.dtype)
        if dtype.kind in "iu":
            # The largest 64-bit integer is no float, and the nearest float would wrap round.
            top = self.white or np.nextafter(np.iinfo(dtype).max + 1.0, 0) // 1
            values = np.clip(np.rint(values, dtype=float), np.iinfo(dtype).min, top)
        values = values.astype(dtype)
        if self.alpha is None:
            return values
        return np.concatenate(
            [values.reshape(*self.alpha.shape, -1), self.alpha[..., None].astype(dtype)], -1
        )
