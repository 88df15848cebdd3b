"""What all the pictures share."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D

from l1ops.kernels.jit import Array

MOST_MARKERS = 100


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot  # only now, so that whoever brings axes needs no backend

    return matplotlib.pyplot.subplots(layout="constrained")[1]


def draw_line(ax: Axes, x: Array, y: Array, defaults: dict[str, Any], style: dict[str, Any]) -> Line2D:
    """The user's style wins, also under its short names, such as `lw`."""
    return ax.plot(x, y, **defaults | normalize_kwargs(style, Line2D))[0]


def with_legend(ax: Axes) -> Axes:
    if ax.get_legend_handles_labels()[0]:
        ax.legend()
    return ax
