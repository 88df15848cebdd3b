"""Losses, penalties and constraints: each is a `Function`, in a file of its own."""

from l1ops.model.functions.absolute import AbsoluteDeviation
from l1ops.model.functions.base import ConjugateBound, Function
from l1ops.model.functions.box import Box
from l1ops.model.functions.groups import Groups
from l1ops.model.functions.huber import Huber
from l1ops.model.functions.least_squares import LeastSquares
from l1ops.model.functions.loss import Loss
from l1ops.model.functions.poisson import Poisson
from l1ops.model.functions.squared_norm import SquaredNorm
from l1ops.model.functions.student_t import StudentT
from l1ops.model.functions.weighted_norm import WeightedNorm

__all__ = [
    "AbsoluteDeviation",
    "Box",
    "ConjugateBound",
    "Function",
    "Groups",
    "Huber",
    "LeastSquares",
    "Loss",
    "Poisson",
    "SquaredNorm",
    "StudentT",
    "WeightedNorm",
]
