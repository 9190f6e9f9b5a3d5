"""The lens models whose parameters are the Gaussians themselves."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...decomposition.method import DEFAULT_TOLERANCE
from ...mixture import Array, GaussianMixture
from ...profiles.parameters import FINITE, POSITIVE, Domain, checked, wrong_names
from ...units import plain
from .base import GEOMETRY_LIMITS, MIN_ELLIPTICITY, MixtureLens, circular_below

_LIMITS = {"amp": (0, 100), "sigma": (0, 100), **GEOMETRY_LIMITS}


class GaussianLens(MixtureLens):
    """GAUSSIAN_ELLIPSE_KAPPA: a Gaussian of width ``sigma`` (arcsec) and mass ``amp = 2 pi sigma**2 kappa0``.

    Parameters
    ----------
    use_scipy_wofz
        If false, use the closed form with the paper's approximation of the Faddeeva function (4e-5).
    min_ellipticity
        Treat a Gaussian with 1 - q below this as round. At the default, no ellipticity is ignored.
    tolerance
        The relative error allowed in the deflection.
    """

    _NAME = "GAUSSIAN_ELLIPSE_KAPPA"
    _LIMITS: Any = _LIMITS

    def __init__(
        self,
        use_scipy_wofz: bool = True,
        min_ellipticity: float = MIN_ELLIPTICITY,
        tolerance: float = DEFAULT_TOLERANCE,
    ) -> None:
        super().__init__(self._NAME, self._LIMITS, use_scipy_wofz, tolerance)
        self._min_ellipticity = checked(self._NAME, "min_ellipticity", min_ellipticity)
        if self._min_ellipticity == MIN_ELLIPTICITY:
            self._min_ellipticity = 0.0
        self._arguments = {
            "use_scipy_wofz": use_scipy_wofz,
            "min_ellipticity": min_ellipticity,
            "tolerance": tolerance,
        }

    def mixture(self, *args: Any, **kwargs: Any) -> GaussianMixture:
        given = plain("", self._by_name(args, kwargs))
        if not {"amp", "sigma"} <= given.keys() <= set(self.param_names):
            raise wrong_names(self._name, given, ("amp", "sigma"), self.param_names)
        amp, sigma = self._column("amp", given["amp"]), self._column("sigma", given["sigma"], POSITIVE)
        e1, e2 = (self._ellipticity(key, given.get(key, 0.0)) for key in ("e1", "e2"))
        sizes = [getattr(e, "size", 1) for e in (e1, e2)]
        if amp.size != sigma.size or not {*sizes} <= {1, amp.size}:
            raise ValueError(
                f"{self._name}: amp and sigma need a value per Gaussian, and e1 and e2 that or one each; "
                f"got {amp.size} amp, {sigma.size} sigma, {sizes[0]} e1 and {sizes[1]} e2"
            )
        factor = checked(self._name, "scale_factor", given.get("scale_factor", 1.0))
        centre = (checked(self._name, key, given.get(key, 0.0)) for key in ("center_x", "center_y"))
        if self._min_ellipticity:
            e1, e2 = circular_below(e1, e2, self._min_ellipticity)
        return GaussianMixture(factor / (2 * math.pi) * amp / (sigma * sigma), sigma, e1, e2, *centre)

    def _ellipticity(self, name: str, values: Any) -> Any:
        return checked(self._name, name, values) if isinstance(values, float) else self._column(name, values)

    def _column(self, name: str, values: ArrayLike, domain: Domain = FINITE) -> Array:
        if np.size(values) != 1:
            raise ValueError(f"{self._name}: {name} must be one number, got {name}={values!r}")
        return np.array([checked(self._name, name, np.ravel(values)[0], domain)])


class MultiGaussianLens(GaussianLens):
    """MULTI_GAUSSIAN_ELLIPSE_KAPPA: a sum of Gaussians, with arrays of ``amp`` and ``sigma``.

    The sum is multiplied by ``scale_factor``.
    ``e1`` and ``e2`` are one number each, or one per Gaussian. The options are those of
    GAUSSIAN_ELLIPSE_KAPPA.
    """

    _NAME = "MULTI_GAUSSIAN_ELLIPSE_KAPPA"
    _LIMITS: Any = {**_LIMITS, "scale_factor": (0, 10000)}  # noqa: RUF012

    def _column(self, name: str, values: ArrayLike, domain: Domain = FINITE) -> Array:
        if np.ma.is_masked(values):
            raise ValueError(f"{self._name}: {name} has masked values; leave those Gaussians out")
        column = np.ravel(values)
        if (
            column.dtype == float
            and column.size
            and max(domain.lower, domain.floor) < column.min()
            and column.max() < domain.upper
        ):
            return column
        return np.array([checked(self._name, name, value, domain) for value in np.ravel(values).tolist()])
