"""Roots of systems of equations, and of single ones."""
