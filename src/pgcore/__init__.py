"""Minimise a smooth function over a simple convex set: one problem or a million.

>>> pg.minimize(pg.Quadratic(np.diag([1.0, 3.0])), constraint=pg.Simplex()).x.round(6)
array([0.75, 0.25])
"""

from . import reference
from ._about import __version__, get_include
from ._batch import minimize_batch
from ._gradient_check import check_gradient
from ._jit import jit
from ._low_rank import LowRank
from ._methods import CalamaiMore, ConstantStep, Exogenous, FeasibleDirection, ProjectionArc
from ._minimize import minimize
from ._objectives.compiled import Compiled
from ._objectives.curve_fit import CurveFit
from ._objectives.logistic import Logistic
from ._objectives.mixture import Mixture
from ._objectives.quadratics import LeastSquares, Quadratic
from ._objectives.ratios import LinearFractional, Sharpe
from ._penalty import L1
from ._result import BatchResult, Result
from ._scipy import scipy_method
from ._sets.affine import Affine
from ._sets.composite import Intersection, Product, Rows
from ._sets.custom import Projection
from ._sets.ellipsoid import Ellipsoid
from ._sets.polyhedron import Polyhedron
from ._sets.sections import BoxSection, Halfspace, Hyperplane
from ._sets.simple import Ball, Box, L1Ball, SecondOrderCone, Simplex
from ._sets.spectral import NuclearBall, PSDCone
from ._status import Status

__all__ = [
    "L1", "Affine", "Ball", "BatchResult", "Box", "BoxSection", "CalamaiMore", "Compiled",
    "ConstantStep", "CurveFit", "Ellipsoid", "Exogenous", "FeasibleDirection", "Halfspace",
    "Hyperplane", "Intersection", "L1Ball", "LeastSquares", "LinearFractional", "Logistic",
    "LowRank", "Mixture", "NuclearBall", "PSDCone", "Polyhedron", "Product", "Projection",
    "ProjectionArc", "Quadratic", "Result", "Rows", "SecondOrderCone", "Sharpe", "Simplex",
    "Status", "__version__", "check_gradient", "get_include", "jit", "minimize", "minimize_batch",
    "reference", "scipy_method",
]  # fmt: skip
