"""Least squares, the ensemble, chains and checkpoints. They see a fit only as a `Posterior`."""
