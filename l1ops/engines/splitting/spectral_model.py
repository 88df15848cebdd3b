"""AᴴA and DᴴD as diagonal matrices in one fast basis, estimated from a few products.

The DCT suits filters, differences and tomography, and the DFT suits samples of a spectrum. A probe v has
coefficients of modulus one, so those of KᴴKv have the moduli of the diagonal if that is all there is. Else
they include the rest of each row, which errs on the safe side.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.fft

from l1ops.engines.precision import narrowed
from l1ops.kernels.jit import Array
from l1ops.kernels.threads import workers_for
from l1ops.model.linear_map import LinearMap
from l1ops.model.problem import Problem
from l1ops.model.stacks import View
from l1ops.operators.norm import random_vector

_PROBES = 3
# Misfits of a diagonal: one that counts as none, and one at which the DFT is worth a try.
_EXACT, _POOR = 1e-4, 0.3
_LEAST_SHARE = 1e-12
# Measured nanoseconds of a transform, for each sample.
TRANSFORM_COST = 5


class Basis(NamedTuple):
    """The orthonormal DCT-II, or DFT, over all axes of `grid`. Tasks lie along one more axis."""

    grid: tuple[int, ...]
    is_fourier: bool = False

    def analyse(self, v: Array) -> Array:
        """It may overwrite v."""
        forward = scipy.fft.fftn if v.dtype.kind == "c" else scipy.fft.rfftn
        return self._transform(forward if self.is_fourier else scipy.fft.dctn, v.reshape(*self.grid, -1))

    def synthesise(self, coefficients: Array, is_complex: bool) -> Array:
        inverse = scipy.fft.ifftn if is_complex else scipy.fft.irfftn
        return self._transform(inverse if self.is_fourier else scipy.fft.idctn, coefficients).ravel()

    def _transform(self, function: Callable[..., Array], array: Array) -> Array:
        if one_task := array.shape[len(self.grid) :] == (1,):  # an axis of one would stop vectorisation
            array = array[..., 0]
        workers, axes = workers_for(TRANSFORM_COST * array.size), range(len(self.grid))
        array = function(array, s=self.grid, axes=axes, norm="ortho", overwrite_x=True, workers=workers)
        return array[..., None] if one_task else array


class SpectralModel(NamedTuple):
    basis: Basis
    #: The diagonals of AᴴA and DᴴD, each over its largest entry, in single precision.
    data: Array
    penalty: Array
    #: Those entries.
    data_peak: float
    penalty_peak: float
    #: How far AᴴAv is from what the diagonal says, for a typical v of length one.
    error: float

    def solver(self, beta: float, shift: float) -> Callable[[Array], Array]:
        """From g to a positive multiple of (AᴴA + beta·DᴴD + shift·I)⁻¹g, as the model has it."""
        unit = self.data_peak + beta * self.penalty_peak + shift
        diagonal = self.data * np.float32(self.data_peak / unit)
        diagonal += self.penalty * np.float32(beta * self.penalty_peak / unit)
        diagonal += np.float32(shift / unit)
        # What neither A nor D sees is only rounding in g, and is left alone.
        inverse = np.divide(1, diagonal, out=np.ones_like(diagonal), where=diagonal > _LEAST_SHARE)

        def solve(g: Array) -> Array:
            coefficients = self.basis.analyse(g.copy())
            coefficients *= inverse
            return self.basis.synthesise(coefficients, g.dtype.kind == "c")

        return solve


def grid_of(problem: Problem) -> tuple[int, ...]:
    """The shape of x, from whichever operator knows most about it."""

    def shapes(K: LinearMap) -> list[tuple[int, ...]]:
        if isinstance(K.operator, View):
            return [shape for part in K.operator.parts for shape in shapes(part)]
        return [tuple(map(int, K.operator.dims))]

    assert problem.analysis is not None
    return max(shapes(problem.analysis) + shapes(problem.map), key=len)


def spectral_model(problem: Problem) -> SpectralModel:
    assert problem.analysis is not None
    D = problem.analysis.fork(problem.map.limits)  # runs share the model, so none may count it as its work

    def estimate(A: LinearMap) -> SpectralModel:
        basis = Basis(grid_of(problem))
        data, misfit = _diagonal(A, basis)
        if misfit > _POOR and (other := _diagonal(A, Basis(basis.grid, True)))[1] < misfit / 1.5:
            basis, (data, misfit) = Basis(basis.grid, True), other
        penalty = _at_centre(D, basis) if basis.is_fourier else _diagonal(D, basis)[0]
        peaks = float(data.max()), float(penalty.max())
        data, penalty = narrowed(data / (peaks[0] or 1)), narrowed(penalty / (peaks[1] or 1))
        error = misfit * peaks[0] * math.sqrt(np.square(data).mean(dtype=float))
        return SpectralModel(basis, data, penalty, *peaks, error)

    return problem.map.shared("spectral model", estimate)


def _diagonal(K: LinearMap, basis: Basis) -> tuple[Array, float]:
    """Its estimate, and how much of the last probe's image the probes before it fail to predict."""
    dtype, total, misfit = K.x_dtype(np.dtype(float)), np.zeros(1), 1.0
    for done in range(_PROBES):
        phases = np.sign(basis.analyse(random_vector(K.shape[1], dtype, 20 + done)))
        image = basis.analyse(K.adjoint(K.forward(basis.synthesise(phases.copy(), K.complex_x))))
        sizes = np.abs(image)
        if not (peak := sizes.max()):
            return sizes, 0.0
        image -= (total if done else sizes) * phases
        misfit = float(np.linalg.norm(image / peak) / np.linalg.norm(sizes / peak))
        total = np.hypot(total * math.sqrt(done / (done + 1)), sizes / math.sqrt(done + 1))
        if misfit < _EXACT:
            break
    return total, misfit


def _at_centre(K: LinearMap, basis: Basis) -> Array:
    """That of the periodic filter which agrees with KᴴK in the middle. A probe would see the edges too."""
    impulse = np.zeros((*basis.grid, K.tasks), K.x_dtype(np.dtype(float)))
    impulse[tuple(n // 2 for n in basis.grid)] = math.sqrt(math.prod(basis.grid))
    return np.abs(basis.analyse(K.adjoint(K.forward(impulse.ravel()))))
