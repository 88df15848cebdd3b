"""A wavelet from a file: amplitudes alone, or times beside them."""

import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

import l1ops
from l1ops_seismic.checks import Array, wavelet_array

_UNITS = 1.0, 1e-3, 1e-6  # seconds, milliseconds and microseconds


class WaveletFile(NamedTuple):
    amplitudes: Array
    times: Array | None

    def origin(self, dt: float | None) -> int | None:
        """The sample at time zero, if the file says. Its step must be the traces' `dt`."""
        if self.times is None:
            return None
        step, size = np.ptp(self.times) / (self.times.size - 1), self.times.size
        fits = dt is None or any(abs(step * unit / dt - 1) < 0.01 for unit in _UNITS)
        if step == 1 and self.times[0] in (0, 1) and not (dt and fits):
            warnings.warn("took the wavelet's first column for sample numbers: see --origin", stacklevel=3)
            return None
        if not fits:
            raise ValueError(
                f"its times go in steps of {step:g}, but the sample interval is {1e3 * (dt or 0):g} ms: "
                "resample it, or give its amplitudes alone"
            )
        origin = -self.times[0] / step
        if not (-0.1 < origin < size - 0.9 and abs(origin - round(origin)) < 0.1):
            raise ValueError("none of its times is zero: pass --origin")
        if round(origin) == 0 and abs(np.abs(self.amplitudes).argmax() - (size - 1) / 2) < size / 10:
            warnings.warn(
                "the wavelet's times start at zero, but it peaks in its middle: if it has zero phase, pass "
                f"--origin {np.abs(self.amplitudes).argmax()}",
                stacklevel=3,
            )
        return round(origin)


def read_wavelet(path: Path, decimal: str | None = None, header: bool | None = None) -> WaveletFile:
    table = _table(path, decimal, bool(header))
    if header is None:
        with warnings.catch_warnings(action="ignore"):
            shorter = _table(path, decimal, True)
        if len(shorter) < len(table):
            table = _with_or_without(table, shorter)
    if table.ndim == 1:
        return WaveletFile(wavelet_array(table), None)
    if table.ndim == 2:
        for times, amplitudes in (each for each in (table.T, table, table.T[::-1]) if len(each) == 2):
            if _is_time(times):
                return WaveletFile(wavelet_array(amplitudes), times)
    raise ValueError(
        f"it holds a table of shape {table.shape}: give the amplitudes alone, or beside evenly rising times"
    )


def _table(path: Path, decimal: str | None, header: bool) -> Array:
    table = l1ops.read_array(path, name="wavelet", decimal=decimal, header=header)
    return np.atleast_1d(table.squeeze())


def _with_or_without(table: Array, shorter: Array) -> Array:
    """pandas heads columns with 0 and 1, and a wavelet may start so too."""
    if table.ndim == 2:
        return table if _is_time(table[:, 0]) else shorter
    is_header = len(table) % 2 == 0 and np.abs(shorter).argmax() == len(shorter) // 2
    warnings.warn(
        f"took the wavelet's first line, 0, for {'a header' if is_header else 'a sample'}: if that is wrong, "
        f"pass --header {'no' if is_header else 'yes'}",
        stacklevel=4,
    )
    return shorter if is_header else table


def _is_time(values: Array) -> bool:
    steps = np.diff(values.real)
    return values.dtype.kind != "c" and steps.size > 1 and bool(0 < 0.9 * steps.max() <= steps.min())
