"""Lensing and stellar kinematics of any elliptical mass profile, from one set of Gaussians."""

from .mixture import AccuracyWarning, GaussianMixture

__all__ = ["AccuracyWarning", "GaussianMixture"]
