"""What the tests and the benchmarks share: problem sets, and building Fortran programs."""
