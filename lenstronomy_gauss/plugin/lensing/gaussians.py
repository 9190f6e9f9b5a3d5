"""The lens models whose parameters are the Gaussians themselves."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...decomposition.method import DEFAULT_TOLERANCE
from ...mixture import Array, GaussianMixture
from ...profiles.parameters import FINITE, POSITIVE, Domain, checked, wrong_names
from .base import GEOMETRY_LIMITS, MixtureLens

_LIMITS = {"amp": (0, 100), "sigma": (0, 100), **GEOMETRY_LIMITS}


class GaussianLens(MixtureLens):
    """GAUSSIAN_ELLIPSE_KAPPA: a Gaussian of width ``sigma`` (arcsec) and mass ``amp = 2 pi sigma**2 kappa0``.

    Parameters
    ----------
    use_scipy_wofz
        If false, use the closed form with the paper's approximation of the Faddeeva function (4e-5).
    min_ellipticity
        Unused: nearly round lenses are exact.
    tolerance
        The relative error allowed in the deflection.
    """

    _NAME = "GAUSSIAN_ELLIPSE_KAPPA"
    _LIMITS: Any = _LIMITS

    def __init__(
        self, use_scipy_wofz: bool = True, min_ellipticity: float = 1e-5, tolerance: float = DEFAULT_TOLERANCE
    ) -> None:
        super().__init__(self._NAME, self._LIMITS, use_scipy_wofz, tolerance)
        self._arguments = {"use_scipy_wofz": use_scipy_wofz, "tolerance": tolerance}

    def mixture(self, *args: Any, **kwargs: Any) -> GaussianMixture:
        given = self._by_name(args, kwargs)
        if not {"amp", "sigma"} <= given.keys() <= set(self.param_names):
            raise wrong_names(self._name, given, ("amp", "sigma"), self.param_names)
        amp, sigma = self._column("amp", given["amp"]), self._column("sigma", given["sigma"], POSITIVE)
        e1, e2 = (self._column(key, given.get(key, 0.0)) for key in ("e1", "e2"))
        if amp.size != sigma.size or not {e1.size, e2.size} <= {1, amp.size}:
            raise ValueError(
                f"{self._name}: amp and sigma need a value per Gaussian, and e1 and e2 that or one each; "
                f"got {amp.size} amp, {sigma.size} sigma, {e1.size} e1 and {e2.size} e2"
            )
        factor = checked(self._name, "scale_factor", given.get("scale_factor", 1.0))
        centre = (checked(self._name, key, given.get(key, 0.0)) for key in ("center_x", "center_y"))
        return GaussianMixture(factor * amp / (2 * math.pi * sigma**2), sigma, e1, e2, *centre)

    def _column(self, name: str, values: ArrayLike, domain: Domain = FINITE) -> Array:
        if np.size(values) != 1:
            raise ValueError(f"{self._name}: {name} must be one number, got {name}={values!r}")
        return np.array([checked(self._name, name, np.ravel(values)[0], domain)])


class MultiGaussianLens(GaussianLens):
    """MULTI_GAUSSIAN_ELLIPSE_KAPPA: arrays of ``amp`` and ``sigma``, times ``scale_factor``.

    ``e1`` and ``e2`` are one number each, or one per Gaussian. The arguments are those of `GaussianLens`.
    """

    _NAME = "MULTI_GAUSSIAN_ELLIPSE_KAPPA"
    _LIMITS: Any = {**_LIMITS, "scale_factor": (0, 10000)}  # noqa: RUF012

    def _column(self, name: str, values: ArrayLike, domain: Domain = FINITE) -> Array:
        return np.array([checked(self._name, name, value, domain) for value in np.ravel(values).tolist()])
