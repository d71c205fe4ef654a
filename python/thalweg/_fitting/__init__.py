"""Least squares, curve fits, and their uncertainties."""
