"""The user's functions, in the forms in which Fortran can call them."""
