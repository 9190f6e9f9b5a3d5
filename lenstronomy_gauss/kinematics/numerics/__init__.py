"""Interpolation, for the solvers and for what observes their results."""
