"""GGUES."""

from numpy.typing import ArrayLike

from .._errors import InputError
from .._global.starting_points import dispersed_points
from .._inputs.checks import broadcast, limit, vector
from .._typing import Array


def ggues(a: ArrayLike, b: ArrayLike, k: int) -> Array:
    """Return well-dispersed points in a box.

    Parameters
    ----------
    a, b
        Opposite corners. Either may be one number for all variables.
    k
        How many points.

    Returns
    -------
    ndarray
        A point in each row. They lie on a grid, off the faces of the box, and are the same at every
        call.

    Examples
    --------
    >>> from thalweg import ggues
    >>> points = ggues([0, 0], [1, 10], 5)
    >>> points.shape, bool((points > 0).all())
    ((5, 2), True)
    """
    size = max(vector("a", a).size, vector("b", b).size)
    first, second = broadcast("a", a, size), broadcast("b", b, size)
    count = limit("k", k, least=1)
    if count is None:
        raise InputError("k must be a whole number of at least 1, but is None")
    return dispersed_points(first, second, count, "k")
