"""The lens model of a stellar mass that follows the light."""

import functools
import pickle
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...decomposition.method import DEFAULT_TOLERANCE
from ...mixture import GaussianMixture, ImpossibleModel, LatticeMixture
from ...profiles.mass_follows_light import MassFollowingLight
from ...profiles.parameters import checked, wrong_names
from ...units import plain, takes_quantities
from ..readers.table import Kwargs, light_reader
from .base import MixtureLens

NAME = "STARS_GAUSS_DEC"
LIGHT_KEYS = ("light_model_list", "kwargs_light", "light_profile_kwargs_list")
_LIMITS = {"alpha_1": (0.0, 100.0), "gradient": (-0.5, 1.0)}


class StarsLens(MixtureLens):
    """STARS_GAUSS_DEC: each light component, times a mass-to-light ratio ``R**-gradient`` on its ellipse.

    ``alpha_1`` is the sum of the components' mean convergences inside the elliptical radius of 1 arcsec.

    Parameters
    ----------
    light_model_list, kwargs_light, light_profile_kwargs_list
        The light, as lenstronomy describes it. A call's parameters may override any of the three.
    tolerance
        The relative error allowed in deflection and potential; the Hessian's is ten times this.
    """

    @takes_quantities
    def __init__(
        self,
        light_model_list: Sequence[str] | None = None,
        kwargs_light: Sequence[Kwargs] | None = None,
        light_profile_kwargs_list: Sequence[Kwargs | None] | None = None,
        tolerance: float = DEFAULT_TOLERANCE,
    ) -> None:
        super().__init__(NAME, _LIMITS, True, tolerance)
        light = {
            "light_model_list": light_model_list,
            "kwargs_light": kwargs_light,
            "light_profile_kwargs_list": light_profile_kwargs_list,
        }
        self._light = None
        if any(value is not None for value in light.values()):
            light, self._light = _cached_light(pickle.dumps(light), self._tolerance)
        self._arguments = {**light, "tolerance": tolerance}

    def mixtures(self, *args: Any, **kwargs: Any) -> list[GaussianMixture]:
        return self._for_lensing(args, kwargs, on_lattice=False)

    def _for_lensing(
        self, args: tuple[Any, ...], kwargs: dict[str, Any], on_lattice: bool = True
    ) -> list[GaussianMixture]:
        given = self._by_name(args, kwargs)
        light, given = self.light(given), {key: given[key] for key in given if key not in LIGHT_KEYS}
        if "alpha_1" not in given or not given.keys() <= _LIMITS.keys():
            raise wrong_names(NAME, given, ["alpha_1"], _LIMITS)
        alpha_1 = checked(NAME, "alpha_1", given["alpha_1"])
        return light.mixtures(alpha_1, checked(NAME, "gradient", given.get("gradient", 0.0)), on_lattice)

    def light(self, given: Kwargs, name: str = NAME) -> MassFollowingLight:
        """The light given in a call's parameters, or else to the constructor. ``name`` labels errors."""
        if not given.keys().isdisjoint(LIGHT_KEYS):
            light = {key: given.get(key, self._arguments[key]) for key in LIGHT_KEYS}
            if "light_model_list" in given:  # the constructor's options are those of its own models
                light["light_profile_kwargs_list"] = given.get("light_profile_kwargs_list")
            return _cached_light(pickle.dumps(light), self._tolerance)[1]
        if self._light is None:
            raise ValueError(
                f"{name} has no light to follow yet: give light_model_list and kwargs_light in its entry of "
                "the lens's profile_kwargs_list, or have a FittingSequence follow the fitted light. Where "
                "lenstronomy takes no such list, as in Optimizer.full_raytracing, build the LensModel "
                "yourself: Optimizer(x_image, y_image, lens_model, parameter_class)"
            )
        return self._light

    def mixture(self, *args: Any, **kwargs: Any) -> GaussianMixture:
        first, *others = parts = self.mixtures(*args, **kwargs)
        if not others:
            return first
        if any((part.center_x, part.center_y) != (first.center_x, first.center_y) for part in others):
            raise ValueError(f"{NAME}: this light has several centres, so ask for its mixtures, a list")
        columns = (np.broadcast_arrays(part.amplitudes, part.widths, part.e1, part.e2) for part in parts)
        amplitudes, widths, e1, e2 = np.hstack(list(columns))
        return GaussianMixture(amplitudes, widths, e1, e2, first.center_x, first.center_y)


@functools.lru_cache(maxsize=1024)
def _cached_light(pickled: bytes, tolerance: float) -> tuple[dict[str, Any], MassFollowingLight]:
    """A private copy of the arguments, and their light. Cached, since all models of a fit share it."""
    light = plain("", pickle.loads(pickled))
    return light, MassFollowingLight(NAME, _read(**light), tolerance)


def _read(light_model_list: Any, kwargs_light: Any, light_profile_kwargs_list: Any) -> list[GaussianMixture]:
    if light_model_list is None or isinstance(light_model_list, str):
        raise ValueError(f"{NAME}: light_model_list must be a list of names, got {light_model_list!r}")
    count = len(light_model_list)
    options = [None] * count if light_profile_kwargs_list is None else light_profile_kwargs_list
    for label, entries in (("kwargs_light", kwargs_light), ("light_profile_kwargs_list", options)):
        if entries is None or isinstance(entries, Mapping) or len(entries) != count:
            raise ValueError(
                f"{NAME}: {label} must be a list with a dictionary for each of {light_model_list}"
            )
    light = []
    for i, (model, kwargs, option) in enumerate(zip(light_model_list, kwargs_light, options, strict=True)):
        try:
            reader = _reader(pickle.dumps((model, dict(option or {}))))
            light += [kept for part in (reader(**kwargs) if reader else []) if len(kept := _nonzero(part))]
        except (ValueError, TypeError) as error:
            kind = next(k for k in (ImpossibleModel, ValueError, TypeError) if isinstance(error, k))
            raise kind(f"{NAME}: light component {i} ({model}): {error}") from error
    if not light:
        raise ValueError(
            f"{NAME}: the light {light_model_list} is empty: it needs a component, other than the sky, "
            "whose amplitude is above zero"
        )
    return light


@functools.lru_cache(maxsize=64)
def _reader(pickled: bytes) -> Any:
    return light_reader(*pickle.loads(pickled))


def _nonzero(part: Any) -> GaussianMixture:
    """A light component without its zero-flux Gaussians. Only a decomposition may have negative ones."""
    decomposed = isinstance(part, LatticeMixture)
    fluxes = np.full(len(part), part.mass_2d(part.scale)) if decomposed else part.masses
    if (fluxes < 0).any():
        raise ValueError("the light is negative; mass can follow only amplitudes that are zero or positive")
    kept = fluxes > 0
    if kept.all():
        return part
    e1, e2 = (e[kept] if np.ndim(e) else e for e in (part.e1, part.e2))
    return GaussianMixture(part.amplitudes[kept], part.widths[kept], e1, e2, part.center_x, part.center_y)
