"""Undersampled MRI, inpainting and straight-ray tomography, as a plugin of l1ops."""

from l1ops_imaging.reconstruction import reconstruct
from l1ops_imaging.sampling import inpainting, kspace_mask, mri
from l1ops_imaging.tomography import Tomography

__all__ = ["Tomography", "inpainting", "kspace_mask", "mri", "reconstruct"]
