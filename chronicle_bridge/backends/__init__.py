"""The machinery that runs solvers: what a back end declares, the job that it gets, and the one runner."""
