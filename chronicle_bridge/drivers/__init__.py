"""Drivers of other people's solvers."""
