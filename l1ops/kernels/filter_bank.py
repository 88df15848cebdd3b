"""One level of a periodic two-channel filter bank along one axis, in polyphase form.

Arrays are flat, of shape (lines, 2·half, inner). Along the middle axis lie two channels of `half` rows:
interleaved for the even and odd samples of a signal, one after the other for its low and high band. Both
directions of the transform take the one layout to the other, by

    target[c, k] = Σₜ weights[c, t]·source[channels[c, t], (k + shifts[c, t]) mod half].
"""

import numpy as np

from l1ops.kernels.filters import RUN, weighted_sum
from l1ops.kernels.jit import Array, kernel

_WIDE = 32  # rows of this many reals are long enough to vectorise along


class FilterBank:
    """The taps of one direction, as arrays of shape (2, taps); `splits` if it reads interleaved channels."""

    def __init__(self, channels: Array, shifts: Array, weights: Array, splits: bool) -> None:
        self._channels, self._shifts, self._splits = channels.ravel(), shifts.ravel(), splits
        self._lead, self._span = int(shifts.min()), int(np.ptp(shifts))
        self._weights = {np.dtype(real): weights.astype(real).ravel() for real in (np.float32, np.float64)}

    def __call__(self, source: Array, target: Array, half: int, inner: int) -> None:
        weights = self._weights[source.dtype]
        offsets = np.empty(weights.size, np.uintp)
        layout = half, inner, self._splits
        if inner >= _WIDE:
            _filter_wide(source, target, *layout, self._channels, self._shifts % half, weights, offsets)
            return
        chunk = min(half, RUN // inner)
        buffer = np.empty(2 * (2 * chunk + self._span) * inner, source.dtype)
        offsets[:] = (self._channels * (chunk + self._span) + self._shifts - self._lead) * inner
        _filter_narrow(source, target, *layout, self._lead, self._span, chunk, weights, offsets, buffer)


@kernel
def _filter_wide(
    source: Array,
    target: Array,
    half: int,
    inner: int,
    splits: bool,
    channels: Array,
    shifts: Array,
    weights: Array,
    offsets: Array,
) -> None:
    """Sums whole rows where they lie."""
    taps = weights.size // 2
    for line in range(0, source.size, 2 * half * inner):
        for k in range(half):
            for t in range(weights.size):
                row = k + shifts[t] if k + shifts[t] < half else k + shifts[t] - half
                offsets[t] = inner * (2 * row + channels[t] if splits else row + half * channels[t])
            for c in range(2):
                start = line + inner * (k + half * c if splits else 2 * k + c)
                at, w = offsets[c * taps : (c + 1) * taps], weights[c * taps : (c + 1) * taps]
                weighted_sum(source, line, at, w, target, start, inner)


@kernel
def _filter_narrow(
    source: Array,
    target: Array,
    half: int,
    inner: int,
    splits: bool,
    lead: int,
    span: int,
    chunk: int,
    weights: Array,
    offsets: Array,
    buffer: Array,
) -> None:
    """Gathers `chunk` rows of each channel into `buffer`, where short rows join into one long run."""
    taps, pitch = weights.size // 2, (chunk + span) * inner
    base = 0 * pitch  # a literal 0 would have `weighted_sum` compiled once more
    low, high = (offsets[:taps], weights[:taps]), (offsets[taps:], weights[taps:])
    for line in range(0, source.size, 2 * half * inner):
        for k in range(0, half, chunk):
            rows = chunk if k + chunk < half else half - k
            done, row = 0, (k + lead) % half
            while done < rows + span:
                run = rows + span - done if row + rows + span - done < half else half - row
                if splits:
                    _unzip(source, line + 2 * row * inner, buffer, done * inner, pitch, run, inner)
                else:
                    _copy(source, line + row * inner, buffer, done * inner, run * inner)
                    _copy(source, line + (half + row) * inner, buffer, pitch + done * inner, run * inner)
                done, row = done + run, 0
            sums, start = (target, line + k * inner) if splits else (buffer, 2 * pitch)
            gap = (half if splits else chunk) * inner
            weighted_sum(buffer, base, low[0], low[1], sums, start, rows * inner)
            weighted_sum(buffer, base, high[0], high[1], sums, start + gap, rows * inner)
            if not splits:
                _zip(buffer, start, gap, target, line + 2 * k * inner, rows, inner)


@kernel
def _copy(source: Array, origin: int, target: Array, start: int, count: int) -> None:
    for j in range(count):
        target[np.uintp(start + j)] = source[np.uintp(origin + j)]


@kernel
def _unzip(source: Array, origin: int, target: Array, start: int, gap: int, rows: int, inner: int) -> None:
    """Even rows go to `start` and odd rows `gap` further on."""
    for i in range(inner):
        for k in range(rows):
            at, to = origin + i + 2 * k * inner, start + i + k * inner
            target[np.uintp(to)], target[np.uintp(to + gap)] = (
                source[np.uintp(at)],
                source[np.uintp(at + inner)],
            )


@kernel
def _zip(source: Array, origin: int, gap: int, target: Array, start: int, rows: int, inner: int) -> None:
    """The inverse of `_unzip`."""
    for i in range(inner):
        for k in range(rows):
            at, to = origin + i + k * inner, start + i + 2 * k * inner
            target[np.uintp(to)], target[np.uintp(to + inner)] = (
                source[np.uintp(at)],
                source[np.uintp(at + gap)],
            )
