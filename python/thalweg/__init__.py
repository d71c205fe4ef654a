"""Optimization in modern Fortran, by SciPy's names and by those of the IMSL manual's Chapter 8."""

from ._compiled import Compiled
from ._constraints import Bounds, LinearConstraint, NonlinearConstraint
from ._curve_fit import CurveFit, curve_fit
from ._errors import AllocationError, InputError, SolverError, ThalwegError, ThalwegWarning
from ._fit_many import fit_many
from ._fit_result import FitResult
from ._least_squares import least_squares
from ._linear.linprog import linprog
from ._linear.program import LinearProgram
from ._manual.checks import chgrd, chhes, chjac
from ._manual.conjugate_gradient import umcgf, umcgg
from ._manual.differences import cdgrd, fdgrd, fdhes, fdjac, gdhes
from ._manual.least_squares import bclsf, bclsj, unlsf, unlsj
from ._manual.linear_constraints import bcnls, lconf, lcong
from ._manual.linear_programming import dlprs, slprs
from ._manual.newton import bcoah, bcodh, umiah, umidh
from ._manual.nonlinear_programming import nnlpf, nnlpg
from ._manual.polytope import bcpol, umpol
from ._manual.quadratic import qprog
from ._manual.quasi_newton import bconf, bcong, uminf, uming
from ._manual.starting_points import ggues
from ._manual.univariate import uvmgs, uvmid, uvmif
from ._minimize import minimize, scipy_method
from ._minimize_scalar import minimize_scalar
from ._mps.errors import MPSError
from ._mps.reader import read_mps
from ._multistart import multistart
from ._quadratic import solve_qp
from ._result import Result
from ._status import Reason

__version__ = "0.1.0"

__all__ = [
    "AllocationError",
    "Bounds",
    "Compiled",
    "CurveFit",
    "FitResult",
    "InputError",
    "LinearConstraint",
    "LinearProgram",
    "MPSError",
    "NonlinearConstraint",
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
    "gdhes",
    "ggues",
    "lconf",
    "lcong",
    "least_squares",
    "linprog",
    "minimize",
    "minimize_scalar",
    "multistart",
    "nnlpf",
    "nnlpg",
    "qprog",
    "read_mps",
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
