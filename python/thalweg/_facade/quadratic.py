from .._manual.quadratic import qprog
from .._quadratic import solve_qp

__all__ = ["qprog", "solve_qp"]
