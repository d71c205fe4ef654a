from .._manual.polytope import bcpol, umpol
from .._manual.univariate import uvmgs, uvmid, uvmif

__all__ = ["bcpol", "umpol", "uvmgs", "uvmid", "uvmif"]
