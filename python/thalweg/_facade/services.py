from .._manual.differences import cdgrd, fdgrd, fdhes, fdjac, gdhes
from .._manual.starting_points import ggues

__all__ = ["cdgrd", "fdgrd", "fdhes", "fdjac", "gdhes", "ggues"]
