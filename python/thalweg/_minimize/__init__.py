"""`minimize` and `minimize_scalar`, with a module for each method."""
