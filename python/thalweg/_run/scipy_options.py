"""The options of SciPy's `minimize` that mean the same for every method here."""

from typing import Any

import numpy as np

from .._errors import InputError
from .._inputs.checks import budget, number, positive_vector, real_array, tolerance
from .._typing import Options

_LIMITS = {"maxiter": "max_iterations", "maxfun": "max_calls", "maxfev": "max_calls"}

#: Options that a SciPy method knows by another name than the method that stands for it.
_SYNONYMS: dict[str | None, dict[str, str]] = {
    "powell": {"xtol": "xatol", "ftol": "fatol"},
    "cobyla": {"maxiter": "maxfev"},
    "trust-constr": {"initial_tr_radius": "initial_trust_radius"},
}
#: The last trust radius of these methods is their resolution in x.
_RESOLUTION = {"cobyla": "tol", "cobyqa": "final_tr_radius"}


def translate(unread: dict[str, Any], name: str | None, method: str, core: Options) -> None:
    """Move the limits and the gradient tolerance from SciPy's options to those of the core."""
    if name == "tnc":  # A negative tolerance asks for its default.
        for option in ("gtol", "ftol", "xtol"):
            if number(option, unread.get(option, 0)) < 0:
                del unread[option]
    if "f_target" in unread:
        core["target"] = real_array("f_target", unread.pop("f_target")).item()
    if method == "polytope" and name in _RESOLUTION and _RESOLUTION[name] in unread:
        unread["xatol"] = unread.pop(_RESOLUTION[name])
    for theirs, ours in _SYNONYMS.get(name, {}).items():
        if theirs in unread and (method in ("polytope", "newton") or ours in _LIMITS):
            unread[ours] = unread.pop(theirs)
    for theirs, ours in _LIMITS.items():
        if theirs in unread:
            least = 0 if theirs == "maxiter" else 1
            core[ours] = budget(theirs, unread.pop(theirs), least)
    if method in ("polytope", "model_based"):
        return
    if "gtol" in unread:
        core["gradient_tolerance"] = tolerance("gtol", unread.pop("gtol"))
    if unread.get("norm") == np.inf:
        del unread["norm"]


def use_differences(scheme: Any, core: Options) -> None:
    """Take note of a `jac` that is not a function."""
    if scheme is None or scheme is False:
        return
    if not isinstance(scheme, str) or scheme not in ("2-point", "3-point", "cs"):
        raise InputError(f"jac must be callable, '2-point', '3-point' or 'cs', but is {scheme!r}")
    if scheme != "2-point":
        core["central_differences"] = True


def use_step(name: str, step: Any, size: int, core: Options) -> None:
    """Take the step of each variable's differences. Only `eps` is absolute."""
    core["difference_steps"] = positive_vector(name, step, size)
    core["relative_steps"] = name != "eps"
