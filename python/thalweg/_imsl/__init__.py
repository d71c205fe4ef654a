"""The routines of IMSL's Chapter 8, under their own names."""
