"""`checkpoint=`: a log of every finished call. Runs are deterministic, so the same call finds its
values waiting in the log, and then goes on. No solver saves its state.
"""

import contextlib
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from .._callbacks.callbacks import Callback
from .._callbacks.sparse import as_sparse, by_rows, is_operator
from .._inputs.matrices import is_sparse
from .._typing import Array, Function, Options
from .calls import Waiting, in_python
from .fingerprint import fingerprint
from .log_file import LogFile

#: Two values of one function agree if they differ by no more than this, beside their size.
_ROUNDING = 1e-9


class Checkpoint(Waiting):
    """The log of one problem, whose values wait for the solver."""

    def __init__(self, file: LogFile, problem: dict[str, Any], noise: float) -> None:
        super().__init__()
        self._file, self._noise = file, noise
        records = file.read()
        self._unwritten: list[dict[str, Any]] = [] if records else [{"problem": problem}]
        #: For each function: its fingerprint, and its first call.
        self._prints: dict[str, str] = {}
        self._first: dict[str, tuple[Array, Any]] = {}
        self._checked: set[str] = set()
        try:
            logged = dict(records[0]["problem"]) if records else problem
            for record in records[1:]:
                self._load(record)
        except (KeyError, TypeError, ValueError) as error:
            raise file.refusal(f"has a record that cannot be understood ({error!r})") from None
        for name, value in problem.items():
            if logged.get(name) != value:
                raise file.refusal(
                    f"is the log of another problem: it has {name} = {logged.get(name)!r:.200}, "
                    f"and this call has {value!r:.200}"
                )

    def put(self, name: str, x: Array, value: Any) -> None:
        super().put(name, x, self._record(name, x, value))

    def recorded(self, name: str, function: Function, source: Any) -> Function:
        """Return function(x) by way of the log. `source` is the user's function and arguments."""
        self.check(name, function, source)
        return partial(self.take, name, function)

    def check(self, name: str, function: Function, source: Any) -> None:
        """Refuse a function that is not the log's. It is called only if it seems to differ."""
        if name in self._checked:
            return
        self._checked.add(name)
        digest = fingerprint(source)
        if self._prints.get(name) == digest:
            return
        if name in self._first:
            x, logged = self._first[name]
            if not self._agrees(logged, partial(function, x)):
                raise self._file.refusal(
                    f"is the log of another problem: {name} no longer returns the value that was "
                    f"logged at {x}"
                )
        self._unwritten.append({"function": name, "fingerprint": digest})

    def wrap(
        self, callbacks: tuple[Callback | None, ...], size: int, options: Options
    ) -> tuple[Callback | None, ...]:
        """Put the log between a solver and its callbacks."""
        return tuple(
            callback
            if callback is None or callback[7] is self or callback[0] == "loss"
            else self.through(callback, *_shape(index, size, options))
            for index, callback in enumerate(callbacks)
        )

    def through(self, callback: Callback, rows: int | None, columns: int) -> Callback:
        """Put the log before one callback, whose result has this shape."""
        function = in_python(callback, rows, columns)
        self.check(callback[0], function, source_of(callback))
        return self.serving(callback[0], function)

    def _compute(self, name: str, function: Function, x: Array) -> Any:
        return self._record(name, x, function(x.copy()))

    def _record(self, name: str, x: Array, value: Any) -> Any:
        """Log a value, unless it is not real numbers, and return it."""
        if (fields := _encode(value)) is not None:
            while self._unwritten:
                self._file.append(self._unwritten.pop(0))
            self._file.append({"function": name, "x": x.tolist(), **fields})
        return value

    def _load(self, record: dict[str, Any]) -> None:
        name = record["function"]
        if "fingerprint" in record:
            self._prints[name] = record["fingerprint"]
            return
        x, value = np.array(record["x"], float), _decode(record)
        self._first.setdefault(name, (x, value))
        super().put(name, x, value)

    def _agrees(self, logged: Any, evaluate: Function) -> bool:
        """A function that does not repeat itself need only agree as well as it does with itself."""
        then, now = _flat(logged), _flat(evaluate())
        if then.shape != now.shape:
            return False

        def within(error: float) -> bool:
            return bool(np.allclose(now, then, _ROUNDING, error, equal_nan=True))

        if within(10 * self._noise):
            return True
        scatter = np.nan_to_num([abs(_flat(evaluate()) - now) for _ in range(2)])
        return within(30 * scatter.max())


