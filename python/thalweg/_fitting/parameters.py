"""Parameters by name: their starts and bounds, and those that are fixed or tied to others."""

from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._inputs.bounds import from_sides
from .._inputs.checks import real_array
from .._typing import Array, Function
from .curve import model_parameters
from .options import UNBOUNDED


class Ties:
    """Parameters whose values follow from the others'. A rule is a name, or a function."""

    def __init__(self, names: Sequence[str], rules: Mapping[str, Any]) -> None:
        self.names, self.rules = list(names), dict(rules)
        self.indices = [self.names.index(name) for name in self.rules]
        for name, rule in self.rules.items():
            if isinstance(rule, str):
                require_known(f"tied[{name!r}]", [rule], names)
            elif not callable(rule):
                raise InputError(
                    f"tied[{name!r}] must be a name or a function of the parameters, not {rule!r}"
                )
        for name in self.rules:
            self.source(name)

    def __call__(self, x: Iterable[Any]) -> list[Any]:
        """Return every parameter's value. What `x` holds for a tied one is not read."""
        values = _Values(self, x)
        return [values[name] for name in self.names]

    def source(self, name: str) -> str:
        """Follow ties by name, to a parameter that is not tied or is tied by a function."""
        chain = [name]
        while isinstance(rule := self.rules.get(chain[-1]), str):
            _refuse_circle(chain, rule)
            chain.append(rule)
        return chain[-1]

    def has_functions(self) -> bool:
        return any(map(callable, self.rules.values()))

    def remarks(self) -> dict[str, str]:
        return {n: f"tied to {r}" if isinstance(r, str) else "tied" for n, r in self.rules.items()}


class _Values(Mapping[str, Any]):
    """What a tie is given. A tied value is found when it is asked for, so order does not matter."""

    def __init__(self, ties: Ties, x: Iterable[Any]) -> None:
        self._ties, self._pending = ties, list[str]()
        self._known = {n: v for n, v in zip(ties.names, x, strict=True) if n not in ties.rules}

    def __getitem__(self, name: str) -> Any:
        if name not in self._known:
            if self._pending:
                require_known(f"tied[{self._pending[-1]!r}]", [name], self._ties.names)
            _refuse_circle(self._pending, name)
            self._pending.append(name)
            rule = self._ties.rules[name]
            value = self[rule] if isinstance(rule, str) else rule(self)
            if not isinstance(value, float) and not np.isscalar(np.asarray(value)[()]):
                raise InputError(f"tied[{name!r}] must return a number, but gave {value!r:.80}")
            self._known[self._pending.pop()] = value
        return self._known[name]

    def __contains__(self, name: object) -> bool:
        return name in self._ties.names

    def __iter__(self) -> Any:
        return iter(self._ties.names)

    def __len__(self) -> int:
        return len(self._ties.names)


def _refuse_circle(chain: list[str], name: str) -> None:
    if name in chain:
        circle = " -> ".join([*chain[chain.index(name) :], name])
        raise InputError(f"the ties are circular: {circle}")


class Parameters(NamedTuple):
    """The last axis of each array runs over the names. Equal bounds hold a fixed parameter."""

    names: list[str]
    start: Array
    lower: Array
    upper: Array
    ties: Ties | None


def require_known(argument: str, given: Iterable[Any], names: Sequence[str]) -> None:
    for name in given:
        if name not in names:
            close = get_close_matches(str(name), names, 1)
            raise InputError(
                f"{argument} names {name!r}, which is not among the parameters "
                f"({', '.join(names)})" + (f": did you mean {close[0]!r}?" if close else "")
            )


def checked_names(names: Any, size: int) -> list[str]:
    given = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    if len(given) != size or not all(isinstance(name, str) for name in given):
        raise InputError(f"names must be {size} strings, one for each parameter, but is {names!r}")
    if repeated := [name for j, name in enumerate(given) if name in given[:j]]:
        raise InputError(f"names must differ, but {repeated[0]!r} is repeated")
    return given


def names_of_model(model: Function, p0: Any, bounds: Any, fixed: Any, tied: Any) -> list[str]:
    """Return the names in the model's signature or, if it shows none, those of `p0`."""
    if not callable(model):
        raise InputError(f"the model must be callable, but is {model!r}")
    known = model_parameters(model)
    if p0 is not None and not isinstance(p0, Mapping):
        size = np.atleast_1d(real_array("p0", p0)).shape[-1]
        return [known[j] if j < len(known) else f"p[{j}]" for j in range(size)]
    if p0 and not known:
        return checked_names(p0, len(p0))
    if not known:
        raise InputError("p0 is needed, since the model's signature does not show its parameters")
    if p0 is not None:
        # As after a short list of starts, the last parameters may be left to their defaults.
        said = {
            n for given in (p0, bounds, fixed, tied) if isinstance(given, Mapping) for n in given
        }
        for _ in getattr(getattr(model, "py_func", model), "__defaults__", None) or ():
            if len(known) > 1 and known[-1] not in said:
                known.pop()
    return known


