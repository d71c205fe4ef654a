"""The 36 routines of Chapter 8 of the IMSL Fortran manual. `thalweg` exports them too."""

from ._imsl.checks import chgrd, chhes, chjac
from ._imsl.conjugate_gradient import umcgf, umcgg
from ._imsl.differences import cdgrd, fdgrd, fdhes, fdjac, gdhes
from ._imsl.least_squares import bclsf, bclsj, unlsf, unlsj
from ._imsl.linear_constraints import bcnls, lconf, lcong
from ._imsl.linear_programming import dlprs, slprs
from ._imsl.newton import bcoah, bcodh, umiah, umidh
from ._imsl.nonlinear_programming import nnlpf, nnlpg
from ._imsl.polytope import bcpol, umpol
from ._imsl.quadratic import qprog
from ._imsl.quasi_newton import bconf, bcong, uminf, uming
from ._imsl.starting_points import ggues
from ._imsl.univariate import uvmgs, uvmid, uvmif

__all__ = [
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
    "dlprs",
    "fdgrd",
    "fdhes",
    "fdjac",
    "gdhes",
    "ggues",
    "lconf",
    "lcong",
    "nnlpf",
    "nnlpg",
    "qprog",
    "slprs",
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
