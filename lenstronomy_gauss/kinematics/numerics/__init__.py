"""Interpolation, for the Jeans solvers and for the integration over apertures."""
