"""Studies: the stages run for many problems and solvers, on many workers, into a folder."""
