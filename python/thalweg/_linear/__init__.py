"""Linear programming: the program, its solution, and the interfaces to it."""
