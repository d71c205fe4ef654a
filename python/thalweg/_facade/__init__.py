"""Exports, by family."""
