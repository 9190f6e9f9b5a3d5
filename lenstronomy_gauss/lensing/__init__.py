"""From Gaussians to lensing: the Faddeeva closed form, the moment series, and its compiled kernels."""

from .fields import deflection, hessian, potential
from .threads import set_threads

__all__ = ["deflection", "hessian", "potential", "set_threads"]
