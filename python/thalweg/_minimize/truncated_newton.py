"""Newton's method on products with the Hessian, within bounds."""

from collections import deque

import numpy as np

from .. import _core
from .._callbacks.callbacks import describe
from .._result import Result
from .._run.request import Request
from .._typing import Array, Function
from .inverse_hessian import InverseHessian
from .smooth import take_tolerances, take_wolfe_conditions

#: The number of products from which `hess_inv` is built.
_MEMORY = 10


def run(request: Request) -> Result:
    take_wolfe_conditions(request, 0.9)
    take_tolerances(request)
    value, gradient, product = request.callbacks
    assert product is not None
    name, multiply, args = product[:3]
    assert multiply is not None
    recent = _RecentProducts(multiply)
    request.callbacks = value, gradient, describe(name, recent.multiply, args, "vector")
    result = request.solve(_core.truncated_newton)
    result["hess_inv"] = recent.inverse(request.x0.size)
    result["method"] = "truncated Newton"
    return result


class _RecentProducts:
    """The last vectors and their products, which are secant pairs (Morales and Nocedal 2000)."""

    def __init__(self, multiply: Function) -> None:
        self._multiply = multiply
        self._pairs: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY)

    def multiply(self, both: Array, *args: object) -> object:
        v = both[both.size // 2 :].copy()
        product = self._multiply(both, *args)
        if isinstance(product, np.ndarray) and product.shape == v.shape:
            self._pairs.append((v, product.copy()))
        return product

    def inverse(self, n: int) -> InverseHessian:
        pairs = [(s, y) for s, y in self._pairs if 0 < s @ y < np.inf]
        s, y = pairs[-1] if pairs else (np.ones(1), np.ones(1))
        history = np.reshape(pairs, (-1, 2, n)).swapaxes(0, 1)
        return InverseHessian(np.full(n, s @ y / (y @ y)), history, 1 + np.arange(len(pairs)))
