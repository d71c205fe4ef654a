from .._linear.linprog import linprog
from .._linear.program import LinearProgram
from .._manual.linear_programming import dlprs, slprs

__all__ = ["LinearProgram", "dlprs", "linprog", "slprs"]
