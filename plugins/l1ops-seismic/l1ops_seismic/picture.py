"""A picture of some traces, their reflectivity, and what that leaves unexplained."""

from pathlib import Path
from typing import BinaryIO

import numpy as np

from l1ops_seismic.checks import Array

_MOST_TRACES, _MOST_SAMPLES = 300, 1500


class Picture:
    """Keeps the first traces that it is shown, and of long ones the loudest stretch."""

    def __init__(self, path: Path) -> None:
        try:
            from matplotlib.figure import Figure
        except ImportError:
            raise ValueError('a plot needs matplotlib: pip install "l1ops[plot]"') from None
        self._figure, self._format = Figure(figsize=(14, 7), layout="constrained"), path.suffix[1:].lower()
        if self._format not in (formats := self._figure.canvas.get_supported_filetypes()):
            raise ValueError(f"the plot {path} must end in one of .{', .'.join(sorted(formats))}")
        self._panels: list[Array] = []
        self._start = 0

    def add(self, data: Array, reflectivity: Array, residual: Array) -> None:
        if not self._panels and data.shape[1] > _MOST_SAMPLES:
            energy = np.cumsum(np.square(data / (np.abs(data).max() or 1)).sum(axis=0))
            self._start = int(np.argmax(energy[_MOST_SAMPLES:] - energy[:-_MOST_SAMPLES]))
        if room := _MOST_TRACES - sum(part.shape[1] for part in self._panels):
            kept = np.s_[:room, self._start : self._start + _MOST_SAMPLES]
            self._panels.append(np.stack([data[kept], reflectivity[kept], residual[kept]]))

    def write(self, file: BinaryIO, dt: float | None, title: str) -> None:
        data, reflectivity, residual = np.concatenate(self._panels or [np.zeros((3, 1, 1))], axis=1)
        top, bottom = (np.array([0, data.shape[1]]) + self._start - 0.5) * (dt or 1)
        panels = ("data", data, data), ("reflectivity", reflectivity, reflectivity)
        row = self._figure.subplots(1, 3, sharey=True)
        for axes, (name, panel, scale) in zip(
            row, [*panels, ("residual, on the data's scale", residual, data)], strict=True
        ):
            limit = np.quantile(np.abs(scale[scale != 0]), 0.98) if scale.any() else 1.0
            extent = (0.5, len(data) + 0.5, bottom, top)
            axes.imshow(panel.T, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto", extent=extent)
            axes.set(title=name, xlabel="trace")
        row[0].set_ylabel("time from the first sample (s)" if dt else "sample")
        self._figure.suptitle(title)
        self._figure.savefig(file, format=self._format)
