"""Programs that use SciPy test for its classes: `OptimizeWarning` and `OptimizeResult`."""

import sys
from functools import cache
from typing import Any, TypeVar

_Class = TypeVar("_Class", bound=type)


def also_scipys(ours: _Class, name: str) -> _Class:
    """Return a class that derives from SciPy's of that name too, if SciPy has been imported."""
    theirs = getattr(sys.modules.get("scipy.optimize"), name, None)
    joined: _Class = ours if theirs is None else _joined(ours, theirs)
    return joined


@cache
def _joined(ours: type, theirs: type) -> Any:
    def reduce(self: Any) -> Any:
        """A pickle holds our own class, and so opens without SciPy."""
        return (ours, (dict(self),)) if isinstance(self, dict) else (ours, self.args, vars(self))

    return type(
        ours.__name__, (ours, theirs), {"__module__": ours.__module__, "__reduce__": reduce}
    )
