from .._manual.newton import bcoah, bcodh, umiah, umidh

__all__ = ["bcoah", "bcodh", "umiah", "umidh"]
