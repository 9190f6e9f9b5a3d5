"""The tests of lenstronomy_gauss.jax. A folder named after it could shadow JAX itself."""

from importlib.util import find_spec

if find_spec("jax"):
    import jax

    jax.config.update("jax_enable_x64", True)
