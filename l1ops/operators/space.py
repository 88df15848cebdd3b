"""Where the vectors on one side of an operator live."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from l1ops.kernels.jit import Array

_FAILED = 1000


class Space:
    """Sums and maxima over the vectors x, or over the vectors y. This one holds them whole, in one process.

    An adapter for distributed operators overrides the methods. The operator's `shape` and every array that
    engines see are then this process's part. All processes call the methods in the same order.
    """

    #: Whether each process holds a different part of a vector, and not a copy of the whole.
    scattered = False
    #: This process's number among those that solve together, and how many they are.
    rank = 0
    processes = 1

    def reduce(self, sums: Sequence[float], maxima: Sequence[float] = ()) -> Sequence[float]:
        """The totals of `sums`, then the largest of each of `maxima`, over the parts of a vector.

        One call is one round of communication. A NaN in any part gives NaN in all.
        """
        return (*sums, *maxima)

    def agree(self, code: int) -> int:
        """The largest `code` of any process, whether or not vectors are scattered."""
        return code

    def gather(self, message: Any) -> list[Any]:
        """One small Python value from every process, scattered or not, in the order of their ranks."""
        return [message]

    def local(self, vector: Any) -> Any:
        """This process's part of a vector given by the user. Never communicates."""
        return vector

    def assemble(self, part: Array) -> Any:
        """The vector that the user gets back, from this process's part."""
        return part

    def sum(self, value: float) -> float:
        return self.reduce((value,))[0]

    def max(self, value: float) -> float:
        return self.reduce((), (value,))[0]

    @contextmanager
    def failing_together(self) -> Iterator[None]:
        """Run a block that does not communicate; if it raises on one process, raise on all."""
        try:
            yield
        except Exception as error:
            self.share_failure(error)
            raise
        self.share_failure(None)

    def share_failure(self, error: Exception | None, code: int = 0) -> int:
        """Agree on `code`, but raise here if another process has an `error`, which that one raises itself."""
        code = self.agree(_FAILED if error else code)
        if code == _FAILED:
            reports = self.gather(error and (isinstance(error, ValueError), f"on rank {self.rank}: {error}"))
            if error is None:
                bad_input, message = next(filter(None, reports))
                raise ValueError(message) if bad_input else RuntimeError(message)
        return code


LOCAL = Space()
