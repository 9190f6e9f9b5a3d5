"""lenstronomy's conventions for an ellipse, each turned into ours: ``R**2 = q x**2 + y**2 / q``."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...mixture import MAX_ELLIPTICITY, Array, GaussianMixture, ImpossibleModel, LatticeMixture
from ...profiles.parameters import NOT_NEGATIVE, POSITIVE
from .formula import SEVERAL, Formula, formula


class Ellipse(NamedTuple):
    """Where a round profile ``f`` goes: it becomes ``gain * f(R / stretch)`` around a centre in arcsec."""

    e1: float
    e2: float
    center_x: float
    center_y: float
    stretch: float = 1.0
    gain: float = 1.0

    @property
    def axis_ratio(self) -> float:
        return _axis_ratio(self.e1, self.e2)

    def with_axis_ratio(self, q: float) -> "Ellipse":
        """The same axis and centre."""
        e, angle = (1 - q) / (1 + q), math.atan2(self.e2, self.e1)
        return self._replace(e1=e * math.cos(angle), e2=e * math.sin(angle))

    def lattice(
        self, amplitudes: Array, indices: NDArray[np.int64], per_octave: int, scale: float
    ) -> LatticeMixture:
        """Round Gaussians on a lattice, put on this ellipse."""
        gained = amplitudes if self.gain == 1 else self.gain * amplitudes
        return LatticeMixture(gained, indices, per_octave, scale * self.stretch, *self[:4])

    def mixture(self, amplitudes: Array, widths: Array) -> GaussianMixture:
        """Round Gaussians, put on this ellipse."""
        return GaussianMixture(self.gain * amplitudes, self.stretch * widths, *self[:4])


def _axis_ratio(e1: float, e2: float) -> float:
    modulus = min(math.hypot(e1, e2), MAX_ELLIPTICITY)
    return (1 - modulus) / (1 + modulus)


@formula()
def centred(center_x: float = 0.0, center_y: float = 0.0) -> Ellipse:
    """For a point, or a sum whose terms bring their own ellipticities."""
    return Ellipse(0.0, 0.0, center_x, center_y)


@formula()
def equal_area(e1: float = 0.0, e2: float = 0.0, center_x: float = 0.0, center_y: float = 0.0) -> Ellipse:
    """Ours. A round model given ``e1`` and ``e2`` is flattened so too, as by lenstronomy's jampy backend."""
    return Ellipse(e1, e2, center_x, center_y)


per_gaussian = formula(e1=SEVERAL, e2=SEVERAL)(equal_area.function)
"""The same for a set of Gaussians, each of which may have its own ``e1`` and ``e2``."""


@formula(q=NOT_NEGATIVE)
def q_and_phi(q: float = 1.0, phi: float = 0.0, center_x: float = 0.0, center_y: float = 0.0) -> Ellipse:
    """Ours, by axis ratio and angle."""
    e = (1 - q) / (1 + q)
    return Ellipse(e * math.cos(2 * phi), e * math.sin(2 * phi), center_x, center_y)


def along_major_axis(convention: Formula[Ellipse]) -> Formula[Ellipse]:
    """The same parameters, for the radius ``sqrt(x**2 + y**2 / q**2)``."""

    def function(**values: float) -> Ellipse:
        ellipse = convention.function(**values)
        return Ellipse(*ellipse[:4], stretch=math.sqrt(ellipse.axis_ratio))

    return dataclasses.replace(convention, function=function)


@formula()
def squeezed(e1: float = 0.0, e2: float = 0.0, center_x: float = 0.0, center_y: float = 0.0) -> Ellipse:
    """Radii lie along the major axis, and the profile is divided by q, which keeps its mass."""
    q = _axis_ratio(e1, e2)
    return Ellipse(e1, e2, center_x, center_y, math.sqrt(q), 1 / q)


@formula(q=POSITIVE)
def squeezed_along_y(q: float = 1.0, center_x: float = 0.0, center_y: float = 0.0) -> Ellipse:
    """The same, with the major axis along x. A q above 1 is round."""
    return squeezed.function(max(1 - q, 0) / (1 + q), 0.0, center_x, center_y)


@formula()
def linear(e1: float = 0.0, e2: float = 0.0, center_x: float = 0.0, center_y: float = 0.0) -> Ellipse:
    """The axis ratio is ``1 - |e|``."""
    return Ellipse(e1, e2, center_x, center_y).with_axis_ratio(max(1 - math.hypot(e1, e2), 0))


def _square_average(ellipse: Ellipse, epsilon: float) -> Ellipse:
    """The radius is ``sqrt((1 - epsilon) x**2 + (1 + epsilon) y**2)``."""
    if epsilon >= 1:
        raise ImpossibleModel(f"e1 and e2 must have a modulus below 1, got {ellipse.e1} and {ellipse.e2}")
    turned = ellipse.with_axis_ratio(math.sqrt((1 - epsilon) / (1 + epsilon)))
    return turned._replace(stretch=(1 - epsilon**2) ** -0.25)


def _of_potential(ellipse: Ellipse) -> Ellipse:
    """Stretching a potential lowers its Laplacian."""
    return ellipse._replace(gain=ellipse.stretch**-2)


@formula()
def square_average(e1: float = 0.0, e2: float = 0.0, center_x: float = 0.0, center_y: float = 0.0) -> Ellipse:
    """The radius is ``sqrt(2 (q**2 x**2 + y**2) / (1 + q**2))``."""
    q = _axis_ratio(e1, e2)
    return Ellipse(e1, e2, center_x, center_y, math.sqrt((q + 1 / q) / 2))


@formula()
def potential(e1: float = 0.0, e2: float = 0.0, center_x: float = 0.0, center_y: float = 0.0) -> Ellipse:
    """The square average, for a potential."""
    return _of_potential(square_average.function(e1, e2, center_x, center_y))


@formula()
def cnfw_potential(e1: float = 0.0, e2: float = 0.0, center_x: float = 0.0, center_y: float = 0.0) -> Ellipse:
    """The square average with ``epsilon = 1 - q``, for a potential."""
    ellipse = Ellipse(e1, e2, center_x, center_y)
    return _of_potential(_square_average(ellipse, min(1 - ellipse.axis_ratio, 0.99)))


@formula()
def nie_potential(e1: float = 0.0, e2: float = 0.0, center_x: float = 0.0, center_y: float = 0.0) -> Ellipse:
    """The square average with ``epsilon = |e|``, for a potential whose lengths shrink as it flattens."""
    ellipse = _of_potential(_square_average(Ellipse(e1, e2, center_x, center_y), math.hypot(e1, e2)))
    return ellipse._replace(stretch=ellipse.stretch / square_average.function(e1, e2).stretch)
