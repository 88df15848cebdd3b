"""Times and memory on one and two MPI ranks, and a race against the FISTA of pylops-mpi.

    python benchmarks/distributed.py [--scale 0.25]

It launches its own mpiexec jobs, with every rank bound to a core. l1ops runs until it has proved its default
tolerance. pylops-mpi has no such test, so it is watched from outside, free of charge, and timed twice: when
it is within that tolerance of l1ops' objective, and when it is level with it. Use an idle machine: a busy
one slows every collective, and pylops-mpi makes many more of them.
"""

import argparse
import json
import os
import resource
import shutil
import subprocess
import sys
import time
import timeit
from pathlib import Path
from typing import Any

import numpy as np
import pylops

import l1ops

TOL = 1e-4
PEER_ITERATIONS, PEER_SECONDS = 20_000, 120
Row = dict[str, Any]


def deconvolution(comm: Any, scale: float) -> tuple[Any, Any, Any]:
    """A volume of 64 x 64 traces of 500 samples, 3% of them spikes, split by inline."""
    from pylops_mpi import DistributedArray, MPIBlockDiag

    mine = np.array_split(np.arange(max(2, round(64 * scale))), comm.size)[comm.rank]
    wavelet, _, centre = pylops.utils.wavelets.ricker(np.arange(21) * 0.004, f0=25)
    A = MPIBlockDiag([pylops.signalprocessing.Convolve1D((mine.size, 64, 500), wavelet, offset=centre)])
    y, zero = (DistributedArray(A.shape[0], local_shapes=A.local_shapes_n) for _ in range(2))
    one_inline = pylops.signalprocessing.Convolve1D((64, 500), wavelet, offset=centre)
    for inline, section in zip(mine, y.local_array.reshape(-1, 64, 500), strict=True):
        rng = np.random.default_rng(inline)
        spikes = rng.normal(size=section.shape) * (rng.random(section.shape) < 0.03)
        section[:] = one_inline @ spikes + rng.normal(0, 0.02, section.shape)
    zero[:] = 0
    return A, y, zero


def sensing(comm: Any, scale: float) -> tuple[Any, Any, Any]:
    """A Gaussian matrix of 2000 x 10000, split by rows, and an x with 300 nonzeros."""
    from pylops_mpi import DistributedArray, MPIVStack, Partition

    m, n, nonzeros = (round(size * scale**0.5) for size in (2000, 10_000, 300))
    mine = np.array_split(np.arange(m), comm.size)[comm.rank]
    matrix, x = np.empty((mine.size, n)), np.zeros(n)
    for index, row in zip(mine, matrix, strict=True):
        row[:] = np.random.default_rng([1, index]).normal(0, m**-0.5, n)
    rng = np.random.default_rng(0)
    x[:nonzeros] = rng.normal(size=nonzeros)
    A = MPIVStack([pylops.MatrixMult(matrix)])
    y, zero = (
        DistributedArray(m, local_shapes=A.local_shapes_n),
        DistributedArray(n, partition=Partition.BROADCAST),
    )
    y[:], zero[:] = matrix @ x + rng.normal(0, 0.01, m)[mine], 0
    return A, y, zero


PROBLEMS = {"deconvolution": (deconvolution, 0.2, ["auto", "fista"]), "sensing": (sensing, 0.03, ["auto"])}


def objective(A: Any, y: Any, x: Any, lam: float) -> float:
    """Both solvers are judged by pylops-mpi's own product and norms."""
    return float((y - A @ x).norm() ** 2 / 2 + lam * x.norm(1))


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def run_l1ops(A: Any, y: Any, lam: float, method: str) -> list[Row]:
    result = l1ops.solve(A, y, lam=lam, tol=TOL, method=method)
    peak, space = peak_megabytes(), l1ops.as_operator(A).x_space
    row = {
        "solver": f"l1ops, {result.method}",
        "end": f"{result.status}, gap {result.gap:.0e}",
        "seconds": result.time,
        "iterations": result.iterations,
        "peak": peak,
        "objective": objective(A, y, result.x, lam),
        "latency": min(timeit.repeat(lambda: space.sum(1.0), number=100)) / 100,
    }
    return [row]


