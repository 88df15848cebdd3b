"""The problems of `mpi_problems` as pylops-mpi operators, unevenly split."""

import numpy as np
import pylops
import pylops_mpi
from mpi4py import MPI
from mpi_problems import SAMPLES, TRACES, WAVELET, M
from pylops_mpi import DistributedArray, MPIBlockDiag, MPIHStack, MPIVStack, Partition

WORLD = MPI.COMM_WORLD
# Of six blocks, the first that each rank gets.
_EDGES = {
    "uneven": {1: [0, 6], 2: [0, 4, 6], 3: [0, 1, 4, 6]},
    "other": {1: [0, 6], 2: [0, 1, 6], 3: [0, 4, 5, 6]},
    "empty": {1: [0, 6], 2: [0, 0, 6], 3: [0, 2, 2, 6]},
}


def mine(split="uneven", comm=WORLD):
    return slice(*_EDGES[split][comm.size][comm.rank : comm.rank + 2])


def stack(kind, matrices, dtype, split="uneven", comm=WORLD):
    blocks = [pylops.MatrixMult(each, dtype=each.dtype) for each in matrices[mine(split, comm)]]
    return kind(blocks, base_comm=comm, dtype=dtype)


class Subclass(MPIBlockDiag):
    """It is called as it is, through pylops-mpi's own communication."""


def operator(case, comm=WORLD):
    split, dense = "empty" if "empty" in case.extras else "uneven", case.dense()

    def diagonal(kind=MPIBlockDiag):
        return stack(kind, case.blocks(), case.dtype, split, comm)

    def square():
        return stack(MPIBlockDiag, case.blocks(20, M, M), case.dtype, "other", comm)

    def vertical():
        return stack(MPIVStack, np.split(dense, 6), case.dtype, split, comm)

    def lines():
        count = len(range(TRACES)[mine()])
        return 2 * MPIBlockDiag([pylops.signalprocessing.Convolve1D((count, SAMPLES), WAVELET, offset=1)])

    return {
        "vstack": vertical,
        "hstack": lambda: stack(MPIHStack, np.split(dense, 6, axis=1), case.dtype, split),
        "blockdiag": diagonal,
        "product": lambda: square() @ vertical(),
        "gram": lambda: vertical().H @ diagonal(),
        "algebra": lambda: (2 * square().conj() - 0.5 * square().T) @ diagonal(),
        "wrapped": lambda: vertical() @ pylops_mpi.asmpilinearoperator(pylops.Flip(dense.shape[1])),
        "derivative": lambda: diagonal() + pylops_mpi.MPIFirstDerivative((12, 3)) @ diagonal(),
        "subclass": lambda: Subclass(
            [pylops.MatrixMult(b) for b in np.array_split(case.blocks(), comm.size)[comm.rank]]
        ),
        "fredholm": lambda: pylops_mpi.signalprocessing.MPIFredholm1(
            np.array_split(case.blocks(), comm.size)[comm.rank], dtype=case.dtype
        ),
        "power": lambda: (
            MPIBlockDiag(
                [pylops.MatrixMult(b) for b in np.array_split(case.blocks(20, M, M), comm.size)[comm.rank]]
            )
            ** 2
        ),
        "lines": lines,
    }[case.layout]()


def data(case, comm=WORLD):
    """y is split evenly, as `to_dist` does it, and so not as the operator is."""
    copies = case.layout in ("hstack", "gram", "fredholm")
    return DistributedArray.to_dist(
        case.data(), comm, partition=Partition.BROADCAST if copies else Partition.SCATTER
    )
