"""Newton's method in a trust region, within bounds."""

from .. import _core
from .._errors import InputError
from .._inputs.checks import positive
from .._result import Result
from .._run.request import Request
from .smooth import take_tolerances


def run(request: Request) -> Result:
    options, unread = request.options, request.unread
    take_tolerances(request)
    first = positive("initial_trust_radius", unread.pop("initial_trust_radius", None))
    largest = positive("max_trust_radius", unread.pop("max_trust_radius", None))
    if first is not None and largest is not None and first > largest:
        raise InputError(f"initial_trust_radius is {first}, above max_trust_radius, {largest}")
    options["initial_radius"], options["max_radius"] = first, largest
    result = request.solve(_core.newton)
    result["method"] = "Newton"
    return result
