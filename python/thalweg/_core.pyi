"""The extension module. Its functions are the Fortran entries in python/binding/entries."""

from collections.abc import Callable
from typing import Any

from ._typing import Array

class Session:
    def __init__(
        self,
        result: dict[str, Any],
        callbacks: tuple[Any, ...],
        options: dict[str, Any],
        observer: Callable[..., object] | None,
        lookahead: Callable[..., object] | None,
        style: int,
    ) -> None: ...
    def cancel(self) -> None: ...
    def take_error(self) -> BaseException | None: ...

def finite_vector(value: object) -> Array | None: ...
def bound_vector(value: object, size: int, absent: float) -> Array | None: ...
def __getattr__(entry: str) -> Callable[..., Any]: ...
