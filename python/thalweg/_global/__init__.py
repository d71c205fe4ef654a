"""Searches for more than one minimum."""
