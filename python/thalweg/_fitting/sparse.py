"""Least squares with a sparse Jacobian, with its pattern alone, or with its products alone."""

from dataclasses import replace
from typing import Any

import numpy as np

from .. import _core
from .._callbacks.callbacks import describe
from .._callbacks.sparse import Derivative, as_sparse, is_operator
from .._inputs.bounds import within_bounds
from .._inputs.matrices import Matrix, is_sparse, read_matrix
from .._result import Result
from .._run.request import Request
from .._typing import Function

METHOD = "sparse Levenberg-Marquardt"


def run_by_form(entry: Function, request: Request) -> Result:
    """Run a dense entry, unless it is `least_squares` and the first Jacobian is sparse."""
    if entry is _core.least_squares and request.callbacks[1] is not None:
        request.options["may_be_sparse"] = True
    result = request.solve(entry)
    if "_sparse" not in result:
        result["method"] = "Levenberg-Marquardt"
        return result
    del request.options["may_be_sparse"]
    result = run_with_jacobian(request, result["_sparse"])
    result["nfev"] += "m" not in request.options  # The call that learnt m was made twice.
    return result


def run_with_pattern(request: Request, sparsity: Any) -> Result:
    """Take coloured differences. An entry that is stored counts, even if it is zero."""
    if is_sparse(sparsity):
        entries = sparsity.tocoo(copy=True)
        entries.data = np.ones(entries.data.size)
    else:
        entries = np.asarray(sparsity) != 0
    pattern = read_matrix("jac_sparsity", entries, None, request.x0.size)
    return _run(request, pattern, sparsity)


def run_with_jacobian(request: Request, first: Any) -> Result:
    """`first` is what the Jacobian's function returned at the start."""
    if request.log is not None:  # It logs the user's functions, not the wrappers made here.
        logged = request.log.wrap(request.callbacks, request.x0.size, request.options)
        request = replace(request, callbacks=logged, log=None)
    fun, jac, loss = request.callbacks
    assert jac is not None
    name, function, args, *_ = jac
    assert function is not None
    jacobian = Derivative(name, function, within_bounds(request.x0, request.options), first)
    if is_operator(first):
        products = (jacobian.product, jacobian.transposed_product)
        more = [describe(f"a product with {name}", f, (), "vector") for f in products]
        callbacks = (fun, describe(name, jacobian.move, args, "vector"), loss, *more)
    else:
        callbacks = (fun, describe(name, jacobian.rows, args, "vector"), loss)
    result = _run(replace(request, callbacks=callbacks), Matrix.empty(request.x0.size), first)
    if is_operator(first) and "grad" in result:
        result["jac"] = jacobian.latest
        result["_robust"] = "loss" in request.options
    return result


def _run(request: Request, pattern: Matrix, like: Any) -> Result:
    request = replace(request, x0=within_bounds(request.x0, request.options))
    result = request.solve(_core.sparse_fit, *pattern.arguments)
    result["method"] = METHOD
    if "_jac_starts" in result:
        starts, indices, values = (result.pop(f"_jac_{k}") for k in ("starts", "indices", "values"))
        starts -= 1
        indices -= 1
        result["jac"] = as_sparse(
            (starts, indices, values), (len(starts) - 1, request.x0.size), like
        )
    return result
