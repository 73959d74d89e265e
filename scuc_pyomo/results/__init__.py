"""What the solvers return: a solution, its checker, its tables and its files."""
