"""Sparse-spike deconvolution, sparse Radon transforms and trace interpolation. Time is the last axis."""

from l1ops_seismic.deconvolution import convolution_operator, deconvolve
from l1ops_seismic.fk import fk_operator
from l1ops_seismic.interpolation import interpolate
from l1ops_seismic.radon import radon_operator, sparse_radon
from l1ops_seismic.streaming import deconvolve_segy
from l1ops_seismic.wavelets import estimate_wavelet, ricker

__all__ = [
    "convolution_operator",
    "deconvolve",
    "deconvolve_segy",
    "estimate_wavelet",
    "fk_operator",
    "interpolate",
    "radon_operator",
    "ricker",
    "sparse_radon",
]
