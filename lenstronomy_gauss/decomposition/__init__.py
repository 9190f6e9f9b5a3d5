"""From a radial function to Gaussians: the paper's transform, the real-axis fit, and the check of both."""

from .method import decompose
from .transform import inverse_transform

__all__ = ["decompose", "inverse_transform"]
