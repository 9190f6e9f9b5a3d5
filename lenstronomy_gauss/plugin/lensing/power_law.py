"""The elliptical power law."""

import math
from typing import Any

from numpy.typing import ArrayLike

from ... import lensing
from ...compiled import JIT_ENABLED
from ...decomposition.method import DEFAULT_TOLERANCE
from ...lensing import power_law
from ...lensing.fields import flattened
from ...lensing.series import Field, terms_needed
from ...mixture import Array, GaussianMixture
from ...profiles.parameters import FINITE, NOT_NEGATIVE, Domain, checked, wrong_names
from ..readers.table import mass_reader
from .base import GEOMETRY_LIMITS, MixtureLens

NAME = "EPL_GAUSS_DEC"
_LIMITS = {"theta_E": (0.0, 100.0), "gamma": (1.5, 2.5), **GEOMETRY_LIMITS}
_DOMAINS = {
    "theta_E": NOT_NEGATIVE,
    "gamma": Domain(math.nextafter(1, 0), 3, "at least 1, and below 3 or the central mass is infinite"),
    **dict.fromkeys(GEOMETRY_LIMITS, FINITE),
}


class PowerLawLens(MixtureLens):
    """EPL_GAUSS_DEC: lenstronomy's ``EPL``, of convergence ``(3 - gamma) / 2 (theta_E / R)**(gamma - 1)``.

    Lensing uses the series of Tessore & Metcalf (2015), which is faster than summing its Gaussians.

    Parameters
    ----------
    tolerance
        The relative error allowed in deflection and potential; the Hessian's is ten times this.
    """

    def __init__(self, tolerance: float = DEFAULT_TOLERANCE) -> None:
        super().__init__(NAME, _LIMITS, True, tolerance)
        self._arguments = {"tolerance": tolerance}

    def mixture(self, *args: Any, **kwargs: Any) -> GaussianMixture:
        return _gaussians(self._values(args, kwargs))

    def function(self, x: ArrayLike, y: ArrayLike, *args: Any, **kwargs: Any) -> Array:
        values = self._values(args, kwargs)
        if (out := self._series(Field.POTENTIAL, x, y, values)) is not None:
            return out[0]
        # Euler's theorem gives the potential's zero point, which the Gaussians of a steep cusp miss.
        alpha_x, alpha_y = self._summed(lensing.deflection, x, y, [_gaussians(values)])
        x, y, shape = flattened(x, y)
        dx, dy = (x - values[4]).reshape(shape), (y - values[5]).reshape(shape)
        return (dx * alpha_x + dy * alpha_y) / (3 - values[1])

    def derivatives(self, x: ArrayLike, y: ArrayLike, *args: Any, **kwargs: Any) -> tuple[Array, Array]:
        if (out := self._series(Field.DEFLECTION, x, y, values := self._values(args, kwargs))) is None:
            return self._summed(lensing.deflection, x, y, [_gaussians(values)])
        return out[0], out[1]

    def hessian(
        self, x: ArrayLike, y: ArrayLike, *args: Any, **kwargs: Any
    ) -> tuple[Array, Array, Array, Array]:
        if (out := self._series(Field.HESSIAN, x, y, values := self._values(args, kwargs))) is None:
            return self._summed(lensing.hessian, x, y, [_gaussians(values)])
        return out[0], out[1], out[1].copy(), out[2]

    def _values(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> list[float]:
        given = self._by_name(args, kwargs)
        if not {"theta_E", "gamma"} <= given.keys() <= _LIMITS.keys():
            raise wrong_names(NAME, given, ("theta_E", "gamma"), _LIMITS)
        return [checked(NAME, key, given.get(key, 0.0), domain) for key, domain in _DOMAINS.items()]

    def _series(self, field: Field, x: ArrayLike, y: ArrayLike, values: list[float]) -> Array | None:
        """The lensing field from the power law's series, or None if the Gaussians must be used instead."""
        theta_E, gamma, *ellipse = values
        ellipticity = math.hypot(*ellipse[:2])
        if not (JIT_ENABLED and ellipticity < 1):
            return None
        if (terms := terms_needed(field, ellipticity, self._tolerance)) > power_law.MAX_TERMS:
            return None
        x, y, shape = flattened(x, y)
        out = power_law.evaluate(field, theta_E, gamma - 1, tuple(ellipse), x, y, terms)
        return out.reshape(field, *shape)


def _gaussians(values: list[float]) -> GaussianMixture:
    reader: Any = mass_reader("EPL", {})
    kwargs = dict(zip(_DOMAINS, values, strict=True))
    kwargs["gamma"] = max(kwargs["gamma"], math.nextafter(1, 2))  # the reader leaves a uniform sheet out
    return reader(**kwargs)[0]
