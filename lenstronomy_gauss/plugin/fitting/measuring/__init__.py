"""Radii, slopes and masses of a lens model, and the likelihood terms that are built on them."""
