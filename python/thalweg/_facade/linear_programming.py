from .._linear.program import LinearProgram

__all__ = ["LinearProgram"]
