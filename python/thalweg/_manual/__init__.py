"""The routines by the names, defaults and sign conventions of the manual."""
