"""Our own solvers."""
