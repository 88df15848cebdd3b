"""Wavelet denoising with nothing to tune."""

from l1ops.denoising.front import denoise

__all__ = ["denoise"]