def run_peer(A: Any, y: Any, zero: Any, lam: float, target: float) -> list[Row]:
    from pylops_mpi.optimization.cls_sparsity import FISTA

    np.random.seed(A.rank)  # noqa: NPY002 (its power iteration draws from the global state)
    started, solver = time.perf_counter(), FISTA(A)
    x = solver.setup(y, zero, niter=PEER_ITERATIONS, eps=2 * lam)  # it thresholds by eps/2
    z, seconds, value, rows = x.copy(), time.perf_counter() - started, np.inf, []
    for goal, end in ((target * (1 + TOL), f"within {TOL:.0e}"), (target * (1 + 1e-8), "equal to 8 digits")):
        while value > goal and solver.iiter < PEER_ITERATIONS and A.base_comm.bcast(seconds < PEER_SECONDS):
            started = time.perf_counter()
            x, z, _ = solver.step(x, z)
            seconds += time.perf_counter() - started
            value = solver.cost[-1] - lam * x.norm(1)  # its cost counts the penalty twice
        rows.append(
            {"solver": "pylops-mpi, fista", "end": end if value <= goal else f"gave up before {end}"}
            | {"seconds": seconds, "iterations": solver.iiter, "peak": peak_megabytes()}
            | {"objective": objective(A, y, x, lam)}
        )
    return rows


def job(problem: str, method: str, scale: float, target: float) -> None:
    """One rank's work. Memory is the rise of the peak over the libraries' own, so it counts A and y."""
    from mpi4py import MPI

    comm, (build, lam, _) = MPI.COMM_WORLD, PROBLEMS[problem]
    if method != "peer":  # load the compiled kernels
        l1ops.solve(*build(comm, 0.02)[:2], lam=lam, method=method)
    else:
        build(comm, 0.02)
    idle = peak_megabytes()
    A, y, zero = build(comm, scale)
    comm.Barrier()
    rows = run_peer(A, y, zero, lam, target) if method == "peer" else run_l1ops(A, y, lam, method)
    for row in rows:
        row["megabytes"] = comm.allreduce(row["peak"] - idle, MPI.MAX)
    if comm.rank == 0:
        print(json.dumps(rows))


def launch(ranks: int, problem: str, method: str, scale: float, target: float = 0.0) -> list[Row]:
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    command = [mpiexec, "-n", str(ranks), "--bind-to", "core", sys.executable, "-m", "mpi4py", __file__]
    command += ["--job", json.dumps([problem, method, scale, target])]
    settings = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MPIEXEC_TIMEOUT": "900"}
    output = subprocess.check_output(command, env=os.environ | settings, stdin=subprocess.DEVNULL, text=True)
    rows: list[Row] = json.loads(output.splitlines()[-1])
    for row in rows:
        print(
            f"| {problem} | {row['solver']} | {ranks} | {row['seconds']:.2f} | {row['iterations']} "
            f"| {row['megabytes']:.0f} | {row['objective']:.9g} | {row['end']} |",
            flush=True,
        )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--scale", type=float, default=1.0, help="the size of the problems")
    parser.add_argument("--job", type=json.loads, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.job:
        job(*arguments.job)
        return
    print(
        "| problem | solver | ranks | seconds | iterations | MB a rank | objective | end |\n"
        + "|---" * 8
        + "|"
    )
    verdicts = []
    for problem, (_, _, methods) in PROBLEMS.items():
        runs = {
            (m, ranks): launch(ranks, problem, m, arguments.scale)[0] for m in methods for ranks in (1, 2)
        }
        ours = runs["auto", 2]
        for theirs in launch(2, problem, "peer", arguments.scale, ours["objective"]):
            ratio = theirs["seconds"] / ours["seconds"]
            verdicts.append(f"{problem}: pylops-mpi takes {ratio:.1f} times as long ({theirs['end']})")
    print("", *verdicts, f"One reduction on two ranks takes {ours['latency'] * 1e6:.0f} µs.", sep="\n")


if __name__ == "__main__":
    main()
