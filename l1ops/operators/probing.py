"""Find out what an unknown operator really does, since its `dtype` is only a label."""

import contextlib
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import dot
from l1ops.operators.interface import Operator
from l1ops.operators.norm import random_vector
from l1ops.operators.space import Space


@dataclass(frozen=True)
class Behaviour:
    """An operator that is real on both sides gets complex vectors part by part, as it may mishandle them."""

    complex_domain: bool
    complex_range: bool
    complex_linear: bool = True
    single: bool = False  # it rounds to single precision whatever it is given
    overwrites_input: bool = False
    products: int = 0
    needs_single: bool = False  # it fails on double precision

    @property
    def real(self) -> bool:
        return not (self.complex_domain or self.complex_range)


def probe(operator: Operator, precision: np.dtype, name: str) -> Behaviour:
    """Two products as a rule, which also serve as the dot test. Raises ValueError if that fails."""
    if operator._trusted:
        if operator.dtype.kind != "c":
            return Behaviour(False, False)
        return Behaviour(not operator._real_domain, not operator._real_range, operator.clinear)
    for product in ("_matvec", "_rmatvec"):
        inherited = all(
            getattr(type(operator), each) is getattr(Operator, each) for each in (product, product[1:])
        )
        if inherited and not hasattr(operator, "Op") and product not in vars(operator):
            raise ValueError(f"the operator {name} has no {product}: define _matvec and _rmatvec")
    trial, single_data = _Trial(operator, np.dtype(float), name), precision == np.float32
    try:
        return _behaviour(trial, single_data)
    except Exception:  # the proof wants double precision, but compiled code may take only single
        if not single_data:
            raise
    retrial = _Trial(operator, precision, name)
    retrial.products = trial.products
    return replace(_behaviour(retrial, True), single=True, needs_single=True)


def _behaviour(trial: "_Trial", single_data: bool) -> Behaviour:
    operator, name = trial.operator, trial.name
    y, back, x, image = trial.both_ways(operator.dtype.kind == "c")
    if y.dtype.kind != "c" and "c" in (back.dtype.kind, image.dtype.kind):
        y, back, x, image = trial.both_ways(True)
    common = np.result_type(y, back, x, image, float)
    y, back, x, image = (vector.astype(common) for vector in (y, back, x, image))
    forward, forward_twist, forward_size = _pairing(y, image, operator.y_space)
    adjoint, adjoint_twist, adjoint_size = _pairing(back, x, operator.x_space)
    size = max(forward_size, adjoint_size)
    slack = (3e-3 if trial.single or single_data else 3e-5) * size
    if abs(forward - adjoint) > slack:
        raise ValueError(
            f"the adjoint of the operator {name} fails the dot test: <y, {name}x> = {forward:.6g}, but "
            f"<rmatvec(y), x> = {adjoint:.6g}. rmatvec must be the conjugate transpose of matvec"
        )
    if operator.has_cheap_columns and operator.x_space.processes == 1:
        _check_columns(operator, y, back, slack, name)
    return Behaviour(
        complex_domain=_is_complex(back, operator.x_space),
        complex_range=_is_complex(image, operator.y_space),
        complex_linear=abs(forward_twist - adjoint_twist) <= slack,
        # Rounding inside an operator need not show in the type of its output.
        single=trial.single or (single_data and abs(forward - adjoint) > 1e-11 * size),
        overwrites_input=trial.overwrites_input,
        products=trial.products,
    )


class _Trial:
    def __init__(self, operator: Operator, precision: np.dtype, name: str) -> None:
        self.operator, self.precision, self.name = operator, precision, name
        self.single = self.overwrites_input = False
        self.products = 0

    def both_ways(self, complex_data: bool) -> tuple[Array, Array, Array, Array]:
        """A random y and Aᴴy; then a random x of the kind that Aᴴy turned out to be, and Ax."""
        operator = self.operator
        m, complex_type = operator.shape[0], np.result_type(self.precision, np.complex64)
        y = random_vector(m, complex_type if complex_data else self.precision, 1, operator.y_space)
        try:
            back = self._product("rmatvec", y, operator.x_space)
        except TypeError:
            if not complex_data:
                raise
            y = y.real.copy()  # only x is complex, as behind the adjoint of a real FFT
            back = self._product("rmatvec", y, operator.x_space)
        complex_domain = complex_data and _is_complex(back, operator.x_space)
        x = random_vector(back.size, complex_type if complex_domain else self.precision, 2, operator.x_space)
        image = self._product("matvec", x, operator.y_space)
        if y.dtype.kind == "c" and not _is_complex(image, operator.y_space):
            y = y.real.copy()  # the range is real, as after `toreal`, whose adjoint holds for real y only
            back = self._product("rmatvec", y, operator.x_space)
        return y, back, x, image

    def _product(self, product: str, vector: Array, space: Space) -> Array:
        given = vector.copy()
        self.products += 1
        with space.failing_together(), _ignoring_complex_casts():
            output = np.array(getattr(self.operator, product)(given))
            if not np.isfinite(output).all():
                raise ValueError(f"the operator {self.name} returned NaN or infinity from its {product}")
        # The parts on different processes may come in different types.
        single, is_complex = space.combine((), (output.dtype.char in "fF", output.dtype.kind == "c"))
        output = output.astype(np.result_type(output, np.complex64), copy=False) if is_complex else output
        self.single |= bool(single)
        self.overwrites_input |= not np.array_equal(given, vector)
        return output


@contextlib.contextmanager
def _ignoring_complex_casts() -> Iterator[None]:
    """`catch_warnings` would leave the filter in place for good when two threads overlap."""
    filters, entry = (
        cast(list[Any], warnings.filters),
        ("ignore", None, np.exceptions.ComplexWarning, None, 0),
    )
    filters.insert(0, entry)
    try:
        yield
    finally:
        with contextlib.suppress(ValueError):
            filters.remove(entry)


def _check_columns(operator: Operator, y: Array, back: Array, slack: float, name: str) -> None:
    """Engines build residuals from columns, so wrong ones would prove a wrong x. It costs no product."""
    indices = np.unique(np.linspace(0, back.size - 1, min(back.size, 3)).astype(np.intp))
    columns = np.asarray(operator.columns(indices))
    if columns.shape != (y.size, indices.size):
        return  # named where the columns are used
    if np.abs((y.conj() @ columns - back[indices]).real).max(initial=0) > slack:
        raise ValueError(f"the columns() of the operator {name} disagree with its products")


def _is_complex(vector: Array, space: Space) -> bool:
    return vector.dtype.kind == "c" and space.max(float(vector.imag.any())) > 0


def _pairing(a: Array, b: Array, space: Space) -> tuple[float, float, float]:
    """The real and imaginary parts of ⟨a, b⟩, and their typical size for unrelated vectors."""
    twist = dot(1j * a, b) if a.dtype.kind == "c" else 0.0
    real, twist, aa, bb, count = space.reduce((dot(a, b), twist, dot(a, a), dot(b, b), a.size))
    return real, twist, aa**0.5 * (bb / max(count, 1)) ** 0.5
