"""Real filters as weighted sums of shifted runs of a flat array, which vectorise whatever the axis.

Loads limit the speed of such sums. So a block of sums stays in registers while all taps pass by, and two
filters that read the same samples can share their loads. numba vectorises only innermost loops, and hence
cannot do this by itself: the block is written in LLVM's vector types, which compile for any processor.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, is_jitted

from l1ops.kernels.jit import Array, kernel, leaf

_VECTOR = 32  # bytes in a register
_BLOCK = 8 * _VECTOR  # enough independent sums to hide the latency of a multiply-add


def _summing(size: int) -> Any:
    """`weighted_sums` for as many outputs as fill `size` bytes, but at least one for each filter."""

    @intrinsic
    def sums(
        _: Any, source: Any, base: Any, offsets: Any, weights: Any, target: Any, start: Any, gap: Any
    ) -> Any:
        lanes = max(1, 8 * size // (source.dtype.bitwidth * weights.ndim))

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
            typed = zip(signature.args, values, strict=True)
            arguments = [
                context.make_array(t)(context, builder, v) if t != types.intp else v for t, v in typed
            ]
            vector = ir.VectorType(context.get_value_type(source.dtype), lanes)
            _emit_sums(builder, vector, weights.ndim, arguments)

        return types.void(source, types.intp, offsets, weights, target, types.intp, types.intp), generate

    return sums


def _emit_sums(builder: Any, vector: Any, filters: int, arguments: list[Any]) -> None:
    source, base, offsets, weights, target, start, gap = arguments
    places = [start, builder.add(start, gap)][:filters]

    def vector_at(array: Any, index: Any) -> Any:
        return builder.bitcast(builder.gep(array.data, [index]), vector.as_pointer())

    totals = [cgutils.alloca_once_value(builder, vector(None)) for _ in places]
    with cgutils.for_range(builder, offsets.nitems) as tap:
        shifted = builder.add(base, builder.load(builder.gep(offsets.data, [tap.index])))
        samples = builder.load(vector_at(source, shifted), align=1)
        row = builder.gep(weights.data, [builder.mul(tap.index, base.type(filters))])
        for which, total in enumerate(totals):
            weight = _repeated(builder, builder.load(builder.gep(row, [base.type(which)])), vector)
            term = builder.fmul(weight, samples, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
    for total, place in zip(totals, places, strict=True):
        builder.store(builder.load(total), vector_at(target, place), align=1)


def _repeated(builder: Any, scalar: Any, vector: Any) -> Any:
    lane = ir.IntType(32)
    first = builder.insert_element(vector(None), scalar, lane(0))
    return builder.shuffle_vector(first, first, ir.VectorType(lane, vector.count)(None))


_sum_block, _sum_vectors, _sum_scalars = _summing(_BLOCK), _summing(2 * _VECTOR), _summing(0)


@leaf
def weighted_sums(
    source: Array, base: int, offsets: Array, weights: Array, target: Array, start: int, gap: int, length: int
) -> None:
    """target[start + j] = Σₜ weights[t]·source[base + offsets[t] + j] for j < length.

    `weights` of shape (taps, 2) are two filters, and the outputs of the second lie `gap` further on. All
    arrays are contiguous, and nothing is both read and written.
    """
    block = _BLOCK // (source.itemsize * weights.ndim)
    lanes = block if length >= block else block // 4 if length >= block // 4 else 1
    for done in range(0, length, lanes):
        j = done if done + lanes <= length else length - lanes  # the last block overlaps the one before
        if lanes == block:
            _sum_block(source, base + j, offsets, weights, target, start + j, gap)
        elif lanes > 1:
            _sum_vectors(source, base + j, offsets, weights, target, start + j, gap)
        else:
            _sum_scalars(source, base + j, offsets, weights, target, start + j, gap)


def _interpreted_sums(
    source: Array, base: int, offsets: Array, weights: Array, target: Array, start: int, gap: int, length: int
) -> None:
    runs = np.array([source[base + offset :][:length] for offset in offsets]).reshape(len(offsets), length)
    for which, sums in enumerate(np.atleast_2d(weights.T) @ runs):
        target[start + which * gap :][:length] = sums


if not is_jitted(weighted_sums):  # under NUMBA_DISABLE_JIT, where LLVM's code cannot run
    weighted_sums = _interpreted_sums


@kernel
def filter_rows(
    source: Array,
    target: Array,
    bases: Array,
    starts: Array,
    offsets: Array,
    weights: Array,
    gap: int,
    length: int,
) -> None:
    """`weighted_sums` from each of `bases` to each of `starts`."""
    for row in range(bases.size):
        weighted_sums(source, bases[row], offsets, weights, target, starts[row], gap, length)
