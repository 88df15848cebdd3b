"""Options objects for `solve(..., method=...)`. A method's name stands for its object with the defaults.

>>> import l1ops
>>> l1ops.solve([[1, 0], [0, 1]], [3, 4], sigma=1, method=LevelSet(root="pegasus")).method
'level-set'
"""

from l1ops.methods.base import Method
from l1ops.methods.exact import Homotopy
from l1ops.methods.iterative import (
    AdaptiveLandweber,
    AdaptiveSteepestDescent,
    Admm,
    AsFista,
    AsIsta,
    Fista,
    Ista,
    PrimalDual,
    ProjectedLandweber,
    ProjectedSteepestDescent,
    WorkingSet,
)
from l1ops.methods.level_set import LevelSet, Spg
from l1ops.methods.second_order import DirectTv, InteriorPoint

__all__ = [
    "AdaptiveLandweber",
    "AdaptiveSteepestDescent",
    "Admm",
    "AsFista",
    "AsIsta",
    "DirectTv",
    "Fista",
    "Homotopy",
    "InteriorPoint",
    "Ista",
    "LevelSet",
    "Method",
    "PrimalDual",
    "ProjectedLandweber",
    "ProjectedSteepestDescent",
    "Spg",
    "WorkingSet",
]
