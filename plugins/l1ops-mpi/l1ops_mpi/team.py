"""The ranks that solve one problem, and how a failure on one reaches the others.

Every exchange is, or starts with, the same small reduction: a *round*. A rank that fails joins one more round
with a flag raised. Whichever exchange the others come to next, that round is its first step, so they learn of
the failure there and raise too.
"""

import functools
import math
import os
import sys
import threading
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from enum import IntEnum
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

Array = NDArray[Any]

# A round holds sums, then maxima, then the failure flag and the step with either sign.
_SUMS, _MAXIMA = 12, 5
_LENGTH = _SUMS + _MAXIMA + 3
_DEFAULT_PATIENCE = 60.0


class _Step(IntEnum):
    """What a round is for. Ranks that disagree on it have gone different ways."""

    COMBINE = 0
    GATHER = 1
    VECTORS = 2
    LEAVE = 3


class Team:
    """Talks on its own copy of the user's communicator, so that its messages never meet the user's."""

    def __init__(self, comm: MPI.Comm) -> None:
        self.user_comm, self._comm = comm, comm.Dup()
        self.rank, self.size = comm.rank, comm.size
        self._depth = 0
        # The exception, if one is on its way up, that all ranks know about.
        self._shared: BaseException | None = None

    @staticmethod
    def of(comm: MPI.Comm) -> "Team":
        """One for each communicator, freed with it: MPI allows only a few thousand copies."""
        if (team := comm.Get_attr(_team_key())) is None:
            comm.Set_attr(_team_key(), team := Team(comm))
        assert isinstance(team, Team)
        return team

    def combine(self, sums: Sequence[float], maxima: Sequence[float] = ()) -> list[float]:
        """The totals of `sums`, then the largest of each of `maxima`."""
        totals: list[float] = []
        largest: list[float] = []
        for k in range(max(math.ceil(len(sums) / _SUMS), math.ceil(len(maxima) / _MAXIMA))):
            some, more = sums[k * _SUMS : (k + 1) * _SUMS], maxima[k * _MAXIMA : (k + 1) * _MAXIMA]
            found = self._round(_Step.COMBINE, some, more)
            totals += found[: len(some)]
            largest += found[_SUMS : _SUMS + len(more)]
        return totals + largest

    def gather(self, message: Any) -> list[Any]:
        self._round(_Step.GATHER)
        return self._comm.allgather(message)

    def meet(self) -> None:
        """Make sure that no rank has failed, before code that communicates by itself."""
        self._round(_Step.VECTORS)

    def add_up(self, vector: Array) -> Array:
        """The sum of every rank's vector."""
        vector = self._in_common_type(vector)
        total = np.empty_like(vector)
        self._comm.Allreduce(vector, total)
        return total

    def deal(self, rows: Array, sent: Array, received: Array) -> Array:
        """Send `sent[k]` consecutive rows to each rank k, and join the `received[k]` rows from each."""
        rows, width = self._in_common_type(rows), math.prod(rows.shape[1:])
        dealt = np.empty((received.sum(), *rows.shape[1:]), rows.dtype)
        self._comm.Alltoallv([rows, sent * width], [dealt, received * width])
        return dealt

    @contextmanager
    def failing_together(self) -> Iterator[None]:
        self._depth += 1
        try:
            yield
            self._round(_Step.LEAVE)
        except BaseException as error:
            if error is not self._shared:
                self._announce(error)
            raise
        finally:
            self._depth -= 1
            self._shared = self._shared if self._depth else None

    def _in_common_type(self, vector: Array) -> Array:
        kinds = (vector.dtype.kind == "c", vector.dtype.char not in "fF")
        is_complex, double = self._round(_Step.VECTORS, (), kinds)[_SUMS : _SUMS + 2]
        return np.ascontiguousarray(vector, ("fF", "dD")[int(double)][int(is_complex)])

    def _round(self, step: _Step, sums: Sequence[float] = (), maxima: Sequence[float] = ()) -> list[float]:
        ours = np.zeros(_LENGTH)
        ours[: len(sums)], ours[_SUMS : _SUMS + len(maxima)] = sums, maxima
        ours[-2] = code = (step * _LENGTH + len(sums)) * _LENGTH + len(maxima)
        ours[-1] = -code
        *figures, failed, highest, lowest = self._reduce(ours)
        if failed:
            kind, message = next(filter(None, self._comm.allgather(None)))
            self._shared = kind(message)
        elif highest != -lowest:
            self._shared = RuntimeError("the ranks are out of step: all must make the same calls, in order")
        else:
            return figures
        raise self._shared

    def _reduce(self, ours: Array) -> list[float]:
        if self.size == 1:
            return ours.tolist()
        (datatype, operation), found = _reduction(), np.empty(_LENGTH)
        self._comm.Allreduce([ours, 1, datatype], [found, 1, datatype], operation)
        return found.tolist()

    def _announce(self, error: BaseException) -> None:
        """Tell the others. If they are stuck in foreign code that waits for this rank, end the job."""
        alarm = threading.Timer(_patience(), self._abort, [error])
        alarm.start()
        try:
            flagged = np.zeros(_LENGTH)
            flagged[-3] = 1
            self._reduce(flagged)
            kind = next((kind for kind in (ValueError, TypeError) if isinstance(error, kind)), RuntimeError)
            self._comm.allgather((kind, f"{type(error).__name__} on rank {self.rank}: {error}"))
            self._shared = error
        finally:
            alarm.cancel()

    def _abort(self, error: BaseException) -> None:
        traceback.print_exception(error)
        print(
            f"l1ops-mpi: rank {self.rank} failed, and the other ranks did not answer within "
            f"{_patience():g} s (L1OPS_MPI_PATIENCE). Ending the job.",
            file=sys.stderr,
            flush=True,
        )
        MPI.COMM_WORLD.Abort(1)


def _patience() -> float:
    try:
        return min(float(os.environ["L1OPS_MPI_PATIENCE"]), threading.TIMEOUT_MAX)
    except (KeyError, ValueError):  # raising here would hide the failure that is being reported
        return _DEFAULT_PATIENCE


@functools.cache
def _team_key() -> int:
    return MPI.Comm.Create_keyval(delete_fn=lambda comm, key, team: team._comm.Free())


@functools.cache
def _reduction() -> tuple[MPI.Datatype, MPI.Op]:
    """A round is one element of its own type, so that MPI cannot hand `_merge` a piece of it."""
    return MPI.DOUBLE.Create_contiguous(_LENGTH).Commit(), MPI.Op.Create(_merge, commute=True)


def _merge(given: Any, kept: Any, _: MPI.Datatype) -> None:
    # MPI's own maximum may drop a NaN, on some ranks and not on others.
    theirs, ours = np.frombuffer(given), np.frombuffer(kept)
    with np.errstate(all="ignore"):
        ours[:_SUMS] += theirs[:_SUMS]
        np.maximum(ours[_SUMS:], theirs[_SUMS:], out=ours[_SUMS:])
