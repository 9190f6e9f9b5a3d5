"""Stellar second moments from Gaussian mixtures: the Jeans solvers, seeing and apertures.

Lengths are in arcsec, masses are integrals of convergence in arcsec**2, and G = 1. A second moment is
then an angle in arcsec, which ``c**2 D_s / (4 pi D_ds)`` turns into a squared velocity.
"""
