"""Running a Fortran entry: requests, monitoring, workers, and SciPy's options and results."""
