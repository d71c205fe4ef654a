from .._manual.conjugate_gradient import umcgf, umcgg
from .._manual.newton import bcoah, bcodh, umiah, umidh

__all__ = ["bcoah", "bcodh", "umcgf", "umcgg", "umiah", "umidh"]
