"""Checking and converting the arguments that the public functions share."""
