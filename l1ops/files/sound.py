"""WAV files, through SciPy."""

from pathlib import Path
from typing import IO

import scipy.io.wavfile

from l1ops.files.media import Media
from l1ops.files.memory import require_room
from l1ops.kernels.jit import Array


def is_wav(start: bytes) -> bool:
    return start[:4] in (b"RIFF", b"RIFX", b"RF64") and start[8:12] == b"WAVE"


def read_wav(path: Path) -> Media:
    """Shaped (samples[, channels]), in the file's own units. SciPy widens 24 bits to 32."""
    require_room(8 * path.stat().st_size, "its sound")
    rate, samples = scipy.io.wavfile.read(path)
    return Media(samples.astype(samples.dtype.newbyteorder("=")), (1,) * (samples.ndim - 1), rate=rate)


def require_wav(media: Media, suffix: str) -> None:
    if media.rate is None:
        raise ValueError("a .wav file takes its sample rate from a WAV input of the same shape: write .npy")


def write_wav(media: Media, values: Array, stream: IO[bytes], suffix: str) -> None:
    scipy.io.wavfile.write(stream, media.rate, media.stored(values))
