"""Our lens profiles as JAX functions."""

import functools
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from ..mixture import Array
from ..plugin.lensing import models
from ..plugin.lensing.base import MixtureLens
from ..plugin.lensing.power_law import PowerLawLens
from ..profiles.catalogue import CATALOGUE
from ..units import plain
from .bridge import Parameters, differentiable
from .jacobian import MixtureJacobian
from .power_law import PowerLawJacobian
from .responses import field_of, fill_rows

_NOWHERE = np.empty(0)


def lens_profile(name: str, profile_kwargs: Mapping[str, Any] | None = None) -> "LensProfile":
    """Build one of our lens models, or a profile that you have defined, as a differentiable JAX profile.

    Parameters
    ----------
    name
        The model's name in a ``lens_model_list``.
    profile_kwargs
        Its entry in lenstronomy's ``profile_kwargs_list``, such as the light that stars follow.

    Returns
    -------
    LensProfile
        A profile whose ``function``, ``derivatives`` and ``hessian`` each take ``(x, y, **kwargs)``.
    """
    return LensProfile(numpy_lens(name, profile_kwargs))


def numpy_lens(name: str, profile_kwargs: Mapping[str, Any] | None) -> MixtureLens:
    lens = models.lens_profile(name, profile_kwargs)
    if lens is None:
        known = ", ".join(sorted([*CATALOGUE, *models.OTHER_MODELS]))
        raise ValueError(f"{name!r} is not a model of lenstronomy_gauss, which has {known}")
    return lens


def check(lens: MixtureLens, kwargs: dict[str, Any]) -> None:
    """Raise an error if the lens's parameters are invalid. The decomposition is cached for the next call."""
    lens.derivatives(_NOWHERE, _NOWHERE, **kwargs)


class LensProfile:
    """A lens profile with first derivatives in JAX, with respect to every parameter and the positions.

    Coordinates are in arcsec, and broadcast. Unphysical parameter values raise an error that names
    them; under ``jit`` and the like, JAX wraps it in an error of its own.
    """

    def __init__(self, lens: MixtureLens) -> None:
        self._lens = lens
        self.param_names = list(lens.param_names)
        self.lower_limit_default = dict(lens.lower_limit_default)
        self.upper_limit_default = dict(lens.upper_limit_default)
        # Without a jit of their own, calls outside the user's would each be compiled anew.
        self._fields = [jax.jit(functools.partial(_field, lens, order)) for order in range(3)]

    def __repr__(self) -> str:
        return f"<lenstronomy_gauss.jax {self._lens._name}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._lens,)

    def function(self, x: ArrayLike, y: ArrayLike, *args: Any, **kwargs: Any) -> jax.Array:
        """The lensing potential, zero at the centre, in arcsec**2."""
        return self._evaluate(0, x, y, args, kwargs)[0]

    def derivatives(self, x: ArrayLike, y: ArrayLike, *args: Any, **kwargs: Any) -> tuple[jax.Array, ...]:
        """The deflection angles ``alpha_x`` and ``alpha_y``, in arcsec."""
        return self._evaluate(1, x, y, args, kwargs)

    def hessian(self, x: ArrayLike, y: ArrayLike, *args: Any, **kwargs: Any) -> tuple[jax.Array, ...]:
        """The second derivatives of the lensing potential: ``f_xx``, ``f_xy``, ``f_yx`` and ``f_yy``."""
        f_xx, f_xy, f_yy = self._evaluate(2, x, y, args, kwargs)
        return f_xx, f_xy, f_xy, f_yy

    def set_static(self, **kwargs: Any) -> None:
        """Do nothing, since the profile keeps no state. Lens model lists require this method."""

    def set_dynamic(self) -> None:
        """Do nothing, since the profile keeps no state. Lens model lists require this method."""

    def _evaluate(self, order: int, x: Any, y: Any, args: Any, kwargs: Any) -> tuple[jax.Array, ...]:
        lens, given = self._lens, plain("", self._lens._by_name(args, kwargs))
        x, y = plain("x", x), plain("y", y)
        if not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(given)):
            check(lens, given)  # raises at once, before JAX can wrap the error
        given = {name: jnp.asarray(value, float) for name, value in given.items()}
        return self._fields[order](jnp.asarray(x, float), jnp.asarray(y, float), given)


def _field(lens: MixtureLens, order: int, x: Any, y: Any, kwargs: dict[str, Any]) -> tuple[jax.Array, ...]:
    x, y = jnp.broadcast_arrays(x, y)
    parameters = Parameters(kwargs)
    fill = functools.partial(_fill, lens, order, parameters)
    shape, leaves = (order + 1, x.size), jax.tree.leaves(kwargs)
    values = differentiable(lens._name, fill, shape, parameters, leaves, (x.ravel(), y.ravel()))
    return tuple(component.reshape(x.shape) for component in values)


def _fill(
    lens: MixtureLens,
    order: int,
    parameters: Parameters,
    varied: list[int],
    value: Array,
    jacobian: Array,
    vector: Array,
    x: Array,
    y: Array,
) -> None:
    for row, component in zip(value, field_of(lens, order, x, y, parameters.tree(vector)), strict=True):
        row[:] = component
    if jacobian.size:
        where = (order, parameters, vector, x, y)
        if isinstance(lens, PowerLawLens):
            fill_rows(PowerLawJacobian(lens, *where).rows(varied), jacobian)
        else:
            fill_rows(MixtureJacobian(lens, *where, tuple(value)).rows(varied), jacobian)
