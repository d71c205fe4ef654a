"""How a function takes its variables, and what it returns."""

from typing import Literal, TypeAlias

#: What a function returns.
Returns: TypeAlias = Literal["scalar", "vector", "matrix"]

#: How a function takes its variables: f(x, *args), f(x[0], *args) or f(*args, *x).
AS_VECTOR, AS_SCALAR, AS_PARAMETERS = range(3)
