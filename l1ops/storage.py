"""How results, paths and operators are pickled: as a kind, a format version and a dictionary of plain values.

A pickle then names only `restore`, so classes may move and their private attributes may change.
"""

import importlib
import sys
import types
from functools import partial
from typing import Any, Self

#: Version 1 was Python's default, which names private modules and holds every attribute.
VERSION = 2

_KINDS = {
    "result": "model.result:Result",
    "state": "driver.state:State",
    "verdict": "frontend.certify:Verdict",
    "path": "frontend.paths.path:Path",
    "sweep": "frontend.choosing.sweep_result:Sweep",
    "huber": "model.functions.huber:Huber",
    "poisson": "model.functions.poisson:Poisson",
    "student-t": "model.functions.student_t:StudentT",
    "black-box": "operators.black_box:BlackBox",
    "dense-matrix": "operators.matrix:DenseMatrix",
    "sparse-matrix": "operators.matrix:SparseMatrix",
    "convolution": "operators.convolution:Convolution",
    "wavelet": "operators.wavelet:Wavelet",
    "power-of-two-wavelet": "operators.from_pylops.basic:PowerOfTwoWavelet",
    "synthesis": "operators.wavelet:Synthesis",
    "identity": "operators.elementary:Identity",
    "differences": "operators.elementary:Differences",
    "adjoint": "operators.composite:Adjoint",
    "product": "operators.composite:Product",
    "scaled": "operators.composite:Scaled",
    "columnwise": "operators.composite:Columnwise",
    "stack": "operators.sums:Stack",
    "sum": "operators.sums:Sum",
    "fourier": "operators.fourier:FourierTransform",
    "runs": "operators.runs:Runs",
    "diagonal": "operators.pointwise:Diagonal",
    "transpose": "operators.pointwise:Transpose",
    "matrix-stack": "operators.pointwise:MatrixStack",
}
_KIND_OF = {f"l1ops.{place}": kind for kind, place in _KINDS.items()}

#: The modules that pickles of version 1 name and that are gone, and where their classes are now.
_OLD_NAMES = {
    "model.losses": {
        "Huber": _KINDS["huber"],
        "StudentT": _KINDS["student-t"],
        "Loss": "model.functions:Loss",
    },
    "model.state": {"State": _KINDS["state"]},
    "frontend.judging": {"Verdict": _KINDS["verdict"], "certify": ":certify", "lam_max": ":lam_max"},
    "frontend.solving": {"solve": ":solve"},
    "frontend.pursuing": {"matching_pursuit": ":matching_pursuit"},
}


class Stored:
    """Pickles as `_state()`. A user's subclass may hold anything, so it pickles in Python's usual way."""

    def _state(self) -> dict[str, Any]:
        """Numbers, strings, arrays, other stored objects and the user's own, in lists and dictionaries."""
        return dict(vars(self))

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        return cls(**state)

    def __reduce_ex__(self, protocol: Any) -> Any:
        kind = _KIND_OF.get(f"{type(self).__module__}:{type(self).__qualname__}")
        return (restore, (kind, VERSION, self._state())) if kind else super().__reduce_ex__(protocol)

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin


def restore(kind: str, version: int, state: dict[str, Any]) -> Any:
    """Pickles call this by name, so it must never move."""
    if version > VERSION or kind not in _KINDS:
        raise ValueError(f"this {kind} was stored by a newer l1ops, in format {version}: upgrade l1ops")
    return _located(_KINDS[kind])._from_state(state)


def register_old_names() -> None:
    """Let `pickle` import the modules of `_OLD_NAMES`."""
    for name, places in _OLD_NAMES.items():
        module = sys.modules[f"l1ops.{name}"] = types.ModuleType(f"l1ops.{name}")
        vars(module)["__getattr__"] = partial(_moved, places)


def _moved(places: dict[str, str], name: str) -> Any:
    if name not in places:
        raise AttributeError(name)
    return _located(places[name])


def _located(place: str) -> Any:
    module, name = place.split(":")
    return getattr(importlib.import_module(f"l1ops.{module}".rstrip(".")), name)
