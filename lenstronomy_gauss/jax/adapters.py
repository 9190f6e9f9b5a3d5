"""Adapters that make our lens profiles available in jaxtronomy and Herculens."""

import functools
import re
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from ..mixture import Array, ImpossibleModel
from ..plugin.lensing import models
from ..plugin.lensing.base import GEOMETRY_LIMITS, MixtureLens
from .bridge import Parameters, call, packed
from .lens import LensProfile, check, numpy_lens

_OLDEST_JAXTRONOMY = (0, 1, 5)
_INSTALL = "pip install 'lenstronomy-gauss[jaxtronomy]'"
_registered = False


def herculens_profile(name: str, profile_kwargs: Mapping[str, Any] | None = None) -> "HerculensProfile":
    """Build one of our lens models as a profile for a Herculens ``MassModel``.

    The arguments are those of `lens_profile`. Radii are circularised, as in Herculens's ``EPL``, whereas
    its ``Sersic`` light measures them along the major axis unless it has ``radius_major_axis=False``.
    """
    return HerculensProfile(numpy_lens(name, profile_kwargs))


class HerculensProfile(LensProfile):
    """A `LensProfile` with the Hessian in Herculens's order."""

    @property
    def fixed_default(self) -> dict[str, bool]:
        return dict.fromkeys(self.param_names, False)

    def hessian(self, x: ArrayLike, y: ArrayLike, *args: Any, **kwargs: Any) -> tuple[jax.Array, ...]:
        """The second derivatives of the lensing potential: ``f_xx``, ``f_yy`` and ``f_xy``."""
        f_xx, f_xy, _, f_yy = super().hessian(x, y, *args, **kwargs)
        return f_xx, f_yy, f_xy


def register_jaxtronomy() -> None:
    """Make our model names work in jaxtronomy's ``lens_model_list``, from now on in this process.

    That includes profiles that you define later. jaxtronomy's ``Likelihood`` then gives minus infinity
    where the parameters of one of our models are unphysical.
    """
    global _registered
    if _registered:
        return
    profile_list_base, likelihood = _jaxtronomy()
    profile_list_base.lens_class = functools.partial(_lens_class, profile_list_base.lens_class)
    # To share an instance, jaxtronomy compares profile_kwargs by ==, which fails on a light's arrays.
    profile_list_base.DYNAMIC_PROFILES.extend(models.OTHER_MODELS)
    likelihood.log_likelihood = _guarded(likelihood.log_likelihood)
    _registered = True


def _jaxtronomy() -> tuple[Any, Any]:
    """Import the jaxtronomy module and class that we patch, and check that the patch will take effect."""
    try:
        import jaxtronomy
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(f"jaxtronomy is missing: {_INSTALL}", name=error.name) from error
    version = getattr(jaxtronomy, "__version__", "0")
    if tuple(map(int, re.findall(r"\d+", version)[:3])) < _OLDEST_JAXTRONOMY:
        raise ImportError(
            f"jaxtronomy {version} is older than {'.'.join(map(str, _OLDEST_JAXTRONOMY))}. pip falls back to "
            f"an old one to keep a lenstronomy that the new one does not allow, so run: {_INSTALL}"
        )
    from jaxtronomy.LensModel import profile_list_base
    from jaxtronomy.Sampling.likelihood import Likelihood

    loader = getattr(profile_list_base.ProfileListBase, "_load_model_instances", None)
    names = getattr(getattr(loader, "__code__", None), "co_names", ())
    if not ({"lens_class", "DYNAMIC_PROFILES"} <= set(names) and hasattr(Likelihood, "log_likelihood")):
        raise ImportError(
            f"jaxtronomy {version} lacks what lenstronomy_gauss hooks; install jaxtronomy==0.1.5"
        )
    return profile_list_base, Likelihood


def _lens_class(theirs: Callable[..., Any], lens_type: str, profile_kwargs: Any = None) -> Any:
    lens = models.lens_profile(lens_type, profile_kwargs)
    return theirs(lens_type, profile_kwargs=profile_kwargs) if lens is None else LensProfile(lens)


def _guarded(log_likelihood: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap jaxtronomy's likelihood so that it never evaluates our profiles at unphysical parameters.

    A profile could only raise an error, which ends a chain, or return NaN, which jaxtronomy turns into
    a number. Its own check of the limits is not enough: under ``vmap`` the likelihood runs regardless.
    """

    @functools.partial(jax.jit, static_argnums=(0, 2))
    @functools.wraps(log_likelihood)
    def guarded(self: Any, kwargs_return: dict[str, Any], verbose: bool = False) -> Any:
        model, kwargs_lens = self.param._lens_model_class, kwargs_return["kwargs_lens"]
        every = map(models.lens_profile, model.lens_model_list, model.profile_kwargs_list)
        ours = {i: lens for i, lens in enumerate(every) if lens is not None}
        if not ours:
            return log_likelihood(self, kwargs_return, verbose)
        possible = _possible(ours, {i: kwargs_lens[i] for i in ours})
        safe_kwargs = [
            _physical_or_default(ours[i], kwargs, possible) if i in ours else kwargs
            for i, kwargs in enumerate(kwargs_lens)
        ]
        result = log_likelihood(self, {**kwargs_return, "kwargs_lens": safe_kwargs}, verbose)
        return jnp.where(possible, result, -jnp.inf)

    return guarded


def _possible(lenses: dict[int, MixtureLens], kwargs_lens: dict[int, Any]) -> jax.Array:
    parameters = Parameters(kwargs_lens)

    def fill(out: Array, vector: Array) -> None:
        out[...] = finite = np.isfinite(vector).all()
        try:
            for i, kwargs in parameters.tree(vector).items() if finite else ():
                check(lenses[i], kwargs)
        except ImpossibleModel:
            out[...] = False

    return call(fill, [()], jax.lax.stop_gradient(packed(jax.tree.leaves(kwargs_lens))))[0] > 0


def _physical_or_default(lens: MixtureLens, kwargs: dict[str, Any], possible: jax.Array) -> dict[str, Any]:
    """The given parameters if they are physical, or else the midpoints of their limits, on that ellipse."""
    chosen = {}
    for name, given in kwargs.items():
        value = jnp.asarray(given, float)
        middle = (lens.lower_limit_default[name] + lens.upper_limit_default[name]) / 2
        chosen[name] = jnp.where(jnp.isfinite(value) if name in GEOMETRY_LIMITS else possible, value, middle)
    return chosen
