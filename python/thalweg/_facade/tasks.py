from .._compiled import Compiled
from .._curve_fit import CurveFit, curve_fit
from .._fit_many import fit_many
from .._fit_result import FitResult
from .._least_squares import least_squares
from .._minimize import minimize, scipy_method
from .._multistart import multistart

__all__ = [
    "Compiled",
    "CurveFit",
    "FitResult",
    "curve_fit",
    "fit_many",
    "least_squares",
    "minimize",
    "multistart",
    "scipy_method",
]