def read_parameters(
    names: list[str], p0: Any, bounds: Any, fixed: Any, tied: Any, rows: Any = (), start: str = "p0"
) -> Parameters:
    """Gather the arguments, whose values may be arrays with an entry for each of the `rows`."""
    fixed, tied = _dictionary("fixed", fixed, names), _dictionary("tied", tied, names)
    if both := [name for name in fixed if name in tied]:
        raise InputError(f"{both[0]!r} cannot be both fixed and tied")
    lower, upper = _read_bounds(names, bounds, rows)
    if p0 is None:
        first = [inside(low, high) for low, high in zip(lower, upper, strict=True)]
    elif isinstance(p0, Mapping):
        require_known(start, p0, names)
        if missing := [n for n in names if n not in p0 and n not in fixed and n not in tied]:
            raise InputError(f"{start} has no start for {', '.join(map(repr, missing))}")
        first = [_entry(start, name, p0.get(name, 0.0), rows, finite=True) for name in names]
    else:
        first = _columns(start, np.atleast_1d(real_array(start, p0)), len(names), rows)
    for name, given in fixed.items():
        j, value = names.index(name), _entry("fixed", name, given, rows, finite=True)
        if np.any((value < lower[j]) | (value > upper[j])):
            raise InputError(f"fixed[{name!r}] lies outside the bounds of {name}")
        first[j] = lower[j] = upper[j] = value
    stacked = (np.stack(np.broadcast_arrays(*c), axis=-1) for c in (first, lower, upper))
    return Parameters(names, *stacked, Ties(names, tied) if tied else None)  # type: ignore[call-arg, arg-type]


def inside(lower: Any, upper: Any) -> Any:
    """Return one, or else the middle of the bounds, or one unit inside a single bound."""
    with np.errstate(invalid="ignore"):
        above = np.where(np.isfinite(upper), lower / 2 + upper / 2, lower + 1)
    return np.where(np.isfinite(lower), above, np.where(np.isfinite(upper), upper - 1, 1.0))


def hide_ties(given: Parameters) -> Parameters:
    """Hold each tied parameter at zero, for a solver whose model fills in the true values."""
    ties = given.ties
    if ties is None:
        return given
    start, lower, upper = given.start.copy(), *map(np.array, np.broadcast_arrays(*given[2:4]))
    for name, j in zip(ties.rules, ties.indices, strict=True):
        source = ties.source(name)
        if source not in ties.rules:
            k = ties.names.index(source)
            lower[..., k] = np.maximum(lower[..., k], lower[..., j])
            upper[..., k] = np.minimum(upper[..., k], upper[..., j])
            if np.any(lower[..., k] > upper[..., k]):
                raise InputError(f"{name} is tied to {source}, but their bounds leave no value")
        elif np.isfinite([lower[..., j], upper[..., j]]).any():
            raise InputError(
                f"{name} is tied by a function, so it cannot have bounds: bound by name the "
                "parameters that it follows"
            )
        start[..., j] = lower[..., j] = upper[..., j] = 0
    return Parameters(given.names, start, lower, upper, ties)


def _dictionary(argument: str, given: Any, names: list[str]) -> Mapping[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(f"{argument} must be a dictionary by name, but is {given!r:.80}")
    require_known(argument, given, names)
    return given


def _entry(argument: str, name: str, value: Any, rows: Any, finite: bool = False) -> Any:
    label = f"{argument}[{name!r}]"
    array = real_array(label, value)
    if not fits_into(array.shape, rows):
        wanted = f"a number, or have shape {rows}" if rows else "a number"
        raise InputError(f"{label} must be {wanted}, but has shape {array.shape}")
    if not array.ndim and (np.isnan(array) or (finite and np.isinf(array))):
        raise InputError(f"{label} must be finite, but is {array}")
    return array


def _columns(argument: str, array: Array, size: int, rows: Any) -> list[Any]:
    if not fits_into(array.shape, (*rows, size)):
        wanted = f"({size},)" + (f" or {(*rows, size)}" if rows else "")
        raise InputError(f"{argument} must have shape {wanted}, but has shape {array.shape}")
    return list(np.moveaxis(np.broadcast_to(array, (*array.shape[:-1], size)), -1, 0))


def fits_into(shape: tuple[int, ...], whole: tuple[int, ...]) -> bool:
    """Tell whether an array of this shape broadcasts to `whole`."""
    pairs = zip(shape[::-1], whole[::-1], strict=False)
    return len(shape) <= len(whole) and all(own in (1, other) for own, other in pairs)


def _read_bounds(names: list[str], bounds: Any, rows: Any) -> tuple[list[Any], list[Any]]:
    """Return a lower and an upper bound for each name."""
    size = len(names)
    if isinstance(bounds, Mapping):
        require_known("bounds", bounds, names)
        pairs = [_pair(name, bounds.get(name, UNBOUNDED), rows) for name in names]
        lower, upper = [pair[0] for pair in pairs], [pair[1] for pair in pairs]
    elif rows and (sides := _sides_by_row(bounds)):
        lower, upper = (_columns("bounds", side, size, rows) for side in sides)
    else:
        lower, upper = map(list, from_sides(UNBOUNDED if bounds is None else bounds, size))
    for name, low, high in zip(names, lower, upper, strict=True):
        if np.any((low > high) | (low == np.inf) | (high == -np.inf)):
            raise InputError(f"bounds leave no value for {name}, since they cross")
    return lower, upper


def _pair(name: str, pair: Any, rows: Any) -> list[Any]:
    try:
        sides = list(zip(pair, UNBOUNDED, strict=True))
    except (TypeError, ValueError):
        raise InputError(
            f"bounds[{name!r}] must be a pair (lower, upper), not {pair!r:.80}"
        ) from None
    return [_entry("bounds", name, none if side is None else side, rows) for side, none in sides]


def _sides_by_row(bounds: Any) -> list[Array] | None:
    """Return the two sides, if either has more than an element for each parameter."""
    try:
        sides = list(zip((bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds, UNBOUNDED,
                         strict=True))  # fmt: skip
        if all(np.ndim(side) < 2 for side, _ in sides):
            return None
    except (TypeError, ValueError):
        return None
    filled = (np.where(np.equal(side, None), none, side) for side, none in sides)  # type: ignore[call-overload]
    return [real_array("bounds", side) for side in filled]
