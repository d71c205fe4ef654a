"""Pickles name the module that defined a class. These are the names that releases have stored."""

import sys
from importlib import import_module

_MOVED = {
    "_compiled": "_callbacks.compiled",
    "_curve_fit": "_fitting.curve_fit",
    "_fit_result": "_fitting.result",
    "_inverse_hessian": "_minimize.inverse_hessian",
    "_least_squares": "_fitting.least_squares",
    "_methods": "_run",
    "_methods.scipy_results": "_run.scipy_results",
    "_mps": "_linear.mps",
    "_mps.errors": "_linear.mps.errors",
}


def keep_importable() -> None:
    for then, now in _MOVED.items():
        sys.modules[f"{__package__}.{then}"] = import_module(f"{__package__}.{now}")
