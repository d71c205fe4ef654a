"""The runs of slow peers, kept in a folder so that each is made only once."""

import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any


def kept(folder: Path | None, name: str, run: Callable[[], Any]) -> Any:
    """Return run(), or what it returned when it was first given this folder and name."""
    if folder is None:
        return run()
    path = folder / f"{name}.pickle"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(run()))
    return pickle.loads(path.read_bytes())
