"""Work in chunks: here or on an executor, with a progress bar, keeping what Ctrl-C leaves."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeAlias

from .._errors import InputError
from .._extras import require

#: A label for the chunk, and the arguments of its call.
Chunk: TypeAlias = tuple[Any, tuple[Any, ...]]

#: Chunks in flight on an executor of unknown size: enough for a large cluster, and still bounded.
WINDOW = 256


def as_executor(executor: Any) -> Any:
    """Return a `concurrent.futures` executor, which a Dask client can provide, or None."""
    if hasattr(executor, "get_executor"):
        return executor.get_executor(pure=False)
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor must be a concurrent.futures executor, but is {executor!r}")
    return executor


def run_chunks(
    work: Callable[..., Any],
    chunks: Iterable[Chunk],
    keep: Callable[[Any, Any], None],
    executor: Any = None,
    window: int = WINDOW,
    halt: Callable[[], None] | None = None,
) -> None:
    """Call keep(label, work(*arguments)) for each chunk, in whatever order they finish.

    After an exception, the chunks that had finished are still kept. If `halt` can end those that
    are running, they are waited for, so that they too can hand in what they have.
    """
    if executor is None:
        for label, arguments in chunks:
            keep(label, work(*arguments))
        return
    from concurrent.futures import FIRST_COMPLETED, wait

    labels: dict[Any, Any] = {}

    def drain(until: int) -> None:
        while len(labels) > until:
            for future in wait(labels, return_when=FIRST_COMPLETED).done:
                keep(labels.pop(future), future.result())

    try:
        for label, arguments in chunks:
            drain(window - 1)
            labels[executor.submit(work, *arguments)] = label
        drain(0)
    except BaseException:
        started = [future for future in labels if not future.cancel()]
        if halt is not None:
            halt()
            wait(started)
        for future in started:
            if future.done() and not future.cancelled() and future.exception() is None:
                with contextlib.suppress(BaseException):  # The first exception is the one to raise.
                    keep(labels[future], future.result())
        raise


@contextlib.contextmanager
def progress_bar(is_shown: bool, total: int, unit: str) -> Iterator[Callable[[int], object]]:
    """Yield a function that advances a bar, or that does nothing if none is to be shown."""
    if not is_shown:
        yield lambda _: None
        return
    with require("tqdm.auto", "progress", "progress=True").tqdm(total=total, unit=unit) as bar:
        yield bar.update
