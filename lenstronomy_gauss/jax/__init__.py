"""Our lens models and kinematic likelihood as differentiable JAX functions. See docs/gradients.md.

The work is done by the package's own compiled kernels, which JAX calls back on the CPU.
"""

try:
    import jax as _jax  # noqa: F401
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "lenstronomy_gauss.jax needs JAX: pip install 'lenstronomy-gauss[jax]'", name=error.name
    ) from error

from .adapters import herculens_profile, register_jaxtronomy
from .kinematics import kinematic_likelihood
from .lens import lens_profile

__all__ = ["herculens_profile", "kinematic_likelihood", "lens_profile", "register_jaxtronomy"]
