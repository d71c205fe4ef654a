from .._manual.checks import chgrd, chhes, chjac
from .._manual.differences import cdgrd, fdgrd, fdhes, fdjac, gdhes
from .._manual.starting_points import ggues

__all__ = ["cdgrd", "chgrd", "chhes", "chjac", "fdgrd", "fdhes", "fdjac", "gdhes", "ggues"]
