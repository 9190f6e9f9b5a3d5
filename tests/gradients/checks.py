"""Derivatives by JAX and by fourth-order differences, in one layout."""

import contextlib

import jax
import jax.numpy as jnp
import numpy as np

METHODS = ("function", "derivatives", "hessian")
X = np.array([0.3, -1.1, 0.09, 2.0, 1.0, -0.5, 0.05, -2.4])
Y = np.array([0.4, 0.7, -0.08, -3.0, -0.02, -0.6, 1.3, 0.1])
GEOMETRY = {"e1": 0.17, "e2": -0.11, "center_x": 0.05, "center_y": -0.02}


@contextlib.contextmanager
def single_precision():
    jax.config.update("jax_enable_x64", False)
    try:
        yield
    finally:
        jax.config.update("jax_enable_x64", True)


def jacobian(profile, method, kwargs, x=X, y=Y):
    """By name, the derivatives of a field in each parameter, and in each point's own coordinates."""

    def field(values):
        dx, dy = values["x"], values["y"]
        return jnp.array(getattr(profile, method)(x + dx, y + dy, **{key: values[key] for key in kwargs}))

    values = {key: np.asarray(value, float) for key, value in {**kwargs, "x": 0, "y": 0}.items()}
    return jax.tree.map(np.asarray, jax.jit(jax.jacfwd(field))(values))


def difference(f, value, step):
    """The derivative of f in a number, or along a last axis in each element of an array."""
    if np.ndim(value):
        directions = np.eye(len(value))
        columns = [difference(lambda t, d=d: f(value + t * d), 0.0, step) for d in directions]
        return np.stack(columns, axis=-1)
    near, far = (np.array(f(value + k * step)) - np.array(f(value - k * step)) for k in (1, 2))
    return (8 * near - far) / (12 * step)


def differences(field, kwargs, x=X, y=Y, step=2e-3):
    """What `jacobian` should be, for ``field(x, y, **kwargs)``."""
    truth = {
        "x": difference(lambda dx: field(x + dx, y, **kwargs), 0.0, step / 10),
        "y": difference(lambda dy: field(x, y + dy, **kwargs), 0.0, step / 10),
    }
    for key, value in kwargs.items():
        size = step / 10 if key.startswith("center") else step
        truth[key] = difference(lambda v, key=key: field(x, y, **{**kwargs, key: v}), value, size)
    return truth


def assert_close(found, truth, tolerance=1e-5):
    """To this fraction of the largest derivative; and a weak parameter, to ten times that of its own."""
    sizes = {key: abs(each).max() for key, each in truth.items()}
    largest = max(sizes.values())
    errors = {key: abs(found[key] - truth[key]).max() / min(10 * sizes[key], largest) for key in truth}
    assert all(error < tolerance for error in errors.values()), errors
