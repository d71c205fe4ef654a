from .._manual.polytope import bcpol, umpol
from .._manual.univariate import uvmgs, uvmid, uvmif
from .._minimize_scalar import minimize_scalar

__all__ = ["bcpol", "minimize_scalar", "umpol", "uvmgs", "uvmid", "uvmif"]
