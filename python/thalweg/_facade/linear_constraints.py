"""Minimization and least squares under linear constraints."""

from .._manual.linear_constraints import bcnls, lconf, lcong

__all__ = ["bcnls", "lconf", "lcong"]
