from .._mps.errors import MPSError
from .._mps.reader import read_mps

__all__ = ["MPSError", "read_mps"]
