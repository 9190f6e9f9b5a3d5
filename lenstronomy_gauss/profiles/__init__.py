"""Radial profiles, and the catalogue that holds them by name. Importing this registers the built-in ones."""

from . import haloes, stellar
from .catalogue import convergence_profile, density_profile
from .tabulated import tabulated_profile

__all__ = ["convergence_profile", "density_profile", "haloes", "stellar", "tabulated_profile"]
