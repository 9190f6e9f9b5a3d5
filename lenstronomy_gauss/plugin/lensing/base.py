"""lenstronomy's interface for a lens profile, computed from the profile's Gaussians."""

import functools
import operator
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from lenstronomy.LensModel.Profiles.base_profile import LensProfileBase
from numpy.typing import ArrayLike

from ... import lensing
from ...decomposition.method import checked_tolerance
from ...lensing.valid_range import warn_if_out_of_range
from ...mixture import Array, GaussianMixture, negative_density_warning
from ...units import plain

GEOMETRY_LIMITS = {"e1": (-0.5, 0.5), "e2": (-0.5, 0.5), "center_x": (-100, 100), "center_y": (-100, 100)}
MIN_ELLIPTICITY = 1e-5  # lenstronomy's default, which only protects its closed form from rounding


class MixtureLens(LensProfileBase):
    """A lens made of Gaussians. A subclass defines `mixture`, whose parameters every method here takes.

    Coordinates and radii are in arcsec, and broadcast. An instance keeps no state between calls,
    so ``set_static`` has nothing to do, and entries of a model list can share it.
    """

    _arguments: dict[str, Any]
    """The constructor's keyword arguments, which are all that a pickle holds."""

    def __init__(
        self, name: str, limits: dict[str, tuple[float, float]], use_scipy_wofz: bool, tolerance: float
    ) -> None:
        super().__init__()
        self._name = name
        self.param_names = list(limits)
        self.lower_limit_default = {key: lower for key, (lower, _) in limits.items()}
        self.upper_limit_default = {key: upper for key, (_, upper) in limits.items()}
        self._approximate_wofz = not use_scipy_wofz
        try:
            self._tolerance = checked_tolerance(tolerance)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None

    def __repr__(self) -> str:
        return f"<lenstronomy_gauss {self._name}>"

    def __getstate__(self) -> dict[str, Any]:
        return self._arguments

    def __setstate__(self, state: dict[str, Any]) -> None:
        type(self).__init__(self, **(self._released_arguments(state) if "_name" in state else state))

    @staticmethod
    def _released_arguments(attributes: dict[str, Any]) -> dict[str, Any]:
        """The constructor's arguments, from the attributes that version 1 pickled."""
        return {"use_scipy_wofz": not attributes["_approximate_wofz"], "tolerance": attributes["_tolerance"]}

    def _by_name(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> dict[str, Any]:
        if not args:
            return kwargs
        positional = dict(zip(self.param_names, args, strict=False))
        if len(args) > len(positional) or positional.keys() & kwargs.keys():
            raise TypeError(f"{self._name} takes {', '.join(self.param_names)}, once each")
        return {**positional, **kwargs}

    def mixture(self, *args: Any, **kwargs: Any) -> GaussianMixture:
        """The profile's Gaussians, which both the lensing and the kinematics use."""
        raise NotImplementedError

    def mixtures(self, *args: Any, **kwargs: Any) -> list[GaussianMixture]:
        """The profile's Gaussians, as a list of one or more mixtures, each with its own centre."""
        return [self.mixture(*args, **kwargs)]

    def function(self, x: ArrayLike, y: ArrayLike, *args: Any, **kwargs: Any) -> Array:
        """The lensing potential, zero at the centre, in arcsec**2."""
        return _sum(
            lensing.potential(part, x, y, self._tolerance) for part in self._for_lensing(args, kwargs)
        )

    def derivatives(self, x: ArrayLike, y: ArrayLike, *args: Any, **kwargs: Any) -> tuple[Array, Array]:
        """The deflection, in arcsec."""
        return self._summed(lensing.deflection, x, y, self._for_lensing(args, kwargs))

    def hessian(
        self, x: ArrayLike, y: ArrayLike, *args: Any, **kwargs: Any
    ) -> tuple[Array, Array, Array, Array]:
        """The second derivatives of the potential: ``f_xx``, ``f_xy``, ``f_yx`` and ``f_yy``."""
        return self._summed(lensing.hessian, x, y, self._for_lensing(args, kwargs))

    def density_2d(self, x: ArrayLike, y: ArrayLike, *args: Any, **kwargs: Any) -> Array:
        """The convergence at positions on the sky."""
        parts, x, y = self.mixtures(*args, **kwargs), plain("x", x), plain("y", y)
        for part in parts:
            warn_if_out_of_range(part, x, y, convergence=True)
        return _sum(part.convergence(x, y) for part in parts)

    def mass_2d_lens(self, r: ArrayLike, *args: Any, **kwargs: Any) -> Array:
        """The convergence integrated inside the ellipse of area ``pi r**2``, in arcsec**2."""
        return _sum(part.mass_2d(r) for part in self.mixtures(*args, **kwargs))

    def mass_3d_lens(self, r: ArrayLike, *args: Any, **kwargs: Any) -> Array:
        """The mass of the spherical deprojection inside radius ``r``, in arcsec**2."""
        parts = self.mixtures(*args, **kwargs)
        return self._deprojected(
            _sum(part.mass_3d(r) for part in parts), _sum(part.mass_2d(r) for part in parts)
        )

    def density_lens(self, r: ArrayLike, *args: Any, **kwargs: Any) -> Array:
        """The density of the spherical deprojection, in 1/arcsec."""
        parts, r = self.mixtures(*args, **kwargs), np.asarray(plain("r", r), float)
        mean = _sum(part.mass_2d(r) for part in parts) / np.maximum(r, 1e-100) ** 3
        return self._deprojected(_sum(part.density(r) for part in parts), mean)

    def _deprojected(self, values: Array, projected: Array) -> Array:
        if np.any((projected > 0) & (values < -10 * self._tolerance * projected)):
            warnings.warn(negative_density_warning(self._name), stacklevel=3)
        return values

    def _for_lensing(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> list[GaussianMixture]:
        """The `mixtures`, or the same mass in a form whose deflections are faster to compute."""
        return [self.mixture(*args, **kwargs)]

    def _summed(self, field: Callable[..., Any], x: ArrayLike, y: ArrayLike, parts: list[Any]) -> Any:
        total = field(parts[0], x, y, self._tolerance, self._approximate_wofz)
        for part in parts[1:]:
            values = field(part, x, y, self._tolerance, self._approximate_wofz)
            total = tuple(map(operator.add, total, values))
        return total


def circular_below(e1: Any, e2: Any, min_ellipticity: float) -> tuple[Any, Any]:
    """``e1`` and ``e2``, set to zero where ``1 - q`` is below ``min_ellipticity``, as in lenstronomy."""
    modulus = np.hypot(e1, e2)
    kept = 2 * modulus / (1 + modulus) >= min_ellipticity
    return e1 * kept, e2 * kept


def _sum(values: Iterable[Array]) -> Array:
    return functools.reduce(operator.add, values)