class Together(tuple[Any, Any]):
    """What a function returns under `jac=True`."""

    __slots__ = ()


def together(function: Function, args: tuple[Any, ...], x: Array) -> Any:
    both = function(x.copy(), *args)
    return Together(both) if isinstance(both, tuple | list) and len(both) == 2 else both


def source_of(callback: Callback) -> tuple[Any, Any]:
    """Return the user's function and its arguments."""
    return callback[7] if callback[1] is None else callback[1], callback[2]


@contextlib.contextmanager
def open_checkpoint(
    path: Any, task: str, x0: Array, options: Options, constraints: tuple[Any, ...], **settings: Any
) -> Iterator[Checkpoint | None]:
    """Yield the log at `path`, or None for None. `settings` must match the log's too."""
    if path is None:
        yield None
        return
    bounds = [options.get(name, np.full(x0.size, far)).tolist() for name, far in _SIDES]
    problem = {"task": task, "variables": x0.size, "bounds": bounds, "x0": x0.tolist()}
    problem |= {"constraints": [_outline(constraint) for constraint in constraints], **settings}
    with contextlib.closing(LogFile(path)) as file:
        yield Checkpoint(file, problem, options.get("noise") or 0.0)


_SIDES = ("lower", -np.inf), ("upper", np.inf)


def _outline(constraint: Any) -> Any:
    if hasattr(constraint, "get"):
        return str(constraint.get("type")).lower()
    parts = {
        name: getattr(constraint, name) for name in ("A", "lb", "ub") if hasattr(constraint, name)
    }
    try:
        if is_sparse(a := parts.get("A")):
            parts["A"] = np.concatenate(by_rows("A", a, parts["A"].shape))
        # As text, in which NaN, which stands for None here, equals itself.
        return {name: str(np.asarray(part, float).tolist()) for name, part in parts.items()}
    except (TypeError, ValueError):  # The method will refuse it, and say why.
        return None


def _shape(index: int, size: int, options: Options) -> tuple[int | None, int]:
    """The rows and columns of a callback's result, where the bridge's order tells them."""
    if index < 3:
        return (size, size) if index == 2 else (options.get("m"), size if index else 1)
    block, is_jacobian = divmod(index - 3, 2)
    rows = options["blocks"][2 * block]
    return rows if rows > 0 else None, size if is_jacobian else 1


def _encode(value: Any) -> dict[str, Any] | None:
    if isinstance(value, Together):
        first, second = map(_encode, value)
        return first and second and first | {"gradient": second}
    if isinstance(value, np.ma.MaskedArray):  # As the bridge reads it.
        value = value.filled(0 if value.ndim or value.dtype.kind != "f" else np.nan)
    if is_operator(value):
        return None
    try:
        if is_sparse(value):
            parts = by_rows("a matrix", value, value.shape)
            return {"shape": list(map(int, value.shape)), "rows": [part.tolist() for part in parts]}
        array = np.asarray(value)
        if array.dtype.kind not in "biufO" or (array.dtype.kind == "O" and None in array):
            return None
        fields: dict[str, Any] = {"value": array.astype(float).tolist()}
    except (TypeError, ValueError):
        return None
    return fields | {"single": True} if array.dtype == np.float32 else fields


def _decode(record: dict[str, Any]) -> Any:
    if "rows" in record:
        starts, indices, values = record["rows"]
        parts = np.array(starts, np.intc), np.array(indices, np.intc), np.array(values, float)
        return as_sparse(parts, tuple(record["shape"]), None)
    value = np.array(record["value"], np.float32 if record.get("single") else float)
    return Together((value, _decode(record["gradient"]))) if "gradient" in record else value


def _flat(value: Any) -> Array:
    fields = _encode(value[0] if isinstance(value, Together) else value)
    if fields and "rows" in fields:
        return np.array(fields["rows"][2], float)
    return np.ravel(np.array(fields["value"] if fields else [], float))
