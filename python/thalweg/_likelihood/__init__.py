"""Estimates by maximum likelihood."""
