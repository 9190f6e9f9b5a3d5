"""Our lens models and kinematic likelihood as differentiable JAX functions. See docs/gradients.md.

The work is done by the package's own compiled kernels, which JAX calls back on the CPU.
"""

# ruff: noqa: E402
_NEEDED = (
    "lenstronomy_gauss.jax needs JAX 0.10 or later, and so Python 3.11 or later: "
    "pip install 'lenstronomy-gauss[jax]'"
)

try:
    import jax as _jax
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(_NEEDED, name=error.name) from error
if _jax.__version_info__ < (0, 10):  # 0.6 aborts the process while it compiles some callbacks
    raise ImportError(f"{_NEEDED}; this is JAX {_jax.__version__}")

from .adapters import herculens_profile, register_jaxtronomy
from .kinematics import kinematic_likelihood
from .lens import lens_profile

__all__ = ["herculens_profile", "kinematic_likelihood", "lens_profile", "register_jaxtronomy"]
