"""Optimization in modern Fortran, by SciPy's names and by those of the IMSL manual's Chapter 8."""

from . import _threads  # noqa: F401 (It loads the extension, and so comes first.)

# isort: split
from . import _released
from . import imsl as imsl
from ._callbacks.compiled import Compiled
from ._errors import AllocationError, InputError, SolverError, ThalwegError, ThalwegWarning
from ._fitting.curve_fit import CurveFit, curve_fit
from ._fitting.fit_many import fit_many
from ._fitting.least_squares import least_squares
from ._fitting.linear import lsq_linear, nnls
from ._fitting.result import FitResult
from ._global.minimize_global import minimize_global
from ._global.multistart import multistart
from ._inputs.constraints import Bounds, LinearConstraint, NonlinearConstraint
from ._likelihood.maximum_likelihood import maximum_likelihood
from ._likelihood.result import LikelihoodResult
from ._linear.linprog import linprog
from ._linear.mps.errors import MPSError
from ._linear.mps.reader import read_mps
from ._linear.program import LinearProgram
from ._linear.quadratic_program import QuadraticProgram
from ._linear.result import LinearResult
from ._minimize.minimize import minimize, scipy_method
from ._minimize.minimize_scalar import minimize_scalar
from ._quadratic.series import QuadraticSolver
from ._quadratic.solve_qp import solve_qp
from ._result import Result
from ._roots.root import fsolve, root
from ._roots.scalar import brentq, root_scalar
from ._status import Reason
from .imsl import (
    bclsf,
    bclsj,
    bcnls,
    bcoah,
    bcodh,
    bconf,
    bcong,
    bcpol,
    cdgrd,
    chgrd,
    chhes,
    chjac,
    dlprs,
    fdgrd,
    fdhes,
    fdjac,
    gdhes,
    ggues,
    lconf,
    lcong,
    nnlpf,
    nnlpg,
    qprog,
    slprs,
    umcgf,
    umcgg,
    umiah,
    umidh,
    uminf,
    uming,
    umpol,
    unlsf,
    unlsj,
    uvmgs,
    uvmid,
    uvmif,
)

_released.keep_importable()

__version__ = "0.1.0"

__all__ = [
    "AllocationError",
    "Bounds",
    "Compiled",
    "CurveFit",
    "FitResult",
    "InputError",
    "LikelihoodResult",
    "LinearConstraint",
    "LinearProgram",
    "LinearResult",
    "MPSError",
    "NonlinearConstraint",
    "QuadraticProgram",
    "QuadraticSolver",
    "Reason",
    "Result",
    "SolverError",
    "ThalwegError",
    "ThalwegWarning",
    "bclsf",
    "bclsj",
    "bcnls",
    "bcoah",
    "bcodh",
    "bconf",
    "bcong",
    "bcpol",
    "brentq",
    "cdgrd",
    "chgrd",
    "chhes",
    "chjac",
    "curve_fit",
    "dlprs",
    "fdgrd",
    "fdhes",
    "fdjac",
    "fit_many",
    "fsolve",
    "gdhes",
    "ggues",
    "lconf",
    "lcong",
    "least_squares",
    "linprog",
    "lsq_linear",
    "maximum_likelihood",
    "minimize",
    "minimize_global",
    "minimize_scalar",
    "multistart",
    "nnlpf",
    "nnlpg",
    "nnls",
    "qprog",
    "read_mps",
    "root",
    "root_scalar",
    "scipy_method",
    "slprs",
    "solve_qp",
    "umcgf",
    "umcgg",
    "umiah",
    "umidh",
    "uminf",
    "uming",
    "umpol",
    "unlsf",
    "unlsj",
    "uvmgs",
    "uvmid",
    "uvmif",
]
