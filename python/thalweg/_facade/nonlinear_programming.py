"""Nonlinear programming."""

from .._manual.nonlinear_programming import nnlpf, nnlpg

__all__ = ["nnlpf", "nnlpg"]
